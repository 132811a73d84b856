"""Who takes a packet, worked out from the words of docs/architecture.md and from nothing in the product.

A match is what a user posts, for IPv4 and with no ports but UDP's. A packet is a dict of numbers by field.
"""

import functools
import itertools
import math
from ipaddress import ip_address, ip_network

WIDTHS = {
    "eth_src": 48,
    "ipv4_src": 32,
    "ipv4_dst": 32,
    "eth_dst": 48,
    "vlan_vid": 13,
    "vlan_pcp": 3,
    "eth_type": 16,
    "ip_proto": 8,
    "ip_dscp": 6,
    "udp_dst": 16,
    "udp_src": 16,
}
PORTS = ("udp_dst", "udp_src")
PLAIN_PACKET = {
    "eth_src": 1,
    "ipv4_src": int(ip_address("10.0.0.5")),
    "ipv4_dst": int(ip_address("10.1.0.4")),
    "eth_dst": 4,
    "vlan_vid": 7,
    "vlan_pcp": 3,
    "eth_type": 0x800,
    "ip_proto": 17,
    "ip_dscp": 10,
    "udp_dst": 5050,
    "udp_src": 5050,
}
_RANGES = [5050, 5051, "5000-5100", "5000-5101", "5001-5101", "5040-5110", "5102-5200", "0-100", "1-65535"]
_RANGES += ["0-65534", "0-32767", "4096-8191"]


def values(match, field):
    """The numbers that the match allows in one field, prerequisites included."""
    return _values(tuple(match.items()), field)


@functools.cache
def _values(items, field):
    match = dict(items)
    given = match.get(field)
    if field == "eth_type" and any(name.startswith(("ip", "udp")) for name in match):
        given = 0x800
    if field == "ip_proto" and any(name in match for name in PORTS):
        given = 17
    if given is None:
        return range(2 ** WIDTHS[field])
    if isinstance(given, int):
        return range(given, given + 1)
    if field.startswith("ipv4"):
        return range(int(ip_network(given)[0]), int(ip_network(given)[-1]) + 1)
    if field in PORTS:
        first, last = map(int, given.split("-"))
        return range(first, last + 1)
    mac = int(given.replace(":", ""), 16)
    return range(mac, mac + 1)


def within(inner, outer):
    pairs = ((values(inner, field), values(outer, field)) for field in WIDTHS)
    return all(small[0] in large and small[-1] in large for small, large in pairs)


def _fixed_bits(match, field):
    size = len(values(match, field))
    bits = WIDTHS[field] - math.ceil(math.log2(size))
    return max(bits, 1) if size < 2 ** WIDTHS[field] else 0


def _order(match):
    """Steps 1 to 3 of the rule. Less is better."""
    bits = {field: _fixed_bits(match, field) for field in WIDTHS}
    source = [bits["ipv4_src"] > bits["ipv4_dst"], *(bits[field] > 0 for field in ("eth_src", *PORTS))]
    return -sum(bits.values()), [not has for has in source], [len(values(match, field)) for field in WIDTHS]


def _first_ports(match):
    return [values(match, field)[0] for field in PORTS]


def is_fragment(packet):
    return packet["ip_proto"] == 17 and packet["udp_src"] == packet["udp_dst"] == 0


def _covers(match, packet, fields=WIDTHS):
    return all(packet[field] in values(match, field) for field in fields)


def claimants(matches, packet):
    """The ids of those that would take the packet but for the others, with the winner first."""
    found = {id_ for id_, match in matches.items() if _covers(match, packet)}
    if is_fragment(packet):
        alike = {}
        for id_, match in matches.items():
            if any(name in match for name in PORTS) and _covers(match, packet, WIDTHS.keys() - PORTS):
                others = tuple(values(match, field) for field in WIDTHS if field not in PORTS)
                alike.setdefault(others, []).append((_order(match), any(_first_ports(match)), id_))
        found.update(min(rivals)[-1] for rivals in alike.values())
    return sorted(found, key=lambda id_: (_order(matches[id_]), _first_ports(matches[id_])))


def close_matches(dice, count):
    """Different matches near PLAIN_PACKET. They come in a few sizes, so that many fix as many bits."""
    found = {}
    while len(found) < count:
        match = {"eth_type": 0x800}
        for field, choices in {
            "vlan_vid": [None, None, None, 7],
            "ip_dscp": [None, None, 10],
            "ip_proto": [None, 17],
            "udp_dst": [None] * 4 + _RANGES,
            "udp_src": [None] * 12 + [5050, "5048-5051", "5048-5050", "0-8191"],
            dice.choice(["eth_src", "eth_dst"]): [None] * 7 + ["mac"],
        }.items():
            choice = dice.choice(choices)
            if choice is not None:
                match[field] = f"00:00:00:00:00:{PLAIN_PACKET[field]:02x}" if choice == "mac" else choice
        if "vlan_vid" in match and dice.random() < 0.5:
            match["vlan_pcp"] = 3
        spare = dice.choice([64, 65, 96]) - sum(_fixed_bits(match, field) for field in WIDTHS)
        source = dice.choice([0, 8, 24, 32, spare])
        lengths = {"ipv4_src": source, "ipv4_dst": spare - source}
        if not all(0 <= length <= 32 for length in lengths.values()):
            continue
        for field, length in lengths.items():
            if length:
                match[field] = str(ip_network((PLAIN_PACKET[field], length), strict=False))
        siblings = [{**match, "udp_dst": dice.choice(_RANGES)} for _ in range(2 * ("udp_dst" in match))]
        for one in [match, *siblings]:
            found[tuple(values(one, field) for field in WIDTHS)] = one
    return list(found.values())[:count]


def contested_packets(dice, matches, count):
    """Packets at the edges of what two of the matches share, and fragments, which at least one covers."""
    pairs = list(itertools.combinations_with_replacement(matches.values(), 2))
    packets = []
    while pairs and len(packets) < count:
        one, other = dice.choice(pairs)
        packet = dict(PLAIN_PACKET)
        for field in WIDTHS:
            a, b = values(one, field), values(other, field)
            if field in PORTS:
                packet[field] = dice.choice([max(a[0], b[0]), min(a[-1], b[-1])])
            elif field.startswith("ipv4") and len(a) < 2**30 and dice.random() < 0.7:
                packet[field] = min(a[-1], b[-1])
            elif field != "eth_dst" and min(len(a), len(b)) > 1 and dice.random() < 0.9:
                packet[field] += 1  # out of reach of most matches that name this field
        if packet["ip_proto"] != 17 or dice.random() < 0.2:
            packet["udp_src"] = packet["udp_dst"] = 0
        if claimants(matches, packet):
            packets.append(packet)
    return packets
