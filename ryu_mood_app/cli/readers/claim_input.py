"""Claims as users give them to `allocate`: on the command line, or in a file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.columns import hint
from ryu_mood_app.cli.readers.doubts import warn_of_look_alikes
from ryu_mood_app.cli.readers.files import display_name
from ryu_mood_app.cli.readers.reader import FileOptions, read_file
from ryu_mood_app.cli.readers.table import Table
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate, parse_rate

_BARE = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"[\d.,]+([eE][-+]?\d+)?\s*[A-Za-z/]+")


@dataclass
class Entry:
    """A claim as it was written."""

    place: str  # for messages
    user: str
    claim: str
    guarantee: str = ""
    weight: str = ""
    column: str = ""


@dataclass
class Problem:
    users: list[str]
    claims: Floats
    guarantees: Floats | None
    weights: Floats | None
    capacity: float
    in_bps: bool


def is_amount(text: str) -> bool:
    return bool(_BARE.fullmatch(text) or _WITH_UNIT.fullmatch(text))


def from_arguments(claims: Sequence[str]) -> list[Entry]:
    parts = (claim.rpartition("=") for claim in claims)
    return [Entry(f"claim {i}", name.strip(), claim.strip()) for i, (name, _, claim) in enumerate(parts, 1)]


def from_file(path: str, how: FileOptions) -> list[Entry]:
    content, name = read_file(path, how, needs_header=False), display_name(path)
    if isinstance(content, Table):
        entries = _from_table(content)
    else:
        entries = [_from_demand(f"{name}, demand {number}", given) for number, given in content.items()]
    warn_of_look_alikes(name, (entry.user for entry in entries))
    return entries


def _from_table(table: Table) -> list[Entry]:
    mend = "the columns are user, claim, unit, guarantee and weight"
    warn_of_many(
        f"{table.name}: column {shown(title)} is not used; {hint(title, mend)}" for title in table.unknown
    )
    if any("each" in row.cells or "starts_at" in row.cells for row in table.rows):
        warn(f"{table.name}: every row counts as one claim, whatever its each and starts_at say")
    for row in table.above:  # "capacity,10" there is a title, but sorting can put claims there too
        if _BARE.match(row.cells.get("rate", "")):
            warn(f"{table.name}, row {row.number} is above the header, so it does not count as a claim")
    return [
        Entry(
            table.place(row),
            row.cells.get("user", "" if "user" in table.titles else row.cells.get("id", "")),
            table.number(row, "rate"),
            table.number(row, "guarantee"),
            table.number(row, "weight"),
            f", column {table.titles['rate']}",
        )
        for row in table.rows
    ]


def _from_demand(place: str, given: Any) -> Entry:
    if not isinstance(given, dict) or "rate" not in given:
        raise Failure(f'{place}: it has no rate; write a demand such as {{"user": "bob", "rate": "13Mbps"}}')
    user = next((given[key] for key in ("user", "id") if given.get(key) is not None), "")
    amounts = (
        "" if given.get(key) is None else str(given[key]).strip() for key in ("rate", "guarantee", "weight")
    )
    return Entry(place, str(user).strip(), *amounts)


def set_each(entries: list[Entry], field: str, values: list[str]) -> None:
    if len(values) != len(entries):
        raise Failure(f"--{field}s has {len(values)} values for {len(entries)} claims")
    for entry, value in zip(entries, values):
        setattr(entry, field, value.strip())


def make_problem(entries: list[Entry], capacity: str) -> Problem:
    capacity = capacity.strip()
    written = [capacity, *(text for entry in entries for text in (entry.claim, entry.guarantee))]
    in_bps = any(map(_WITH_UNIT.fullmatch, written))
    parse: Callable[[str], float] = parse_rate if in_bps else _number
    estate = _read("--capacity", capacity, parse)
    # A claim with no name is a user of its own, even if someone else is named like its number.
    users = [entry.user or number for number, entry in enumerate(entries, 1)]
    claims = dict.fromkeys(users, 0.0)
    for user, entry in zip(users, entries):
        claims[user] += _read(entry.place + entry.column, entry.claim, parse)
    guarantees = _by_user(users, entries, "guarantee", parse, 0.0)
    weights = _by_user(users, entries, "weight", _number, 1.0)
    for user, entry in zip(users, entries):
        if entry.weight and claims[user] and not float(entry.weight):
            raise Failure(f"{entry.place}, weight: it must be above 0 for whoever claims something")
    if in_bps and (
        bare := next((text for text in written if _BARE.fullmatch(text) and 0 < float(text) < 1e5), "")
    ):
        warn(f"{bare} has no unit, so it is {format_rate(float(bare))}")
    return Problem(
        list(map(str, claims)), np.array(list(claims.values())), guarantees, weights, estate, in_bps
    )


def _by_user(
    users: list[str | int], entries: list[Entry], field: str, parse: Callable[[str], float], default: float
) -> Floats | None:
    """A user's guarantee or weight may stand in any of its rows. None if no row has one."""
    given: dict[str | int, tuple[float, str]] = {}
    for user, entry in zip(users, entries):
        if text := getattr(entry, field):
            value = _read(f"{entry.place}, {field}", text, parse)
            if given.setdefault(user, (value, text))[0] != value:
                raise Failure(
                    f"{entry.place}, {field}: {shown(user)} already has the {field} {given[user][1]}"
                )
    return (
        np.array([given.get(user, (default,))[0] for user in dict.fromkeys(users)], float) if given else None
    )


def _number(text: str) -> float:
    if not _BARE.fullmatch(text):
        raise ValueError(f"{shown(text)} is not a number; write it like 2.5")
    if not 0 <= float(text) < math.inf:
        raise ValueError(f"{shown(text)} is not a finite number, 0 or more")
    return abs(float(text))


def _read(place: str, text: str, parse: Callable[[str], float]) -> float:
    try:
        return parse(text)
    except ValueError as error:
        raise Failure(f"{place}: {error if text else 'it is missing'}") from error
