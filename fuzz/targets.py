"""One function for each parser. It returns if the parser accepts the bytes or refuses them as it promises."""

from __future__ import annotations

import io
import json
import logging
import math
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import msgspec

from ryu_mood_app.api import body
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.api.saved_uplinks import saved_subscriber, saved_uplink
from ryu_mood_app.api.subscriber_admission import SubscriberBatch
from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers import demand_rows, reader
from ryu_mood_app.cli.readers.subscriber_input import read_roster
from ryu_mood_app.cli.readers.table import Table, Wanted
from ryu_mood_app.hosting import config
from ryu_mood_app.model import units
from ryu_mood_app.model.parse import parse_demand, saved_fields
from ryu_mood_app.model.port_names import STAND_INS
from ryu_mood_app.model.requests import FieldError, SubscriberRequest, UplinkRequest, convert
from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.uplink_parse import make_subscriber, make_uplink
from ryu_mood_app.model.values import MAX_RATE_BPS
from ryu_mood_app.openflow.codec import flow_listing, frames, headers, messages, oxm, statistics, table_ids
from ryu_mood_app.openflow.switch.channel import Channel
from ryu_mood_app.scenario import scenario_file, topology_files
from ryu_mood_app.scenario.yaml_fields import ScenarioError
from ryu_mood_app.scenario.yaml_file import source_of_file
from ryu_mood_app.store import encoding

SECRET = b"secret"
_NOW = 1.8e9
_MALFORMED = (ValueError, struct.error, IndexError)  # a switch's connection catches just these


def rates(data: bytes) -> None:
    text, bps = data.decode(errors="surrogateescape"), 0
    with suppress(ValueError):
        bps = units.parse_rate(text)
    assert 0 <= bps <= MAX_RATE_BPS
    assert math.isclose(units.parse_rate(units.format_rate(bps)), bps, rel_tol=1e-3)
    for parse in (units.parse_ttl, units.parse_weight):
        with suppress(ValueError):
            assert 0 < parse(text) < math.inf
    with suppress(ValueError):
        units.parse_port(text)
    try:
        moment = units.parse_time(text)
    except ValueError:
        return
    assert abs(units.parse_time(units.format_time(moment)) - moment) < 0.002


def matches(data: bytes) -> None:
    """Lines of `field=value` are a match. What is accepted must survive the export and the store."""
    lines = data.decode(errors="replace").split("\n")
    _check_demand({"id": "a", "rate": "1M", "match": dict(line.partition("=")[::2] for line in lines)})


def requests(data: bytes) -> None:
    with suppress(Refusal):
        _check_demand(body.decode(_received(data)))


def _received(data: bytes) -> bytes:
    return body.read({"wsgi.input": io.BytesIO(data), "CONTENT_LENGTH": str(len(data))}, 2**20)


def _check_demand(given: object) -> None:
    try:
        demand = parse_demand(given, _NOW)
    except FieldError as error:
        Refusal(400, error.reason, field=error.field).encode()
        return
    exported = json.loads(json.dumps(saved_fields(demand)["match"]))
    assert parse_demand({"rate": 1000, "match": exported}, _NOW).match == demand.match
    assert encoding.decode(encoding.encode([Change(put=[demand])]))[0].put == [demand]
    assert oxm.alternatives(demand.match)


def uplinks(data: bytes) -> None:
    """What is accepted must survive the export and the store."""
    try:
        uplink = make_uplink("wan", convert(body.decode(_received(data)), UplinkRequest), STAND_INS)
    except (Refusal, FieldError):
        return
    assert make_uplink("wan", saved_uplink(uplink).request(), STAND_INS) == uplink
    assert encoding.decode(encoding.encode([Change(uplinks={"wan": uplink})]))[0].uplinks == {"wan": uplink}


def subscribers(data: bytes) -> None:
    """An array, as the import takes it. No two that are accepted may have an address in common."""
    batch = SubscriberBatch(numbered=True)
    try:
        items = body.split(_received(data), list[msgspec.Raw])
        body.read_each(items, SubscriberRequest, batch.add, batch.skip)
        batch.close()
        change = batch.change(State(), 1000)
    except Refusal as refusal:
        refusal.encode()
        return
    accepted = list(filter(None, change.subscribers.values()))
    assert len(accepted) == len(items)
    assert encoding.decode(encoding.encode([change]))[0].subscribers == change.subscribers
    for subscriber in accepted:
        assert make_subscriber(subscriber.name, saved_subscriber(subscriber).request()) == subscriber
    for one, other in combinations(accepted, 2):
        assert set(one.macs).isdisjoint(other.macs)
        assert not any(mine.overlaps(theirs) for mine in one.prefixes for theirs in other.prefixes)


