"""Each port's game, as the API shows it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan, whole_bps
from ryu_mood_app.fairness import ignores_weights
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.values import Policy, Port, format_dpid, short_dpid
from ryu_mood_app.model.views import CapacitySource, PlayerView, PortRef, PortView

_NO_POLICY = Policy()


def port_ref(port: Port) -> PortRef:
    return PortRef(format_dpid(port.dpid), port.port)


def capacity_warning(port: Port, bps: int, source: CapacitySource) -> str | None:
    mend = f"set it with `capacities = {port}=RATE` or PUT /mood/v1/ports/{short_dpid(port.dpid)}/{port.port}"
    if source == "reported":
        return (
            f"port {port} has no configured capacity, so its reported speed of {format_rate(bps)} is used, "
            f"which is wrong for a virtual or shaped link such as Mininet's: {mend}"
        )
    if source == "unknown":
        return f"port {port} has no configured capacity and no reported speed, so it limits nobody: {mend}"
    return None


class PortViews:
    """The sums over one plan and one epoch's counters, from which any port's view is a few slices."""

    def __init__(self, plan: Plan, delivered: NDArray[np.int64]) -> None:
        self.plan = plan
        incidence, sharing = plan.incidence, plan.sharing
        requested, allocated, got = (
            np.bincount(incidence.player_of_hop, by_slot[plan.hop_slot], len(sharing.claim))
            for by_slot in (plan.snapshot.columns.requested, plan.allocated, delivered)
        )
        self._players = (
            requested,
            sharing.claim,
            sharing.min_right,
            sharing.max_right,
            sharing.share,
            allocated,
            got,
        )
        self._totals = np.array(
            [
                np.bincount(incidence.player_port, part, len(plan.ports))
                for part in (sharing.claim, allocated, got)
            ],
            np.int64,
        ).T.tolist()
        self._indices = np.array([sharing.mood, sharing.jain, sharing.fairness]).T.round(12).tolist()

    def claimed(self) -> list[Port]:
        return [self.plan.ports[index] for index in np.flatnonzero(np.diff(self.plan.incidence.port_start))]

    def view(
        self, port: Port, capacity: int, source: CapacitySource, *, players: bool, sent_bps: int | None = None
    ) -> PortView:
        plan, snapshot = self.plan, self.plan.snapshot
        index = snapshot.ports.get(port)
        claimed, allocated, delivered = (0, 0, 0) if index is None else self._totals[index]
        mood, jain, fairness = (1.0, 1.0, 1.0) if index is None else self._indices[index]
        start, end = (0, 0) if index is None else plan.incidence.port_start[index : index + 2].tolist()
        fabric = snapshot.topology.fabric
        leftover = plan.leftovers.get(port.dpid, {}).get(port.port)
        met = index is None or bool(plan.sharing.guarantees_met[index])
        return PortView(
            dpid=format_dpid(port.dpid),
            port=port.port,
            up=fabric.role(port) in ("edge", "link"),
            peer=port_ref(fabric.links[port]) if port in fabric.links else None,
            capacity_bps=capacity,
            capacity_source=source,
            warning=capacity_warning(port, capacity, source),
            estate_bps=round(capacity * (1 - snapshot.settings.headroom)),
            claimed_bps=claimed,
            allocated_bps=allocated,
            delivered_bps=delivered,
            best_effort_bps=1000 * leftover.undeclared_kbit if leftover else capacity,
            mood=mood,
            jain_index=jain,
            player_fairness_index=fairness,
            player_count=end - start,
            players=self._player_views(slice(start, end)) if players and end > start else [],
            name=fabric.port_names.get(port),
            sent_bps=sent_bps,
            guarantees_met=met,
            warnings=self._policy_warnings(slice(start, end), met),
        )

    def _policy_warnings(self, span: slice, guarantees_met: bool) -> list[str]:
        snapshot = self.plan.snapshot
        found = (
            [] if guarantees_met else ["the guarantees do not fit, so the rule divides the port among them"]
        )
        if snapshot.policies and ignores_weights(snapshot.rule):
            codes = self.plan.incidence.player_user[span].tolist()
            if len({snapshot.policies.get(code, _NO_POLICY).weight for code in codes}) > 1:
                found.append(f"rule {snapshot.rule} ignores weights")
        return found

    def _player_views(self, span: slice) -> list[PlayerView]:
        sharing, names = self.plan.sharing, self.plan.snapshot.user_names
        claims = sharing.claim[span]
        dfs = np.divide(sharing.allocated[span], claims, out=np.ones(len(claims)), where=claims > 0)
        rows = zip(
            self.plan.incidence.player_user[span].tolist(),
            sharing.case[span].tolist(),
            sharing.ps[span].round(9).tolist(),
            dfs.round(9).tolist(),
            *(whole_bps(figure[span]).tolist() for figure in self._players),
        )
        views = [
            PlayerView(names[code], asked, claim, least, most, case, share, allocated, got, ps, fraction)
            for code, case, ps, fraction, asked, claim, least, most, share, allocated, got in rows
        ]
        policies = self.plan.snapshot.policies
        for code, view in zip(self.plan.incidence.player_user[span].tolist(), views) if policies else ():
            policy = policies.get(code, _NO_POLICY)
            view.guarantee_bps, view.weight = policy.guarantee_bps, policy.weight
        return sorted(views, key=lambda view: view.user)
