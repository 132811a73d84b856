"""Reads the keys that say what is sent under a demand. `demands`, `random` and `matrix` all have them."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from ryu_mood_app.fairness.groups import Floats
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_integer, parse_rate
from ryu_mood_app.scenario.yaml_fields import Fields

TRAFFIC_KEYS = ("traffic", "sends", "connections")
_KINDS = ("udp", "cubic", "bbr", "reno")
_MOST_CONNECTIONS = 128
# A decimal comma has at most two digits after it, since `1,500` could be a whole number.
_FRACTION = re.compile(r"(?P<number>\d{1,9}(?:\.\d{0,20}|,\d{1,2})?|\.\d{1,20}) ?(?P<per_cent>%?)")


class Sends(NamedTuple):
    """What a sender offers: a fraction of its request, plus a rate."""

    fraction: float = 0.0
    bps: float = 0.0

    def offered_bps(self, requested_bps: Floats) -> Floats:
        return np.rint(self.fraction * requested_bps + self.bps)


_ITS_REQUEST = Sends(fraction=1)
_ALL_IT_CAN = Sends(bps=math.inf)


class Traffic(NamedTuple):
    """The values of `TRAFFIC_KEYS`, with the defaults filled in."""

    kind: str  # "udp", or TCP's congestion control
    connections: int
    sends: Sends


def read_traffic(fields: Fields) -> Traffic:
    if "traffic" in fields and fields["traffic"].text().lower() == "tcp":
        raise fields["traffic"].error("name TCP's congestion control: cubic, bbr or reno")
    kind = fields.one_of("traffic", _KINDS, default="udp")
    connections = fields.read("connections", _parse_connections, default=1)
    if kind == "udp" and connections > 1:
        raise fields["connections"].error("only TCP has connections; add `traffic: cubic`")
    default_sends = _ITS_REQUEST if kind == "udp" else _ALL_IT_CAN
    return Traffic(kind, connections, fields.read("sends", parse_sends, default_sends))


def _parse_connections(text: str) -> int:
    return parse_integer(text, 1, _MOST_CONNECTIONS)


def parse_sends(text: str) -> Sends:
    """From `150%` or `8Mbps`."""
    if text.endswith("%"):
        return Sends(fraction=parse_fraction(text))
    try:
        return Sends(bps=parse_rate(text))
    except ValueError as error:
        raise ValueError(f"{error}. A part of the request is written like 150%") from None


def parse_fraction(text: str) -> float:
    """From `150%` or `1.5`."""
    parts = _FRACTION.fullmatch(text)
    if not parts:
        raise ValueError(f"{shown(text)} is not a fraction; write one like 150% or 1.5")
    number = float(parts["number"].replace(",", "."))
    if parts["per_cent"]:
        return number / 100
    return number
