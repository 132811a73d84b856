"""What the REST API may ask of the running controller.

A user's token asks through `api/user_readings.py`, which must take other hosts out of whatever is added here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import DemandView, PortView, Quote, Status, TopologyView, UserRecord


class Readings(Protocol):
    def demand(self, demand: Demand, *, brief: bool = False) -> DemandView:
        """How a stored demand fares. One that no plan has covered yet is `pending`.

        With `brief`, it is shown as `pending` without asking, as it was when it had just been written.
        """

    def demand_states(self) -> dict[str, int]:
        """How many demands are in each state."""

    def ports(self, *, players: bool) -> list[PortView]:
        """Every port that a switch reports or that has a capacity, in order."""

    def port(self, port: Port) -> PortView | None: ...

    def users(self) -> list[UserRecord]:
        """The last epoch's records, by name."""

    def user(self, name: str) -> UserRecord | None: ...

    def history(self, name: str, limit: int) -> list[UserRecord]:
        """The user's latest records, oldest first."""

    def quote(self, demands: Sequence[Demand], at: float | None, allowance: int | None) -> Quote:
        """With `at`, a Unix time, against the demands and bookings that will hold then.

        `allowance` bounds the flow entries of their port ranges, as in range_queue.py.
        """

    def topology(self) -> TopologyView: ...

    def status(self) -> Status: ...

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        """Block until an epoch later than `after` has ended, or the time is up. Returns the last epoch."""
