"""One demand on one switch: what its entries are made from, under either kind of forwarding."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, Demand, Match, Port
from ryu_mood_app.network.classifier import IP_FRAGMENT, HostDemand
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.fabric import Fabric
from ryu_mood_app.network.traces import SUBNET_BITS, Relay
from ryu_mood_app.network.uplink_sites import NO_GATEWAYS, Gateways
from ryu_mood_app.openflow.codec import oxm

PLACES_PER_TIER = 2  # one for a demand, and one above it for the hosts of an `each` demand
# A switch matches a UDP fragment as if both of its ports were 0.
_NO_PORTS = oxm.short(oxm.UDP_SRC, 0) + oxm.short(oxm.UDP_DST, 0)


class Tap(NamedTuple):
    """Names those of a demand's entries on one switch that take samples of the same packets."""

    from_edge: bool  # the packets came in by an edge port, and not over a link
    # Under built-in forwarding, the port by which they leave. Beside another app, which chooses the way
    # out, the link port by which they came, or 0 for any edge port.
    port: int


EVERY_TAP = Tap(from_edge=False, port=-1)  # closing this one closes them all


def tap_of(forwarding: Forwarding, at: Port, ports: Sequence[Port], *, from_edge: bool) -> Tap:
    """The tap that sampled a packet which arrived at `at`, and is known to leave by `ports`."""
    if forwarding.is_builtin:
        way_out = ports[0].port if ports else 0  # a flood has no one way out
        return Tap(from_edge, way_out)
    if from_edge:
        return Tap(from_edge, 0)
    return Tap(from_edge, at.port)


class Placement(Struct, gc=False):
    """All that a demand's entries on one switch depend on."""

    demand: Demand
    route: Route
    fabric: Fabric
    dpid: int
    dropped: bool  # its share is under 1 kbit/s, and no meter takes a rate of 0
    owns_fragments: bool  # it also takes the UDP fragments between its addresses, which show no ports
    tier: int  # above those of the demands that it overlaps and beats
    closed: frozenset[Tap]  # the taps that have given a sample lately, and give none for now
    gateways: Gateways = NO_GATEWAYS  # of the switch's uplinks

    def is_open(self, tap: Tap) -> bool:
        return tap not in self.closed and EVERY_TAP not in self.closed

    def standing(self) -> int:
        """Its place among the priorities: by tier, and a host of an `each` demand above that demand."""
        place = PLACES_PER_TIER * self.tier
        if isinstance(self.demand, HostDemand):
            return place + 1
        return place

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
        """The demand's match, narrowed to the frames for one MAC address."""
        return replace(self.demand.match, eth_dst=mac)

    def relays(self) -> list[tuple[int, Match]]:
        """The ports where its packets come back from a router, each with the match for those packets."""
        if self.dropped:
            return []
        found = []
        for relay in self.route.relays:
            if relay.port.dpid == self.dpid:
                found.append((relay.port.port, _narrowed_to_senders(self.demand.match, relay)))
        # Several subnets can leave the match as it is, and its entries are wanted only once.
        return list(dict.fromkeys(found))


def _narrowed_to_senders(match: Match, relay: Relay) -> Match:
    """The part of `match` that is from the relay's subnet."""
    bits = SUBNET_BITS.get(len(relay.subnet), 0)
    if bits <= match.ip_src_len:
        return match
    family = ETH_IPV4 if len(relay.subnet) == 4 else ETH_IPV6
    return replace(match, eth_type=family, ip_src=relay.subnet, ip_src_len=bits)
