"""What a column's title means: its field, and any unit that it states."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ryu_mood_app.model.requests import MatchRequest

MATCH_FIELDS = MatchRequest.__struct_fields__
# These become match fields row by row: an address by its form, and a port by the row's protocol.
LOOSE_MATCH_COLUMNS = ("src", "dst", "src_port", "dst_port")
RATE_COLUMNS = ("rate", "guarantee", "down", "up", "min_down", "min_up")
LONGEST_TITLE = 80

_FORMAL = {
    **{name: name for name in ("id", "user", "name", "rate", "ttl", "path", "weight", *MATCH_FIELDS)},
    **{f"match.{name}": name for name in MATCH_FIELDS},
    **dict.fromkeys(("claim", "claims", "demand", "demands"), "rate"),
    "player": "user",
}
_EVERYDAY = {
    "id": "demand_id flow flow_id flow_name demand_name",
    "user": "user_name users owner customer tenant",
    "rate": "bandwidth bw bit_rate speed throughput max_rate rate_limit request requested"
    " requested_rate requested_bandwidth",
    "unit": "unit units rate_unit bandwidth_unit",
    "ttl": "lease duration lifetime",
    "path": "route",
    "each": "each",
    "lends": "lends",
    "starts_at": "starts_at start starts start_time",
    "guarantee": "guarantee guaranteed guaranteed_rate min_rate minimum_rate",
    "weight": "weights",
    "ip_proto": "protocol proto ip_protocol nw_proto",
    "ip_dscp": "dscp",
    "vlan_vid": "vlan vlan_id dl_vlan",
    "eth_type": "ether_type dl_type",
}
# A word for a side goes before each thing, and the first two also inside it: `Dest IP`, `UDP source port`.
_SIDES = {"src": ("src", "source", "from"), "dst": ("dst", "destination", "dest", "to")}
_SIDED = {
    "{}": ("", "ip", "address", "addr", "ip address", "nw", "prefix", "subnet", "network", "host"),
    "{}_port": ("port", "ports", "tp", "l4"),
    "eth_{}": ("mac", "mac address", "dl", "eth"),
    "ipv4_{}": ("ipv4", "ipv4 address"),
    "ipv6_{}": ("ipv6", "ipv6 address"),
    "tcp_{}": ("tcp", "tcp port"),
    "udp_{}": ("udp", "udp port"),
}
_SIDELESS = re.compile(r"(ip|mac)(v[46])?(address)?|address|host|subnet|(tcp|udp)?ports?")
_REMARKS = re.compile(r"(note|comment|description|remark)s?\d*")

_BRACKETS = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]]")
_RATE_UNIT = re.compile(
    r"(kilo|mega|giga|tera|[kmgt]i?)?[ _]?(?:(bits?|bytes?|b)(ps|[ _]?(?:/|per)?[ _]?s(?:ec(?:ond)?)?)?)?",
    re.IGNORECASE,
)
_TIME_UNITS = {
    **dict.fromkeys(("ms", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("min", "mins", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hours"), "h"),
    **dict.fromkeys(("d", "days"), "d"),
}


class Heading(NamedTuple):
    column: str
    unit: str
    is_formal: bool  # a formal title wins over an everyday one for the same column


def title_key(title: str) -> str:
    """Case, spaces and punctuation in titles do not matter."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", title[:LONGEST_TITLE])).casefold()


def _titles() -> Iterator[tuple[str, str]]:
    for column, titles in _EVERYDAY.items():
        yield from ((title, column) for title in titles.split())
    for side, words in _SIDES.items():
        for column, things in _SIDED.items():
            for thing in things:
                first, _, rest = thing.partition(" ")
                yield from ((word + thing, column.format(side)) for word in words)
                yield from ((first + word + rest, column.format(side)) for word in words[:2])
    yield from _FORMAL.items()


_COLUMN_BY_KEY = {title_key(title): column for title, column in _titles()}
_FORMAL_KEYS = {*map(title_key, _FORMAL), "ratebps", "requestedbps"}


