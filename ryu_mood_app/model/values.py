"""A demand and its parts, already validated. Their JSON form is also the stored format."""

from __future__ import annotations

from typing import Literal, NamedTuple, Optional, Union

from msgspec import Struct
from msgspec.structs import replace

ETH_IPV4 = 0x0800
ETH_ARP = 0x0806
ETH_IPV6 = 0x86DD
ETH_LLDP = 0x88CC
IP_TCP = 6
IP_UDP = 17
IP_ICMPV6 = 58
MAX_PORT = 0xFFFFFF00
LOCAL_PORT = 0xFFFFFFFE  # a bridge's own interface
MAX_RATE_BPS = 4 * 10**12  # a meter's rate is 32 bits of kbit/s
MAX_HOPS = 64


class Port(NamedTuple):
    """The sending side of one switch port. Each has its own estate."""

    dpid: int
    port: int

    def __str__(self) -> str:
        return f"{short_dpid(self.dpid)}:{self.port}"


class Intake(NamedTuple):
    """The receiving side of one switch port. It has an estate only where its `capacity_in` is set."""

    dpid: int
    port: int
    side: str = "in"  # so that it never equals a `Port`

    def __str__(self) -> str:
        return f"{Port(self.dpid, self.port)}:{self.side}"


Direction = Literal["down", "up"]
DIRECTIONS: tuple[Direction, ...] = ("down", "up")


class Line(NamedTuple):
    """One direction of an uplink. It is one estate, however many ports the uplink has."""

    dpid: int  # of the switch that has those ports
    uplink: str
    direction: Direction

    def __str__(self) -> str:
        return f"{self.uplink}:{self.direction}"


Resource = Union[Port, Intake, Line]  # an estate that is divided


def format_dpid(dpid: int) -> str:
    return f"{dpid:016x}"


def short_dpid(dpid: int) -> str:
    """Short for the small ids of a lab, whole for those of real switches. Either can be typed back."""
    return str(dpid) if dpid < 2**16 else format_dpid(dpid)


class Match(Struct, frozen=True, gc=False, omit_defaults=True):
    """Which packets a demand covers, in one canonical form: equal matches cover the same packets.

    Prerequisites are filled in. An address is packed, with the bits beyond its prefix cleared, and is
    empty when any will do. `l4_src` and `l4_dst` are TCP or UDP ports, as `ip_proto` says.
    """

    eth_src: bytes = b""
    eth_dst: bytes = b""
    eth_type: Optional[int] = None
    vlan_vid: Optional[int] = None  # the 12-bit id of a tagged frame
    vlan_pcp: Optional[int] = None
    ip_src: bytes = b""
    ip_src_len: int = 0
    ip_dst: bytes = b""
    ip_dst_len: int = 0
    ip_dscp: Optional[int] = None
    ip_proto: Optional[int] = None
    l4_src: Optional[int] = None
    l4_dst: Optional[int] = None
    l4_src_last: Optional[int] = None  # with these, the port above is the first of a range
    l4_dst_last: Optional[int] = None

    def has_range(self) -> bool:
        return self.l4_src_last is not None or self.l4_dst_last is not None

    def without_ports(self) -> Match:
        return replace(self, l4_src=None, l4_dst=None, l4_src_last=None, l4_dst_last=None)


class Demand(Struct, frozen=True, gc=False, omit_defaults=True):
    id: str
    user: str  # the id, where none was given
    rate_bps: int
    match: Match
    path: tuple[Port, ...] = ()  # empty: the controller finds one
    ttl: Optional[float] = None
    expires_at: Optional[float] = None  # Unix time
    each: Optional[Literal["source", "destination"]] = None  # every active host on that side is a player
    starts_at: Optional[float] = None  # Unix time; until then it holds nothing
    lends: Optional[bool] = None  # None where it was not given
    path_names: tuple[str, ...] = ()  # each hop's given name, or "" for a number; empty if none has a name

    def is_lender(self, *, reclaim_idle: bool) -> bool:
        """Whether others may have its share while it leaves it unused."""
        if self.lends is not None:
            return self.lends
        return bool(self.each) or reclaim_idle


class Policy(Struct, frozen=True, gc=False, omit_defaults=True):
    """How one user ranks at every port."""

    guarantee_bps: int = 0
    weight: float = 1.0
