"""Subscribers from a file: which columns count, and what the rows come to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import islice

from ryu_mood_app.cli.output import Failure, warn
from ryu_mood_app.cli.readers import address_clashes, columns
from ryu_mood_app.cli.readers.address_cells import holds_an_address
from ryu_mood_app.cli.readers.files import Text, display_name, read_bytes
from ryu_mood_app.cli.readers.listed_subscribers import Remark, Roster, Spot
from ryu_mood_app.cli.readers.plan_cells import FIELDS_BY_COLUMN
from ryu_mood_app.cli.readers.reader import FileOptions, table_or_json
from ryu_mood_app.cli.readers.subscriber_columns import (
    SubscriberLayout,
    address_columns,
    is_libreqos,
    kind_of,
    looks_like_a_rate,
    name_columns,
)
from ryu_mood_app.cli.readers.subscriber_json import json_table
from ryu_mood_app.cli.readers.subscriber_rows import RowReader
from ryu_mood_app.cli.readers.table import Table, TooMany, Wanted
from ryu_mood_app.model.request_limits import MAX_BATCH
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplink_views import SubscriberView

_MOST_ROWS = 4 * MAX_BATCH  # a subscriber may have a row for each device
_ROWS_SAMPLED = 1000


def read_roster(
    path: str,
    how: FileOptions,
    *,
    unit: str | None = None,
    name_title: str | None = None,
    staying: Callable[[], Sequence[SubscriberView]] = tuple,
) -> Roster:
    """Raises `Failure` for a fault of the whole file. `staying` gives the stored subscribers that stay."""
    name = display_name(path)
    wanted = Wanted(how.ignore, most_rows=_MOST_ROWS, layout=SubscriberLayout(name_title))
    table = table_or_json(read_bytes(path), name, how, wanted)
    if isinstance(table, Text):
        table = json_table(table, name)
    roster = Roster(table, faults=[Remark(*fault) for fault in table.faults.items()])
    if not table.rows:
        return roster

    addressing = _address_columns(table)
    naming = _naming_columns(table, name_title)
    _refuse_unread_rates(table)
    _warn_of_unused_columns(table, naming, addressing)
    _assume_unit(table, unit)
    _check_rows_above(roster, addressing)
    RowReader(roster, naming, addressing).read()

    address_clashes.refuse_overlaps(roster)
    if not is_libreqos(table):
        address_clashes.refuse_shared_macs(roster)
    elif "mac" in table.filled:
        address_clashes.drop_shared_macs(roster, _holders_beside(roster, staying()))
    _leave_out_addressless(roster)
    if len(roster.subscribers) > MAX_BATCH:
        raise TooMany(table.place(roster.subscribers[MAX_BATCH].first_row), MAX_BATCH, "subscribers")
    return roster


def _address_columns(table: Table) -> list[str]:
    found = address_columns(table)
    if not found:
        mend = "give it a title such as IP address or MAC"
        raise Failure(f"{table.name} has no column of addresses; {mend}")
    if len(found) == 1:
        return found
    return [column for column in found if not _is_postal(table, column)]


def _is_postal(table: Table, column: str) -> bool:
    if kind_of(column) != "address":
        return False
    cells = (row.cells[column] for row in table.rows if column in row.cells)
    return not any(map(holds_an_address, islice(cells, _ROWS_SAMPLED)))


def _naming_columns(table: Table, name_title: str | None) -> list[str]:
    best = name_columns(table)
    chosen = []
    if name_title:
        key = columns.title_key(name_title)
        chosen = [column for column, title in table.titles.items() if columns.title_key(title) == key][:1]
        if not chosen:
            raise Failure(f"{table.name} has no column {shown(name_title)}; check --name-column")
    naming = chosen + best
    if not is_libreqos(table):  # whose release 1.2 needs no ID for a circuit of one device
        del naming[1:]
    if not naming or all(_is_a_rate_unit(row.cells.get(naming[0], "")) for row in table.rows):
        mend = "give one the title Name, or choose one with --name-column"
        raise Failure(f"{table.name} has no column of names; {mend}")
    return naming


def _is_a_rate_unit(cell: str) -> bool:
    """A column Unit may hold flats or the rates' unit."""
    return len(cell) > 2 and bool(columns.rate_unit(cell))


def _refuse_unread_rates(table: Table) -> None:
    """With a misspelt title everyone would get the default plan."""
    if "rate" in table.titles or {"down", "up"} <= table.titles.keys():
        return
    for title in filter(looks_like_a_rate, table.unknown):
        mend = "name it Download, Upload, Min download or Min upload, with any unit in brackets"
        raise Failure(f"{table.name}: column {shown(title)} is unknown; {mend}, or give --ignore-column")


def _warn_of_unused_columns(table: Table, naming: list[str], addressing: list[str]) -> None:
    used = {naming[0], *addressing, *FIELDS_BY_COLUMN, "unit"}
    if is_libreqos(table):
        used.add("circuit_id")
    unused = [
        table.titles[column] for _, column in sorted(table.places.items()) if column in table.filled - used
    ]
    if titles := ", ".join(map(shown, unused + table.unknown)):
        naming_title = shown(table.titles[naming[0]])
        warn(f"{table.name}: column {naming_title} gives the names, and these are not used: {titles}")


def _assume_unit(table: Table, unit: str | None) -> None:
    if not unit and is_libreqos(table):
        unit = "Mbps"
    if unit and "unit" not in table.titles:
        for column in FIELDS_BY_COLUMN:
            table.units.setdefault(column, unit)


def _check_rows_above(roster: Roster, addressing: list[str]) -> None:
    """Sorting a file can put its header among the rows, and those above it must not pass for a title."""
    for row in roster.table.above:
        if not any(holds_an_address(row.cells.get(column, "")) for column in addressing):
            continue
        if row.cells.keys() & FIELDS_BY_COLUMN.keys():
            roster.add_fault(
                Spot(row.number), "this subscriber is above the header; move the header to the top"
            )
        else:
            roster.add_doubt("left out", Spot(row.number), "it is above the header, so it is left out")


def _holders_beside(roster: Roster, staying: Sequence[SubscriberView]) -> dict[str, str]:
    """By address: the stored subscribers that the file does not replace."""
    replaced = {listed.name for listed in roster.subscribers}
    holders = {}
    for view in staying:
        if view.name not in replaced:
            holders.update(dict.fromkeys(view.addresses or (), view.name))
    return holders


def _leave_out_addressless(roster: Roster) -> None:
    """Such as an empty flat, a heading or a row of totals."""
    faulty_rows = {fault.row for fault in roster.faults}
    for listed in roster.subscribers:
        if not listed.addresses and listed.named_at.row not in faulty_rows:
            message = f"{shown(listed.name)} has no address, so it is left out"
            roster.add_doubt("left out", Spot(listed.named_at.row), message)
    roster.subscribers = [listed for listed in roster.subscribers if listed.addresses]
