"""Uplinks and subscribers as they are stored, from what a request would say."""

from ryu_mood_app.model.port_names import STAND_INS
from ryu_mood_app.model.requests import SubscriberRequest, UplinkRequest, convert
from ryu_mood_app.model.uplink_parse import make_subscriber, make_uplink

WAN = {"ports": ["1:4"], "down": "8M", "up": "4M", "lan": ["10.0.0.0/16", "fd00::/48"]}


def uplinks(name="wan", **fields):
    """For `Change.uplinks`."""
    return {name: make_uplink(name, convert({**WAN, **fields}, UplinkRequest), STAND_INS)}


def subscribers(**by_name):
    """For `Change.subscribers`."""
    return {name: make_subscriber(name, convert(given, SubscriberRequest)) for name, given in by_name.items()}
