"""What a switch has confirmed and what troubles it, as its owner tells the rest of the controller."""

from __future__ import annotations

from typing import Optional

from msgspec import Struct, field

from ryu_mood_app.model.values import Port

NOTHING = -1  # the revision of a switch that holds no plan
OTHER_PORTS = 0  # stands for all the ports that face no gateway
STRAY_DOWNLOADS = -1  # stands for them too, for what they get from outside an uplink's `lan` that is for it

# The troubles that leave a switch's demands `pending`. Each follows "switch N" in a reason. There is one
# more: for its first seconds beside another app, a switch may have an empty next table (inspector.py).
NO_CONTROLLER = "has no controller at the moment"
ONLY_JUST_CONNECTED = "has only just connected"
BEING_REPAIRED = "is being brought in line with the plan"
STALLED = "has stopped answering"
RATES_UNHEARD = "has not yet told this node the rates of its meters"
REFUSES_CLAIMS = (
    "refuses this node as its master: it has no roles, or remembers a later generation, as from"
    " another cluster. Restart the switch to make it forget"
)


class WayCounts(Struct, frozen=True, omit_defaults=True):
    """Where one switch saw one demand's traffic go in the last epoch, in bit/s."""

    by_exit: list[tuple[Port, int]] = []  # beside another app, the far ends of the links that it came by
    elsewhere_bps: int = 0  # it was flooded, or took a way that is not learned yet
    relayed_bps: int = 0  # it came back from a router


class SwitchReport(Struct, frozen=True, omit_defaults=True):
    """What the node that owns a switch knows of it. Nodes of other releases read these field names."""

    revision: int = NOTHING  # it holds the plan of this revision, apart from `failures`
    trouble: Optional[str] = None  # why it holds none
    broken: bool = False  # the trouble is a refusal, which waiting will not mend
    settling: bool = False  # the trouble ends by itself in a moment
    failures: dict[str, str] = {}  # by demand
    # By demand, the meter's rate as the switch lists it. A demand that is left out has exactly its share.
    meter_kbit: dict[str, int] = field(default_factory=dict, name="paced_kbit")
    warnings: list[str] = []
    max_meters: int = 0
    meters: int = 0
    entries: int = 0
    errors: int = 0
    demand_warnings: dict[str, str] = {}  # by demand: faults that do not stop it
    description: str = ""  # its maker, model and software
    sent_bps: dict[int, int] = {}  # by port, in the last epoch; without ports that have no counter
    received_bps: dict[int, int] = {}  # likewise
    way_counts: dict[str, WayCounts] = {}  # by demand, of those whose ways fork
    untagged_ports: list[int] = []  # edge ports that have been seen to get frames, but none with a VLAN tag
    congested: list[int] = []  # ports that dropped packets on the way out in the last epoch
    without_drop_counter: list[int] = []  # ports that do not count what they drop on the way out
    undeclared_bps: dict[int, int] = {}  # by port, what its own meters passed in the last epoch
    flooded_bps: int = 0  # the same for the meter of floods
    # Traffic with neither end in an uplink's `lan`, by its port: a gateway's, or OTHER_PORTS.
    # And under STRAY_DOWNLOADS, that with only its destination there.
    outside_bps: dict[int, int] = {}
    problems: list[str] = []  # whole sentences; any makes the controller unhealthy


# For a switch of which no node has a report.
UNHEARD = SwitchReport(trouble=NO_CONTROLLER)
