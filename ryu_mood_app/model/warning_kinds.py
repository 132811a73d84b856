"""The kinds of warning that `/status` lists. Clients read them as an open set."""

from __future__ import annotations

from enum import Enum

from ryu_mood_app.model.views import Status

NO_CAPACITY_MEND = (
    "Run `moodctl capacity detect` where Mininet shapes the links, or else `moodctl capacity set PORT=RATE`"
)
# The warning on a demand, while nothing tells what any port can carry.
SHARE_WITHOUT_CAPACITY = (
    "no port has a capacity, so its share and what its meter passes may be more than the links carry. "
    + NO_CAPACITY_MEND
)


class WarningKind(Enum):
    """In the order in which they are listed: a cause comes before what follows from it."""

    SWITCH_GONE = "switch_gone"
    LINK_DOWN = "link_down"
    PORT_DOWN = "port_down"
    UPLINK = "uplink"
    DEMAND_FAILED = "demand_failed"
    DEMAND_CUT_OFF = "demand_cut_off"
    NO_CAPACITY = "no_capacity"
    SWITCH_WARNING = "switch_warning"
    OLD_NODE = "old_node"


def warnings_with_kinds(status: Status) -> list[tuple[str, str]]:
    """Each sentence and its kind, which is empty where an older controller gives none."""
    missing = len(status.warnings) - len(status.warning_kinds)
    return list(zip(status.warnings, status.warning_kinds + [""] * missing))
