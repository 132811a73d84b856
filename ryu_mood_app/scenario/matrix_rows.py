"""The rows of a matrix's CSV file, whichever separator it has."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator

from ryu_mood_app.model.long_text import csv_rows, lines_of
from ryu_mood_app.scenario.user_files import UserFile

Row = tuple[int, list[str]]  # the number of its line, and its cells

# The first wins a tie. A decimal comma can be on as many lines as the separator, so commas come last.
_SEPARATORS = ";\t|,"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(?P<separator>.)"?\n')  # a first line, as Excel reads it
_QUOTED = re.compile(r'"[^"]*"')
_SPACES_BETWEEN_WORDS = re.compile(r"(?<=\S) +(?=\S)")
_GUESS_WITHIN_CHARACTERS = 20_000
_GUESS_WITHIN_LINES = 200
_DOS_END_OF_FILE = "\x1a"
_ALL_COLUMNS = slice(None)


class CsvRows:
    """The rows that hold anything. None is kept: each iteration reads the file again.

    Iterating raises ValueError or csv.Error.
    """

    def __init__(self, file: UserFile) -> None:
        self._file = file
        self._columns = _ALL_COLUMNS
        self.separator = _guess_separator(file)
        self._is_separated_by_spaces = not any(self.separator in piece for piece in file.pieces())
        if self._is_separated_by_spaces:
            self.separator = "\t"

    def __iter__(self) -> Iterator[Row]:
        for number, written in csv_rows(lines_of(self._pieces()), self.separator):
            cells = [cell.strip().strip("\N{ZERO WIDTH SPACE}") for cell in written]
            if any(cells) and not cells[0].startswith(("# ", "sep=")):
                yield number, cells[self._columns]

    def _pieces(self) -> Iterator[str]:
        for written in self._file.pieces():
            piece = written.replace(_DOS_END_OF_FILE, "")
            if self._is_separated_by_spaces:
                piece = _SPACES_BETWEEN_WORDS.sub("\t", piece)
            yield piece

    def trim(self) -> None:
        """From now on, leave out the empty columns on both sides."""
        self._columns = _ALL_COLUMNS
        first = sys.maxsize
        last = 0
        for _, cells in self:
            filled = [index for index, cell in enumerate(cells) if cell]
            first = min(first, filled[0])
            last = max(last, filled[-1])
        self._columns = slice(first, last + 1)


def _guess_separator(file: UserFile) -> str:
    """The one that the file declares, or else the one that most of its first lines hold."""
    start = next(file.pieces(), "")[:_GUESS_WITHIN_CHARACTERS]
    declared = _DECLARED_SEPARATOR.match(start)
    if declared:
        return declared["separator"]
    lines = _QUOTED.sub("", start).split("\n")[:_GUESS_WITHIN_LINES]

    def lines_with(separator: str) -> int:
        return sum(separator in line for line in lines)

    return max(_SEPARATORS, key=lines_with)