def rate_unit(text: str) -> str | None:
    """The unit as `parse_rate` reads it, if the text is one. Bytes stay bytes, for it to refuse."""
    parts = (
        _RATE_UNIT.fullmatch(unicodedata.normalize("NFKC", text)) if 0 < len(text) < LONGEST_TITLE else None
    )
    if not parts:
        return None
    prefix, word, per_second = (part or "" for part in parts.groups())
    if per_second.lower() != "ps":
        per_second = "/s" if per_second else ""
    return (prefix[0] if len(prefix) > 2 else prefix) + word + per_second


def unit_of(column: str, text: str) -> str | None:
    if column in RATE_COLUMNS:
        return rate_unit(text)
    if column == "starts_at":
        return "UTC" if text.upper() in ("UTC", "GMT") else None
    return _TIME_UNITS.get(text.lower()) if column == "ttl" else None


def read_title(title: str, column_of: Callable[[str], str | None] = _COLUMN_BY_KEY.get) -> Heading | None:
    """`Rate (Mbit/s)`, `rate_kbps`, `Bandwidth in Mbps` and `Mbps` all name the rate and its unit.

    `column_of` gives the column for the key of a title that has no unit. By default it knows a demand's.
    """
    if len(title) > LONGEST_TITLE:
        return None
    title = unicodedata.normalize("NFKC", title).strip()
    key = title_key(title)
    if (column := column_of(key)) and not _has_unit_like_s(title):
        return Heading(column, "", key in _FORMAL_KEYS)
    if (parts := _BRACKETS.fullmatch(title)) and (column := column_of(title_key(parts[1]))):
        # Anything else in brackets stays, so that `rate (x1000)` is refused and not read as `rate`.
        unit = parts[2].strip().removeprefix("in ")
        return Heading(column, unit_of(column, unit) or unit, title_key(parts[1]) in _FORMAL_KEYS)
    for head, tail in _splits(title):
        column = column_of(title_key(head)) if head else "rate" if len(tail) > 2 else None
        if column and (stated := unit_of(column, tail)):
            return Heading(column, stated, key in _FORMAL_KEYS)
    return None


def _has_unit_like_s(title: str) -> bool:
    """`start (s)` is a number of seconds, though its key is that of `starts`."""
    return bool(re.search(r"[\W_]s\W*$", title))


def _splits(title: str) -> Iterator[tuple[str, str]]:
    """Every way to cut the title into a name and what may be a unit."""
    if len(title) < 30 and title[-1:].isalpha():
        for cut in range(len(title)):
            yield re.sub(r"[\W_]in[\W_]$", "", title[:cut]), title[cut:]


def is_remark(title: str) -> bool:
    return bool(_REMARKS.fullmatch(title_key(title)))


def hint(title: str, otherwise: str) -> str:
    """What to do about a title that was not understood. Following it never changes what a value means."""
    if heading := read_title(title):
        if heading.column == "unit":
            return "its cells are not units such as Mbit/s"
        return f"another column gives the {heading.column} too, so remove one"
    if _SIDELESS.fullmatch(title_key(title)):
        return f"say which end it is, as in Source {title} or Destination {title}"
    title = unicodedata.normalize("NFKC", title[:LONGEST_TITLE])
    brackets = _BRACKETS.fullmatch(title)
    for head, tail in [(brackets[1], brackets[2].strip())] if brackets else [(title, ""), *_splits(title)]:
        key = title_key(head)
        meant = {column for known, column in _COLUMN_BY_KEY.items() if _is_typo(key, known, column)}
        if len(meant) == 1 and (not tail or unit_of(min(meant), tail)):
            return f"rename it to {min(meant)}" + (f" ({tail})" if tail else "")
    return otherwise


def _is_typo(key: str, known: str, column: str) -> bool:
    """One letter added, dropped or changed, or two swapped."""
    if len(known) < 4 or abs(len(key) - len(known)) > 1:
        return False
    if key[:-1] == known and column in ("rate", "guarantee", "ttl"):
        return False  # the last letter may be a unit
    at = next((i for i, (a, b) in enumerate(zip(key, known)) if a != b), min(len(key), len(known)))
    ours, theirs = key[at:], known[at:]
    swapped = ours[1:2] + ours[:1] + ours[2:]
    return theirs in (ours[1:], swapped) or theirs[1:] in (ours, ours[1:])
