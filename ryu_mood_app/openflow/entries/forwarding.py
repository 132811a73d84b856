"""The entries of built-in forwarding, which move frames by their MAC addresses and know of no demand."""

from __future__ import annotations

from collections.abc import Hashable

from ryu_mood_app.control.leftovers import FLOODS
from ryu_mood_app.model.values import Port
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

# The priorities in each table, from the highest. At 0 is the entry for all that no other takes.
ADMIT_PROBES = 4
_ADMIT_NO_OTHER_LLDP = 3
ADMIT_PORT = 1

_FORWARD_NO_LINK_CONTROL = 4
_FORWARD_TO_US = 3
_FORWARD_TO_HOST = 2
_FORWARD_NO_FLOOD_OFF_TREE = 1

_UNDECLARED_PORT = 1

_OUTPUT_UNKNOWN_HOST = 6
_OUTPUT_PINNED_FLOOD = 5
_OUTPUT_DECLARED_FLOOD = 4
_OUTPUT_FLOOD = 3
_OUTPUT_UNDECLARED = 2
_OUTPUT_PORT = 1

_FLOOD_PINNED = 1

_LEARN_FLOOD_SAMPLE = 10
_LEARN_NEWCOMER = 9
_LEARN_SAMPLE = 8
_LEARN_EXPECTED_PROBE = 7
_LEARN_NO_HOSTS_OFF_EDGE = 6
_LEARN_PROBE_AT_EDGE = 5
_LEARN_TO_US = 4
_LEARN_KNOWN_ADDRESS = 3
_LEARN_ANNOUNCEMENT = 2
_LEARN_KNOWN_HOST = 1

_DROP = Entry(b"")
_TO_CONTROLLER = apply(pipeline.COPY)
# The entries that flood from a pinned demand list every port, once for each port that carries demands.
_MAX_PORTS_FOR_PINNED_FLOODS = 128

# Frames to these addresses are meant for the device at the other end of the cable, so no bridge passes them
# on. Open vSwitch's NORMAL action drops the same ones. Each has its mask, which is empty for one address.
_LINK_CONTROL_ADDRESSES = (
    ("0180c2000000", "fffffffffff0"),  # IEEE 802.1D: spanning tree, pause, LACP, EAPOL, LLDP and others
    ("01000c000000", ""),  # Cisco's ISL
    ("01000cccccc0", "fffffffffff8"),  # Cisco's CFM
    ("01000ccccccc", "fffffffffffe"),  # Cisco's CDP, DTP, PAgP, UDLD and VTP, and its spanning tree PVST+
    ("01000ccdcdcd", ""),  # Cisco's UplinkFast
    ("00e02b000000", ""),  # Extreme's EDP
    ("00e02b000004", "fffffffffffd"),  # Extreme's EAPS
)


def fixed_entries() -> Entries:
    """The entries that depend on no plan."""
    for kind in pipeline.PROBE_TYPES:
        echo = Entry(apply(pipeline.ECHO_PROBE) + goto(LEARN))
        yield key(ADMIT, ADMIT_PROBES, pipeline.PROBE + kind), echo
        yield key(ADMIT, ADMIT_PROBES, pipeline.PROBE_ECHO + kind), Entry(goto(LEARN))
    yield key(ADMIT, _ADMIT_NO_OTHER_LLDP, pipeline.LLDP), _DROP
    yield key(ADMIT, 0), _DROP
    yield from _link_control_entries()
    yield key(FORWARD, _FORWARD_TO_US, pipeline.TO_US), Entry(goto(LEARN))
    yield key(FORWARD, 0), Entry(goto(DEMANDS))
    for fields in (pipeline.ARP, *pipeline.DISCOVERY.values()):
        yield key(DEMANDS, pipeline.SIGNALLING, fields), Entry(mark(DECLARED, OUTPUT))
    yield key(DEMANDS, 0), Entry(goto(UNDECLARED))
    yield key(UNDECLARED, 0), Entry(goto(OUTPUT))
    yield from _learning_entries()


