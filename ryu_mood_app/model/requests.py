"""The shapes of requests. The same types check a request and describe it in the OpenAPI document."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, Callable, Optional, TypeVar, Union

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from ryu_mood_app.model.text import shown

_T = TypeVar("_T")
_V = TypeVar("_V")


class FieldError(ValueError):
    """A refusal that names its field, such as `match.udp_dst`, and its place if it is one of many."""

    def __init__(self, field: str, reason: str, index: int | None = None) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = reason
        self.index = index


def parse_field(field: str, parse: Callable[[_V], _T], value: _V) -> _T:
    """`parse(value)`, with the field named in a refusal."""
    try:
        return parse(value)
    except ValueError as error:
        raise FieldError(field, str(error)) from None


def _about(description: str, *examples: object) -> Meta:
    """The description is also the mend in the message for a value of the wrong type."""
    return Meta(description=description, examples=list(examples))


_Number = Union[int, float, str]
_OptionalNumber = Union[int, float, str, None]
_Prefix = Union[str, tuple[str, Union[str, int]], None]
_Mac = Annotated[Optional[str], _about("a MAC address", "00:00:00:00:00:02")]
_Ipv4 = Annotated[_Prefix, _about("an IPv4 address or prefix", "10.0.0.2", "10.0.0.0/24")]
_Ipv6 = Annotated[_Prefix, _about("an IPv6 address or prefix", "fd00::2", "fd00::/64")]
_L4Port = Annotated[
    _OptionalNumber,
    _about('a port number from 0 to 65535, or a range such as "5000-5100"', 5201, "5000-5100"),
]
_Rate = Annotated[_Number, _about('a number of bit/s, or text with a unit such as "10Mbps"', "10Mbps")]
_OptionalRate = Annotated[
    _OptionalNumber, _about('a number of bit/s, or text with a unit such as "2Mbps"', "2Mbps")
]
_Capacity = Annotated[
    Union[int, float, str, UnsetType, None],
    _about('a number of bit/s, or text with a unit such as "10Mbps"', "10Mbps"),
]
_Ttl = Annotated[_OptionalNumber, _about('the lease in seconds, or text such as "5min"', 300)]
_Lends = Annotated[Optional[bool], _about("true or false: whether others may use its idle share", True)]


class Request(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    pass


class MatchRequest(Request, frozen=True):
    """Which packets a demand covers, in Ryu's OpenFlow 1.3 field names. Prerequisites are inferred."""

    eth_src: _Mac = None
    eth_dst: _Mac = None
    eth_type: Annotated[_OptionalNumber, _about('an EtherType, "ipv4" or "ipv6"', 0x0800)] = None
    vlan_vid: Annotated[_OptionalNumber, _about("a VLAN id, with or without 0x1000", 100)] = None
    vlan_pcp: Annotated[_OptionalNumber, _about("a VLAN priority from 0 to 7", 5)] = None
    ipv4_src: _Ipv4 = None
    ipv4_dst: _Ipv4 = None
    ipv6_src: _Ipv6 = None
    ipv6_dst: _Ipv6 = None
    ip_dscp: Annotated[_OptionalNumber, _about('a DSCP from 0 to 63, or its name such as "EF"', 46)] = None
    ip_proto: Annotated[_OptionalNumber, _about('an IP protocol number, or a name such as "tcp"', 17)] = None
    tcp_src: _L4Port = None
    tcp_dst: _L4Port = None
    udp_src: _L4Port = None
    udp_dst: _L4Port = None


class HopRequest(Request, frozen=True):
    """The port by which a flow leaves one switch."""

    dpid: Annotated[_Number, _about("a datapath id, as a number or as 16 hex digits", 1)]
    port: Annotated[_Number, _about("an OpenFlow port number, or the switch's name for the port", 4)]


