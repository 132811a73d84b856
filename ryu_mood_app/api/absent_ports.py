"""Ports that were given by name and are not there now: finding what waits for them, and saying so."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from ryu_mood_app.model.port_names import LONGEST_REPORTED, GivenPort, PortNames, split_name, stand_in
from ryu_mood_app.model.state import State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import PortView


def find(state: State, wanted: str) -> GivenPort | None:
    """Where a capacity is kept under this given name. None unless just one name fits."""
    stored = [*state.capacity_names.items(), *state.capacity_in_names.items()]
    return find_among(map(GivenPort._make, stored), wanted)


def find_among(stored: Iterable[GivenPort], wanted: str) -> GivenPort | None:
    fitting = [given for given in stored if _fits(given, wanted)]
    exact = [given for given in fitting if given.name == wanted]
    if exact:
        return exact[0]
    if len({given.name for given in fitting}) == 1:
        return fitting[0]
    return None


def _fits(given: GivenPort, wanted: str) -> bool:
    dpid, name = split_name(given.name)
    wanted_dpid, wanted_name = split_name(wanted)
    has_the_name = name in (wanted_name, wanted_name[:LONGEST_REPORTED])
    return has_the_name and wanted_dpid in (None, dpid, given.port.dpid)


def namesakes(stored: Mapping[Port, str], given: GivenPort, port_names: PortNames) -> list[Port]:
    """Those of `stored` whose given names mean the same port as `given`, if that is a name."""
    if not given.name:
        return []
    return [
        port for port, name in stored.items() if name == given.name or port_names.find(name) == [given.port]
    ]


def explain_port(state: State, view: PortView) -> PortView:
    """A port that no switch reports shows the name under which it has a capacity."""
    if view.name:
        return view
    port = Port(int(view.dpid, 16), view.port)
    given_name = state.capacity_names.get(port) or state.capacity_in_names.get(port)
    if not given_name:
        return view
    warnings = view.warnings
    if port == stand_in(given_name):
        waits = (
            f"this stands in for {shown(given_name)} and limits nobody; it waits until just one port has"
            " that name, and no such capacity of its own"
        )
        warnings = [waits, *warnings]
    return replace(view, name=split_name(given_name)[1], warnings=warnings)


def about_path(demand: Demand, port_names: PortNames) -> list[str]:
    warnings = []
    for port, name in zip(demand.path, demand.path_names):
        if name and port not in port_names.find(name):
            warnings.append(f"its path waits until just one port is named {shown(name)}")
    return warnings
