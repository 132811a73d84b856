"""What a switch has confirmed and what troubles it, as its owner tells the rest of the controller."""

from __future__ import annotations

from typing import Optional

from msgspec import Struct

NOTHING = -1  # the revision of a switch that holds no plan


class SwitchReport(Struct, frozen=True, omit_defaults=True):
    """What the node that owns a switch knows of it. Nodes of other releases read these field names."""

    revision: int = NOTHING  # it holds the plan of this revision, apart from `failures`
    trouble: Optional[str] = None  # why it holds none
    broken: bool = False  # the trouble is a refusal, which waiting will not mend
    settling: bool = False  # the trouble ends by itself in a moment
    failures: dict[str, str] = {}  # by demand
    paced_kbit: dict[str, int] = {}  # by demand, rates on the switch that may differ from the share
    warnings: list[str] = []
    max_meters: int = 0
    meters: int = 0
    entries: int = 0
    errors: int = 0
    demand_warnings: dict[str, str] = {}  # by demand: faults that do not stop it
    description: str = ""  # its maker, model and software
    sent_bps: dict[int, int] = {}  # by port, in the last epoch; without ports that have no counter
    congested: list[int] = []  # ports that dropped packets on the way out in the last epoch
    undeclared_bps: dict[int, int] = {}  # by port, what its own meter passed in the last epoch
    flooded_bps: int = 0  # the same for the meter of floods
    problems: list[str] = []  # whole sentences; any makes the controller unhealthy


# For a switch of which no node has a report.
UNHEARD = SwitchReport(trouble="has no controller at the moment")