def _link_control_entries() -> Entries:
    """Our own probes have such an address too, but ADMIT has taken them already."""
    for address, mask in _LINK_CONTROL_ADDRESSES:
        fields = oxm.field(oxm.ETH_DST, bytes.fromhex(address), bytes.fromhex(mask))
        yield key(FORWARD, _FORWARD_NO_LINK_CONTROL, fields), _DROP


def _learning_entries() -> Entries:
    """A packet has left by the time it reaches LEARN, so these meters drop only the controller's copy."""
    sample_with_no_goal = metadata(SAMPLE, SAMPLE | GOAL)
    yield key(LEARN, _LEARN_FLOOD_SAMPLE, sample_with_no_goal), _copy(pipeline.FLOOD_SAMPLES)
    newcomer = metadata(pipeline.NEWCOMER, pipeline.NEWCOMER)
    yield key(LEARN, _LEARN_NEWCOMER, newcomer), _copy(pipeline.NEWCOMERS)
    yield key(LEARN, _LEARN_SAMPLE, metadata(SAMPLE, SAMPLE)), _copy(pipeline.SAMPLES)
    for kind in pipeline.PROBE_TYPES:
        yield key(LEARN, _LEARN_PROBE_AT_EDGE, kind), _copy(pipeline.NEW_LINKS)
    yield key(LEARN, _LEARN_TO_US, pipeline.TO_US), _copy(pipeline.NEW_ADDRESSES)
    for fields in pipeline.ANNOUNCEMENTS:
        yield key(LEARN, _LEARN_ANNOUNCEMENT, fields), _copy(pipeline.NEW_ADDRESSES)
    yield key(LEARN, 0), _copy(pipeline.NEW_HOSTS)


def _copy(meter: Hashable) -> Entry:
    return Entry(_TO_CONTROLLER, meter)


def port_entries(fabric: Fabric, dpid: int, meters: frozenset[Hashable]) -> Entries:
    """The entries for frames that come in or go out by each port. `meters` names the ports' meters."""
    exits = tags_of(fabric).exits[dpid]
    for number, record in fabric.switches[dpid].ports.items():
        port = Port(dpid, number)
        if record.role == "edge":
            yield key(ADMIT, ADMIT_PORT, oxm.in_port(number)), Entry(mark(pipeline.EDGE, FORWARD))
            yield from _output_entries(number, exits[number], meters)
        elif port in fabric.links:
            yield from _learn_only_links(number)
            yield from _link_input_entries(number, on_tree=port in fabric.tree)
            yield from _output_entries(number, exits[number], meters)
        else:
            # The port is down, or may close a loop, so nothing but probes may use it.
            yield from _learn_only_links(number)
    yield from _flood_entries(fabric, dpid, meters)


def _learn_only_links(number: int) -> Entries:
    """No host is at this port. Its probes are copied unmetered, since losing them would take a link down."""
    arriving = oxm.in_port(number)
    for kind in pipeline.PROBE_TYPES:
        yield key(LEARN, _LEARN_EXPECTED_PROBE, arriving + kind), Entry(_TO_CONTROLLER)
    yield key(LEARN, _LEARN_NO_HOSTS_OFF_EDGE, arriving), _DROP


def _link_input_entries(number: int, *, on_tree: bool) -> Entries:
    arriving = oxm.in_port(number)
    yield key(ADMIT, ADMIT_PORT, arriving), Entry(goto(FORWARD))
    if not on_tree:
        # A frame for no known host would be flooded, and a flood may only follow the tree.
        yield key(FORWARD, _FORWARD_NO_FLOOD_OFF_TREE, arriving), _DROP


