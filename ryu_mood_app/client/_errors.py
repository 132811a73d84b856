"""What the client raises."""

from __future__ import annotations

from collections.abc import Sequence

from ryu_mood_app.model.uplink_views import ImportNote
from ryu_mood_app.model.views import DemandView
from ryu_mood_app.model.waiting import awaits_traffic


class ClientError(Exception):
    """The base of all that the client raises."""


class Unreachable(ClientError):
    """No controller answered."""


class ApiError(ClientError):
    """The controller refused. `index` and `field` say which demand and which part of it, where it said.

    Where it refused an import of subscribers, `errors` has every fault.
    """

    def __init__(
        self,
        status: int,
        detail: str,
        field: str | None = None,
        index: int | None = None,
        errors: Sequence[ImportNote] = (),
    ) -> None:
        super().__init__(status, detail, field, index)
        self.errors = list(errors)
        self.status, self.detail, self.field, self.index = status, detail, field, index

    def __str__(self) -> str:
        return self.detail


class NotEnforced(ClientError):
    """`wait_enforced` ran out of time. `demands` holds those that were not enforced."""

    def __init__(self, demands: list[DemandView]) -> None:
        super().__init__(demands)
        self.demands = demands

    def __str__(self) -> str:
        named = [f"{demand.id} is {demand.state} ({demand.reason})" for demand in self.demands[:3]]
        if len(self.demands) > len(named):
            named.append(f"{len(self.demands) - len(named)} more are not enforced")
        if any(map(awaits_traffic, self.demands)):
            named.append("send first, or wait with before_traffic=True")
        return "; ".join(named)
