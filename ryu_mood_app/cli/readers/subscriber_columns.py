"""The columns of a list of subscribers: LibreQoS's ShapedDevices.csv, or a sheet in its author's words."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.readers import columns
from ryu_mood_app.cli.readers.columns import Heading, title_key
from ryu_mood_app.cli.readers.table import Layout, Rivals, Table
from ryu_mood_app.model.text import shown

_NUMBERED = "(name|id|no|nr|num|number)?"
# Of those that a file has, the first names the subscribers. A flat keeps its name when its tenant leaves.
_NAMES = {
    "circuit_id": "circuitid",
    "circuit_name": "circuit(name)?",
    "subscriber": f"subscriber{_NUMBERED}",
    "flat": f"(flat|apartment|apt|house|office){_NUMBERED}|unit(name|id|no|nr|number)",
    "name": "(full)?name",
    "user": f"(user|login|account){_NUMBERED}",
    "customer": f"(customer|client|tenant|resident|member|owner|student|company){_NUMBERED}",
    "room": f"room{_NUMBERED}",
    "id": "id",
    "device": "(device|host)(name)?",
}
_ADDRESS = "(address|addr|prefix|subnet|network|range)(e?s)?"
_ADDRESSES = {
    "ipv6": rf"(lan|static|assigned)?ipv?6({_ADDRESS})?\d?",
    "ip": rf"(lan|static|fixed|assigned|device|client|host)?ip(v?4)?(s|{_ADDRESS})?\d?|cidr",
    "mac": rf"(device|client|host|router)?mac(s|{_ADDRESS})?\d?|(hardware|hw|ethernet)address",
    "address": rf"{_ADDRESS}\d?|ip(or)?mac({_ADDRESS})?",  # which may also be a postal one
}
_OTHERS = {"place": "block|building|floor", "unit": "(rate|speed)?units?"}
_PATTERNS = {column: re.compile(pattern) for column, pattern in {**_NAMES, **_ADDRESSES, **_OTHERS}.items()}
# A rate's title is made of these words, in any order.
_RATE_WORD = (
    "(?P<down>down(?:load|stream|link)?|dl)|(?P<up>up(?:load|stream|link)?|ul)"
    "|(?P<min>min(?:imum)?|guaranteed?|committed|cir)|max(?:imum)?|speed|rate|limit|bandwidth|bw|plan|cap"
)
_RATE_TITLE = re.compile(f"(?:{_RATE_WORD})+")
_LIKE_A_RATE = re.compile(r"bps|bits?\b|download|upload|\b(down|up|rx|tx)\b", re.IGNORECASE)
_CHOSEN = "chosen"  # the column of --name-column, where its title means nothing to us


class SubscriberLayout(Layout):
    """`rate` and `guarantee` are a plan and a minimum for both directions."""

    items = "rows"
    example_titles = "name, IP address, download (Mbps) and upload (Mbps)"
    gathers_faults = True

    def __init__(self, name_title: str | None) -> None:
        self._name_key = title_key(name_title or "")

    def read_title(self, title: str) -> Heading | None:
        first, _, rest = title.partition(" ")
        if rest and len(first) > 3 and columns.rate_unit(first):
            title = f"{rest} ({first})"  # Mbps down
        if title.isupper():
            title = title.replace("BPS", "bps")  # among capitals, MBPS does not speak of bytes
        if heading := columns.read_title(title, _column_of):
            # Beside Upload, a column Uplink says which line the subscriber is on.
            is_formal = heading.column in columns.RATE_COLUMNS and title_key(title) != "uplink"
            return heading._replace(is_formal=is_formal)
        if self._name_key and title_key(title) == self._name_key:
            return Heading(_CHOSEN, "", is_formal=True)
        return None

    def has_main_column(self, named: Collection[str]) -> bool:
        return not _ADDRESSES.keys().isdisjoint(named)

    def settle(self, rivals: Rivals) -> None:
        if "unit" in rivals and _NAMES.keys().isdisjoint(rivals):
            rivals["flat"] = rivals.pop("unit")
        # Beside a column for downloads, one such as Plan holds the plan's name.
        for both, down in (("rate", "down"), ("guarantee", "min_down")):
            if down in rivals:
                rivals.pop(both, None)
        for column in [*_NAMES, *_ADDRESSES, "place"]:
            while len(rivals.get(column, ())) > 1:
                place, heading = rivals[column].pop()
                rivals[f"{column} {place}"] = [(place, heading)]

    def is_comment(self, table: Table, cells: list[str]) -> bool:
        if not is_libreqos(table):
            return super().is_comment(table, cells)
        if cells[0].startswith("#") and table.separator and any("\n" in cell for cell in cells):
            raise Failure(
                f"{table.name}: the comment {shown(cells[0])} opens a quote that takes in other rows"
            )
        return cells[0].startswith("#")

    def may_run_over(self, table: Table, cells: list[str], header: Sequence[str]) -> bool:
        """A remark after all that we read may hold commas. A number there was pushed by another comma."""
        after = max(table.places, default=0) + 1
        if not table.separator or after == len(header) or not columns.is_remark(header[after]):
            return False
        return cells[after][:1].isalpha()


def _column_of(key: str) -> str | None:
    for column, pattern in _PATTERNS.items():
        if pattern.fullmatch(key):
            return column
    words = _RATE_TITLE.fullmatch(key)
    if not words:
        return None
    if words["down"] and words["up"] and words.start("up") < words.start("down"):
        return None  # a cell such as 10/2 is read with the download first
    if bool(words["down"]) == bool(words["up"]):
        return "guarantee" if words["min"] else "rate"
    direction = "down" if words["down"] else "up"
    return f"min_{direction}" if words["min"] else direction


def kind_of(column: str) -> str:
    """A second column of one kind has its place after a space."""
    return column.partition(" ")[0]


def is_libreqos(table: Table) -> bool:
    """Any two of these will do, since --ignore-column may take one away."""
    return len(table.titles.keys() & {"circuit_id", "circuit_name", "min_down"}) >= 2


def name_columns(table: Table) -> list[str]:
    """The columns that could name the subscribers, best first."""
    filled = [column for column in table.places.values() if column in table.filled]
    return [column for kind in _NAMES for column in filled if kind_of(column) == kind]


def address_columns(table: Table) -> list[str]:
    return [column for _, column in sorted(table.places.items()) if kind_of(column) in _ADDRESSES]


def looks_like_a_rate(title: str) -> bool:
    """For a title that was not understood."""
    if _LIKE_A_RATE.search(title[: columns.LONGEST_TITLE].replace("_", " ")):
        return True
    return bool(difflib.get_close_matches(title_key(title), ["download", "upload", "speed"], cutoff=0.8))
