"""Names that differ only by case or by invisible characters.

Such names have the same `plain` form. Most names are their own plain form and are found in their own table,
so an index holds only the others, and costs nothing where all names are in lower case.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Container, Mapping, MutableMapping

from ryu_mood_app.model.text import INVISIBLE

_MAX_SPELLINGS = 8  # of one name; a warning needs only one


def plain(name: str) -> str:
    if name.isascii() and "  " not in name:
        return name.lower()
    return unicodedata.normalize("NFC", " ".join(INVISIBLE.sub("", name).split()).casefold())


def remember(index: MutableMapping[str, tuple[str, ...]], name: str) -> None:
    if (key := plain(name)) != name:
        index[key] = (name, *index.get(key, ()))[:_MAX_SPELLINGS]


def forget(index: MutableMapping[str, tuple[str, ...]], name: str) -> None:
    if (key := plain(name)) in index:
        if others := tuple(other for other in index[key] if other != name):
            index[key] = others
        else:
            del index[key]


def lookalike(name: str, index: Mapping[str, tuple[str, ...]], names: Container[str]) -> str | None:
    """Another of `names` that could pass for this one."""
    key = plain(name)
    if key != name and key in names:
        return key
    return next((other for other in index[key] if other != name), None) if key in index else None
