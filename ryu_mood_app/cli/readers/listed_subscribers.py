"""The subscribers of a file, each with the rows and columns that it came from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ryu_mood_app.cli.readers.address_cells import Address, text_of
from ryu_mood_app.cli.readers.plan_cells import Rate
from ryu_mood_app.cli.readers.table import Row, Table
from ryu_mood_app.model.uplink_views import ImportNote


class Spot(NamedTuple):
    row: int
    column: str | None = None


class Remark(NamedTuple):
    """A fault or a doubt. `text` begins with its place, and `row` is for putting them in order."""

    row: int
    text: str


@dataclass
class Listed:
    """One subscriber, from all of its rows."""

    name: str
    named_at: Spot
    first_row: Row
    addresses: dict[Address, Spot] = field(default_factory=dict)
    rates: dict[str, Rate] = field(default_factory=dict)  # by the request's field

    def request(self) -> dict[str, Any]:
        request = {"name": self.name, "addresses": list(map(text_of, self.addresses))}
        for name, rate in self.rates.items():
            if rate.bps is not None:
                request[name] = f"{rate.bps}bps"
        return request

    def spot_of(self, field: str) -> Spot:
        """Where a field of its request came from, such as `addresses[1]`."""
        if field in self.rates:
            return Spot(self.rates[field].row, self.rates[field].column)
        for index, spot in enumerate(self.addresses.values()):
            if field == f"addresses[{index}]":
                return spot
        return self.named_at if field == "name" else Spot(self.named_at.row)


@dataclass
class Roster:
    """Where there are faults, `subscribers` holds what could be read, for the controller to check too."""

    table: Table
    subscribers: list[Listed] = field(default_factory=list)
    faults: list[Remark] = field(default_factory=list)
    doubts: dict[str, list[Remark]] = field(default_factory=dict)  # by kind, so that none hides another

    def remark(self, spot: Spot, message: object) -> Remark:
        return Remark(spot.row, f"{self.table.place(Row(spot.row, {}), spot.column)}: {message}")

    def add_fault(self, spot: Spot, message: object) -> None:
        self.faults.append(self.remark(spot, message))

    def add_doubt(self, kind: str, spot: Spot, message: object) -> None:
        self.doubts.setdefault(kind, []).append(self.remark(spot, message))

    def row_name(self, number: int) -> str:
        return f"{self.table.row_word} {number}"

    def located(self, note: ImportNote) -> Remark:
        """What the controller said of a subscriber, in terms of the file."""
        assert note.index is not None
        return self.remark(self.subscribers[note.index].spot_of(note.field or ""), note.detail)

    def rates(self) -> Iterator[tuple[str, Rate]]:
        for listed in self.subscribers:
            yield from listed.rates.items()
