"""Numbers in local formats: `13,5`, `3.000.000`, `3 000 000`, `3E+06`."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

_NUMBER = re.compile(r"(\d(?:[\d.,' \u2019]*\d)?)((?:[eE][-+]?\d+)?)\s*([A-Za-z/ ]*|%)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' \u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,](\d+))?")
_ODD_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")  # such as +5, .5 and 5.
_LONGEST = 100


class NumberFormat:
    """The way that one column writes its numbers, as far as its cells prove it."""

    def __init__(self, cells: Iterable[str], *, point_is_likely: bool) -> None:
        matches = (_NUMBER.fullmatch(cell) for cell in cells if len(cell) <= _LONGEST)
        marks = (_decimal_mark(match[1]) for match in matches if match and not match[2])
        self._decimal_marks = {mark for mark in marks if mark}
        self._point_is_likely = point_is_likely

    def split(self, cell: str, *, whole: bool = False) -> tuple[str, str] | None:
        """The number spelled plainly, and its unit. None for other text; ValueError if it is ambiguous."""
        if len(cell) > _LONGEST:
            return None
        text = unicodedata.normalize("NFKC", cell)
        match = _NUMBER.fullmatch(text)
        if not match or text.lower().startswith("0x"):
            return (text, "") if _ODD_NUMBER.fullmatch(text) else None
        digits, exponent, unit = match.groups()
        grouped = _GROUPED.fullmatch(digits)
        if grouped and not exponent and (whole or self._groups_thousands(digits)):
            digits = digits.replace(grouped[1], "")
        return digits.replace(",", ".") + exponent, unit

    def _groups_thousands(self, digits: str) -> bool:
        marks = re.findall(r"\D", digits)
        if marks not in (["."], [","]):
            return True
        # "1,250" is 1250 or 1.25. The column's other numbers may tell which.
        if len(self._decimal_marks) == 1:
            return marks[0] not in self._decimal_marks
        if marks == ["."] and not self._decimal_marks and self._point_is_likely:
            return False
        whole, fraction = digits.split(marks[0])
        raise ValueError(f"{digits} is ambiguous; write {whole}{fraction} or {whole}.{fraction}0")


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that this number proves, if it proves one."""
    marks: list[str] = re.findall(r"[.,]", digits)
    grouped = _GROUPED.fullmatch(digits)
    if marks and (not grouped or grouped[2]):
        return marks[-1]
    return {".": ",", ",": "."}[marks[0]] if len(marks) > 1 else None
