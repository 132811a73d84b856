"""Keeps the players of the stored uplinks and subscribers, at the cost of what changed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Callable, NamedTuple, Optional

from ryu_mood_app.model.state import in_steps
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.network.uplink_players import UplinkPlayer, new_hosts_players, subscriber_players


class Turnover(NamedTuple):
    """What takes a table of demands from one roster to the next."""

    gone: list[str]  # ids
    written: list[UplinkPlayer]


@dataclass(frozen=True)
class Roster:
    """Never changed once made, so a snapshot holds one without copying it."""

    uplinks: Mapping[str, Uplink] = field(default_factory=dict)
    subscribers: Mapping[str, Subscriber] = field(default_factory=dict)

    def updated(self, uplinks: Mapping[str, Uplink], changes: Mapping[str, Optional[Subscriber]]) -> Roster:
        """None removes a subscriber."""
        if not changes and uplinks == self.uplinks:
            return self
        uplinks = self.uplinks if uplinks == self.uplinks else dict(sorted(uplinks.items()))
        subscribers = {**self.subscribers, **changes}
        kept = {name: subscriber for name, subscriber in subscribers.items() if subscriber is not None}
        return Roster(uplinks, kept)

    def turnover(self, before: Roster, touched: Iterable[str], take_turn: Callable[[], None]) -> Turnover:
        """`touched` names the subscribers that may differ. A change of an uplink can concern them all."""
        gone: list[str] = []
        written: list[UplinkPlayer] = []

        def compare(old: list[UplinkPlayer], new: list[UplinkPlayer]) -> None:
            new_ids = {player.id for player in new}
            gone.extend(player.id for player in old if player.id not in new_ids)
            written.extend(player for player in new if player not in old)

        if self.uplinks != before.uplinks:
            touched = {*before.subscribers, *self.subscribers}
            compare(before._new_hosts(), self._new_hosts())
        for names in in_steps(sorted(touched), take_turn):
            for name in names:
                compare(before.players_of(name), self.players_of(name))
        return Turnover(gone, written)

    def players_of(self, name: str) -> list[UplinkPlayer]:
        subscriber = self.subscribers.get(name)
        if subscriber is None:
            return []
        return subscriber_players(subscriber, self.uplinks.values())

    def _new_hosts(self) -> list[UplinkPlayer]:
        return [player for uplink in self.uplinks.values() for player in new_hosts_players(uplink)]
