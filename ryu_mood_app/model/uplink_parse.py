"""From an uplink or a subscriber as a person or a program wrote it to the validated value."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from typing import Union

from ryu_mood_app.model.matches import parse_mac
from ryu_mood_app.model.port_names import GivenPort, PortNames, stand_in
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.request_limits import MAX_LAN_PREFIXES, MAX_SUBSCRIBER_ADDRESSES, MAX_UPLINK_PORTS
from ryu_mood_app.model.requests import FieldError, SubscriberRequest, UplinkRequest, parse_field
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import format_rate, parse_rate
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Port, short_dpid

Address = Union[ipaddress.IPv4Network, ipaddress.IPv6Network, bytes]  # bytes: a MAC

_LEAST_RATE_BPS = 1000  # a meter takes whole kbit/s


def parse_address(text: str) -> Address:
    with suppress(ValueError):
        return parse_mac(text)
    with suppress(ValueError):
        return ipaddress.ip_network(text.strip())
    try:
        host = ipaddress.ip_interface(text.strip())
    except ValueError:
        what = "an IP address, a prefix such as 10.0.0.0/24, or a MAC address"
        raise ValueError(f"{shown(text)} is not {what}") from None
    # `ip address` prints one host this way. Read as a prefix, it would take in the host's neighbours.
    raise ValueError(
        f"{shown(text)} is ambiguous; write {host.ip} for that host or {host.network} for its whole network"
    )


def make_uplink(name: str, given: UplinkRequest, port_names: PortNames) -> Uplink:
    """Raises FieldError."""
    ports = _ports(_listed(given.ports), port_names)
    return Uplink(
        name=name,
        ports=tuple(port.port for port in ports),
        port_names=tuple(port.name for port in ports),
        down_bps=parse_field("down", _line_rate, given.down),
        up_bps=parse_field("up", _line_rate, given.up),
        lan=_lan(_listed(given.lan)),
        default_down_bps=parse_field("default_down", _plan_rate, given.default_down),
        default_up_bps=parse_field("default_up", _plan_rate, given.default_up),
    )


def make_subscriber(name: str, given: SubscriberRequest) -> Subscriber:
    """Raises FieldError."""
    prefixes, macs = _addresses(_listed(given.addresses))
    down_bps = parse_field("down", _plan_rate, given.down)
    up_bps = parse_field("up", _plan_rate, given.up)
    return Subscriber(
        name=name,
        prefixes=prefixes,
        macs=macs,
        down_bps=down_bps,
        up_bps=up_bps,
        min_down_bps=_minimum("min_down", given.min_down, down_bps),
        min_up_bps=_minimum("min_up", given.min_up, up_bps),
    )


def _listed(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _ports(texts: Sequence[str], port_names: PortNames) -> list[GivenPort]:
    if not texts:
        raise FieldError("ports", 'give the ports that face the gateway, as in ["s1-eth4"]')
    if len(texts) > MAX_UPLINK_PORTS:
        raise FieldError("ports", f"an uplink has at most {MAX_UPLINK_PORTS} ports")
    by_port: dict[Port, GivenPort] = {}
    for index, text in enumerate(texts):
        given = parse_field(f"ports[{index}]", port_names.given, text)
        by_port.setdefault(given.port, given)
    # A name that no switch has yet is on no switch.
    dpids = sorted({port.dpid for port, name in by_port.values() if port != stand_in(name)})
    if len(dpids) > 1:
        switches = " and ".join(map(short_dpid, dpids[:2]))
        raise FieldError(
            "ports",
            f"they are on switches {switches}, and must all be on one",
        )
    return list(by_port.values())


def _lan(texts: Sequence[str]) -> tuple[Prefix, ...]:
    if not texts:
        raise FieldError("lan", 'give the prefixes of the hosts that share it, as in ["10.0.0.0/16"]')
    if len(texts) > MAX_LAN_PREFIXES:
        raise FieldError("lan", f"give at most {MAX_LAN_PREFIXES} prefixes; one wide prefix can cover many")
    prefixes = [parse_field(f"lan[{index}]", _lan_prefix, text) for index, text in enumerate(texts)]
    return _outermost(prefixes)


def _lan_prefix(text: str) -> Prefix:
    try:
        network = ipaddress.ip_interface(text.strip()).network  # 10.0.0.1/24, as a router has it, is its LAN
    except ValueError:
        raise ValueError(f"{shown(text)} is not a prefix such as 10.0.0.0/16 or fd00::/48") from None
    return _unicast_prefix(network, text)


def _addresses(texts: Sequence[str]) -> tuple[tuple[Prefix, ...], tuple[bytes, ...]]:
    if not texts:
        raise FieldError("addresses", 'give at least one, as in ["10.0.1.5"]')
    if len(texts) > MAX_SUBSCRIBER_ADDRESSES:
        detail = f"a subscriber has at most {MAX_SUBSCRIBER_ADDRESSES}; a prefix can stand for many"
        raise FieldError("addresses", detail)
    prefixes, macs = [], []
    for index, text in enumerate(texts):
        address = parse_field(f"addresses[{index}]", parse_subscriber_address, text)
        if isinstance(address, Prefix):
            prefixes.append(address)
        else:
            macs.append(address)
    # Sorted, so that the same addresses in another order are no change.
    return _outermost(prefixes), tuple(sorted(set(macs)))


def parse_subscriber_address(text: str) -> Prefix | bytes:
    """A prefix, or a MAC address. Raises `ValueError`."""
    address = parse_address(text)
    if not isinstance(address, bytes):
        return _unicast_prefix(address, text)
    if address[0] & 1 or not any(address):
        raise ValueError(f"{shown(text)} is not the MAC address of one device")
    return address


def _unicast_prefix(network: ipaddress.IPv4Network | ipaddress.IPv6Network, text: str) -> Prefix:
    if not network.prefixlen:
        raise ValueError(f"{shown(text)} is every address, the Internet's too; give only your own")
    if network.is_multicast or network.is_unspecified:
        raise ValueError(f"{shown(text)} is no host's address")
    return Prefix(network.network_address.packed, network.prefixlen)


def _outermost(prefixes: list[Prefix]) -> tuple[Prefix, ...]:
    """In order, without those that repeat another or lie within one."""
    kept: list[Prefix] = []
    for prefix in sorted(set(prefixes), key=_ipv4_first):
        if not kept or not kept[-1].holds(prefix):
            kept.append(prefix)
    return tuple(kept)


def _ipv4_first(prefix: Prefix) -> tuple[int, Prefix]:
    """In this order, a prefix comes just before all that lie within it."""
    return len(prefix.network), prefix


def _line_rate(value: object) -> int:
    bps = parse_rate(value)
    if bps < _LEAST_RATE_BPS:
        raise ValueError(f"{shown(value)} is less than any line carries; give its rate, such as 16Mbps")
    return bps


def _plan_rate(value: object) -> int | None:
    if value is None:
        return None
    bps = parse_rate(value)
    if 0 < bps < _LEAST_RATE_BPS:
        raise ValueError(f"{shown(value)} is less than 1 kbit/s, the least that a meter takes; 0 blocks it")
    return bps


def _minimum(field: str, value: object, plan_bps: int | None) -> int:
    if value is None:
        return 0
    bps = parse_field(field, parse_rate, value)
    if plan_bps is not None and bps > plan_bps:
        raise FieldError(
            field, f"a minimum of {format_rate(bps)} does not fit in a plan of {format_rate(plan_bps)}"
        )
    return bps
