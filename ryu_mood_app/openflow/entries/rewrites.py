"""Finds the demands that name what another app writes into packets, such as a load balancer's real server.

A packet meets the meters as it arrives. So a demand misses the packets of a rewrite when both of these hold:

- After the rewrite, some of the entry's packets match the demand.
- In a field that the rewrite sets, the entry takes values that the demand does not.
"""

from __future__ import annotations

from collections.abc import Iterable
from ipaddress import ip_address
from typing import NamedTuple

from ryu_mood_app.model.port_ranges import MAX_L4_PORT
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, IP_TCP, IP_UDP, Match
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.codec.flow_listing import Field
from ryu_mood_app.openflow.codec.rewrite_listing import Rewrite
from ryu_mood_app.openflow.entries import overlap
from ryu_mood_app.openflow.entries.overlap import OverlapIndex, Packets

# The fields that a demand can name, and what it calls them.
_NAMES = {
    oxm.ETH_SRC: "eth_src",
    oxm.ETH_DST: "eth_dst",
    oxm.VLAN_VID: "vlan_vid",
    oxm.VLAN_PCP: "vlan_pcp",
    oxm.IP_DSCP: "ip_dscp",
    oxm.IP_PROTO: "ip_proto",
    oxm.IPV4_SRC: "ipv4_src",
    oxm.IPV4_DST: "ipv4_dst",
    oxm.IPV6_SRC: "ipv6_src",
    oxm.IPV6_DST: "ipv6_dst",
    oxm.TCP_SRC: "tcp_src",
    oxm.TCP_DST: "tcp_dst",
    oxm.UDP_SRC: "udp_src",
    oxm.UDP_DST: "udp_dst",
}
_IP_ADDRESSES = (oxm.IPV4_SRC, oxm.IPV4_DST, oxm.IPV6_SRC, oxm.IPV6_DST)
_SOURCE_PORTS = (oxm.TCP_SRC, oxm.UDP_SRC)
_PORTS = (*_SOURCE_PORTS, oxm.TCP_DST, oxm.UDP_DST)

# What a packet must be to have each field. An entry that leaves the writing to a group need not say so.
_IPV4 = Field(oxm.ETH_TYPE, ETH_IPV4.to_bytes(2, "big"), b"")
_IPV6 = Field(oxm.ETH_TYPE, ETH_IPV6.to_bytes(2, "big"), b"")
_TCP = Field(oxm.IP_PROTO, bytes([IP_TCP]), b"")
_UDP = Field(oxm.IP_PROTO, bytes([IP_UDP]), b"")
_PREREQUISITES = {
    oxm.IPV4_SRC: _IPV4,
    oxm.IPV4_DST: _IPV4,
    oxm.IPV6_SRC: _IPV6,
    oxm.IPV6_DST: _IPV6,
    oxm.TCP_SRC: _TCP,
    oxm.TCP_DST: _TCP,
    oxm.UDP_SRC: _UDP,
    oxm.UDP_DST: _UDP,
}

_MAX_TRIES = 64  # rewrites of one shape for one demand, which may cover thousands of them on both sides
_TURN_EVERY = 500


class _Change(NamedTuple):
    """The packets of a rewrite. `before` and `after` are by the fields' numbers."""

    rewrite: Rewrite
    written: tuple[int, ...]
    before: dict[int, Field]
    after: dict[int, Field]


class RewriteIndex:
    """The rewrites of one switch, kept by the field that they set. Most demands name none of those."""

    def __init__(self, rewrites: Iterable[Rewrite]) -> None:
        by_field: dict[int, list[tuple[Packets, _Change]]] = {}
        for count, rewrite in enumerate(sorted(rewrites, key=_order), 1):
            if count % _TURN_EVERY == 0:
                take_turn()
            change = _change_of(rewrite)
            packets_after = overlap.of_entry(change.after.values())
            for number in change.written:
                by_field.setdefault(number, []).append((packets_after, change))
        self._indices = {number: OverlapIndex(items) for number, items in sorted(by_field.items())}
        self._texts: dict[tuple[Rewrite, tuple[int, ...]], str] = {}  # by the fields that a demand misses

    def warning_for(self, match: Match) -> str | None:
        """About the first rewrite whose packets the match misses, if there is one."""
        if not self._indices:
            return None
        packets = overlap.of_demand(match)
        for number, index in self._indices.items():
            if not packets.only(number).mask:
                continue
            for same_mask in index.overlapping_by_mask(packets):
                for _, change in same_mask[:_MAX_TRIES]:
                    missed = _missed_fields(change, match, packets)
                    if missed:
                        return self._text(change, missed)
        return None

    def _text(self, change: _Change, missed: tuple[int, ...]) -> str:
        """Each is made once, for what may be a hundred thousand demands."""
        key = (change.rewrite, missed)
        if key not in self._texts:
            self._texts[key] = _warning(change, missed)
        return self._texts[key]


