"""Short numbers that stand for ports in the metadata, where a port's own 32 bits have no room."""

from __future__ import annotations

import zlib
from functools import lru_cache
from typing import TypeVar

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.openflow.entries.pipeline import EXIT, GOAL, GOAL_SHIFT

_K = TypeVar("_K")


class Tags:
    """They follow from the fabric alone, so every node and every restart chooses the same."""

    def __init__(self, fabric: Fabric) -> None:
        ports = [Port(dpid, n) for dpid, switch in fabric.switches.items() for n in sorted(switch.ports)]
        wishes = {port: zlib.crc32(str(port).encode()) for port in ports}
        self.goals = {port: tag << GOAL_SHIFT for port, tag in _assign(wishes, GOAL >> GOAL_SHIFT).items()}
        self.exits = {
            dpid: _assign({number: number - 1 for number in sorted(switch.ports)}, EXIT)
            for dpid, switch in fabric.switches.items()
        }

    def agree(self, other: Tags, dpid: int) -> bool:
        """Whether the ports that both know have the same tags, as far as one switch uses them."""
        if self is other:
            return True
        exits = other.exits.get(dpid, {})
        return all(other.goals.get(port, tag) == tag for port, tag in self.goals.items()) and all(
            exits.get(number, tag) == tag for number, tag in self.exits.get(dpid, {}).items()
        )


@lru_cache(maxsize=4)
def tags_of(fabric: Fabric) -> Tags:
    return Tags(fabric)


def _assign(wishes: dict[_K, int], highest: int) -> dict[_K, int]:
    """Tags from 1 to `highest`: the one that each key wishes for, or the next that is free."""
    tags: dict[_K, int] = {}
    taken: set[int] = set()
    for key, wish in wishes.items():
        tag = wish % highest + 1
        while tag in taken and len(taken) < highest:
            tag = tag % highest + 1
        tags[key] = tag
        taken.add(tag)
    return tags
