"""Demands as users give them: on the command line, or in a CSV or JSON file."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Callable

import click

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers.files import display_name, encoding_option, read_text
from ryu_mood_app.cli.readers.table import Row, Table, parse_table, title_key
from ryu_mood_app.cli.remote import failure
from ryu_mood_app.client import ApiError
from ryu_mood_app.model.parse import FieldError, parse_demand
from ryu_mood_app.model.requests import MatchRequest
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.values import Match

_MATCH_FIELDS = MatchRequest.__struct_fields__
_TEXT_FIELDS = {"id", "user", "eth_src", "eth_dst", "ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst"}
_COLUMNS = {
    **{name: name for name in ("id", "user", "rate", "ttl", "path", *_MATCH_FIELDS)},
    **{f"match.{name}": name for name in _MATCH_FIELDS},
}
# Any other column is refused: dropping a misspelt match field would widen the match.
_REMARKS = re.compile(r"(note|comment|description|remark)s?\d*")
_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


@dataclass
class Batch:
    """Demands to send, and where each came from."""

    demands: list[Any]
    name: str = ""
    table: Table | None = None

    def place(self, index: int) -> str:
        return f"row {self.table.rows[index].number}" if self.table else f"demand {index + 1}"

    def locate(self, index: int, field: str | None) -> str:
        if not field:
            return f"{self.name}, {self.place(index)}"
        if self.table is None:
            return f"{self.name}, {self.place(index)}, field {field}"
        column = field.removeprefix("match.").partition("[")[0]
        if column == "match":
            return self.locate(index, None)
        return f"{self.name}, {self.place(index)}, column {self.table.titles.get(column, column)}"

    @contextmanager
    def naming_places(self) -> Iterator[None]:
        """Reword the controller's refusal of one demand in terms of the file."""
        try:
            yield
        except ApiError as error:
            if error.index is None or not self.name:
                raise
            reason = error.detail.removeprefix(f"{error.field}: ")
            raise failure(error, f"{self.locate(error.index, error.field)}: {reason}") from error


def _stack(*decorators: _Decorator) -> _Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


demand_options = _stack(
    click.option("--id", "demand_id", metavar="ID", help="Its name. A demand of that name is replaced."),
    click.option("--user", metavar="USER", help="Whose it is.  [default: the token's user, or the id]"),
    click.option("--ttl", metavar="TIME", help="The lease, such as 300 or 5min.  [default: no expiry]"),
    click.option("--path", metavar="PORTS", help="Egress ports, such as 1:3,2:1.  [default: the shortest]"),
)
file_options = _stack(
    encoding_option,
    click.option("--ignore-column", "ignore", metavar="NAME", multiple=True, help="Leave out this column."),
)


def from_words(
    words: Sequence[str], demand_id: str | None, user: str | None, ttl: str | None, path: str | None
) -> dict[str, Any]:
    """A demand from `13Mbps ipv4_dst=10.0.0.4 udp_dst=5201`. Commas may join fields, as in ovs-ofctl."""
    match: dict[str, str] = {}
    rate = []
    for word in words:
        if "=" not in word:
            rate.append(word)
            continue
        for pair in filter(None, word.split(",")):
            name, equals, value = (part.strip() for part in pair.partition("="))
            name = name.lower().replace("-", "_")
            if not equals or name in match:
                raise click.UsageError(f"give each match field once, as FIELD=VALUE; see {shown(word)}")
            match[name] = value
    if not rate or not match:
        raise click.UsageError("give a rate and at least one match field, as in: 13Mbps ipv4_dst=10.0.0.4")
    given = {"id": demand_id, "user": user, "ttl": ttl, "path": None if path is None else _hops(path)}
    return {"rate": " ".join(rate), "match": match} | {k: v for k, v in given.items() if v is not None}


def from_file(path: str, encoding: str | None, ignore: Sequence[str]) -> Batch:
    """Read and check a whole file. Its content says whether it is JSON or CSV."""
    text, name = read_text(path, encoding), display_name(path)
    if re.match(r'\s*(\{\s*["}\n]|\[\s*[{\]]|//|/\*)', text) or path.lower().endswith(".json"):
        batch = Batch(_json_demands(text, name), name)
    else:
        table = parse_table(text, name, _COLUMNS)
        _check_columns(table, ignore)
        if stray := next((row for row in table.above if _is_demand(table, row)), None):
            raise table.error(stray, None, "this demand is above the header; move the header to the top")
        batch = Batch([_row_demand(table, row) for row in table.rows], name, table)
    faults = list(_faults(batch))
    if faults:
        others = f" (and {len(faults) - 1:,} more with errors)" if len(faults) > 1 else ""
        raise Failure(faults[0] + others)
    return batch


