"""Claims as users give them to `allocate`: on the command line, or in a file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.columns import LONGEST_TITLE, hint, is_remark
from ryu_mood_app.cli.readers.doubts import warn_of_look_alikes
from ryu_mood_app.cli.readers.files import display_name
from ryu_mood_app.cli.readers.packed import Packed
from ryu_mood_app.cli.readers.reader import FileOptions, read_file
from ryu_mood_app.cli.readers.table import Table
from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.requests import DemandRequest
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate, parse_rate

_BARE = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"[\d.,]+([eE][-+]?\d+)?\s*[A-Za-z/]+")
_JSON_KEYS = {*DemandRequest.__struct_fields__, "guarantee", "weight"}
_MOST_UNUSED_KEYS = 100


class Entry(NamedTuple):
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


def _packed(entries: Iterable[Entry]) -> Packed[Entry]:
    packed = Packed(Entry._make)
    for entry in entries:
        packed.append(entry, sum(map(len, entry)))
    return packed


def from_arguments(claims: Sequence[str]) -> Packed[Entry]:
    parts = enumerate((claim.rpartition("=") for claim in claims), 1)
    return _packed(Entry(f"claim {i}", name.strip(), claim.strip()) for i, (name, _, claim) in parts)


def from_file(path: str, how: FileOptions) -> Packed[Entry]:
    how = replace(how, ignore=[*how.ignore, "lends"])  # every claim counts in full, so no cell there matters
    content, name = read_file(path, how, needs_header=False), display_name(path)
    entries = _packed(_from_table(content) if isinstance(content, Table) else _from_json(content, name))
    warn_of_look_alikes(name, (entry.user for entry in entries))
    return entries


def _from_table(table: Table) -> Iterator[Entry]:
    mend = "the columns are user, claim, unit, guarantee and weight"
    warn_of_many(
        f"{table.name}: column {shown(title)} is not used; {hint(title, mend)}" for title in table.unknown
    )
    if table.filled & {"each", "starts_at"}:
        warn(f"{table.name}: every row counts as one claim, whatever its each and starts_at say")
    for row in table.above:  # "capacity,10" there is a title, but sorting can put claims there too
        if _BARE.match(row.cells.get("rate", "")):
            warn(f"{table.name}, row {row.number} is above the header, so it does not count as a claim")
    column = f", column {table.titles['rate']}"
    for row in table.rows:
        user = row.cells.get("user", "" if "user" in table.titles else row.cells.get("id", ""))
        claim = table.number(row, "rate")
        guarantee = table.number(row, "guarantee") if "guarantee" in row.cells else ""
        weight = table.number(row, "weight") if "weight" in row.cells else ""
        yield Entry(table.place(row), user, claim, guarantee, weight, column)


def _from_json(demands: Iterable[tuple[int, Any]], name: str) -> Iterator[Entry]:
    unused: dict[str, int] = {}  # keys, and the first demand that has each
    for number, given in demands:
        yield _from_demand(f"{name}, demand {number}", given)
        for key in given:
            if key not in _JSON_KEYS and len(unused) < _MOST_UNUSED_KEYS and not is_remark(key):
                unused.setdefault(key[:LONGEST_TITLE], number)
    mend = "a claim has user, rate, guarantee and weight"
    warn_of_many(
        f"{name}, demand {number}: the key {shown(key)} is not used; {mend}" for key, number in unused.items()
    )


def _from_demand(place: str, given: Any) -> Entry:
    if not isinstance(given, dict) or "rate" not in given:
        raise Failure(f'{place}: it has no rate; write a demand such as {{"user": "bob", "rate": "13Mbps"}}')
    user = next((given[key] for key in ("user", "id") if given.get(key) is not None), "")
    amounts = (
        "" if given.get(key) is None else str(given[key]).strip() for key in ("rate", "guarantee", "weight")
    )
    return Entry(place, str(user).strip(), *amounts)


def with_each(entries: Packed[Entry], field: str, values: list[str]) -> Packed[Entry]:
    if len(values) != len(entries):
        raise Failure(f"--{field}s has {len(values)} values for {len(entries)} claims")
    return _packed(entry._replace(**{field: value.strip()}) for entry, value in zip(entries, values))


def make_problem(entries: Packed[Entry], capacity: str) -> Problem:
    capacity = capacity.strip()
    in_bps = any(map(_WITH_UNIT.fullmatch, _amounts(entries, capacity)))
    parse: Callable[[str], float] = parse_rate if in_bps else _number
    estate = _read("--capacity", capacity, parse)
    claims: dict[str | int, float] = {}
    for user, entry in _with_users(entries):
        claims[user] = claims.get(user, 0.0) + _read(entry.place + entry.column, entry.claim, parse)
    guarantees = _by_user(claims, entries, "guarantee", parse, 0.0)
    weights = _by_user(claims, entries, "weight", _weight, 1.0)
    for user, entry in _with_users(entries) if weights is not None else ():
        if entry.weight and claims[user] and not _weight(entry.weight):
            raise Failure(f"{entry.place}, weight: it must be above 0 for whoever claims something")
    for text in _amounts(entries, capacity) if in_bps else ():
        if _BARE.fullmatch(text) and 0 < float(text) < 1e5:
            warn(f"{text} has no unit, so it is {format_rate(float(text))}")
            break
    return Problem(
        list(map(str, claims)), np.array(list(claims.values())), guarantees, weights, estate, in_bps
    )


def _amounts(entries: Iterable[Entry], capacity: str) -> Iterator[str]:
    yield capacity
    for entry in entries:
        yield entry.claim
        yield entry.guarantee


def _with_users(entries: Iterable[Entry]) -> Iterator[tuple[str | int, Entry]]:
    """A claim with no name is a user of its own, even if someone else is named like its number."""
    for number, entry in enumerate(entries, 1):
        yield entry.user or number, entry


def _by_user(
    users: Iterable[str | int],
    entries: Iterable[Entry],
    field: str,
    parse: Callable[[str], float],
    default: float,
) -> Floats | None:
    """A user's guarantee or weight may stand in any of its rows. None if no row has one."""
    given: dict[str | int, tuple[float, str]] = {}
    for user, entry in _with_users(entries):
        if text := getattr(entry, field):
            value = _read(f"{entry.place}, {field}", text, parse)
            if given.setdefault(user, (value, text))[0] != value:
                raise Failure(
                    f"{entry.place}, {field}: {shown(user)} already has the {field} {given[user][1]}"
                )
    return np.array([given.get(user, (default,))[0] for user in users], float) if given else None


def _weight(text: str) -> float:
    return _number(text[:-1].rstrip()) / 100 if text.endswith("%") else _number(text)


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
