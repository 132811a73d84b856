"""Lays a table out within a width. No cell is ever cut short.

Three steps, each taken only as far as needed: leave out the columns that the caller can spare, wrap
the columns of text, and go on in a second block that repeats the first columns.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest

_GAP = "  "
_NARROWEST_WRAPPED = 18

Rows = Sequence[Sequence[str]]


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def fit(
    rows: Rows, room: int, *, left: Collection[int], spare: Sequence[int], keys: int
) -> tuple[list[list[str]], list[int]]:
    """The lines of each block, and the columns that were left out."""
    widths = {place: max(map(width_of, column)) for place, column in enumerate(zip(*rows))}
    least = {at: min(width, _NARROWEST_WRAPPED) if at in left else width for at, width in widths.items()}
    dropped = []
    for place in spare:
        if _total(least) > room:
            dropped.append(place)
            del least[place]
    blocks = []
    for block in _blocks(least, room, keys):
        # The narrow columns grow first, so that one long reason does not wrap every name.
        for place in sorted(block, key=widths.__getitem__):
            block[place] = min(widths[place], block[place] + max(room - _total(block), 0))
        blocks.append([line for row in rows for line in _lines(row, block, left)])
    return blocks, sorted(dropped)


def _total(widths: dict[int, int]) -> int:
    return sum(widths.values()) + len(_GAP) * (len(widths) - 1)


def _blocks(widths: dict[int, int], room: int, keys: int) -> Iterator[dict[int, int]]:
    repeated = {place: width for place, width in widths.items() if place < keys}
    block = dict(repeated)
    for place, width in widths.items():
        if len(block) > len(repeated) and _total({**block, place: width}) > room:
            yield block
            block = dict(repeated)
        block[place] = width
    yield block


def _lines(row: Sequence[str], widths: dict[int, int], left: Collection[int]) -> Iterator[str]:
    for parts in zip_longest(*(wrap(row[place], width) for place, width in widths.items()), fillvalue=""):
        cells = []
        for part, (place, width) in zip(parts, widths.items()):
            gap = " " * (width - width_of(part))
            cells.append(part + gap if place in left else gap + part)
        yield _GAP.join(cells).rstrip()


def wrap(text: str, width: int) -> list[str]:
    """Break between words where possible, and never between a rate and its unit."""
    if width_of(text) <= width:
        return [text]
    lines = [""]
    for word in _words(text, width):
        joined = f"{lines[-1]} {word}" if lines[-1] else word
        if width_of(joined) <= width:
            lines[-1] = joined
            continue
        lines += [""] if lines[-1] else []
        for char in word:
            lines += [""] if lines[-1] and width_of(lines[-1] + char) > width else []
            lines[-1] += char
    return lines


def _words(text: str, width: int) -> Iterator[str]:
    """A command in backticks is one word if it fits on a line, so that it can be copied."""
    words = re.split(r" (?![kMGT]?bit/s)", text)
    start = 0
    while start < len(words):
        end = start + 1
        if words[start].startswith("`"):
            while end < len(words) and words[end - 1][1:].count("`") == 0:
                end += 1
        together = " ".join(words[start:end])
        if width_of(together) <= width:
            yield together
        else:
            yield from words[start:end]
        start = end
