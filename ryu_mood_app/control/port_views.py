"""Each port's game, as the API shows it."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan, whole_bps
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.fairness import ignores_weights
from ryu_mood_app.model.crowding import crowding_warning
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import Policy, Port, Resource, format_dpid, short_dpid
from ryu_mood_app.model.views import CapacitySource, PlayerView, PortRef, PortView

_NO_POLICY = Policy()
# Fractions are rounded, so that floating-point error does not show.
_PORT_DIGITS = 12
_PLAYER_DIGITS = 9


def port_ref(port: Port) -> PortRef:
    return PortRef(format_dpid(port.dpid), port.port)


def capacity_warning(port: Port, bps: int, source: CapacitySource) -> str | None:
    """None for a port whose capacity was configured."""
    mend = f"set it with `capacities = {port}=RATE` or PUT /mood/v1/ports/{short_dpid(port.dpid)}/{port.port}"
    if source == "reported":
        return (
            f"port {port} has no configured capacity, so its reported speed of {format_rate(bps)} is used, "
            f"which is wrong for a virtual or shaped link such as Mininet's: {mend}"
        )
    if source == "unknown":
        return f"port {port} has no configured capacity and no reported speed, so it limits nobody: {mend}"
    return None


class _Game(NamedTuple):
    """The figures of one port's game. The defaults are for a port that no demand has ever claimed."""

    claimed_bps: int = 0
    allocated_bps: int = 0
    delivered_bps: int = 0
    mood: float = 1.0
    jain_index: float = 1.0
    player_fairness_index: float = 1.0
    guarantees_met: bool = True
    quiet_count: int = 0
    set_aside_bps: int = 0
    lent_bps: int = 0
    # The port's players are this run of the plan's.
    players_start: int = 0
    players_end: int = 0


