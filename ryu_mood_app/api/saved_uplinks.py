"""Uplinks and subscribers as the export and the audit log show them, and the way back to a request."""

from __future__ import annotations

from typing import Annotated, Optional

from msgspec import Meta

from ryu_mood_app.model.parse import exported_port
from ryu_mood_app.model.requests import Request, SubscriberRequest, UplinkRequest
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import MAX_RATE_BPS

Bps = Annotated[int, Meta(ge=0, le=MAX_RATE_BPS, description="a whole number of bit/s, at most 4e12")]


class SavedUplink(Request, frozen=True):
    name: str
    ports: Annotated[list[str], Meta(description="a list of DPID:PORT, or of names where given so")]
    down_bps: Bps
    up_bps: Bps
    lan: Annotated[list[str], Meta(description="a list of prefixes")]
    default_down_bps: Optional[Bps] = None
    default_up_bps: Optional[Bps] = None

    def request(self) -> UplinkRequest:
        return UplinkRequest(
            ports=self.ports,
            down=f"{self.down_bps}bps",
            up=f"{self.up_bps}bps",
            lan=self.lan,
            default_down=_rate(self.default_down_bps),
            default_up=_rate(self.default_up_bps),
        )


class SavedSubscriber(Request, frozen=True):
    name: str
    addresses: Annotated[list[str], Meta(description="a list of IP addresses, prefixes and MAC addresses")]
    down_bps: Optional[Bps] = None
    up_bps: Optional[Bps] = None
    min_down_bps: Bps = 0
    min_up_bps: Bps = 0

    def request(self) -> SubscriberRequest:
        return SubscriberRequest(
            addresses=self.addresses,
            down=_rate(self.down_bps),
            up=_rate(self.up_bps),
            min_down=_rate(self.min_down_bps),
            min_up=_rate(self.min_up_bps),
            name=self.name,
        )


def saved_uplink(uplink: Uplink) -> SavedUplink:
    return SavedUplink(
        name=uplink.name,
        ports=list(map(exported_port, uplink.ports, uplink.port_names)),
        down_bps=uplink.down_bps,
        up_bps=uplink.up_bps,
        lan=list(map(str, uplink.lan)),
        default_down_bps=uplink.default_down_bps,
        default_up_bps=uplink.default_up_bps,
    )


def saved_subscriber(subscriber: Subscriber) -> SavedSubscriber:
    return SavedSubscriber(
        name=subscriber.name,
        addresses=subscriber.addresses,
        down_bps=subscriber.down_bps,
        up_bps=subscriber.up_bps,
        min_down_bps=subscriber.min_down_bps,
        min_up_bps=subscriber.min_up_bps,
    )


def _rate(bps: int | None) -> str | None:
    """With its unit, since a request refuses a small bare number as ambiguous."""
    return None if bps is None else f"{bps}bps"
