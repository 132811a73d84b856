"""A port divides what it sends, and where its `capacity_in` is set, also what it receives."""

from __future__ import annotations

from typing import NamedTuple

from ryu_mood_app.cli.display import port_name
from ryu_mood_app.model.views import DemandView, PortRef, PortView


class Side(NamedTuple):
    view: PortView  # the game of this side
    receives: bool = False

    @property
    def name(self) -> str:
        port = f"port {port_name(self.view)}"
        return f"the receiving side of {port}" if self.receives else port


def sides_of(port: PortView) -> list[Side]:
    if port.receiving is None:
        return [Side(port)]
    return [Side(port), Side(port.receiving, receives=True)]


def limiting_side(demand: DemandView, bottleneck: PortView) -> Side | None:
    """None if the port has lost its `capacity_in` since the demand was read."""
    receives = (demand.limited_by or "").endswith(":in")
    return next((side for side in sides_of(bottleneck) if side.receives == receives), None)


def charge_at(demand: DemandView, side: Side) -> float:
    """The part of the demand's traffic that counts there. A `path` lists only the ports that send it."""
    if side.receives:
        return 1.0
    charges = dict(zip(demand.path, demand.charges))
    return charges.get(PortRef(side.view.dpid, side.view.port), 1.0)