class PortViews:
    """The sums over one plan and one epoch's counters, from which any port's view is a few slices."""

    def __init__(self, plan: Plan, shown: ShownRates) -> None:
        self.plan = plan
        # These are by player.
        self._requested_bps = self._sum_by_player(plan.division.requests)
        self._allocated_bps = self._sum_by_player(shown.allocated)
        self._delivered_bps = self._sum_by_player(shown.delivered)
        self._quiet_use_bps = self._sum_by_player(shown.quiet_use)
        self._lent_bps = self._sum_by_player(shown.lent)
        self._is_quiet = self._sum_by_player(~plan.quiet) == 0
        self._game_rows = self._rows_by_port()

    @cached_property
    def _guarantee_bps(self) -> NDArray[np.int64] | None:
        """By player: as it was set, unless it has shrunk on an oversold line."""
        plan, minimums = self.plan, self.plan.division.minimums
        if minimums is None:
            return None
        owed_bps = minimums.owed_bps(plan.division.claims(plan.quiet), plan.set_aside_bps)
        has_shrunk = owed_bps < np.minimum(minimums.by_player, plan.sharing.claim)
        return whole_bps(np.where(has_shrunk, owed_bps, minimums.by_player))

    def _sum_by_player(self, by_slot: NDArray[Any]) -> NDArray[Any]:
        plan = self.plan
        by_hop = by_slot[plan.hop_slot] * plan.hops.hop_charge
        return np.bincount(plan.incidence.player_of_hop, by_hop, len(plan.sharing.claim))

    def _sum_by_port(self, by_player: NDArray[Any]) -> NDArray[np.int64]:
        return np.bincount(self.plan.incidence.player_port, by_player, len(self.plan.ports)).astype(np.int64)

    def _rows_by_port(self) -> list[tuple[Any, ...]]:
        """By port index, the fields of a `_Game`. Numbers leave numpy far quicker in bulk than singly."""
        sharing = self.plan.sharing
        port_start = self.plan.incidence.port_start
        columns = (
            self._sum_by_port(sharing.claim + self._quiet_use_bps),
            self._sum_by_port(self._allocated_bps),
            self._sum_by_port(self._delivered_bps),
            sharing.mood.round(_PORT_DIGITS),
            sharing.jain.round(_PORT_DIGITS),
            sharing.fairness.round(_PORT_DIGITS),
            sharing.guarantees_met,
            self._sum_by_port(self._is_quiet),
            whole_bps(self.plan.set_aside_bps),
            self._sum_by_port(self._lent_bps),
            port_start[:-1],
            port_start[1:],
        )
        lists = [column.tolist() for column in columns]
        return list(zip(*lists))

    def _game(self, port: Resource) -> _Game:
        index = self.plan.snapshot.ports.get(port)
        if index is None:
            return _Game()
        return _Game._make(self._game_rows[index])

    def view(
        self,
        resource: Resource,
        capacity: int,
        source: CapacitySource,
        *,
        players: bool,
        sent_bps: int | None = None,
    ) -> PortView:
        """`players` says whether to list them, or only to count them."""
        snapshot = self.plan.snapshot
        fabric = snapshot.topology.fabric
        port = snapshot.port_of(resource)
        peer = fabric.links.get(port)
        estate_bps = round(capacity * (1 - snapshot.settings.headroom))
        game = self._game(resource)
        span = slice(game.players_start, game.players_end)
        player_count = game.players_end - game.players_start
        player_views = []
        if players and player_count:
            player_views = self._player_views(span)
        warnings = self._policy_warnings(span, game.guarantees_met)
        if source != "unknown" and player_count > 1:
            warnings += self._crowding_warnings(span, estate_bps)
        return PortView(
            dpid=format_dpid(port.dpid),
            port=port.port,
            up=fabric.role(port) in ("edge", "link"),
            peer=None if peer is None else port_ref(peer),
            capacity_bps=capacity,
            capacity_source=source,
            warning=capacity_warning(port, capacity, source),
            estate_bps=estate_bps,
            claimed_bps=game.claimed_bps,
            allocated_bps=game.allocated_bps,
            delivered_bps=game.delivered_bps,
            best_effort_bps=self._best_effort_bps(resource, capacity),
            mood=game.mood,
            jain_index=game.jain_index,
            player_fairness_index=game.player_fairness_index,
            player_count=player_count,
            players=player_views,
            name=fabric.port_names.get(port),
            sent_bps=sent_bps,
            guarantees_met=game.guarantees_met,
            warnings=warnings,
            quiet_count=game.quiet_count,
            set_aside_bps=game.set_aside_bps,
            lent_bps=game.lent_bps,
        )

    def _best_effort_bps(self, port: Resource, capacity: int) -> int:
        if not isinstance(port, Port):
            return capacity  # no meter limits what a port receives without a demand
        leftover = self.plan.leftovers.get(port.dpid, {}).get(port.port)
        if leftover is None:
            return capacity
        return 1000 * leftover.undeclared_kbit

    def _policy_warnings(self, span: slice, guarantees_met: bool) -> list[str]:
        snapshot = self.plan.snapshot
        warnings = []
        if not guarantees_met:
            warnings.append("the guarantees do not fit, so the rule divides the port among them")
        if snapshot.policies and ignores_weights(snapshot.rule):
            user_codes = self.plan.incidence.player_user[span].tolist()
            weights = {snapshot.policies.get(code, _NO_POLICY).weight for code in user_codes}
            if len(weights) > 1:
                warnings.append(f"rule {snapshot.rule} ignores weights")
        return warnings

    def _crowding_warnings(self, span: slice, estate_bps: int) -> list[str]:
        """Quiet lenders count with their requests, so that the warning does not come and go with traffic."""
        minimums = self.plan.division.minimums
        if minimums is None:
            return []
        requested_bps = self._requested_bps[span]
        owed_bps = np.minimum(minimums.by_player[span], requested_bps)
        warning = crowding_warning(owed_bps.sum(), requested_bps.sum(), estate_bps)
        return [warning] if warning else []

    def _player_views(self, span: slice) -> list[PlayerView]:
        """Of one port's players, in the order of their names."""
        sharing = self.plan.sharing
        snapshot = self.plan.snapshot
        user_codes = self.plan.incidence.player_user[span].tolist()
        # A quiet lender is no part of the game. Its use reads as a claim that is met in full.
        use = self._quiet_use_bps[span]
        claims = sharing.claim[span] + use
        dfs = np.divide(sharing.allocated[span] + use, claims, out=np.ones(len(claims)), where=claims > 0)
        # These are in the order of the fields of a `PlayerView`.
        columns = (
            [snapshot.user_names[code] for code in user_codes],
            whole_bps(self._requested_bps[span]).tolist(),
            whole_bps(claims).tolist(),
            whole_bps(sharing.min_right[span] + use).tolist(),
            whole_bps(sharing.max_right[span] + use).tolist(),
            sharing.case[span].tolist(),
            whole_bps(sharing.share[span] + use).tolist(),
            whole_bps(self._allocated_bps[span]).tolist(),
            whole_bps(self._delivered_bps[span]).tolist(),
            sharing.ps[span].round(_PLAYER_DIGITS).tolist(),
            dfs.round(_PLAYER_DIGITS).tolist(),
        )
        views = [PlayerView(*row) for row in zip(*columns)]
        lending = zip(self._is_quiet[span].tolist(), self._lent_bps[span].tolist(), use.tolist())
        for view, (quiet, lent_bps, use_bps) in zip(views, lending):
            view.quiet = quiet
            view.lent_bps = int(lent_bps)
            view.quiet_use_bps = int(use_bps)
        if snapshot.policies:
            for code, view in zip(user_codes, views):
                view.weight = snapshot.policies.get(code, _NO_POLICY).weight
        if self._guarantee_bps is not None:
            for view, guarantee_bps in zip(views, self._guarantee_bps[span].tolist()):
                view.guarantee_bps = guarantee_bps
        return sorted(views, key=lambda view: view.user)