def _output_entries(number: int, tag: int, meters: frozenset[Hashable]) -> Entries:
    """They send frames out of one port, and hold those that are not declared to the port's meters."""
    send = apply(output(number)) + goto(LEARN)
    yield key(OUTPUT, _OUTPUT_PORT, metadata(tag, EXIT)), Entry(send)
    leftover_meter = ("leftover", number)
    if leftover_meter in meters:
        not_declared = metadata(tag, EXIT | DECLARED)
        yield key(OUTPUT, _OUTPUT_UNDECLARED, not_declared), Entry(send, leftover_meter)
    unknown_hosts_meter = ("unknown hosts", number)
    if unknown_hosts_meter in meters:
        newcomer = metadata(tag | pipeline.NEWCOMER, EXIT | pipeline.NEWCOMER)
        yield key(OUTPUT, _OUTPUT_UNKNOWN_HOST, newcomer), Entry(send, unknown_hosts_meter)
    undeclared_meter = ("undeclared", number)
    if undeclared_meter in meters:
        not_skipping = metadata(tag, EXIT | pipeline.SKIPS_UNDECLARED)
        yield key(UNDECLARED, _UNDECLARED_PORT, not_skipping), Entry(goto(OUTPUT), undeclared_meter)


def _flood_entries(fabric: Fabric, dpid: int, meters: frozenset[Hashable]) -> Entries:
    """A flood leaves by the ports with no demands first, so that its meter holds back only the others."""
    flooded = fabric.flood_ports(dpid)
    metered = []
    unmetered = []
    for number in flooded:
        if ("leftover", number) in meters:
            metered.append(number)
        else:
            unmetered.append(number)

    declared_flood = metadata(DECLARED, DECLARED | EXIT)
    yield key(OUTPUT, _OUTPUT_DECLARED_FLOOD, declared_flood), Entry(_send(flooded, LEARN))
    yield key(OUTPUT, _OUTPUT_FLOOD, metadata(0, GOAL)), Entry(_send(unmetered, FLOOD))
    yield key(FLOOD, 0), _metered_flood(metered)
    if len(flooded) > _MAX_PORTS_FOR_PINNED_FLOODS:
        return

    # A pinned demand's frame for an unknown host is flooded like any other, and declared on its path.
    exits = tags_of(fabric).exits[dpid]
    for number in metered:
        on_path = metadata(exits[number], EXIT | GOAL)
        off_path = [other for other in metered if other != number]
        yield key(OUTPUT, _OUTPUT_PINNED_FLOOD, on_path), Entry(_send([number, *unmetered], FLOOD))
        yield key(FLOOD, _FLOOD_PINNED, on_path), _metered_flood(off_path)


def _metered_flood(numbers: list[int]) -> Entry:
    if not numbers:
        return Entry(goto(LEARN))
    return Entry(_send(numbers, LEARN), FLOODS)


def _send(numbers: list[int], next_table: int) -> bytes:
    return apply(*map(output, numbers)) + goto(next_table)


def host_entries(fabric: Fabric, dpid: int, host: Host) -> Entries:
    """The entries that lead to one host, and at its own switch those that stop it being learned again."""
    tags = tags_of(fabric)
    to_host = oxm.field(oxm.ETH_DST, host.mac)
    exits = fabric.exits(dpid, host.at, host.mac)
    for bucket, number in enumerate(exits):
        fields = to_host
        if len(exits) > 1:
            fields = _senders_in(bucket) + to_host
        way = tags.exits[dpid][number] | tags.goals[host.at]
        yield key(FORWARD, _FORWARD_TO_HOST, fields), Entry(mark(way, DEMANDS, EXIT | GOAL))

    if host.at.dpid == dpid:
        from_host = oxm.in_port(host.at.port) + oxm.field(oxm.ETH_SRC, host.mac)
        yield key(LEARN, _LEARN_KNOWN_HOST, from_host), _DROP
        for address in host.addresses:
            yield key(LEARN, _LEARN_KNOWN_ADDRESS, from_host + _announcements_of(address)), _DROP


def _senders_in(bucket: int) -> bytes:
    """The match for the source MAC addresses whose last bits put them in one ECMP bucket."""
    return oxm.field(oxm.ETH_SRC, bucket.to_bytes(6, "big"), (ECMP_BUCKETS - 1).to_bytes(6, "big"))


def _announcements_of(address: bytes) -> bytes:
    """The match for the ARP or ICMPv6 that a host sends from an IP address."""
    if len(address) == 4:
        return pipeline.ARP + oxm.field(oxm.ARP_SPA, address)
    return pipeline.IPV6 + oxm.field(oxm.IPV6_SRC, address) + pipeline.ICMPV6
