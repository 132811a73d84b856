"""What is divided: what a port sends, what it receives if it has a `capacity_in`, and an uplink's lines."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ryu_mood_app.cli.display import limiting_uplink, port_name
from ryu_mood_app.cli.uplink_display import lines_of
from ryu_mood_app.model.uplink_views import LineView, UplinkView
from ryu_mood_app.model.views import DemandView, PlayerView, PortRef, PortView


class Side(NamedTuple):
    view: PortView  # the game of this side
    receives: bool = False
    uplink: str = ""  # with `direction`, where it is an uplink's and no port's
    direction: str = ""

    @property
    def name(self) -> str:
        if self.uplink:
            return f"uplink {self.uplink}:{self.direction}"
        port = f"port {port_name(self.view)}"
        return f"the receiving side of {port}" if self.receives else port

    @property
    def noun(self) -> str:
        return "line" if self.uplink else "port"

    def player(self, user: str) -> PlayerView | None:
        return next((player for player in self.view.players if player.user == user), None)


def sides_of(port: PortView) -> list[Side]:
    if port.receiving is None:
        return [Side(port)]
    return [Side(port), Side(port.receiving, receives=True)]


def sides_of_uplinks(uplinks: Iterable[UplinkView]) -> list[Side]:
    sides = []
    for uplink in uplinks:
        for direction, line in lines_of(uplink).items():
            sides.append(Side(_as_port(line), uplink=uplink.name, direction=direction))
    return sides


def _as_port(line: LineView) -> PortView:
    """One direction of an uplink plays a port's game, so the same sentences explain it."""
    game = {field: getattr(line, field) for field in line.__struct_fields__ if hasattr(PortView, field)}
    return PortView(
        dpid="0",
        port=0,
        up=True,
        peer=None,
        capacity_source="rest",
        warning=None,
        best_effort_bps=0,
        lent_bps=sum(player.lent_bps for player in line.players),
        **game,
    )


def limiting_side(demand: DemandView, bottleneck: PortView) -> Side | None:
    """None if the port has lost its `capacity_in` since the demand was read."""
    receives = (demand.limited_by or "").endswith(":in")
    return next((side for side in sides_of(bottleneck) if side.receives == receives), None)


def limiting_line(demand: DemandView, uplink: UplinkView) -> Side:
    down, up = sides_of_uplinks([uplink])
    return down if demand.limited_by == f"{uplink.name}:down" else up


def charge_at(demand: DemandView, side: Side) -> float:
    """The part of the demand's traffic that counts there. A `path` lists only the ports that send it."""
    if side.receives or side.uplink:
        return 1.0
    charges = dict(zip(demand.path, demand.charges))
    return charges.get(PortRef(side.view.dpid, side.view.port), 1.0)


def beyond_uplinks(
    ports: list[PortView], demands: list[DemandView], uplinks: list[UplinkView]
) -> list[PortView]:
    """Without the ports that carry only demands which an uplink is seen to hold, and so need no capacity."""
    gateway_ports = {port for uplink in uplinks for port in uplink.found_ports}
    held: set[PortRef] = set()
    others: set[PortRef] = set()
    for demand in demands:
        if limiting_uplink(demand) or gateway_ports.intersection(demand.path):
            held.update(demand.path)
        else:
            others.update(demand.path)
    only_held = held - others
    return [port for port in ports if PortRef(port.dpid, port.port) not in only_held]