def parse_json(text: str, name: str) -> list[Any]:
    """The values in the text: one for a JSON file, one a line for JSON Lines."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            keys = [key for key, _ in pairs]
            raise Failure(f"{name}: the key {shown(max(keys, key=keys.count))} is twice in one object")
        return members

    decoder, space = json.JSONDecoder(object_pairs_hook=unique), re.compile(r"(\s|//.*)*")
    values, end = [], 0
    try:
        while (gap := space.match(text, end)) and gap.end() < len(text):
            value, end = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        stray_comma = re.match(r",\s*[\]}]", text[len(text[: error.pos + 1].rstrip("]} \t\n")) - 1 :])
        cause = "remove the comma after the last item" if stray_comma else error.msg
        raise Failure(f"{name}, line {error.lineno}, column {error.colno}: not JSON: {cause}") from error
    except (RecursionError, ValueError) as error:
        raise Failure(f"{name} is nested too deeply, or holds too long a number") from error
    return values


def _json_demands(text: str, name: str) -> list[Any]:
    demands = []
    for value in parse_json(text, name):
        listed = value["demands"] if isinstance(value, dict) and set(value) == {"demands"} else value
        demands += listed if isinstance(listed, list) else [listed]
    if not demands:
        raise Failure(f"{name} holds no demands")
    return demands


def _check_columns(table: Table, ignore: Sequence[str]) -> None:
    ignored = set(map(title_key, ignore))
    for column, title in list(table.titles.items()):
        if ignored & {title_key(column), title_key(title)}:
            del table.titles[column]
    for title in table.unknown:
        if title_key(title) in ignored or _REMARKS.fullmatch(title_key(title)):
            continue
        close = difflib.get_close_matches(title.lower(), _COLUMNS, n=1)
        mend = f"rename it to {close[0]}" if close else "name it id, user, rate, ttl, path or a match field"
        raise Failure(f"{table.name}: column {shown(title)} is unknown; {mend}, or give --ignore-column")
    if "rate" not in table.titles:
        raise Failure(f"{table.name} has no column named rate")
    if "id" not in table.titles:
        warn(f"{table.name} has no id column, so each demand gets a random id")


def _row_demand(table: Table, row: Row) -> dict[str, Any]:
    demand: dict[str, Any] = {"match": {}}
    for column, cell in row.cells.items():
        if column not in table.titles:
            continue
        if column == "path":
            demand["path"] = _hops(cell)
        elif column in _MATCH_FIELDS:
            demand["match"][column] = cell if column in _TEXT_FIELDS else _whole(table, row, column)
        else:
            demand[column] = cell if column in _TEXT_FIELDS else table.number(row, column)
    return demand


def _is_demand(table: Table, row: Row) -> bool:
    """Sorting a file can put its header among the rows, and those above it must not pass for a title."""
    try:
        parse_demand(_row_demand(table, row), 0.0)
    except (FieldError, Failure):
        return False
    return True


def _whole(table: Table, row: Row, column: str) -> str | int:
    text = table.number(row, column, whole=True)
    if re.fullmatch(r"\d+(\.\d+)?[eE]\+?\d\d?", text) and float(text).is_integer():
        return int(float(text))  # a spreadsheet's 5.201E+03
    return text


def _hops(text: str) -> list[str]:
    return [hop for hop in re.split(r"->|[\s,;>]", text) if hop]


def _faults(batch: Batch) -> Iterator[str]:
    first: dict[str | Match, int] = {}
    for index, given in enumerate(batch.demands):
        try:
            demand = parse_demand(given, 0.0)
        except FieldError as error:
            yield f"{batch.locate(index, error.field)}: {error.reason}"
            continue
        if (earlier := first.setdefault(demand.id, index)) != index:
            yield f"{batch.locate(index, 'id')}: {batch.place(earlier)} has the id {shown(demand.id)} too"
        elif (earlier := first.setdefault(demand.match, index)) != index:
            yield f"{batch.locate(index, None)}: {batch.place(earlier)} has the same match; join the two"
