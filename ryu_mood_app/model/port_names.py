"""Switch ports by the names that their switches give them, such as `s1-eth4`."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Callable

from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_dpid, parse_port, parse_port_number
from ryu_mood_app.model.values import Port, short_dpid

_NAME = re.compile(r"[A-Za-z_][ -~]{0,63}|[0-9][ -~]{0,30}[g-wyzG-WYZ/][ -~]{0,30}")  # or as in 1/1/4


class UnknownPort(ValueError):
    """No switch reports a port of this name."""


def is_port_name(text: object) -> bool:
    """Whether this is to be looked up: `s1-eth4` or `1:eth4`, as opposed to `1:4` or a mistake in one."""
    name = text.rpartition(":")[2].strip() if isinstance(text, str) else ""
    return bool(_NAME.fullmatch(name)) and name.upper() != "LOCAL"


class PortNames:
    """`load` gives `TopologyView.port_names`. It is called once, and only if a name is looked up."""

    def __init__(self, load: Callable[[], Mapping[str, str]]) -> None:
        self._load = load

    def port(self, text: str) -> Port:
        """From `DPID:PORT`, `NAME` or `DPID:NAME`. Raises `ValueError`."""
        if not is_port_name(text):
            return parse_port(text)
        dpid, colon, name = text.rpartition(":")
        return self._named(name.strip(), parse_dpid(dpid) if colon else None)

    def on_switch(self, dpid: int, port: object) -> Port:
        """From a port's number or name on one switch. Raises `ValueError`."""
        if is_port_name(port):
            return self._named(str(port).strip(), dpid)
        return Port(dpid, parse_port_number(port))

    @cached_property
    def _ports_by_name(self) -> dict[str, list[Port]]:
        ports: dict[str, list[Port]] = {}
        for port, name in self._load().items():
            ports.setdefault(name, []).append(parse_port(port))
        return ports

    def _named(self, name: str, dpid: int | None) -> Port:
        found = sorted(port for port in self._ports_by_name.get(name, ()) if dpid in (None, port.dpid))
        if len(found) == 1:
            return found[0]
        if found:
            examples = " or ".join(map(str, found[:3]))
            raise ValueError(f"{len(found)} ports are named {shown(name)}; write DPID:PORT, as in {examples}")
        where = "no switch reports a" if dpid is None else f"switch {short_dpid(dpid)} reports no"
        others = [other for other in self._ports_by_name if other != name][:1000]
        close = difflib.get_close_matches(name.lower(), others, n=1, cutoff=0.8)
        hint = f"did you mean {shown(close[0])}? Or write" if close else "write"
        raise UnknownPort(f"{where} port named {shown(name)}; {hint} DPID:PORT, as in 1:4")


NO_PORT_NAMES = PortNames(dict)
