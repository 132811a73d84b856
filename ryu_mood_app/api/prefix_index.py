"""Many prefixes, each with an owner, kept so that those which overlap another are found quickly."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Generic, TypeVar

from ryu_mood_app.api.replies import paced
from ryu_mood_app.model.prefixes import Prefix
from ryu_mood_app.model.uplinks import Subscriber, Uplink

_Owner = TypeVar("_Owner")


class PrefixIndex(Generic[_Owner]):
    """A prefix that lies within another is left out, and is listed in `nested`."""

    def __init__(self, owned: Iterable[tuple[Prefix, _Owner]]) -> None:
        self._keys: list[bytes] = []
        self._entries: list[tuple[Prefix, _Owner]] = []
        self.nested: list[tuple[tuple[Prefix, _Owner], tuple[Prefix, _Owner]]] = []  # outer and inner
        keyed = [(_key(entry[0]), entry) for entry in owned]
        keyed.sort(key=itemgetter(0))
        for key, entry in paced(keyed):
            if self._entries and self._entries[-1][0].holds(entry[0]):
                self.nested.append((self._entries[-1], entry))
            else:
                self._keys.append(key)
                self._entries.append(entry)

    def overlapping(self, prefix: Prefix) -> Iterator[tuple[Prefix, _Owner]]:
        """The one that holds `prefix`, or else all that lie within it."""
        position = bisect_left(self._keys, _key(prefix))
        if position and self._entries[position - 1][0].holds(prefix):
            yield self._entries[position - 1]
        while position < len(self._entries) and prefix.holds(self._entries[position][0]):
            yield self._entries[position]
            position += 1


def _key(prefix: Prefix) -> bytes:
    """In this order, a prefix comes just before all that lie within it."""
    return b"%c%b%c" % (len(prefix.network), prefix.network, prefix.length)


class Lans:
    """The `lan`s of some uplinks, of which no two overlap."""

    def __init__(self, uplinks: Iterable[Uplink]) -> None:
        self.uplinks = list(uplinks)
        self._index = PrefixIndex([(prefix, uplink) for uplink in self.uplinks for prefix in uplink.lan])

    def hold(self, prefix: Prefix) -> bool:
        """Whether all of the prefix is in one of them."""
        return any(lan.holds(prefix) for lan, _ in self._index.overlapping(prefix))

    def overlap(self, prefix: Prefix) -> bool:
        return any(self._index.overlapping(prefix))

    def uplinks_of(self, subscriber: Subscriber) -> list[Uplink]:
        """As `Subscriber.uplinks_among`, at a cost that does not grow with the number of uplinks."""
        picked = {}
        for prefix in subscriber.prefixes:
            for _, uplink in self._index.overlapping(prefix):
                picked[uplink.name] = uplink
        if picked or not subscriber.macs:
            return list(picked.values())
        return self.uplinks
