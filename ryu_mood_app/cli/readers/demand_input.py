"""Demands as users give them: on the command line, or in a file."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Callable

import click

from ryu_mood_app.cli.options import TIME
from ryu_mood_app.cli.output import Failure, warn, warn_of_many
from ryu_mood_app.cli.readers.demand_rows import column_of, hops, table_demands
from ryu_mood_app.cli.readers.doubts import warn_of_look_alikes
from ryu_mood_app.cli.readers.files import display_name
from ryu_mood_app.cli.readers.reader import FileOptions, read_file
from ryu_mood_app.cli.readers.table import Table, TooMany
from ryu_mood_app.cli.remote import failure
from ryu_mood_app.client import ApiError
from ryu_mood_app.model import request_limits as limits
from ryu_mood_app.model.bookings import first_overlap
from ryu_mood_app.model.matches import widenings
from ryu_mood_app.model.parse import FieldError, parse_demand
from ryu_mood_app.model.port_names import PortNames
from ryu_mood_app.model.requests import MatchRequest, convert
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.values import Demand, Match

_FAULTS_COUNTED = 1000  # explaining a fault takes far longer than reading a demand


@dataclass
class Batch:
    """Demands to send, and where each came from."""

    demands: list[Any]
    name: str = ""
    table: Table | None = None
    numbers: list[int] = field(default_factory=list)  # of each one's row, or of its place in a JSON file
    parsed: list[Demand] = field(default_factory=list)

    def place(self, index: int) -> str:
        return f"{'row' if self.table else 'demand'} {self.numbers[index]}"

    def locate(self, index: int, field: str | None = None) -> str:
        if field and self.table is None:
            return f"{self.name}, {self.place(index)}, field {field}"
        if field and self.table and field != "match":
            row = self.table.rows[index]
            return self.table.place(row, column_of(row, field))
        return f"{self.name}, {self.place(index)}"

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

    def warn_as_a_write_would(self) -> None:
        """For demands that are not stored. The reply to a write has these warnings itself."""
        warn_of_look_alikes(self.name, (demand.user for demand in self.parsed))
        warn_of_many(
            f"{self.locate(index)}: {sentence}" if self.name else sentence
            for index, given in enumerate(self.demands)
            for sentence in widenings(convert(given["match"], MatchRequest))
        )


def demand_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option(
            "--starts-at", type=TIME, metavar="TIME", help="Book it, as for '2030-01-31 09:00' or +2h."
        ),
        click.option(
            "--each",
            type=click.Choice(["source", "destination"], case_sensitive=False),
            help="Give the rate to every active host in that side's prefix.",
        ),
        click.option(
            "--lends/--no-lends",
            default=None,
            help="Let others use its share while it is idle.  [default: with --each or reclaim_idle]",
        ),
        click.option("--path", metavar="PORTS", help="Egress ports, such as 1:3,s2-eth1.  [default: found]"),
        click.option("--ttl", metavar="TIME", help="The lease, such as 300 or 5min.  [default: no expiry]"),
        click.option("--user", metavar="USER", help="Whose it is.  [default: the token's user, or the id]"),
        click.option("--id", metavar="ID", help="Its name. A demand of that name is replaced."),
    ):
        command = option(command)
    return command


def from_words(words: Sequence[str], path: str | None, **options: str | bool | None) -> dict[str, Any]:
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
    given = {**options, "path": None if path is None else hops(path)}
    return {"rate": " ".join(rate), "match": match} | {k: v for k, v in given.items() if v is not None}


def from_file(path: str, how: FileOptions, port_names: PortNames) -> Batch:
    """Read a whole file, and refuse what any controller would, whatever it holds and whoever asks."""
    content = read_file(path, how, most_rows=limits.MAX_BATCH)
    numbered: Iterable[tuple[int, Any]]
    if isinstance(content, Table):
        batch = Batch([], content.name, content)
        numbered = zip((row.number for row in content.rows), table_demands(content))
    else:
        batch, numbered = Batch([], display_name(path)), content
    _refuse(_fill(batch, numbered, port_names))
    _refuse(_clashes(batch))
    if batch.table and "id" not in batch.table.titles:
        warn(f"{batch.name} has no id column, so each demand gets a random id")
    warn_of_many(
        f"{batch.locate(index, 'rate')}: {given['rate']} has no unit, so it is {given['rate']} bit/s"
        for index, given in enumerate(batch.demands)
        if re.fullmatch(r"\d{4,5}", str(given["rate"]))  # likely kbit/s, as rest_qos takes them
    )
    return batch


def _refuse(faults: Iterator[str]) -> None:
    if first := next(faults, None):
        others = sum(1 for _ in islice(faults, _FAULTS_COUNTED))
        count = f"at least {others:,}" if others == _FAULTS_COUNTED else f"{others:,}"
        raise Failure(first + (f" (and {count} more with errors)" if others else ""))


def _fill(batch: Batch, numbered: Iterable[tuple[int, Any]], port_names: PortNames) -> Iterator[str]:
    """Add each demand that is right, and yield the fault of each other. Stops at a limit of the request."""
    now = time.time()
    body_bytes, commas = 1, -1  # each demand brings one comma or the closing bracket
    for index, (number, given) in enumerate(numbered):
        batch.numbers.append(number)
        if index == limits.MAX_BATCH:
            raise TooMany(batch.locate(index), limits.MAX_BATCH, "demands")
        try:
            demand = parse_demand(given, now, port_names=port_names)
        except FieldError as error:
            yield f"{batch.locate(index, error.field)}: {error.reason}"
            continue
        sent = json.dumps(given, separators=(",", ":"))  # as the client writes it
        if len(sent) > limits.MAX_ITEM_BYTES:
            yield f"{batch.locate(index)}: one demand is at most {limits.MAX_ITEM_BYTES // 1024} KiB"
            continue
        body_bytes += len(sent) + 1
        commas += sent.count(",") + 1
        if body_bytes > limits.MAX_BODY_BYTES or commas > limits.MAX_BODY_VALUES:
            most = f"{limits.MAX_BODY_BYTES // 2**20} MiB and {limits.MAX_BODY_VALUES:,} values"
            raise Failure(f"{batch.locate(index)}: one request takes at most {most}; split the file")
        batch.demands.append(given)
        batch.parsed.append(demand)


def _clashes(batch: Batch) -> Iterator[str]:
    index_of: dict[str, int] = {}
    by_match: dict[Match, list[Demand]] = {}
    for index, demand in enumerate(batch.parsed):
        if (earlier := index_of.setdefault(demand.id, index)) != index:
            yield f"{batch.locate(index, 'id')}: {batch.place(earlier)} has the id {shown(demand.id)} too"
        else:
            by_match.setdefault(demand.match, []).append(demand)
    for demands in by_match.values():
        if len(demands) > 1 and (pair := first_overlap(demands)):
            earlier, later = sorted(index_of[demand.id] for demand in pair)
            mend = "book them for different times" if any(d.starts_at for d in pair) else "join the two"
            yield f"{batch.locate(later)}: {batch.place(earlier)} has the same match; {mend}"
        elif len(demands) > limits.MAX_BOOKINGS_PER_MATCH:
            place = batch.locate(index_of[demands[limits.MAX_BOOKINGS_PER_MATCH].id])
            yield f"{place}: one match has at most {limits.MAX_BOOKINGS_PER_MATCH:,} bookings"
