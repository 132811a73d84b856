"""Short numbers that stand for ports in the metadata, where a port's own 32 bits have no room."""

from __future__ import annotations

import zlib
from functools import lru_cache
from typing import TypeVar

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.records import SwitchRecord
from ryu_mood_app.openflow.entries.pipeline import EXIT, GOAL, GOAL_SHIFT

_K = TypeVar("_K")


class Tags:
    """The tags of every port. They follow from the fabric alone, so all nodes and restarts agree on them."""

    def __init__(self, fabric: Fabric) -> None:
        self.goals = _goal_tags(fabric)  # by port, already shifted to their place in the metadata
        self.exits = {dpid: _exit_tags(switch) for dpid, switch in fabric.switches.items()}  # then by number

    def agree(self, other: Tags, dpid: int) -> bool:
        """Whether the ports that both know have the same tags, as far as one switch uses them."""
        if self is other:
            return True
        if not _agree(self.goals, other.goals):
            return False
        return _agree(self.exits.get(dpid, {}), other.exits.get(dpid, {}))


@lru_cache(maxsize=4)
def tags_of(fabric: Fabric) -> Tags:
    return Tags(fabric)


def _goal_tags(fabric: Fabric) -> dict[Port, int]:
    """Unique in the network. They come from a hash, so that a new port seldom moves another's tag."""
    hashes = {}
    for dpid, switch in fabric.switches.items():
        for number in sorted(switch.ports):
            port = Port(dpid, number)
            hashes[port] = zlib.crc32(str(port).encode())
    tags = _assign(hashes, highest=GOAL >> GOAL_SHIFT)
    return {port: tag << GOAL_SHIFT for port, tag in tags.items()}


def _exit_tags(switch: SwitchRecord) -> dict[int, int]:
    """Unique on the switch. A port's tag is its own number, where that fits."""
    return _assign({number: number - 1 for number in sorted(switch.ports)}, highest=EXIT)


def _assign(hashes: dict[_K, int], *, highest: int) -> dict[_K, int]:
    """Tags from 1 to `highest`. Each key gets the one after its hash, or the next that is free."""
    tags: dict[_K, int] = {}
    taken: set[int] = set()
    for key, hashed in hashes.items():
        tag = hashed % highest + 1
        while tag in taken and len(taken) < highest:
            tag = tag % highest + 1
        tags[key] = tag
        taken.add(tag)
    return tags


def _agree(ours: dict[_K, int], theirs: dict[_K, int]) -> bool:
    return all(theirs.get(key, tag) == tag for key, tag in ours.items())
