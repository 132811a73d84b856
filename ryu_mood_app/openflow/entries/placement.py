"""One demand on one switch: what its entries are made from, under either kind of forwarding."""

from __future__ import annotations

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, Demand, Match
from ryu_mood_app.network.classifier import IP_FRAGMENT, HostDemand
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.traces import SUBNET_BITS, Relay
from ryu_mood_app.openflow.codec import oxm

# Names an entry that can take samples: whether it is for packets from an edge port, and a port's number.
Tap = tuple[bool, int]
EVERY_TAP = (False, -1)


class Placement(Struct, gc=False):
    demand: Demand
    route: Route
    fabric: Fabric
    dpid: int
    dropped: bool  # its share is under 1 kbit/s, and no meter takes a rate of 0
    owns_fragments: bool
    tier: int  # above those of the demands that it overlaps and beats
    closed: frozenset[Tap]  # the entries that have given a sample lately, and give none for now

    def is_open(self, tap: Tap) -> bool:
        return tap not in self.closed and EVERY_TAP not in self.closed

    def standing(self) -> int:
        """Its place among the priorities: by tier, and a host of an `each` demand above that demand."""
        return 2 * self.tier + isinstance(self.demand, HostDemand)

    def selectors(self, match: Match, *, unicast: bool = False) -> list[bytes]:
        """The OpenFlow matches that together cover `match`, with the fragments that the demand owns."""
        found = oxm.alternatives(match, unicast=unicast)
        if self.owns_fragments:
            portless = match.without_ports()
            found.append(oxm.fields(portless, unicast=unicast) + _NO_PORTS)
            if match.eth_type == ETH_IPV6:  # only the first fragment shows its protocol
                found.append(oxm.fields(replace(portless, ip_proto=IP_FRAGMENT), unicast=unicast))
        return found

    def to_host(self, mac: bytes) -> Match:
        return replace(self.demand.match, eth_dst=mac)

    def relays(self) -> list[tuple[int, Match]]:
        """The ports where its packets come back from a router, each with the match for those packets."""
        here = [] if self.dropped else [relay for relay in self.route.relays if relay.port.dpid == self.dpid]
        return list(dict.fromkeys((relay.port.port, _from(self.demand.match, relay)) for relay in here))


_NO_PORTS = oxm.short(oxm.UDP_SRC, 0) + oxm.short(oxm.UDP_SRC + 1, 0)


def _from(match: Match, relay: Relay) -> Match:
    bits = SUBNET_BITS.get(len(relay.subnet), 0)
    if bits <= match.ip_src_len:
        return match
    family = ETH_IPV4 if len(relay.subnet) == 4 else ETH_IPV6
    return replace(match, eth_type=family, ip_src=relay.subnet, ip_src_len=bits)
