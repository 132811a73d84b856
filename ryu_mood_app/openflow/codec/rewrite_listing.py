"""Reads which header fields a flow entry sets in the packets that it sends on, itself or through groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.codec import structures as ofp
from ryu_mood_app.openflow.codec.flow_listing import Field, ListedEntry, elements, read_fields

Writes = frozenset[Field]  # the fields that were set in one packet, each with its new value
_Action = tuple[int, bytes]  # its type and its body

_NO_WRITES: Writes = frozenset()
_SEND_ON: _Action = (ofp.OUTPUT, b"")  # stands for whatever a later table does with the packet
_SENDING = (ofp.OUTPUT, ofp.GROUP, ofp.EXPERIMENTER_TYPE)  # an extension may be a resubmit
_MAX_WAYS = 1024  # of one entry or group; groups of groups multiply them
_MAX_GROUP_DEPTH = 8
# How the actions start: with their type, and the high byte of their length.
_SET_FIELD_START = bytes((0, ofp.SET_FIELD, 0))
_GROUP_START = bytes((0, ofp.GROUP, 0))


class Rewrite(NamedTuple):
    """One way in which an entry changes packets. A select group gives it one for each bucket."""

    entry: ListedEntry
    writes: Writes


def may_set_fields(instructions: bytes) -> bool:
    """A quick test that spares parsing most entries. It can say yes wrongly, but not no."""
    return _SET_FIELD_START in instructions or may_use_groups(instructions)


def may_use_groups(instructions: bytes) -> bool:
    return _GROUP_START in instructions


class WriteFinder:
    """Follows packets through the instructions of entries, and the groups of one switch."""

    def __init__(self, group_descriptions: bytes) -> None:
        self._buckets: dict[int, bytes] = {}  # by group
        self._writes: dict[int, list[Writes]] = {}  # of the groups that have been followed
        for row in messages.split_rows(group_descriptions):
            group = int.from_bytes(row[ofp.GROUP_DESC_ID], "big")
            self._buckets[group] = row[ofp.GROUP_DESC_BUCKETS_AT :]

    def writes_of(self, instructions: bytes) -> list[Writes]:
        """For each different way in which a packet leaves the entry changed."""
        ways = _distinct(self._follow(_actions_of(instructions), depth=0))
        return [writes for writes in ways if writes]

    def _follow(self, actions: Iterable[_Action], depth: int) -> Iterator[Writes]:
        """What has been set so far, each time that the actions send the packet somewhere."""
        written = _NO_WRITES
        for kind, body in actions:
            port_or_group = int.from_bytes(body[:4], "big")
            if kind == ofp.SET_FIELD:
                field = islice(read_fields(body), 1)  # the rest is padding
                written = _overwritten(written, frozenset(field))
            elif kind == ofp.POP_VLAN:
                written = _without(written, {oxm.VLAN_VID, oxm.VLAN_PCP})
            elif kind == ofp.GROUP:
                for in_bucket in self._writes_of_group(port_or_group, depth + 1):
                    yield _overwritten(written, in_bucket)
            elif kind == ofp.OUTPUT and port_or_group == messages.CONTROLLER:
                continue  # the packet takes no port's capacity
            elif kind in _SENDING:
                yield written

    def _writes_of_group(self, group: int, depth: int) -> list[Writes]:
        if depth > _MAX_GROUP_DEPTH:
            return []
        if group not in self._writes:
            self._writes[group] = []  # for a group that leads back to itself
            self._writes[group] = _distinct(self._follow_buckets(group, depth))
        return self._writes[group]

    def _follow_buckets(self, group: int, depth: int) -> Iterator[Writes]:
        for bucket in messages.split_rows(self._buckets.get(group, b"")):
            yield from self._follow(_as_action_set(bucket[ofp.BUCKET_ACTIONS_AT :]), depth)


def _actions_of(instructions: bytes) -> list[_Action]:
    """In the order in which a packet meets them, whatever the order of the instructions."""
    bodies = dict(elements(instructions))
    actions_at = ofp.ACTIONS_AT - ofp.ELEMENT_BODY_AT
    applied = list(elements(bodies.get(ofp.APPLY_ACTIONS, b"")[actions_at:]))
    deferred = _as_action_set(bodies.get(ofp.WRITE_ACTIONS, b"")[actions_at:])
    if ofp.GOTO_TABLE in bodies:
        return [*applied, *deferred, _SEND_ON]
    return [*applied, *deferred]


def _as_action_set(actions: bytes) -> list[_Action]:
    """A bucket and the write-actions instruction change the packet first, wherever they list the output."""
    changing = []
    sending = []
    for kind, body in elements(actions):
        if kind in _SENDING:
            sending.append((kind, body))
        else:
            changing.append((kind, body))
    return changing + sending


def _overwritten(earlier: Writes, later: Writes) -> Writes:
    return _without(earlier, {field.number for field in later}) | later


def _without(writes: Writes, numbers: set[int]) -> Writes:
    return frozenset(field for field in writes if field.number not in numbers)


def _distinct(ways: Iterable[Writes]) -> list[Writes]:
    return list(dict.fromkeys(islice(ways, _MAX_WAYS)))
