"""Turns a table's rows into demands as the API takes them."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ryu_mood_app.cli.output import Failure, warn_of_many
from ryu_mood_app.cli.readers import columns
from ryu_mood_app.cli.readers.table import Row, Table
from ryu_mood_app.cli.readers.truth_words import truth_of
from ryu_mood_app.model.matches import parse_mac
from ryu_mood_app.model.parse import FieldError, parse_demand
from ryu_mood_app.model.text import shown

_ADDRESS_FIELDS = {f"{kind}_{side}" for kind in ("eth", "ipv4", "ipv6") for side in ("src", "dst")}
_PORT_COLUMNS = {"src_port", "dst_port", "tcp_src", "tcp_dst", "udp_src", "udp_dst"}
_PROTOCOLS = {"tcp": "tcp", "6": "tcp", "udp": "udp", "17": "udp"}
_RENAME = "name it id, user, rate, ttl, path or a match field, keeping any unit in brackets"
_ANY = {"any", "*"}
_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,6})?))?")
_TWO_PORTS = re.compile(r"[2-6]\d[, ]\d{3}")


def table_demands(table: Table) -> Iterator[dict[str, Any]]:
    """Refuses a column that it does not know, since dropping a misspelt match field would widen the match."""
    if table.unknown:
        title = table.unknown[0]
        others = "".join(f", and so is {shown(other)}" for other in table.unknown[1:4])
        raise Failure(
            f"{table.name}: column {shown(title)} is unknown{others}; {columns.hint(title, _RENAME)},"
            " or give --ignore-column"
        )
    for column in ("guarantee", "weight"):
        if column in table.filled:
            raise Failure(
                f"{table.name}: column {shown(table.titles[column])} belongs to a user and not to a demand;"
                " set it with `moodctl policy set`, and give --ignore-column"
            )
    if stray := next((row for row in table.above if _is_demand(table, row)), None):
        raise table.error(stray, None, "this demand is above the header; move the header to the top")
    warn_of_many(
        f"{table.place(row, column)}: {shown(cell)} is read as one port; give two ports a row each"
        for row in table.rows
        for column, cell in row.cells.items()
        if column in _PORT_COLUMNS and _TWO_PORTS.fullmatch(cell)
    )
    return (_demand(table, row) for row in table.rows)


def column_of(row: Row, field: str) -> str:
    """The column from which a field such as `match.ipv4_src` or `path[1]` came."""
    column = field.removeprefix("match.").partition("[")[0]
    loose = column[-3:] + ("_port" if column in _PORT_COLUMNS else "")
    return loose if column not in row.cells and loose in row.cells else column


def hops(text: str) -> list[str]:
    return [hop for hop in re.split(r"->|[\s,;>]", text) if hop]


def _demand(table: Table, row: Row) -> dict[str, Any]:
    demand: dict[str, Any] = {"match": {}}
    for column, cell in row.cells.items():
        if column in ("id", "user", "each"):
            demand[column] = cell
        elif column == "rate":
            demand["rate"] = table.number(row, column)
        elif column == "ttl":
            demand["ttl"] = _lease(table, row)
        elif column == "starts_at":
            demand["starts_at"] = _time(table, row)
        elif column == "lends":
            demand["lends"] = _lends(table, row)
        elif column == "path":
            demand["path"] = hops(cell)
        elif column != "unit" and cell.lower() not in _ANY:
            field = _match_field(table, row, column)
            if field in demand["match"]:
                raise table.error(row, column, f"another column gives {field} too; keep one")
            demand["match"][field] = cell if field in _ADDRESS_FIELDS else _whole(table, row, column)
    return demand


def _match_field(table: Table, row: Row, column: str) -> str:
    if column in ("src", "dst"):
        with suppress(ValueError):
            parse_mac(row.cells[column])
            return f"eth_{column}"
        return f"ipv6_{column}" if row.cells[column].count(":") > 1 else f"ipv4_{column}"
    if column in ("src_port", "dst_port"):
        protocol = _PROTOCOLS.get(row.cells.get("ip_proto", "").lower().removesuffix(".0"))
        if not protocol:
            found = f", not {shown(row.cells['ip_proto'])}" if "ip_proto" in row.cells else ""
            raise table.error(row, column, f"a port needs tcp or udp in a column named protocol{found}")
        return f"{protocol}_{column[:3]}"
    return column


def _lease(table: Table, row: Row) -> str:
    """A spreadsheet saves a duration in CSV as `1:30:00`."""
    clock = _CLOCK.fullmatch(row.cells["ttl"])
    if not clock:
        return re.sub(r"^([\d.]+) ms$", r"\1e-3 s", table.number(row, "ttl"))
    first, second, third = clock.groups()
    if third is None:
        mend = f"write {first}:{second}:00 for hours and minutes, or a number and a unit such as 90s"
        raise table.error(row, "ttl", f"{clock[0]} is ambiguous; {mend}")
    return f"{3600 * int(first) + 60 * int(second) + float(third.replace(',', '.'))} s"


def _time(table: Table, row: Row) -> str:
    cell = row.cells["starts_at"]
    if re.fullmatch(r"[\d-]{10}[T ][\d:.]+", cell):
        if table.units.get("starts_at") != "UTC":
            mend = "end it with one such as +02:00, or put (UTC) in the column's title"
            raise table.error(row, "starts_at", f"{cell} has no time zone; {mend}")
        return cell + "Z"
    return cell


def _lends(table: Table, row: Row) -> bool:
    cell = row.cells["lends"]
    lends = truth_of(cell)
    if lends is None:
        mend = "write one of those, or leave the cell empty for the default"
        raise table.error(row, "lends", f"{shown(cell)} is not true or false; {mend}")
    return lends


def _is_demand(table: Table, row: Row) -> bool:
    """Sorting a file can put its header among the rows, and those above it must not pass for a title."""
    try:
        parse_demand({**_demand(table, row), "path": None}, time.time())
    except (FieldError, Failure):
        return False
    return True


def _whole(table: Table, row: Row, column: str) -> str | int:
    text = table.number(row, column, whole=True)
    if re.fullmatch(r"\d+(\.\d+)?[eE]\+?\d\d?", text) and float(text).is_integer():
        return int(float(text))  # a spreadsheet's 5.201E+03
    return text