def _order(rewrite: Rewrite) -> tuple[object, ...]:
    """As packets meet the entries, and the same at every reading."""
    entry = rewrite.entry
    return entry.table, -entry.priority, entry, sorted(rewrite.writes)


def _change_of(rewrite: Rewrite) -> _Change:
    before = {field.number: field for field in rewrite.entry.fields}
    after = dict(before)
    written = []
    for field in sorted(rewrite.writes):
        if field.number not in _NAMES:
            continue
        needed = _PREREQUISITES.get(field.number)
        if needed is not None and after.setdefault(needed.number, needed) != needed:
            continue  # the entry's packets have no such field
        after[field.number] = _as_matched(field)
        written.append(field.number)
    return _Change(rewrite, tuple(written), before, after)


def _as_matched(field: Field) -> Field:
    """Some apps set a VLAN id without the bit that a match has for a tagged frame."""
    if field.number != oxm.VLAN_VID:
        return field
    tagged = oxm.VID_PRESENT | _number(field.value)
    return field._replace(value=tagged.to_bytes(2, "big"))


def _missed_fields(change: _Change, match: Match, packets: Packets) -> tuple[int, ...]:
    """The fields in which the match takes a rewrite's packets only afterwards. `packets` are the match's."""
    # The index widens a range of ports, so it also finds rewrites that lie just outside.
    for number in _PORTS:
        first, last = _ports_of_match(match, number)
        lowest, highest = _ports_of_field(change.after.get(number))
        if highest < first or lowest > last:
            return ()
    return tuple(number for number in change.written if not _covers_before(change, number, match, packets))


def _covers_before(change: _Change, number: int, match: Match, packets: Packets) -> bool:
    """Whether the match takes every value that one field can have on arriving."""
    arriving = change.before.get(number)
    if number in _PORTS:
        first, last = _ports_of_match(match, number)
        lowest, highest = _ports_of_field(arriving)
        return first <= lowest and highest <= last
    fields = [] if arriving is None else [arriving]
    return packets.only(number).contains(overlap.of_entry(fields))


def _ports_of_match(match: Match, number: int) -> tuple[int, int]:
    """The first and the last."""
    if number in _SOURCE_PORTS:
        first, last = match.l4_src, match.l4_src_last
    else:
        first, last = match.l4_dst, match.l4_dst_last
    if first is None:
        return 0, MAX_L4_PORT
    return first, last or first


def _ports_of_field(field: Field | None) -> tuple[int, int]:
    """The lowest and the highest."""
    if field is None:
        return 0, MAX_L4_PORT
    lowest = _number(field.value)
    if not field.mask:
        return lowest, lowest
    free_bits = MAX_L4_PORT ^ _number(field.mask)
    return lowest, lowest | free_bits


def _warning(change: _Change, missed: tuple[int, ...]) -> str:
    written = ", ".join(str(_spelt(change.after[number])) for number in missed)
    return (
        f"holds another app's entry that sets {written} after the meters, so the demand misses those packets"
        f" ({change.rewrite.entry}). Match them as they arrive: {_advice(change, missed)}"
    )


def _advice(change: _Change, missed: tuple[int, ...]) -> str:
    """The values before the rewrite. Where the entry does not name one, whatever else it picks packets by."""
    arriving = {}
    for number, field in change.before.items():
        text = _spelt(field)
        if text is not None:
            arriving[number] = text
    to_leave_out = [f"no {_NAMES[number]}" for number in missed if number not in arriving]
    if to_leave_out:
        return ", ".join([*arriving.values(), *to_leave_out])
    return ", ".join(arriving[number] for number in missed)


def _spelt(field: Field) -> str | None:
    """As a demand's match has it. None if a demand cannot name these values."""
    if field.number not in _NAMES:
        return None
    value = _spelt_value(field)
    if value is None:
        return None
    return f"{_NAMES[field.number]}={value}"


def _spelt_value(field: Field) -> str | None:
    if field.mask:
        return _spelt_block(field)
    if field.number in _IP_ADDRESSES:
        return str(ip_address(field.value))
    if field.number in (oxm.ETH_SRC, oxm.ETH_DST):
        return field.value.hex(":")
    value = _number(field.value)
    if field.number != oxm.VLAN_VID:
        return str(value)
    if value & oxm.VID_PRESENT:
        return str(value ^ oxm.VID_PRESENT)
    return None  # the entry is for untagged frames


def _spelt_block(field: Field) -> str | None:
    """A masked field, if it is a prefix of addresses or a range of ports."""
    width = 8 * len(field.mask)
    free_bits = _number(field.mask) ^ ((1 << width) - 1)
    has_gaps = free_bits & (free_bits + 1)
    if has_gaps:
        return None
    if field.number in _IP_ADDRESSES:
        return f"{ip_address(field.value)}/{width - free_bits.bit_length()}"
    if field.number in _PORTS:
        lowest, highest = _ports_of_field(field)
        return f"{lowest}-{highest}"
    return None


def _number(value: bytes) -> int:
    return int.from_bytes(value, "big")
