"""Which nodes are alive, which one leads, and who owns each switch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

import msgspec

from ryu_mood_app.store.etcd.gateway import Value

NODES = "live/node/"
OWNERS = "live/owners"


class Member(msgspec.Struct, frozen=True):
    lease: int
    connected: list[int]


class Owner(msgspec.Struct, frozen=True, array_like=True):
    lease: int  # rather than a name, so that a node that comes back does not inherit from its former self
    generation: int


class Owners(msgspec.Struct, frozen=True):
    generation: int = 0  # the highest yet given
    switches: dict[int, Owner] = {}


def below(live: Mapping[str, Value], folder: str) -> dict[str, Value]:
    """The keys in `folder` by their own names, oldest first."""
    items = sorted(live.items(), key=lambda item: item[1].created)
    return {key.removeprefix(folder): value for key, value in items if key.startswith(folder)}


class Membership(msgspec.Struct, frozen=True):
    members: dict[str, Member] = {}  # oldest first
    owners: Owners = Owners()

    @classmethod
    def read(cls, live: Mapping[str, Value]) -> Membership:
        members = {
            name: Member(value.lease, msgspec.json.decode(value.data, type=list[int]))
            for name, value in below(live, NODES).items()
        }
        return cls(members, msgspec.json.decode(live[OWNERS].data, type=Owners))

    def leader(self) -> Member | None:
        return next(iter(self.members.values()), None)

    def owned_by(self, member: Member) -> list[int]:
        return sorted(dpid for dpid, owner in self.owners.switches.items() if owner.lease == member.lease)

    def reassigned(self, now: float) -> Owners:
        """The owners that these members call for. A switch that changes hands gets a new generation id.

        Ids never fall behind the clock, because switches remember them when etcd is restored or replaced.
        """
        old = self.owners.switches
        leases = spread(
            {dpid: owner.lease for dpid, owner in old.items()},
            {member.lease: member.connected for member in self.members.values()},
        )
        generation = max(self.owners.generation + 1, int(now * 1e6))
        new = {
            dpid: old[dpid] if dpid in old and old[dpid].lease == lease else Owner(lease, generation)
            for dpid, lease in leases.items()
        }
        return self.owners if new == old else Owners(generation, new)


def spread(owners: Mapping[int, int], connected: Mapping[int, Collection[int]]) -> dict[int, int]:
    """Give each switch a node that is connected to it. One moves only to a node that has two fewer."""
    choices: dict[int, list[int]] = {}
    for node, dpids in connected.items():
        for dpid in dpids:
            choices.setdefault(dpid, []).append(node)
    result = {dpid: node for dpid, node in owners.items() if node in choices.get(dpid, ())}
    load = Counter(result.values())
    # Ownerless switches first, and of those the ones with least choice, so that few have to move.
    order = sorted(choices, key=lambda dpid: (dpid in result, len(choices[dpid]), dpid))
    moved = True
    while moved:
        moved = False
        for dpid in order:
            lightest = min(choices[dpid], key=load.__getitem__)
            if dpid in result:
                if load[result[dpid]] - load[lightest] < 2:
                    continue
                load[result[dpid]] -= 1
            result[dpid] = lightest
            load[lightest] += 1
            moved = True
    return result
