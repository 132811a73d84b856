"""The hosts of an `each` demand.

The demand's own entries only catch the packets of hosts that it does not know. A sample of one makes the
host a learned value in the store, from which every node derives a `HostDemand` with its own claim and
meter. idle_hosts.py says when the value is removed again.
"""

from __future__ import annotations

from ipaddress import ip_address

from msgspec.structs import replace

from ryu_mood_app.model.values import Demand
from ryu_mood_app.network.classifier import HostDemand
from ryu_mood_app.network.uplink_players import UplinkPlayer, host_player

PREFIX = "each/"
_SEPARATOR = "\x1f"  # no id holds a control character


def host_id(demand_id: str, address: str) -> str:
    return demand_id + _SEPARATOR + address


def key(demand_id: str, address: str) -> str:
    return PREFIX + host_id(demand_id, address)


def split_key(learned_key: str) -> tuple[str, str]:
    """The demand's id and the host's address."""
    demand_id, _, address = learned_key.removeprefix(PREFIX).rpartition(_SEPARATOR)
    return demand_id, address


def host_demand(parent: Demand, address: str) -> HostDemand | UplinkPlayer:
    """Its user is the host's address."""
    packed = ip_address(address).packed
    if isinstance(parent, UplinkPlayer):
        return host_player(parent, host_id(parent.id, address), address, packed)
    if parent.each == "source":
        match = replace(parent.match, ip_src=packed, ip_src_len=8 * len(packed))
    else:
        match = replace(parent.match, ip_dst=packed, ip_dst_len=8 * len(packed))
    lends = parent.is_lender(reclaim_idle=False)  # the option has no say over an `each` demand
    return HostDemand(
        host_id(parent.id, address), address, parent.rate_bps, match, parent.path, lends=lends, parent=parent
    )
