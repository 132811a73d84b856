"""What the REST API may ask of the running controller.

A user's token asks through `api/user_readings.py`, which must take other hosts out of whatever is added here.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from typing import Protocol

from ryu_mood_app.model.causes import Owns, owns_everything
from ryu_mood_app.model.uplink_views import SubscriberView, UplinkView
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import DemandView, PortView, Quote, Status, TopologyView, UserRecord


class Readings(Protocol):
    def demands(
        self, demands: Sequence[Demand], *, unjudged: Container[str] = (), owns: Owns = owns_everything
    ) -> Iterator[DemandView]:
        """How some stored demands fare, in order. One that no plan has covered yet is `pending`.

        Those whose ids are in `unjudged` read `pending` whatever the switches say, which saves time.
        A reason says where a host is only if the reader `owns` the host.
        """

    def demand_states(self) -> dict[str, int]:
        """How many demands are in each state."""

    def ports(self, *, players: bool) -> list[PortView]:
        """Every port that a switch reports or that has a capacity, in order."""

    def port(self, port: Port) -> PortView | None: ...

    def uplinks(self, uplinks: Sequence[Uplink], *, players: bool) -> list[UplinkView]:
        """How some stored uplinks fare, in order. One that no plan has covered yet is `pending`."""

    def subscribers(self, subscribers: Sequence[Subscriber]) -> list[SubscriberView]:
        """As `uplinks`."""

    def planned_rule(self) -> str | None:
        """The rule that gave the ports' present shares. None while it is failing."""

    def users(self) -> list[UserRecord]:
        """The last epoch's records, by name."""

    def user(self, name: str) -> UserRecord | None: ...

    def history(self, name: str, limit: int) -> list[UserRecord]:
        """The user's latest records, oldest first."""

    def quote(
        self, demands: Sequence[Demand], at: float | None, allowance: int | None, owns: Owns = owns_everything
    ) -> Quote:
        """With `at`, a Unix time, against the demands and bookings that will hold then.

        `allowance` bounds the flow entries of their port ranges, as in range_queue.py.
        """

    def topology(self) -> TopologyView: ...

    def status(self) -> Status: ...

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        """Block until an epoch later than `after` has ended, or the time is up. Returns the last epoch."""
