"""YAML values that know their line, so that every refusal can name it.

Scalars stay text until a field's own parser reads them. YAML's guesses, which make `no` a boolean and `1:4`
a number in base 60, never apply.
"""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

import yaml

from ryu_mood_app.model.text import shown
from ryu_mood_app.scenario.user_files import UserFile

_T = TypeVar("_T")
_LARGEST_BYTES = 2**19
_DEEPEST = 20
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u200b": "", "\u201c": '"', "\u201d": '"', "\x1a": ""})


class ScenarioError(ValueError):
    """A scenario cannot be run. The message names the file, the line and the mend."""


def folded(name: str) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFC", name.strip()[:200]).casefold()


def hint(word: str, known: Iterable[str]) -> str:
    names = list(known)
    if near := difflib.get_close_matches(word.lower()[:80], names, 1):
        return f"did you mean {near[0]}?"
    return (
        "choose from " + ", ".join(names[:14]) + (f" and {len(names) - 14} more" if len(names) > 14 else "")
    )


@dataclass
class _File:
    """An alias names a node again in three characters. So what is worked out from a node is kept."""

    name: str
    known: dict[tuple[object, ...], Any] = field(default_factory=dict)


def _once(method: Callable[..., _T]) -> Callable[..., _T]:
    @functools.wraps(method)
    def remembered(self: Field, *arguments: Hashable) -> _T:
        key = (method, self._node, *arguments)
        if key not in self._file.known:
            self._file.known[key] = method(self, *arguments)
        return cast("_T", self._file.known[key])

    return remembered


class Field:
    def __init__(self, node: yaml.Node, file: _File, name: str = "") -> None:
        self._node, self._file, self.name = node, file, name

    def at(self, message: object) -> str:
        place = f"{self._file.name}, line {self._node.start_mark.line + 1}"
        return f"{place}: {self.name}: {message}" if self.name else f"{place}: {message}"

    def error(self, message: object) -> ScenarioError:
        return ScenarioError(self.at(message))

    @property
    def is_empty(self) -> bool:
        return self._node.tag == "tag:yaml.org,2002:null"

    @_once
    def text(self) -> str:
        if not isinstance(self._node, yaml.ScalarNode):
            raise self.error("write one value here, not a list or a mapping")
        return str(self._node.value).strip()

    def read(self, parse: Callable[[str], _T]) -> _T:
        text = self.text()
        try:
            return parse(text)
        except ValueError as error:
            raise self.error(error) from None

    def one_of(self, choices: Collection[str]) -> str:
        if (word := self.text().lower()) not in choices:
            raise self.error(f"{shown(self.text())} is not known; {hint(word, choices)}")
        return word

    def items(self, *, commas: bool = False) -> list[Field]:
        """A list's items. A lone value is a list of one, or with `commas` is split at those."""
        return self._items(commas, self.name)

    @_once
    def _items(self, commas: bool, name: str) -> list[Field]:
        node = self._node
        nodes = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if commas and isinstance(node, yaml.ScalarNode):
            words = filter(str.strip, node.value.split(","))
            nodes = [yaml.ScalarNode(node.tag, word, node.start_mark) for word in words]
        if not nodes:
            raise self.error("this list is empty; add to it, or leave it out")
        return [Field(each, self._file, name) for each in nodes]

    def pairs(self) -> list[tuple[Field, Field]]:
        if not isinstance(self._node, yaml.MappingNode):
            raise self.error("write `key: value` pairs here, with a space after each colon")
        keys = [(Field(key, self._file, self.name), value) for key, value in self._node.value]
        return [(key, Field(value, self._file, key.text()[:40])) for key, value in keys]

    @_once
    def has(self, name: str) -> bool:
        """Whether this mapping has the key, or one that is merged into it."""
        return name in self._own_key_names() or any(bases._any_has(name) for bases in self._merge_values())

    @_once
    def _own_key_names(self) -> set[str]:
        return {key.text().lower() for key, _ in self.pairs()}

    @_once
    def _any_has(self, name: str) -> bool:
        return any(name in base._own_key_names() for base in self.items())

    def fields(self, known: Collection[str], required: Iterable[str] = ()) -> dict[str, Field]:
        """A mapping's values by key. Keys are in any letter case, and one with no value is left out."""
        found = self._fields(tuple(known))
        for name in required:
            if name not in found:
                raise self.error(f"`{name}` is missing; add it")
        return dict(found)

    @_once
    def _fields(self, known: tuple[str, ...]) -> dict[str, Field]:
        found: dict[str, Field] = {}
        for key, value in self.pairs():
            if key.text() == "<<":  # YAML's merge key; what is written beside it wins
                continue
            name = re.sub("[- ]", "_", key.text().lower())
            if name not in known:
                mend = "put a space after the colon" if ":" in name else hint(name, known)
                if value.is_empty and re.match(r"\d|\w+=", name):
                    mend = "between { } a comma ends a value, so put that value in quotes"
                raise key.error(f"there is no key {shown(key.text())}; {mend}")
            if found.setdefault(name, value) is not value:
                raise key.error(f"{name} is given twice; keep one")
        merged: dict[str, Field] = {}
        for bases in self._merge_values():
            merged = {**bases._merged(known), **merged}
        return {**merged, **{name: value for name, value in found.items() if not value.is_empty}}

    def _merge_values(self) -> list[Field]:
        return [value for key, value in self.pairs() if key.text() == "<<"]

    @_once
    def _merged(self, known: tuple[str, ...]) -> dict[str, Field]:
        """The fields of this mapping, or of this list of mappings, of which the earlier wins."""
        merged: dict[str, Field] = {}
        for base in self.items():
            if "<<" in base._own_key_names():
                raise base.error("a mapping that is merged with << cannot itself hold <<; write it out")
            merged = {**base._fields(known), **merged}
        return merged


class _Loader(yaml.SafeLoader):
    """Refuses deep nesting at once. PyYAML would take quadratic time, and then overflow the stack."""

    def fetch_flow_collection_start(self, token_class: type[yaml.Token]) -> None:
        if self.flow_level > _DEEPEST:
            raise RecursionError
        super().fetch_flow_collection_start(token_class)


def load(path: Path) -> tuple[Field, str]:
    """The file's top value, and its text."""
    try:
        text = UserFile(path, _LARGEST_BYTES).whole()
    except ValueError as error:
        raise ScenarioError(str(error)) from None
    return parse(text, str(path)), text


def parse(text: str, file: str) -> Field:
    lines = text.translate(_TYPOGRAPHY).split("\n")
    # YAML allows no tab between tokens. One that indents stays an error, as its width is unknown.
    text = "\n".join(_without_tabs(line.rstrip()) for line in lines)
    try:
        node = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        mend = "check the indentation, the brackets and the quotes"
        if "'\\t'" in str(error.problem):
            mend = "indent with spaces, not tabs"
        elif error.context_mark and error.context_mark.line + 1 != line:
            mend += f", from line {error.context_mark.line + 1} on"
        raise ScenarioError(f"{file}, line {line}: this is not YAML ({error.problem}); {mend}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ScenarioError(f"{file}, line {line}: remove the invisible U+{error.character:04X}") from None
    except (RecursionError, ValueError, OverflowError):
        raise ScenarioError(f"{file} is nested too deeply, or has a bad escape in double quotes") from None
    if node is None:
        raise ScenarioError(f"{file} is empty; a scenario needs a `topology` and some `demands`")
    return Field(node, _File(file))


def _without_tabs(line: str) -> str:
    rest = line.lstrip()
    return rest if rest.startswith("#") else line[: len(line) - len(rest)] + rest.replace("\t", " ")
