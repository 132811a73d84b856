"""The entries of built-in forwarding, which move frames by their MAC addresses and know of no demand."""

from __future__ import annotations

from collections.abc import Hashable

from ryu_mood_app.control.leftovers import FLOODS
from ryu_mood_app.model.values import ETH_LLDP, Port
from ryu_mood_app.network.fabric import ECMP_BUCKETS, Fabric
from ryu_mood_app.network.records import Host
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.oxm import apply, goto, key, metadata, output
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.entries.pipeline import (
    ADMIT,
    DECLARED,
    DEMANDS,
    EXIT,
    FLOOD,
    FORWARD,
    GOAL,
    LEARN,
    OUTPUT,
    SAMPLE,
    UNDECLARED,
    Entries,
    Entry,
    mark,
)
from ryu_mood_app.openflow.entries.tags import tags_of

_DROP = Entry(b"")
_TO_CONTROLLER = apply(pipeline.COPY)
# The entries that flood from a pinned demand list every port, once for each port that carries demands.
_MAX_PORTS_FOR_PINNED_FLOODS = 128


def fixed_entries() -> Entries:
    for kind in pipeline.PROBE_TYPES:
        yield key(ADMIT, 4, pipeline.ASKING + kind), Entry(apply(pipeline.TURN_ROUND) + goto(LEARN))
        yield key(ADMIT, 4, pipeline.ECHOING + kind), Entry(goto(LEARN))
    yield key(ADMIT, 3, oxm.short(oxm.ETH_TYPE, ETH_LLDP)), _DROP
    yield key(ADMIT, 0), _DROP
    yield key(FORWARD, 3, pipeline.TO_US), Entry(goto(LEARN))
    yield key(FORWARD, 0), Entry(goto(DEMANDS))
    for fields in (pipeline.ARP, *pipeline.DISCOVERY.values()):
        yield key(DEMANDS, pipeline.SIGNALLING, fields), Entry(mark(DECLARED, OUTPUT))
    yield key(DEMANDS, 0), Entry(goto(UNDECLARED))
    yield key(UNDECLARED, 0), Entry(goto(OUTPUT))
    yield from _learning_entries()


def _learning_entries() -> Entries:
    """A packet has left by the time it reaches LEARN, so these meters drop only the controller's copy."""
    yield key(LEARN, 10, metadata(SAMPLE, SAMPLE | GOAL)), Entry(_TO_CONTROLLER, pipeline.FLOOD_SAMPLES)
    newcomer = metadata(pipeline.NEWCOMER, pipeline.NEWCOMER)
    yield key(LEARN, 9, newcomer), Entry(_TO_CONTROLLER, pipeline.NEWCOMERS)
    yield key(LEARN, 8, metadata(SAMPLE, SAMPLE)), Entry(_TO_CONTROLLER, pipeline.SAMPLES)
    for kind in pipeline.PROBE_TYPES:
        yield key(LEARN, 5, kind), Entry(_TO_CONTROLLER, pipeline.NEW_LINKS)
    yield key(LEARN, 4, pipeline.TO_US), Entry(_TO_CONTROLLER, pipeline.NEW_ADDRESSES)
    for fields in pipeline.ANNOUNCEMENTS:
        yield key(LEARN, 2, fields), Entry(_TO_CONTROLLER, pipeline.NEW_ADDRESSES)
    yield key(LEARN, 0), Entry(_TO_CONTROLLER, pipeline.NEW_HOSTS)


def port_entries(fabric: Fabric, dpid: int, meters: frozenset[Hashable]) -> Entries:
    """`meters` names the port meters that the switch has now."""
    exits = tags_of(fabric).exits[dpid]
    for number, record in fabric.switches[dpid].ports.items():
        port, arriving = Port(dpid, number), oxm.in_port(number)
        if record.role == "edge":
            yield key(ADMIT, 1, arriving), Entry(mark(pipeline.EDGE, FORWARD))
        else:
            for kind in pipeline.PROBE_TYPES:
                yield key(LEARN, 7, arriving + kind), Entry(_TO_CONTROLLER)
            yield key(LEARN, 6, arriving), _DROP
            if port not in fabric.links:
                continue
            yield key(ADMIT, 1, arriving), Entry(goto(FORWARD))
            if port not in fabric.tree:
                yield key(FORWARD, 1, arriving), _DROP  # a flood, which may only follow the tree
        send, tag = apply(output(number)) + goto(LEARN), exits[number]
        yield key(OUTPUT, 1, metadata(tag, EXIT)), Entry(send)
        if ("leftover", number) in meters:
            yield key(OUTPUT, 2, metadata(tag, EXIT | DECLARED)), Entry(send, ("leftover", number))
        if ("undeclared", number) in meters:
            plain = metadata(tag, EXIT | pipeline.SPARED)
            yield key(UNDECLARED, 1, plain), Entry(goto(OUTPUT), ("undeclared", number))
    yield from _flood_entries(fabric, dpid, meters)


def _flood_entries(fabric: Fabric, dpid: int, meters: frozenset[Hashable]) -> Entries:
    """A flood leaves by the ports with no demands first, so that its meter holds back only the others."""
    flooded, exits = fabric.flood_ports(dpid), tags_of(fabric).exits[dpid]
    claimed = [number for number in flooded if ("leftover", number) in meters]
    free = [number for number in flooded if ("leftover", number) not in meters]
    meter = FLOODS if claimed else None

    def send(numbers: list[int], table: int) -> bytes:
        return apply(*map(output, numbers)) + goto(table)

    yield key(OUTPUT, 4, metadata(DECLARED, DECLARED | EXIT)), Entry(send(flooded, LEARN))
    yield key(OUTPUT, 3, metadata(0, GOAL)), Entry(send(free, FLOOD))
    yield key(FLOOD, 0), Entry(send(claimed, LEARN), meter)
    # A pinned demand's frame for an unknown host is flooded like any other, and declared on its path.
    for number in claimed if len(flooded) <= _MAX_PORTS_FOR_PINNED_FLOODS else ():
        on_path, others = metadata(exits[number], EXIT | GOAL), [n for n in claimed if n != number]
        yield key(OUTPUT, 5, on_path), Entry(send([number, *free], FLOOD))
        yield key(FLOOD, 1, on_path), Entry(send(others, LEARN), meter if others else None)


def host_entries(fabric: Fabric, dpid: int, host: Host) -> Entries:
    tags, to_host = tags_of(fabric), oxm.field(oxm.ETH_DST, host.mac)
    exits = fabric.exits(dpid, host.at, host.mac)
    for bucket, number in enumerate(exits):
        senders = oxm.field(oxm.ETH_SRC, bytes(5) + bytes([bucket]), bytes(5) + bytes([ECMP_BUCKETS - 1]))
        entry = Entry(mark(tags.exits[dpid][number] | tags.goals[host.at], DEMANDS, EXIT | GOAL))
        yield key(FORWARD, 2, senders + to_host if len(exits) > 1 else to_host), entry
    if host.at.dpid == dpid:
        known = oxm.in_port(host.at.port) + oxm.field(oxm.ETH_SRC, host.mac)
        yield key(LEARN, 1, known), _DROP
        for address in host.addresses:
            if len(address) == 4:
                yield key(LEARN, 3, known + pipeline.ARP + oxm.field(oxm.ARP_SPA, address)), _DROP
            else:
                from_address = pipeline.IPV6 + oxm.field(oxm.IPV6_SRC, address) + pipeline.ICMPV6
                yield key(LEARN, 3, known + from_address), _DROP
