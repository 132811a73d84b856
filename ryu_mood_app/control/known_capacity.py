"""Tells a network in which nothing says what any port can carry, as in Mininet before a capacity is set.

One capacity is enough, or one speed that a real interface reports. The operator has then named the
bottleneck, and traffic that stays clear of it is rightly limited by nothing.
"""

from __future__ import annotations

from ryu_mood_app.control.snapshot import Snapshot
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import DECLARED_SOURCES


def knows_a_capacity(snapshot: Snapshot) -> bool:
    """Only the ports of running switches count, since a capacity for any other limits nobody."""
    if snapshot.sites.sites:
        return True
    for dpid, switch in snapshot.topology.fabric.switches.items():
        for number, record in switch.ports.items():
            port = Port(dpid, number)
            _, source = snapshot.capacity(port)
            if source in DECLARED_SOURCES or port in snapshot.capacities_in:
                return True
            if source == "reported" and not record.speed_is_nominal:
                return True
    return False
