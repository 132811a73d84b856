"""Subscribers in JSON, as a table: requests, or what `subscriber list --json` or `state export` printed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers.files import Text
from ryu_mood_app.cli.readers.json_stream import JsonStream
from ryu_mood_app.cli.readers.table import Row, Table, TooMany
from ryu_mood_app.model.request_limits import MAX_BATCH
from ryu_mood_app.model.requests import FieldError, SubscriberRequest, convert, parse_field
from ryu_mood_app.model.units import parse_rate

_RATES = ("down", "up", "min_down", "min_up")


def json_table(text: Text, name: str) -> Table:
    table = Table(name, "", row_word="subscriber")
    table.titles = {"name": "name", "ip": "addresses", **{field: field for field in _RATES}}
    table.places = dict(enumerate(table.titles))
    table.filled = set(table.titles)
    for number, given in enumerate(_listed(JsonStream(text.pieces(), name), name), 1):
        row = Row(number, {})
        if number > MAX_BATCH:
            raise TooMany(table.place(row), MAX_BATCH, "subscribers")
        try:
            row.cells.update(_cells(convert(_as_request(given), SubscriberRequest)))
        except FieldError as error:
            table.faults[number] = f"{table.place(row)}: {error}"
        else:
            table.rows.append(row, sum(map(len, row.cells.values())))
    return table


def _listed(stream: JsonStream, name: str) -> Iterator[Any]:
    for _ in stream.documents():
        if stream.peek() != "{":
            yield from stream.one_or_many()
            continue
        members = {}
        wraps = False
        for key in stream.keys():  # noqa: SIM118
            if key == "subscribers":
                wraps = True
                yield from stream.one_or_many()
            elif (
                key != "addresses" and stream.peek() == "["
            ):  # such as an export's demands, which may be many
                members[key] = sum(1 for _ in stream.one_or_many())
            else:
                members[key] = stream.value()
        if not wraps:
            yield members
        elif members.get("next") is not None:
            raise Failure(f"{name} is one page of a longer list; `moodctl subscriber list --json` prints all")
        elif members.keys() - {"next"}:
            warn(f"only the subscribers of {name} are read")


def _as_request(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    if isinstance(given.get("down"), dict) and isinstance(given.get("up"), dict):
        return _from_reply(given)
    request = dict(given)
    for field in _RATES:
        if field not in given and f"{field}_bps" in given:
            request[field] = request.pop(f"{field}_bps")
    return request


def _from_reply(given: dict[str, Any]) -> dict[str, Any]:
    """A reply has each direction's plan and minimum in an object, beside what was measured."""
    if given.get("addresses") is None:
        raise FieldError("addresses", "they were hidden from whoever listed it; use an admin's token")
    request = {"name": given.get("name"), "addresses": given["addresses"]}
    for way in ("down", "up"):
        if "plan_bps" not in given[way]:
            raise FieldError(way, 'give a rate, such as "10Mbps"')
        request[way] = given[way]["plan_bps"]
        request[f"min_{way}"] = given[way].get("minimum_bps")
    return request


def _cells(request: SubscriberRequest) -> dict[str, str]:
    addresses = request.addresses
    cells = {"ip": addresses if isinstance(addresses, str) else ",".join(addresses)}
    if request.name is not None:
        cells["name"] = str(request.name)
    for field in _RATES:
        rate = getattr(request, field)
        if rate is not None:
            cells[field] = f"{parse_field(field, parse_rate, rate)} bps"
    return cells