def csv(data: bytes) -> None:
    with redirect_stderr(io.StringIO()):
        for needs_header in (True, False):
            with suppress(Failure):
                wanted = Wanted(needs_header=needs_header)
                table = reader.parse_file(data, "file", reader.FileOptions(), wanted)
                if not isinstance(table, Table):
                    list(table)  # JSON is read as its demands are asked for
                elif needs_header:
                    for demand in demand_rows.table_demands(table):
                        _check_demand(demand)


@contextmanager
def _as_file(data: bytes) -> Iterator[Path]:
    """Config and scenario files may name code to run, and a fuzzer's names must not be run."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("ryu_mood_app.fairness.load_rules", lambda _: None),
        mock.patch.object(scenario_file, "load_rules", lambda _: None),
        mock.patch.object(topology_files, "own_topology", _refuse),
        mock.patch.object(config, "LOG", logging.Logger("unheard", logging.CRITICAL)),
    ):
        path = Path(folder, "file")
        path.write_bytes(data)
        yield path


def sheets(data: bytes) -> None:
    """A file of subscribers. Where it has no fault, the API must be able to read what would be sent."""
    with _as_file(data) as path, redirect_stderr(io.StringIO()), suppress(Failure):
        roster = read_roster(str(path), reader.FileOptions())
        if not roster.faults:
            for listed in roster.subscribers:
                convert(listed.request(), SubscriberRequest)


def _refuse(*_: object) -> None:
    raise ValueError("no code is run")


def configs(data: bytes) -> None:
    with _as_file(data) as path, suppress(StartupError):
        config.settings_from(config.read_options([str(path)]))


def scenarios(data: bytes) -> None:
    if not set(data) & set(b"/~"):  # so that it names no file outside its own folder
        with _as_file(data) as path, suppress(ScenarioError):
            scenario_file.read_points(source_of_file(path), on_wire=False)


def _split_stream(data: bytes) -> None:
    stream = io.BytesIO(data)
    connection = SimpleNamespace(recv=lambda _: stream.read(100), shutdown=lambda _: None)
    channel = Channel(connection, lambda *_: "error")
    while channel.recv(4096):
        pass


def _canonical_entries(part: bytes) -> object:
    entries = messages.flow_entries(part)
    return [
        (oxm.canonical_key(key), oxm.split_instructions(rest), oxm.meter_in(rest)) for key, rest in entries
    ]


REPLY_READERS: list[Callable[[bytes], object]] = [
    _canonical_entries,
    lambda data: [str(entry) for entry, _ in flow_listing.foreign_entries(data)],
    flow_listing.table_sizes,
    lambda data: messages.meter_rows([data], messages.METER_CONFIG_ROW),
    lambda data: messages.meter_rows([data], messages.METER_STATS_ROW),
    lambda data: messages.flow_reply_length(data, 0, 72),
    messages.table_features,
    messages.packet_in,
    messages.hello_versions,
    statistics.description,
    statistics.ports,
    statistics.bridge_name,
    statistics.port_news,
    statistics.port_counts,
    lambda data: table_ids.renumbered_reply(data, lambda table: table - 1 if table else None),
    table_ids.flow_counts,
    table_ids.named_tables,
]


def replies(data: bytes) -> None:
    _split_stream(data)
    for read in REPLY_READERS:
        with suppress(*_MALFORMED):
            read(data)


def ethernet_frames(data: bytes) -> None:
    """Any host can send any frame, so these readers raise nothing at all."""
    frames.is_own(data)
    frames.read_probe(data, SECRET)
    headers.read_packet(data)
    frames.read_sighting(data)


TARGETS: dict[str, Callable[[bytes], None]] = {
    "rates": rates,
    "matches": matches,
    "requests": requests,
    "uplinks": uplinks,
    "subscribers": subscribers,
    "csv": csv,
    "sheets": sheets,
    "config": configs,
    "scenarios": scenarios,
    "replies": replies,
    "frames": ethernet_frames,
}