class DemandRequest(Request, frozen=True):
    """A rate that a user asks for, and the packets that it is for."""

    rate: _Rate
    match: Annotated[
        MatchRequest, _about('an object such as {"ipv4_dst": "10.0.0.4"}', {"ipv4_dst": "10.0.0.4"})
    ]
    id: Annotated[Union[str, int, None], _about("the demand's name; generated if left out", "video")] = None
    user: Annotated[Union[str, int, None], _about("the user's name; the id if left out", "bob")] = None
    ttl: _Ttl = None
    path: Annotated[
        Optional[list[Union[HopRequest, str]]],
        _about(
            'a list of egress ports, first switch first, each {"dpid": 1, "port": 4}, "1:4" or "s1-eth4"',
            ["1:4"],
        ),
    ] = None
    each: Annotated[
        Optional[str],
        _about('"source" or "destination": every active host in that prefix asks for the rate', "source"),
    ] = None
    starts_at: Annotated[
        Optional[str], _about('an RFC 3339 time such as "2030-01-31T09:00:00Z"', "2030-01-31T09:00:00Z")
    ] = None
    lends: _Lends = None


class PolicyRequest(Request, frozen=True):
    """How a user ranks at every port. Give either field or both."""

    guarantee: _OptionalRate = None
    weight: Annotated[_OptionalNumber, _about("a number from 0.001 to 1,000,000; others have 1", 2)] = None


class UplinkRequest(Request, frozen=True):
    """The way from a LAN to everywhere else, which its hosts share."""

    ports: Annotated[
        Union[list[str], str],
        _about('the ports that face the gateway, all on one switch, each as "s1-eth4" or "1:4"', ["1:4"]),
    ]
    down: _Rate
    up: _Rate
    lan: Annotated[Union[list[str], str], _about('a list of prefixes such as "10.0.0.0/16"', ["10.0.0.0/16"])]
    default_down: _OptionalRate = None
    default_up: _OptionalRate = None


class SubscriberRequest(Request, frozen=True):
    """The addresses that are one player on an uplink, and their plan. With none, it has the default plan."""

    addresses: Annotated[
        Union[list[str], str], _about("a list of IP addresses, prefixes and MAC addresses", ["10.0.1.5"])
    ]
    down: _OptionalRate = None
    up: _OptionalRate = None
    min_down: _OptionalRate = None
    min_up: _OptionalRate = None
    name: Annotated[Union[str, int, None], _about("the subscriber's name, which is a user's", "flat7")] = None


class RenewRequest(Request, frozen=True):
    """A new lease. Without `ttl`, it is as long as the last."""

    ttl: _Ttl = None


class CapacityRequest(Request, frozen=True):
    """What a port can send, and what it can receive. One that is left out stays, and null removes one."""

    capacity: _Capacity = UNSET
    capacity_in: _Capacity = UNSET


class RuleRequest(Request, frozen=True):
    """The rule that divides every port."""

    rule: Annotated[str, _about('the name of a rule, such as "maxmin"', "maxmin")]


_NEVER_METERED = "ARP and neighbour discovery are never metered"
_HINTS = {
    r"(tp|l4)_(src|dst)|(src_?|dst_?|s|d)?port": "a port needs its protocol: use tcp_src, tcp_dst, udp_src"
    " or udp_dst",
    r"(nw|ip)_(src|dst)|(src|dst)(_ip)?": "use ipv4_src, ipv4_dst, ipv6_src or ipv6_dst",
    r"dl_(src|dst|type)": "use eth_src, eth_dst or eth_type",
    r"dl_vlan|vlan": "use vlan_vid",
    r"nw_proto|proto(col)?": "use ip_proto",
    r"arp_\w+|ipv6_nd_\w+": _NEVER_METERED,
    r"icmpv[46]_\w+": f"match all of ICMP with ip_proto; {_NEVER_METERED}",
    r"in_port": "a demand is metered wherever it enters, so name its source address",
}
_QUANTITIES = {
    "rate": "3000kbps",
    "capacity": "100Mbps",
    "capacity_in": "100Mbps",
    "guarantee": "2Mbps",
    "ttl": "5min",
    "down": "10Mbps",
    "up": "2Mbps",
    "min_down": "1Mbps",
    "min_up": "500kbps",
    "default_down": "10Mbps",
    "default_up": "2Mbps",
}
_COMPLAINT = re.compile(r"(.*?)(?: - at (?:`key` in )?`\$([\w.\[\]]*)`)?", re.DOTALL)
_NAMED = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)


