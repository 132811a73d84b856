"""A user's text file, decoded a piece at a time.

Python stores every character of a string in four bytes if one of them needs that. So a large file stays in
its bytes, and is decoded again for each pass over it.
"""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Iterable, Iterator
from typing import IO

from ryu_mood_app.model.text import likely_encodings

PIECE = 2**20  # characters, or bytes
_LONGEST_ROW = 2**25 + 2**16  # 256 cells of the greatest length that the csv module takes
_MOST_CELLS = 2**20  # in one row, with the empty ones
_BYTE_ORDER_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


class Undecodable(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(f"line {line} is in another encoding")
        self.line = line


class LongText:
    """Raises Undecodable, or LookupError for an unknown encoding."""

    def __init__(self, data: bytes, encoding: str) -> None:
        encoding = codecs.lookup(encoding).name
        if encoding in ("utf-16", "utf-32") and not data.startswith(_BYTE_ORDER_MARKS):
            encoding += "-le"
        self._data, self._encoding = data, encoding
        self._open(b"")  # refuses a codec that is not for text, such as zlib
        self.has_nul = False
        self._check()

    def _check(self) -> None:
        decoder = codecs.getincrementaldecoder(self._encoding)()
        for start in range(0, len(self._data), PIECE):
            end = min(start + PIECE, len(self._data))
            try:
                self.has_nul |= "\0" in decoder.decode(self._data[start:end], end == len(self._data))
            except UnicodeDecodeError as error:
                raise Undecodable(self._line_at(end - len(error.object) + error.start)) from None

    def _line_at(self, offset: int) -> int:
        file, line = self._open(self._data[:offset]), 1
        while piece := file.read(PIECE):
            line += piece.count("\n")
        return line

    def _open(self, data: bytes) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(data), self._encoding, errors="replace")

    def pieces(self) -> Iterator[str]:
        """With plain line ends and no byte-order mark. Only a very long line is split between pieces."""
        file = self._open(self._data)
        piece = file.read(PIECE).lstrip("\ufeff")
        while piece := piece + file.readline(PIECE):
            yield piece
            piece = file.read(PIECE)


def read_at_most(file: IO[bytes], limit: int) -> bytes | None:
    """None if the file is longer. One `read` of the limit would reserve that much for any file."""
    data = io.BytesIO()
    while piece := file.read(PIECE):
        data.write(piece)
        if data.tell() > limit:
            return None
    return data.getvalue()


def long_text(data: bytes) -> LongText:
    """In the encoding that `decode_text` would choose. Raises ValueError."""
    where = ""
    for encoding in likely_encodings(data):
        try:
            text = LongText(data, encoding)
        except Undecodable as error:
            where = where or f" at line {error.line}"
            continue
        if not text.has_nul:
            return text
    raise ValueError(f"this is not text, or it is damaged{where}; save it as UTF-8")


def lines_of(pieces: Iterable[str]) -> Iterator[str]:
    """Each line with its end. Raises ValueError for one that no table needs."""
    begun: list[str] = []
    for piece in pieces:
        whole, line_end, rest = piece.rpartition("\n")
        if line_end:
            lines = io.StringIO(whole + line_end)
            yield "".join([*begun, lines.readline()])
            yield from lines
            begun = []
        begun.append(rest)
        if sum(map(len, begun)) > _LONGEST_ROW:
            raise ValueError(f"a line is longer than the limit of {_LONGEST_ROW // 2**20} MiB")
    if last := "".join(begun):
        yield last


def csv_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, and the line on which it ends. Raises ValueError or csv.Error."""
    length = separators = 0

    # Quotes let a row run over many lines, and the csv module would gather all of it.
    def bounded() -> Iterator[str]:
        nonlocal length, separators
        for line in lines:
            length += len(line)
            separators += line.count(separator)
            if length > _LONGEST_ROW or separators > _MOST_CELLS:
                raise ValueError("a row is far too long for a table; check the line ends and the quotes")
            yield line

    reader = csv.reader(bounded(), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells
        length = separators = 0
