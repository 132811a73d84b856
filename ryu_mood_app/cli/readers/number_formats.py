"""What a cell's number format says of its value: a unit, a percentage, or a scale of thousands."""

from __future__ import annotations

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from ryu_mood_app.cli.readers.columns import rate_unit, unit_of

# Text in quotes, an escaped character, padding, a colour or a condition in brackets, or any one character.
_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[-+]|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[([<>=]{1,2}) *(-?\d+\.?\d*(?:[eE][-+]?\d+)?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_DIGITS = ("0", "#", "?", "general", "@")
_ONLY_A_SUFFIX = re.compile(r'(?:General|[#0,.]*[#0])(?:\\.|"[^"]*"|[ %])+')
_THOUSANDS_BY_WORD = {"": 0, "k": 1, "m": 2, "mm": 2, "g": 3, "b": 3, "bn": 3, "t": 4}
_PREFIXES = ("", "k", "M", "G", "T")


class _Section(NamedTuple):
    """A format has up to four sections, each for some of the values."""

    condition: tuple[str, float] | None
    words: str  # shown beside the number
    thousands: int  # each comma after the last digit divides what is shown by 1,000
    is_percent: bool
    is_plain: bool  # a number and then its words, with nothing else


class Shown(NamedTuple):
    text: str  # for a name, or a field of a match
    quantity: str  # for a rate or a lease: the number with its unit, if it has one
    lost_words: str = ""  # which the cell shows, and which are not a unit


def as_shown(value: float, code: str) -> Shown:
    section = _section_for(value, _sections(code))
    bare = _digits(value)
    text = bare
    if section.is_plain:
        number = _digits(value * 100) if section.is_percent else bare
        text = f"{number} {section.words}".strip()
    unit = section.words.strip("()[]: ")
    if _THOUSANDS_BY_WORD.get(unit.lower()) == section.thousands:
        return Shown(text, text)  # "3k" for 3,000 is the same number, in whatever unit the column has
    if rate := rate_unit(unit):
        return Shown(text, _rate(value, section.thousands, rate))
    if time := unit_of("ttl", unit):
        return Shown(text, f"{_digits(value / 1000**section.thousands)} {time}")
    is_lost = not section.is_plain and any(map(str.isalpha, unit))
    return Shown(text, text, unit if is_lost else "")


def _rate(value: float, thousands: int, unit: str) -> str:
    """In the unit of the stored number, which a column may name too: kbit/s for 3,000 as 3 Mbit/s."""
    prefix = "kmgt".find(unit[0].lower()) + 1
    if thousands and thousands <= prefix and unit[1:2].lower() == "b":
        return f"{_digits(value)} {_PREFIXES[prefix - thousands]}{unit[1:]}"
    return f"{_digits(value / 1000**thousands if thousands else value)} {unit}"


def _digits(value: float) -> str:
    digits = str(value) if isinstance(value, int) else f"{value:.15g}"
    if re.fullmatch(r"\d+\.\d{3}", digits):
        digits += "0"  # so that the point cannot pass for a mark of thousands
    return digits


def _section_for(value: float, sections: list[_Section]) -> _Section:
    if not any(section.condition for section in sections):
        return sections[0]  # the others are for negative numbers, zero and text
    for section in sections:
        if not section.condition or _COMPARISONS[section.condition[0]](value, section.condition[1]):
            return section
    return _section([])


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[_Section]:
    groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            groups.append([])
        else:
            groups[-1].append(token)
    return list(map(_section, groups))


def _section(tokens: list[str]) -> _Section:
    condition, words, thousands = None, "", 0
    follows_digit = False
    for token in tokens:
        if token.lower() in _DIGITS:
            thousands, follows_digit = 0, True
        elif token == "," and follows_digit:
            thousands += 1
        elif (parts := _CONDITION.fullmatch(token)) and parts[1] in _COMPARISONS:
            condition = parts[1], float(parts[2])
        elif token != ".":
            words += _literal(token)
            follows_digit = False
    is_plain = bool(_ONLY_A_SUFFIX.fullmatch("".join(tokens)))
    return _Section(condition, words.strip(), thousands, "%" in tokens, is_plain)


def _literal(token: str) -> str:
    """What a token that is no part of the number shows."""
    if token.startswith("[$"):  # a currency's sign, which may be any text, and then a locale
        return token[2:-1].partition("-")[0]
    if token[0] in '"\\':
        return token[1:].removesuffix('"')
    return token if len(token) == 1 else ""
