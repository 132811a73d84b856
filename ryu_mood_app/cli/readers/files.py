"""Read a user's text file, whatever saved it."""

from __future__ import annotations

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Iterator

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers.formats import refuse_binary
from ryu_mood_app.model.long_text import LongText, Undecodable, long_text, read_at_most

MAX_FILE_BYTES = 256 * 2**20
_ACCENTED_RUN = re.compile(r"[A-Za-z]?[^\x00-\x7f]{1,600}")
_HEAD = 2**16  # characters
_CODE_FENCE = re.compile(r"(\s*)```\w*[ \t]*(?=\n)")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has its accents inside ASCII words. Other scripts give runs of high bytes, or lone ones.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z\x80-\xff])[\xc0-\xff]{2}(?![A-Za-z])")


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


def read_bytes(path: str) -> bytes:
    """All of a file, or of standard input for `-`."""
    name = display_name(path)
    try:
        if path == "-":
            data = read_at_most(sys.stdin.buffer, MAX_FILE_BYTES)
        else:
            with open(path, "rb") as file:
                data = read_at_most(file, MAX_FILE_BYTES)
    except OSError as error:
        raise Failure(f"cannot read {name}: {error.strerror}") from error
    if data is None:
        raise Failure(f"{name} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data


class Text:
    """A file's text, in NFC and with plain line ends. `head` is its start."""

    def __init__(self, data: bytes, name: str, encoding: str | None = None) -> None:
        refuse_binary(data, name)
        self._source = _decode_as(data, encoding, name) if encoding else _decode(data, name)
        self._length: int | None = None  # set where a code fence closes the text
        if not any(map(str.strip, self._source.pieces())):
            raise Failure(f"{name} is empty")
        if self._source.has_nul:
            raise Failure(f"{name} is not text, or it is damaged; save it as UTF-8")
        if _CODE_FENCE.match(next(self._source.pieces())):
            self._length = self._closing_fence()
        self.head = next(self.pieces())[:_HEAD]

    def pieces(self) -> Iterator[str]:
        start = 0
        for whole in self._source.pieces():
            piece = whole
            if self._length is not None:
                piece = whole[: max(self._length - start, 0)]
                if start == 0:  # the fence's line stays, so that line numbers hold
                    piece = _CODE_FENCE.sub(r"\1", piece, count=1)
            start += len(whole)
            yield composed(piece)

    def _closing_fence(self) -> int | None:
        """Where the three backticks start, if they are the last line."""
        start, found, before = 0, None, ""
        for piece in self._source.pieces():
            if written := piece.rstrip():
                found = start + len(written) - 3 if (before + written).endswith("\n```") else None
            start, before = start + len(piece), piece[-1:]
        return found


def composed(text: str) -> str:
    """NFC, a short run at a time, since normalising is quadratic in a run of combining marks."""
    if text.isascii():
        return text
    result, done = io.StringIO(), 0
    for run in _ACCENTED_RUN.finditer(text):
        if not unicodedata.is_normalized("NFC", run[0]):
            result.write(text[done : run.start()] + unicodedata.normalize("NFC", run[0]))
            done = run.end()
    return result.getvalue() + text[done:]


def _decode_as(data: bytes, encoding: str, name: str) -> LongText:
    try:
        return LongText(data, encoding)
    except LookupError as error:
        raise Failure(f"there is no encoding {encoding!r}; try one like cp1252, cp1251 or gbk") from error
    except Undecodable as error:
        raise Failure(f"{name}, line {error.line}: this is not {encoding} text") from error


def _decode(data: bytes, name: str) -> LongText:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in data[:4]:
        try:
            return long_text(data)
        except ValueError as error:
            raise Failure(f"{name}: {error}") from error
    try:
        return LongText(data, "utf-8")
    except Undecodable as error:
        where = f"{name}, line {error.line}"
    if _UTF8_SEQUENCE.search(data) or _NOT_WESTERN.search(data):
        raise Failure(
            f"{where}: this is not UTF-8 text; save it as UTF-8, or name its code page, "
            "as in --encoding cp1251"
        )
    text = _decode_as(data, "cp1252", name)
    warn(f"{where}: not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
    return text
