"""Gathers a table's rows into subscribers. A faulty cell is noted, and the reading goes on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers.address_cells import Address, items_of, parse_item
from ryu_mood_app.cli.readers.listed_subscribers import Listed, Remark, Roster, Spot
from ryu_mood_app.cli.readers.plan_cells import FIELDS_BY_COLUMN, NoUnit, PlanCells, Rate
from ryu_mood_app.cli.readers.subscriber_columns import is_libreqos, kind_of
from ryu_mood_app.cli.readers.table import Row
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.request_limits import MAX_SUBSCRIBER_ADDRESSES
from ryu_mood_app.model.text import parse_name, shown
from ryu_mood_app.model.values import ETH_IPV4

MOST_FAULTS = 1000  # the reading stops at this many
_ODD_SPACE = re.compile(r"[^\S ]")  # a line break or a no-break space, which nobody would type in a name
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d+E\+\d\d")  # as a spreadsheet saves a long one


class RowReader:
    """`naming` are the columns that name a row, of which the first that is filled counts."""

    def __init__(self, roster: Roster, naming: Sequence[str], addressing: Sequence[str]) -> None:
        self._roster, self._table = roster, roster.table
        self._naming, self._addressing = naming, addressing
        self._is_libreqos = is_libreqos(self._table)
        self._plans = PlanCells(self._table)
        self._rate_columns = [column for column in FIELDS_BY_COLUMN if column in self._table.titles]
        self._lacking_unit: set[str] = set()
        # Rows of one name that differ in one of these may be two subscribers.
        self._telling = [
            column
            for column in self._table.titles
            if kind_of(column) in ("flat", "place", "room", "name", "user", "customer")
            and column not in naming
        ]
        self._by_name: dict[str, Listed] = {}
        self._by_circuit: dict[str, Listed] = {}

    def read(self) -> None:
        for row in self._table.rows:
            if len(self._roster.faults) >= MOST_FAULTS:
                break
            addresses = self._addresses(row)
            rates = self._rates(row)
            if listed := self._subscriber_of(row, has_addresses=bool(addresses)):
                for address, spot in addresses.items():
                    listed.addresses.setdefault(address, spot)
                self._join_rates(listed, rates)
        self._roster.subscribers = list(self._by_name.values())

    def _subscriber_of(self, row: Row, *, has_addresses: bool) -> Listed | None:
        circuit = row.cells.get("circuit_id") if self._is_libreqos else None
        if circuit in self._by_circuit:
            return self._by_circuit[circuit]
        column = next((column for column in self._naming if column in row.cells), None)
        if column is None:
            spot = Spot(row.number, self._naming[0])
            if has_addresses:
                self._roster.add_fault(spot, "it is empty; give a name, and repeat it if the cell was merged")
            elif row.cells:
                self._roster.add_doubt("left out", spot, "the row has no name or address, so it is left out")
            return None
        spot = Spot(row.number, column)
        try:
            name = _name(row.cells[column], column)
        except ValueError as error:
            self._roster.add_fault(spot, error)
            return None
        listed = self._by_name.get(name)
        if listed is None:
            listed = self._by_name[name] = Listed(name, spot, row)
            if circuit:
                self._by_circuit[circuit] = listed
            return listed
        if self._is_libreqos and "circuit_id" in self._table.titles:
            other = self._roster.row_name(listed.named_at.row)
            self._roster.add_fault(spot, f"{other} is another circuit, and is named {shown(name)} too")
            return None
        self._doubt_namesakes(listed, row)
        return listed

    def _doubt_namesakes(self, listed: Listed, row: Row) -> None:
        for column in self._telling:
            here, there = row.cells.get(column), listed.first_row.cells.get(column)
            if here and there and here != there:
                other = self._roster.row_name(listed.named_at.row)
                self._roster.add_doubt(
                    "namesakes",
                    Spot(row.number, column),
                    f"{other} has {shown(there)} here, yet both are {shown(listed.name)} and share one plan",
                )
                return

    def _addresses(self, row: Row) -> dict[Address, Spot]:
        found: dict[Address, Spot] = {}
        for column in self._addressing:
            if column not in row.cells:
                continue
            spot = Spot(row.number, column)
            try:
                for address in _parse_cell(row.cells[column], kind_of(column)):
                    found.setdefault(address, spot)
            except ValueError as error:
                if self._is_libreqos and kind_of(column) == "mac":
                    message = f"{shown(row.cells[column])} is not a device's MAC address, so it is left out"
                    self._roster.add_doubt("junk MAC", spot, message)
                else:
                    for reason in error.args:
                        self._roster.add_fault(spot, reason)
        return found

    def _rates(self, row: Row) -> dict[str, Rate]:
        rates: dict[str, Rate] = {}
        for column in self._rate_columns:
            if column not in row.cells:
                continue
            try:
                rates.update(self._plans.read(row, column))
            except Failure as fault:
                self._roster.faults.append(Remark(row.number, fault.message))
            except NoUnit as error:
                if column not in self._lacking_unit:
                    self._lacking_unit.add(column)
                    self._roster.add_fault(Spot(row.number, column), error)
        return rates

    def _join_rates(self, listed: Listed, rates: dict[str, Rate]) -> None:
        told = set()
        for field, rate in rates.items():
            first = listed.rates.setdefault(field, rate)
            if first.bps == rate.bps or rate.column in told:
                continue
            told.add(rate.column)
            spot, other = Spot(rate.row, rate.column), self._roster.row_name(first.row)
            clash = f"{shown(listed.name)} has {shown(rate.cell)} here and {shown(first.cell)} in {other}"
            if self._is_libreqos:
                self._roster.add_doubt("two rates", spot, f"{clash}; the first counts, as in LibreQoS")
            else:
                self._roster.add_fault(spot, f"{clash}; a subscriber's rows share one plan")


def _name(cell: str, column: str) -> str:
    if column in ("circuit_id", "id") and cell.removesuffix(".0").isdigit():
        cell = cell.removesuffix(".0")  # pandas saves 101 as 101.0 if another cell is empty
    if _ROUNDED_NUMBER.fullmatch(cell):
        raise ValueError(f"a spreadsheet has rounded this number to {cell}; format the column as text")
    return parse_name(_ODD_SPACE.sub(" ", cell))


def _parse_cell(cell: str, kind: str) -> list[Address]:
    """Raises a ValueError that has one argument for each faulty item."""
    items = list(islice(items_of(cell), MAX_SUBSCRIBER_ADDRESSES + 1))
    if len(items) > MAX_SUBSCRIBER_ADDRESSES:
        raise ValueError(f"a subscriber has at most {MAX_SUBSCRIBER_ADDRESSES}; a prefix can stand for many")
    addresses, reasons = [], []
    for item in items:
        try:
            addresses += parse_item(item)
        except ValueError as error:
            reasons.append(str(error))
    if kind == "ipv6":
        for address in addresses:
            if isinstance(address, Prefix) and address.eth_type == ETH_IPV4:
                reasons.append(f"{address} is not IPv6; if a comma pushed it here, put quotes round the list")
    if reasons:
        raise ValueError(*reasons)
    return addresses
