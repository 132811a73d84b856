"""JSON of any size in little memory: the caller steps through the outer arrays and objects."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.model.text import shown

_LONGEST_VALUE = 2 * 2**20  # characters; the controller takes 64 KiB for a demand
_SPACE = re.compile(r"\s*")
_REST_OF_LINE = re.compile(r".*")
_STRAY_COMMA = "remove the comma after the last item"


class JsonStream:
    """After each step of `documents`, `items` or `keys`, the caller reads one value. Raises Failure."""

    def __init__(self, pieces: Iterator[str], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._decoder = json.JSONDecoder(object_pairs_hook=self._unique)
        self._text, self._at = "", 0
        self._has_more = True
        self._line, self._column = 1, 1  # where `_text` begins
        self._held = 0  # characters read since the present item or document began

    def documents(self) -> Iterator[None]:
        """One step for a JSON file, and one a line for JSON Lines. Comments may stand between them."""
        while self.peek():
            if self._text.startswith("//", self._at):
                self._skip(_REST_OF_LINE)
            else:
                self._held = 0
                yield

    def items(self) -> Iterator[None]:
        """Step through the array that comes next."""
        held = self._held
        for _ in self._steps("]"):
            self._held = 0
            yield
        self._held = held

    def one_or_many(self) -> Iterator[Any]:
        """The items of the array that comes next, or else the one value."""
        if self.peek() == "[":
            for _ in self.items():
                yield self.value()
        else:
            yield self.value()

    def keys(self) -> Iterator[str]:
        """Step through the object that comes next."""
        seen = set()
        for _ in self._steps("}"):
            if self.peek() != '"':
                raise self._malformed("Expecting property name enclosed in double quotes", self._at)
            key = self.value()
            if key in seen:
                raise self._twice(key)
            seen.add(key)
            self._expect(":")
            yield key

    def value(self) -> Any:
        """All of the value that comes next."""
        self.peek()
        start = self._at
        try:
            value, self._at = self._decoder.raw_decode(self._text, start)
        except json.JSONDecodeError as error:
            runs_on = error.pos - start > _LONGEST_VALUE or error.msg.startswith("Unterminated")
            if runs_on and self._has_more:
                raise self._too_long(start) from error
            before = self._text[: error.pos + 1].rstrip("]} \t\n")
            is_stray = re.match(r",\s*[\]}]", self._text[len(before) - 1 :])
            raise self._malformed(_STRAY_COMMA if is_stray else error.msg, error.pos) from error
        except (RecursionError, ValueError) as error:
            raise Failure(f"{self._name} is nested too deeply, or holds too long a number") from error
        self._held += self._at - start
        if self._held > _LONGEST_VALUE:
            raise self._too_long(start)
        return value

    def peek(self) -> str:
        """The next character that is not a space. It is empty at the end."""
        self._skip(_SPACE)
        return self._text[self._at : self._at + 1]

    def _steps(self, closing: str) -> Iterator[None]:
        self._at += 1
        if self.peek() != closing:
            yield
            while self.peek() != closing:
                self._expect(",")
                if self.peek() == closing:
                    raise self._malformed(_STRAY_COMMA, self._at)
                yield
        self._at += 1

    def _expect(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._malformed(f"Expecting '{mark}' delimiter", self._at)
        self._at += 1

    def _skip(self, pattern: re.Pattern[str]) -> None:
        """Afterwards `_text` holds the whole of the next value, unless that is too long."""
        while skipped := pattern.match(self._text, self._at):
            self._at = skipped.end()
            if not self._has_more or len(self._text) - self._at > 2 * _LONGEST_VALUE:
                return
            piece = next(self._pieces, None)
            self._has_more = piece is not None
            self._line, self._column = self._position(self._at)
            self._text, self._at = self._text[self._at :] + (piece or ""), 0

    def _position(self, at: int) -> tuple[int, int]:
        if breaks := self._text.count("\n", 0, at):
            return self._line + breaks, at - self._text.rfind("\n", 0, at)
        return self._line, self._column + at

    def _unique(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise self._twice(key)
        return members

    def _twice(self, key: str) -> Failure:
        return Failure(f"{self._name}: the key {shown(key)} is twice in one object")

    def _malformed(self, cause: str, at: int) -> Failure:
        line, column = self._position(at)
        return Failure(f"{self._name}, line {line}, column {column}: not JSON: {cause}")

    def _too_long(self, at: int) -> Failure:
        line, _ = self._position(at)
        limit = f"{_LONGEST_VALUE // 2**20} MiB"
        return Failure(f"{self._name}, line {line}: one item is longer than the limit of {limit}")
