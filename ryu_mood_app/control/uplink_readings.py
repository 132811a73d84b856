"""How each uplink and each subscriber fares, as the API shows it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ryu_mood_app.control.demand_warnings import hosts_warnings, switches_warnings
from ryu_mood_app.control.port_views import PortViews, port_ref
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.switch_report import UNHEARD
from ryu_mood_app.control.uplink_check import carried_bps
from ryu_mood_app.control.uplink_verdicts import minimums_warning, uplink_verdict, worst
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.causes import Cause, Verdict
from ryu_mood_app.model.prefixes import is_within
from ryu_mood_app.model.uplink_views import LineView, PlanView, SubscriberView, UplinkView
from ryu_mood_app.model.uplinks import Subscriber, Uplink
from ryu_mood_app.model.values import DIRECTIONS, Direction, short_dpid
from ryu_mood_app.network.uplink_players import new_hosts_user, subscriber_id
from ryu_mood_app.network.uplink_sites import Site

_NEXT_EPOCH = Cause.NEXT_EPOCH.verdict()
_ALL_METERED = Cause.ALL_METERED.verdict()
_ADDRESSES_NAMED = 3


class UplinkViews:
    """For one plan, one epoch's counters and one set of reports. `slots` is by id, and may be ahead."""

    def __init__(
        self, verdicts: Verdicts, shown: ShownRates, games: PortViews, slots: Mapping[str, int]
    ) -> None:
        self._plan = verdicts.plan
        self._snapshot = verdicts.plan.snapshot
        self._verdicts = verdicts
        self._shown = shown
        self._games = games
        self._slots = slots

    def uplink(self, uplink: Uplink, *, players: bool) -> UplinkView:
        """Until a plan has it as it is stored, it is `pending`, and shows the shares that it had."""
        site = self._snapshot.sites.sites.get(uplink.name)
        verdict = _NEXT_EPOCH
        if self._snapshot.roster.uplinks.get(uplink.name) == uplink:
            verdict = uplink_verdict(self._verdicts, uplink)
        view = UplinkView(
            name=uplink.name,
            ports=[str(given) for given in uplink.given_ports],
            found_ports=[],
            lan=[str(prefix) for prefix in uplink.lan],
            default_down_bps=uplink.default_down_bps,
            default_up_bps=uplink.default_up_bps,
            state=verdict.state,
            cause=verdict.cause.code,
            reason=verdict.reason,
            down=self._line(uplink, site, "down", players=players),
            up=self._line(uplink, site, "up", players=players),
        )
        if site is not None:
            self._add_site(view, site)
        return view

    def _line(self, uplink: Uplink, site: Site | None, direction: Direction, *, players: bool) -> LineView:
        capacity_bps = uplink.capacity_bps(direction)
        if site is None:
            return LineView(capacity_bps, uplink.default_plan_bps(direction))
        game = self._games.view(site.line(direction), capacity_bps, "rest", players=players)
        view = LineView(
            capacity_bps=capacity_bps,
            default_plan_bps=uplink.default_plan_bps(direction),
            estate_bps=game.estate_bps,
            claimed_bps=game.claimed_bps,
            allocated_bps=game.allocated_bps,
            delivered_bps=game.delivered_bps,
            carried_bps=carried_bps(site, direction, self._verdicts.reports.get(site.dpid, UNHEARD)),
            mood=game.mood,
            jain_index=game.jain_index,
            player_fairness_index=game.player_fairness_index,
            player_count=game.player_count,
            quiet_count=game.quiet_count,
            set_aside_bps=game.set_aside_bps,
            players=game.players,
        )
        new_hosts = self._snapshot.new_hosts_slots[uplink.name][direction]
        if not self._plan.allocated[new_hosts]:  # they are nobody, unless they are so busy as to take a share
            view.players = [player for player in view.players if player.user != new_hosts_user(uplink.name)]
            view.player_count -= 1
            view.quiet_count -= self._plan.quiet.item(new_hosts)
        return view

    def _add_site(self, view: UplinkView, site: Site) -> None:
        plan, snapshot = self._plan, self._snapshot
        fabric = snapshot.topology.fabric
        found = [port for port in site.ports if fabric.role(port) is not None]
        view.found_ports = [port_ref(port) for port in found]
        view.subscribers = int(snapshot.columns.of_subscriber[plan.slots_at(site.line("down"))].sum())
        hosts: set[int] = set()
        for direction, slot in snapshot.new_hosts_slots[view.name].items():
            own_hosts = plan.hosts_of(slot)
            hosts.update(snapshot.columns.user[own_hosts].tolist())
            if len(own_hosts) >= snapshot.settings.each_max_hosts:
                view.warnings.append("it has as many hosts as each_max_hosts allows: any more share one plan")
            view.warnings += self._switches_warnings(slot)
            view.warnings += hosts_warnings(self._verdicts.reports, plan.demand_in(slot).id)
            view.warnings += minimums_warning(plan, site.line(direction))
        view.hosts = len(hosts)
        for given in site.uplink.given_ports:
            if found and given.port not in found:
                view.warnings.append(f"switch {short_dpid(site.dpid)} has no port {given}")
        view.warnings = list(dict.fromkeys(view.warnings))

    def subscribers(
        self, subscribers: Sequence[Subscriber], uplinks: Mapping[str, Uplink]
    ) -> list[SubscriberView]:
        """`uplinks` are those that are stored now. A subscriber's plan may depend on them."""
        is_planned = uplinks == self._snapshot.roster.uplinks
        slots_of = [self._slots_of(subscriber.name) for subscriber in subscribers]
        all_slots = [
            slot for slots in slots_of for by_uplink in slots.values() for slot in by_uplink.values()
        ]
        verdict_of = dict(zip(all_slots, self._verdicts.of(all_slots)))
        faults = {name: self._snapshot.sites.fault(up) for name, up in self._snapshot.roster.uplinks.items()}

        views = []
        for subscriber, slots in zip(subscribers, slots_of):
            own_slots = [*slots["down"].values(), *slots["up"].values()]
            found = [faults[name] for name in slots["down"]] + [verdict_of[slot] for slot in own_slots]
            verdict = _NEXT_EPOCH
            if is_planned:
                verdict = self._subscriber_verdict(subscriber, list(filter(None, found)))
            down, up = (self._plan_view(subscriber, way, slots[way], verdict) for way in DIRECTIONS)
            warnings = self._outside_lan_warning(subscriber) if own_slots else []
            for slot in own_slots:
                warnings += self._switches_warnings(slot)
            views.append(
                SubscriberView(
                    name=subscriber.name,
                    addresses=subscriber.addresses,
                    uplinks=list(slots["down"]),
                    state=verdict.state,
                    cause=verdict.cause.code,
                    reason=verdict.reason,
                    down=down,
                    up=up,
                    warnings=list(dict.fromkeys(warnings)),
                )
            )
        return views

    def _slots_of(self, subscriber: str) -> dict[Direction, dict[str, int]]:
        """By direction and uplink."""
        slots: dict[Direction, dict[str, int]] = {direction: {} for direction in DIRECTIONS}
        for uplink in self._snapshot.roster.uplinks:
            for direction in DIRECTIONS:
                player_id = subscriber_id(uplink, direction, subscriber)
                slot = self._plan.slot_of(player_id, self._slots.get(player_id))
                if slot is not None:
                    slots[direction][uplink] = slot
        return slots

    def _subscriber_verdict(self, subscriber: Subscriber, found: list[Verdict]) -> Verdict:
        roster = self._snapshot.roster
        if roster.subscribers.get(subscriber.name) != subscriber:
            return _NEXT_EPOCH
        if not roster.uplinks:
            return Cause.NO_UPLINK.verdict()
        if not subscriber.uplinks_among(roster.uplinks.values()):
            return Cause.OUTSIDE_LAN.verdict()
        if not found:  # it has just changed again, and has other slots by now
            return _NEXT_EPOCH
        return worst(found) or _ALL_METERED

    def _plan_view(
        self, subscriber: Subscriber, direction: Direction, by_uplink: dict[str, int], verdict: Verdict
    ) -> PlanView:
        plan, shown = self._plan, self._shown
        given_bps = subscriber.down_bps if direction == "down" else subscriber.up_bps
        view = PlanView(given_bps, subscriber.minimum_bps(direction), quiet=bool(by_uplink))
        for slot in by_uplink.values():
            view.requested_bps += plan.demand_in(slot).rate_bps
            view.allocated_bps += shown.allocated.item(slot)
            view.delivered_bps += shown.delivered.item(slot)
            view.quiet &= plan.quiet.item(slot)
            if verdict.state == "enforced":
                view.confirmed_bps += self._verdicts.confirmed_bps(slot)
            if plan.sharing.bottleneck[slot] >= 0:
                view.limited_by = str(plan.ports[plan.sharing.bottleneck[slot]])
                player = plan.incidence.player_of_hop[plan.hops.first_hop[slot]]
                view.ps = min(view.ps, float(np.round(plan.sharing.ps[player], 9)))
        return view

    def _outside_lan_warning(self, subscriber: Subscriber) -> list[str]:
        lan = [prefix for uplink in self._snapshot.roster.uplinks.values() for prefix in uplink.lan]
        outside = [str(prefix) for prefix in subscriber.prefixes if not is_within(prefix, lan)]
        if not outside:
            return []
        named = ", ".join(outside[:_ADDRESSES_NAMED])
        if len(outside) > _ADDRESSES_NAMED:
            named += f" and {len(outside) - _ADDRESSES_NAMED} more"
        return [f"not within the lan of any uplink, and so not limited: {named}"]

    def _switches_warnings(self, slot: int) -> list[str]:
        route = self._snapshot.columns.routes[slot]
        return switches_warnings(self._verdicts.reports, self._plan.demand_in(slot).id, route)
