"""The tables, and what they tell each other. docs/architecture.md draws them.

Forwarding, metering and accounting are apart. FORWARD alone chooses where a frame goes, and writes that
into the metadata. DEMANDS meters it, and marks it as declared if its demand is charged at the chosen port.
OUTPUT holds whatever is not declared to what the demands leave of the port.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Optional

from msgspec import Struct

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import ETH_ARP, ETH_IPV6, ETH_LLDP, IP_ICMPV6
from ryu_mood_app.openflow.codec import frames, messages, oxm
from ryu_mood_app.openflow.codec.headers import NEIGHBOUR_DISCOVERY

ADMIT, FORWARD, DEMANDS, UNDECLARED, OUTPUT, FLOOD, LEARN = range(7)

# The metadata, which some switches limit to 32 bits. Ports stand in it as the tags of tags.py.
EXIT = 2**12 - 1  # the port by which the frame leaves this switch; 0 for a flood
GOAL_SHIFT = 12
GOAL = (2**15 - 1) << GOAL_SHIFT  # the edge port where its destination is; 0 where that is not known
EDGE = 1 << 27  # it came in by an edge port
DECLARED = 1 << 28  # it meets none of the port's meters
SKIPS_UNDECLARED = 1 << 29  # it passes that table unmetered: TCP's answers, and demands being learned
SAMPLE = 1 << 30  # the controller gets a copy
NEWCOMER = 1 << 31  # it is of a host that an `each` demand does not know yet

# Priorities where demands are. Any demand beats any acknowledgement, and signalling beats both.
FIRST_ACK = 1
FIRST_DEMAND = 7000
SIGNALLING = 65000

# A demand's meter is named by the demand's id, and the others by a tuple.
NEW_HOSTS = ("new hosts",)
NEW_ADDRESSES = ("new addresses",)
NEW_LINKS = ("new links",)
SAMPLES = ("samples",)
FLOOD_SAMPLES = ("flood samples",)
NEWCOMERS = ("newcomers",)
# The meters on copies to the controller, each with its rate in multiples of `packet_in_rate`.
PACKET_IN_METERS = {NEW_HOSTS: 1, NEW_ADDRESSES: 1, NEW_LINKS: 1, SAMPLES: 2, FLOOD_SAMPLES: 1, NEWCOMERS: 5}

# Match fields.
ARP = oxm.short(oxm.ETH_TYPE, ETH_ARP)
LLDP = oxm.short(oxm.ETH_TYPE, ETH_LLDP)
IPV6 = oxm.short(oxm.ETH_TYPE, ETH_IPV6)
ICMPV6 = oxm.byte(oxm.IP_PROTO, IP_ICMPV6)
DISCOVERY = {kind: IPV6 + ICMPV6 + oxm.byte(oxm.ICMPV6_TYPE, kind) for kind in NEIGHBOUR_DISCOVERY}
# The frames from which a host's addresses are learned.
ANNOUNCEMENTS = (ARP, DISCOVERY[frames.NEIGHBOUR_SOLICIT], DISCOVERY[frames.NEIGHBOUR_ADVERT])
PROBE_TYPES = [oxm.short(oxm.ETH_TYPE, kind) for kind in frames.PROBE_TYPES]
PROBE = oxm.field(oxm.ETH_SRC, frames.OWN_MAC)  # a link probe on its way out
PROBE_ECHO = oxm.field(oxm.ETH_SRC, frames.ECHO_MAC)  # one that the far switch has sent back
TO_US = oxm.field(oxm.ETH_DST, frames.OWN_MAC)  # a host's answer to the controller

# Actions.
ECHO_PROBE = oxm.set_field(PROBE_ECHO) + oxm.output(messages.IN_PORT)
COPY = oxm.output(messages.CONTROLLER)


class Entry(Struct, frozen=True, gc=False):
    """What a flow entry does. Its table, priority and match are its key, which is kept beside it."""

    instructions: bytes  # all but the meter
    meter: Optional[Hashable] = None  # by name, since its id is chosen later
    demand: Optional[str] = None  # the one that fails without this entry


Entries = Iterable[tuple[bytes, Entry]]


def demands_table(settings: Settings) -> int:
    return DEMANDS if settings.forwarding.is_builtin else settings.table


def relay_meter(demand_id: str) -> Hashable:
    """For packets that come back from a router. The demand's own meter would charge them twice."""
    return ("relayed", demand_id)


def mark(bits: int, table: int, mask: int = 0) -> bytes:
    """Instructions that set `bits`, clear the rest of `mask`, and go on to `table`."""
    return oxm.write_metadata(bits, bits | mask) + oxm.goto(table)