def convert(value: object, shape: type[_T], *, from_text: bool = False) -> _T:
    """Check decoded JSON, or a query's text, against a request type. Raises FieldError."""
    try:
        return msgspec.convert(value, shape, strict=not from_text)
    except msgspec.ValidationError as error:
        raise _explain(str(error), value, shape) from None
    except UnicodeError:
        raise FieldError("", "a field's name is not valid Unicode") from None


def _explain(message: str, value: Any, shape: type) -> FieldError:
    """Turn msgspec's complaint into one that quotes the value and says what belongs there."""
    parts = _COMPLAINT.fullmatch(message)
    assert parts
    complaint, field = parts[1], (parts[2] or "").lstrip(".")
    wanted, fields = "a JSON object", _fields(msgspec.inspect.type_info(shape))
    for step in re.findall(r"\w+", field):
        try:
            value = value[step] if isinstance(value, Mapping) else value[int(step)]
        except (LookupError, TypeError, ValueError):  # the path came from inside a user's key
            return FieldError("", f"{shown(complaint)} is not understood")
        if step in fields:
            wanted, fields = _description(fields[step]) or _expected(complaint), _fields(fields[step])
    named = _NAMED.fullmatch(complaint)
    if not named:
        return FieldError(field, f"{shown(value)} does not fit; give {wanted}")
    name = named[2] if named[2].isidentifier() and len(named[2]) < 60 else shown(named[2])
    path = f"{field}.{name}" if field else name
    if named[1] == "missing required" and name in fields:
        return FieldError(path, f"this field is required; give {_description(fields[name]) or 'it'}")
    return FieldError(path, f"unknown field; {_hint(name, list(fields))}")


def _expected(complaint: str) -> str:
    """For a field with no description: the types in msgspec's "Expected `float | null`, got `str`"."""
    types = re.match(r"Expected `(.*?)`(.*?)(, got .*)?$", complaint)
    return (
        f"a value of type {types[1].replace(' | ', ' or ')}{types[2]}" if types else f"another ({complaint})"
    )


def _hint(name: str, known: list[str]) -> str:
    if "match" in known and name in MatchRequest.__struct_fields__:
        return 'it belongs inside "match"'
    if "ip_proto" in known:
        for pattern, hint in _HINTS.items():
            if re.fullmatch(pattern, name):
                return hint
    if field := _quantity_field(name, known):
        # Renaming the field alone would change what its number means.
        return f'use {field}, and put the unit in its value, as in "{field}": "{_QUANTITIES[field]}"'
    close = difflib.get_close_matches(name[:60].lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"the fields are {', '.join(known)}"


def _quantity_field(name: str, known: list[str]) -> str | None:
    """The field that a name such as `rate_kbps` or `ttlMinutes` stands for."""
    name = name.lower()
    within = [field for field in known if field in _QUANTITIES and field in name and field != name]
    return max(within, key=len, default=None)


def _description(info: msgspec.inspect.Type) -> str:
    extra = info.extra_json_schema if isinstance(info, msgspec.inspect.Metadata) else None
    return str((extra or {}).get("description", ""))


def _fields(info: msgspec.inspect.Type) -> dict[str, msgspec.inspect.Type]:
    """The fields of the one struct that this type is or holds."""
    if isinstance(info, msgspec.inspect.StructType):
        return {field.name: field.type for field in info.fields}
    if isinstance(info, msgspec.inspect.Metadata):
        return _fields(info.type)
    if isinstance(info, msgspec.inspect.ListType):
        return _fields(info.item_type)
    if isinstance(info, msgspec.inspect.UnionType):
        return next(filter(None, map(_fields, info.types)), {})
    return {}
