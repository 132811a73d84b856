"""IP prefixes, packed as in a `Match`. One address is the prefix of all its bits."""

from __future__ import annotations

import socket
from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, Match

_IPV4_BYTES = 4


class Prefix(NamedTuple):
    """The bits beyond `length` are cleared."""

    network: bytes
    length: int

    @classmethod
    def of_address(cls, address: bytes) -> Prefix:
        return cls(address, 8 * len(address))

    @property
    def eth_type(self) -> int:
        return ETH_IPV4 if len(self.network) == _IPV4_BYTES else ETH_IPV6

    def holds(self, other: Prefix) -> bool:
        """Whether all of `other` is within this one."""
        if len(self.network) != len(other.network) or self.length > other.length:
            return False
        return network_of(other.network, self.length) == self.network

    def overlaps(self, other: Prefix) -> bool:
        return self.holds(other) or other.holds(self)

    def __str__(self) -> str:
        family = socket.AF_INET if len(self.network) == _IPV4_BYTES else socket.AF_INET6
        address = socket.inet_ntop(family, self.network)
        if self.length == 8 * len(self.network):
            return address
        return f"{address}/{self.length}"


def network_of(address: bytes, prefix_len: int) -> bytes:
    """The address with its host bits cleared. Empty for a prefix of 0 bits, or of more than it has."""
    host_bits = 8 * len(address) - prefix_len
    if prefix_len == 0 or host_bits < 0:
        return b""
    prefix = int.from_bytes(address, "big") >> host_bits
    return (prefix << host_bits).to_bytes(len(address), "big")


def is_within(prefix: Prefix, others: Iterable[Prefix]) -> bool:
    return any(other.holds(prefix) for other in others)


def parts_within(prefix: Prefix, others: Iterable[Prefix]) -> list[Prefix]:
    """What `prefix` has in common with `others`. An empty one is any address."""
    if not prefix.network:
        return list(others)
    parts = []
    for other in others:
        if other.holds(prefix):
            return [prefix]
        if prefix.holds(other):
            parts.append(other)
    return parts


def source_of(match: Match) -> Prefix:
    """Empty if the match names none."""
    return Prefix(match.ip_src, match.ip_src_len)


def destination_of(match: Match) -> Prefix:
    return Prefix(match.ip_dst, match.ip_dst_len)


def with_source(match: Match, prefix: Prefix) -> Match:
    return replace(match, eth_type=prefix.eth_type, ip_src=prefix.network, ip_src_len=prefix.length)


def with_destination(match: Match, prefix: Prefix) -> Match:
    return replace(match, eth_type=prefix.eth_type, ip_dst=prefix.network, ip_dst_len=prefix.length)
