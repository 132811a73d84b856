"""The controller's readings as a user's token may see them: without other hosts' addresses and places.

A handler is given these in place of the real ones, so a new route shows nothing that is hidden here.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from ryu_mood_app.api.redaction import redact, redact_about
from ryu_mood_app.api.replies import paced
from ryu_mood_app.api.sight import Sight, packed_address
from ryu_mood_app.control.queries import Readings
from ryu_mood_app.model.causes import Owns, owns_everything
from ryu_mood_app.model.uplink_views import SubscriberView, UplinkView
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import Demand, Port
from ryu_mood_app.model.views import (
    DemandView,
    HostView,
    PlayerView,
    PortView,
    Quote,
    QuotedUser,
    Status,
    SwitchView,
    TopologyView,
    UserRecord,
)

_Row = TypeVar("_Row", PlayerView, QuotedUser, UserRecord)
_OWNER_ONLY = "shown to its owner only"


class UserReadings:
    """The token decides what the reader owns, whatever a handler passes as `owns`."""

    def __init__(self, readings: Readings, sight: Sight) -> None:
        self._readings = readings
        self._sight = sight

    def demands(
        self, demands: Sequence[Demand], *, unjudged: Container[str] = (), owns: Owns = owns_everything
    ) -> Iterator[DemandView]:
        views = self._readings.demands(demands, unjudged=unjudged, owns=self._sight.owns)
        return map(self._demand, demands, views)

    def demand_states(self) -> dict[str, int]:
        return self._readings.demand_states()

    def ports(self, *, players: bool) -> list[PortView]:
        return [self._port(view) for view in paced(self._readings.ports(players=players))]

    def port(self, port: Port) -> PortView | None:
        view = self._readings.port(port)
        return None if view is None else self._port(view)

    def uplinks(self, uplinks: Sequence[Uplink], *, players: bool) -> list[UplinkView]:
        return list(map(self._uplink, uplinks, self._readings.uplinks(uplinks, players=players)))

    def subscribers(self, subscribers: Sequence[Subscriber]) -> list[SubscriberView]:
        return [self._subscriber(view) for view in paced(self._readings.subscribers(subscribers))]

    def planned_rule(self) -> str | None:
        return self._readings.planned_rule()

    def users(self) -> list[UserRecord]:
        return self._renamed(self._readings.users())

    def user(self, name: str) -> UserRecord | None:
        player = self._player_named(name)
        record = None if player is None else self._readings.user(player)
        return None if record is None else replace(record, user=name)

    def history(self, name: str, limit: int) -> list[UserRecord]:
        player = self._player_named(name)
        if player is None:
            return []
        return [replace(record, user=name) for record in self._readings.history(player, limit)]

    def quote(
        self, demands: Sequence[Demand], at: float | None, allowance: int | None, owns: Owns = owns_everything
    ) -> Quote:
        quote = self._readings.quote(demands, at, allowance, self._sight.owns)
        matches = {demand.id: demand.match for demand in demands}
        quoted = []
        for view in paced(quote.demands):
            reason = view.reason and redact_about(matches[view.id], view.reason, self._sight)
            quoted.append(replace(view, reason=reason))
        others = sorted(self._renamed(quote.others), key=attrgetter("loss_bps"), reverse=True)
        return replace(quote, demands=quoted, others=others)

    def topology(self) -> TopologyView:
        view = self._readings.topology()
        own_parts = map(self._own_part, paced(view.hosts))
        return replace(view, hosts=[host for host in own_parts if host is not None])

    def status(self) -> Status:
        status = self._readings.status()
        return replace(
            status,
            switches=[self._switch(switch) for switch in status.switches],
            problems=self._redacted(status.problems),
            warnings=self._redacted(status.warnings),
        )

    def wait_for_epoch(self, after: int, timeout: float) -> int:
        return self._readings.wait_for_epoch(after, timeout)

    def _demand(self, demand: Demand, view: DemandView) -> DemandView:
        if not self._sight.caller.may_see(demand.user):
            user = self._sight.name_of(demand.user)
            return replace(view, user=user, match=None, reason=_OWNER_ONLY, cause=None, warnings=[])
        reason = redact_about(demand.match, view.reason, self._sight)
        warnings = [redact_about(demand.match, warning, self._sight) for warning in view.warnings]
        return replace(view, reason=reason, warnings=warnings)

    def _port(self, view: PortView) -> PortView:
        return replace(
            view,
            players=self._renamed(view.players),
            warnings=self._redacted(view.warnings),
            receiving=view.receiving and self._port(view.receiving),
        )

    def _uplink(self, uplink: Uplink, view: UplinkView) -> UplinkView:
        """Of its `lan`, a user sees the prefixes in which it has an address."""
        return replace(
            view,
            lan=[str(prefix) for prefix in uplink.lan if self._sight.has_address_in(prefix)],
            reason=redact(view.reason, self._sight),
            down=replace(view.down, players=self._renamed(view.down.players)),
            up=replace(view.up, players=self._renamed(view.up.players)),
            warnings=self._redacted(view.warnings),
        )

    def _subscriber(self, view: SubscriberView) -> SubscriberView:
        if not self._sight.caller.may_see(view.name):
            name = self._sight.name_of(view.name)
            return replace(view, name=name, addresses=None, reason=_OWNER_ONLY, cause=None, warnings=[])
        return replace(view, reason=redact(view.reason, self._sight), warnings=self._redacted(view.warnings))

    def _switch(self, view: SwitchView) -> SwitchView:
        trouble = view.trouble and redact(view.trouble, self._sight)
        return replace(view, trouble=trouble, warnings=self._redacted(view.warnings))

    def _own_part(self, host: HostView) -> HostView | None:
        """One MAC address may stand for several users' IP addresses, as a router's or a hypervisor's does."""
        own = [address for address in host.addresses if self._sight.owns(packed_address(address))]
        if own or self._sight.owns(packed_address(host.mac)):
            return replace(host, addresses=own)
        return None

    def _player_named(self, name: str) -> str | None:
        return self._sight.player_named(name, (record.user for record in self._readings.users()))

    def _renamed(self, rows: Sequence[_Row]) -> list[_Row]:
        """Sorted anew, since the order of the addresses would tell roughly what they are."""
        renamed = [replace(row, user=self._sight.name_of(row.user)) for row in paced(rows)]
        return sorted(renamed, key=attrgetter("user"))

    def _redacted(self, texts: list[str]) -> list[str]:
        return [redact(text, self._sight) for text in texts]
