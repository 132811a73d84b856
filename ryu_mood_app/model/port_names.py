"""Switch ports by the names that their switches give them, such as `s1-eth4`.

A *given name* is how the store remembers a port that was not given by number: `NAME` for the port of that
name on any switch, or `DPID:NAME` for the one on that switch. name_moves.py makes use of it.
"""

from __future__ import annotations

import difflib
import hashlib
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Callable, NamedTuple

from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_dpid, parse_port, parse_port_number
from ryu_mood_app.model.values import Port, format_dpid, short_dpid

_NAME = re.compile(r"[A-Za-z_][ -~]{0,63}|[0-9][ -~]{0,30}[g-wyzG-WYZ/][ -~]{0,30}")  # or as in 1/1/4
_STAND_IN_DPIDS = 0xFFFF << 48
LONGEST_REPORTED = 15  # OpenFlow cuts a port's name to so many characters


class GivenPort(NamedTuple):
    port: Port
    name: str = ""  # its given name; empty if it was given by number

    def __str__(self) -> str:
        return self.name or str(self.port)


class UnknownPort(ValueError):
    """No switch reports a port of this name."""


def is_port_name(text: object) -> bool:
    """Whether this is to be looked up: `s1-eth4` or `1:eth4`, as opposed to `1:4` or a mistake in one."""
    name = text.rpartition(":")[2].strip() if isinstance(text, str) else ""
    return bool(_NAME.fullmatch(name)) and name.upper() != "LOCAL"


def join_name(dpid: int | None, name: str) -> str:
    return name if dpid is None else f"{format_dpid(dpid)}:{name}"


def split_name(given_name: str) -> tuple[int | None, str]:
    dpid, colon, name = given_name.partition(":")
    return (int(dpid, 16), name) if colon else (None, given_name)


def stand_in(given_name: str) -> Port:
    """A port that no switch has, the same on every node. It limits nobody, and no path leads through it."""
    digest = hashlib.sha256(given_name.encode()).digest()
    return Port(_STAND_IN_DPIDS | int.from_bytes(digest[:6], "big"), 1)


class PortNames:
    """`load` gives `TopologyView.port_names`. It is called once, and only if a name is looked up."""

    def __init__(self, load: Callable[[], Mapping[str, str]]) -> None:
        self._load = load

    @classmethod
    def of(cls, names: Mapping[Port, str]) -> PortNames:
        port_names = cls(dict)
        port_names._names = names
        return port_names

    def port(self, text: str) -> Port:
        return self.given(text).port

    def given(self, text: str) -> GivenPort:
        """From `DPID:PORT`, `NAME` or `DPID:NAME`. Raises `ValueError`."""
        if not is_port_name(text):
            return GivenPort(parse_port(text))
        dpid, colon, name = text.rpartition(":")
        return self._named(name.strip(), parse_dpid(dpid) if colon else None)

    def on_switch(self, dpid: int, port: object) -> GivenPort:
        """From a port's number or name on one switch. Raises `ValueError`."""
        if is_port_name(port):
            return self._named(str(port).strip(), dpid)
        return GivenPort(Port(dpid, parse_port_number(port)))

    def find(self, given_name: str) -> list[Port]:
        """Every port that answers to it."""
        dpid, name = split_name(given_name)
        ports = self._ports_by_name.get(name) or self._ports_by_name.get(name[:LONGEST_REPORTED], [])
        return sorted(port for port in ports if dpid in (None, port.dpid))

    def name_of(self, port: Port) -> str:
        """Empty if no switch reports the port."""
        return self._names.get(port, "")

    @cached_property
    def _names(self) -> Mapping[Port, str]:
        return {parse_port(port): name for port, name in self._load().items()}

    @cached_property
    def _ports_by_name(self) -> dict[str, list[Port]]:
        ports: dict[str, list[Port]] = {}
        for port, name in self._names.items():
            ports.setdefault(name, []).append(port)
        return ports

    def _named(self, name: str, dpid: int | None) -> GivenPort:
        found = self.find(join_name(dpid, name))
        if len(found) == 1:
            return GivenPort(found[0], join_name(dpid, self.name_of(found[0])))
        if found:
            name = self.name_of(found[0])
            examples = " or ".join(map(str, found[:3]))
            raise ValueError(f"{len(found)} ports are named {shown(name)}; write DPID:PORT, as in {examples}")
        where = "no switch reports a" if dpid is None else f"switch {short_dpid(dpid)} reports no"
        others = [other for other in self._ports_by_name if other != name][:1000]
        close = difflib.get_close_matches(name.lower(), others, n=1, cutoff=0.8)
        hint = f"did you mean {shown(close[0])}? Or write" if close else "write"
        raise UnknownPort(f"{where} port named {shown(name)}; {hint} DPID:PORT, as in 1:4")


class _StandIns(PortNames):
    def _named(self, name: str, dpid: int | None) -> GivenPort:
        given_name = join_name(dpid, name)
        return GivenPort(stand_in(given_name), given_name)


NO_PORT_NAMES = PortNames(dict)
STAND_INS = _StandIns(dict)  # takes any name, and leaves finding its port for later
