"""A cell of IP addresses, prefixes, ranges and MAC addresses, as people list them."""

from __future__ import annotations

import ipaddress
import re
import unicodedata
from collections.abc import Iterator
from typing import Union

from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.text import INVISIBLE, shown
from ryu_mood_app.model.uplink_parse import parse_subscriber_address

Address = Union[Prefix, bytes]  # bytes: a MAC

_NO_ADDRESS = {"-", "--", "n/a", "na", "none", "null", "dhcp", "dynamic", "and", "&", "+"}
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_RANGE_WORD = re.compile(r"(?<=[\da-fA-F]) ?(?:-| to ) ?(?=[\da-fA-F])")
_ITEM = re.compile(r"[^\s,;|\[\]'\"]+")  # a script may write a list as ['10.0.1.2', '10.0.1.3']


def items_of(cell: str) -> Iterator[str]:
    """Each address or range as it is written."""
    if not cell.isascii():
        cell = _DASHES.sub("-", INVISIBLE.sub("", cell))
        cell = "".join(unicodedata.normalize("NFKC", letter) for letter in cell)
    if " " in cell:
        cell = _RANGE_WORD.sub("-", cell)
    for item in _ITEM.finditer(cell):
        if item[0].lower() not in _NO_ADDRESS:
            yield item[0]


def parse_item(item: str) -> list[Address]:
    """A range becomes the fewest prefixes that cover just it. Raises ValueError."""
    first, dash, last = item.partition("-")
    if not dash or "-" in last:  # a MAC address may have five dashes
        return [parse_subscriber_address(item)]
    if last.isdigit() and "." in first:
        last = f"{first.rpartition('.')[0]}.{last}"
    try:
        networks = list(ipaddress.summarize_address_range(*map(ipaddress.ip_address, (first, last))))
    except (TypeError, ValueError):
        raise ValueError(f"{shown(item)} is not an address, or a range such as 10.0.1.10-10.0.1.20") from None
    return [parse_subscriber_address(str(network)) for network in networks]


def holds_an_address(cell: str) -> bool:
    try:
        return bool(parse_item(next(items_of(cell), "")))
    except ValueError:
        return False


def text_of(address: Address) -> str:
    return address.hex(":") if isinstance(address, bytes) else str(address)
