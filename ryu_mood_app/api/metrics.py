"""Every Prometheus metric. A label has a bounded number of values, and only an admin's text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import product
from typing import get_args

import msgspec
import numpy as np
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.exposition import generate_latest
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import CollectorRegistry

from ryu_mood_app.api.call import Call, Services
from ryu_mood_app.api.replies import Reply
from ryu_mood_app.model.routeless import has_route, is_stranded, routed_dfs, routeless_bps
from ryu_mood_app.model.uplink_views import UplinkView
from ryu_mood_app.model.values import DIRECTIONS
from ryu_mood_app.model.views import DemandState, PortView, Status, UserRecord
from ryu_mood_app.model.warning_kinds import WarningKind

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_PORTS = 200  # those with the lowest mood
MAX_SWITCHES = 200  # those with the most errors
_BUCKETS = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1.0)
_PORT_GAUGES = {  # the field of a port: its metric, and what that means
    "mood": ("mood", "The port's mood, from 0 to 1"),
    "jain_index": ("jain_index", "Jain's index of the players' demand fractions"),
    "player_fairness_index": ("player_fairness_index", "Jain's index of the players' satisfaction"),
    "player_count": ("players", "Users with a claim on the port"),
    "capacity_bps": ("capacity_bps", "The port's capacity"),
    "claimed_bps": ("claimed_bps", "The sum of the claims on the port"),
    "allocated_bps": ("allocated_bps", "The sum of the allocations through the port"),
    "delivered_bps": ("delivered_bps", "What the meters of those demands let through"),
    "sent_bps": ("sent_bps", "What the port sent, by its own counter"),
    "quiet_count": ("quiet_players", "Those of its players that are quiet lenders"),
    "set_aside_bps": ("set_aside_bps", "What is taken off the estate for the quiet lenders' use"),
    "lent_bps": ("lent_bps", "What the quiet lenders leave unused of their shares"),
}
_LINE_GAUGES = {  # the same for one direction of an uplink
    "mood": ("mood", "The line's mood, from 0 to 1"),
    "player_count": ("players", "Subscribers, hosts and other users that play on the line"),
    "quiet_count": ("quiet_players", "Those of its players that are quiet"),
    "capacity_bps": ("capacity_bps", "The line's rate"),
    "claimed_bps": ("claimed_bps", "The sum of the claims on the line"),
    "allocated_bps": ("allocated_bps", "The sum of its players' allocations"),
    "delivered_bps": ("delivered_bps", "What its players' meters let through"),
    "carried_bps": ("carried_bps", "What the uplink's ports carried, by their own counters"),
}


def scrape(call: Call) -> Reply:
    """Read the metrics, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Collector(call.services))
    ProcessCollector(registry=registry)
    return Reply(200, generate_latest(registry), CONTENT_TYPE)


class _Collector:
    def __init__(self, services: Services) -> None:
        self._services = services

    def collect(self) -> Iterator[Metric]:
        readings = self._services.readings
        status = self._services.status()
        yield _gauge("healthy", "1 when healthz answers 200", not status.problems)
        yield _gauge("problems", "Problems in /status", len(status.problems))
        yield _gauge("warnings", "Warnings in /status", len(status.warnings))
        kinds = (([kind.value], status.warning_counts.get(kind.value, 0)) for kind in WarningKind)
        yield _gauges("warnings_by_kind", "Links, demands and so on that are warned of", ["kind"], kinds)
        yield _gauge("policies", "Users with a policy", len(self._services.store.state.policies))
        yield from _controller(status)
        yield from _switches(status)
        yield from _ports(readings.ports(players=False))
        state = self._services.store.state
        yield _gauge("subscribers", "Stored subscribers", len(state.subscribers))
        yield from _uplinks(readings.uplinks(list(state.uplinks.values()), players=False))
        yield from _users(readings.users())
        states = readings.demand_states()
        counts = (([name], states.get(name, 0)) for name in get_args(DemandState))
        yield _gauges("demands", "Demands in each state", ["state"], counts)
        requests = CounterMetricFamily("mood_http_requests", "Requests answered", labels=["route", "status"])
        for (route, code), count in sorted(self._services.requests.items()):
            requests.add_metric([route, str(code)], count)
        yield requests


def _controller(status: Status) -> Iterator[Metric]:
    labels = {name: getattr(status, name) for name in ("version", "framework", "rule", "role")}
    yield InfoMetricFamily("mood_controller", "What is running", labels)
    yield _gauge("epoch", "The number of the last epoch", status.epoch)
    yield _gauge("epoch_period_seconds", "The time between epochs", status.epoch_s)
    yield CounterMetricFamily("mood_late_epochs", "Epochs not finished in time", status.late_epochs)
    steps = (([name.removesuffix("_s")], s) for name, s in msgspec.structs.asdict(status.timings).items())
    yield _gauges("epoch_step_seconds", "What each step of the last epoch took", ["step"], steps)


def _switches(status: Status) -> Iterator[Metric]:
    yield _gauge("switches", "Connected switches", len(status.switches))
    troubled = sum(switch.trouble is not None for switch in status.switches)
    yield _gauge("switches_in_trouble", "Switches that cannot enforce their demands", troubled)
    errors = CounterMetricFamily("mood_switch_errors", "Messages that the switch refused", labels=["dpid"])
    for switch in sorted(status.switches, key=lambda switch: -switch.errors)[:MAX_SWITCHES]:
        errors.add_metric([switch.dpid], switch.errors)
    yield errors


def _ports(ports: list[PortView]) -> Iterator[Metric]:
    claimed = sorted((port for port in ports if port.player_count), key=lambda port: port.mood)
    congested = sum(map(_is_congested, claimed))
    yield _gauge("ports_claimed", "Ports that carry a demand", len(claimed))
    yield _gauge("ports_congested", "Ports whose claims do not fit", congested)
    unmet = sum(not port.guarantees_met for port in claimed)
    yield _gauge("ports_guarantees_unmet", "Ports whose guarantees do not fit", unmet)
    for field, (name, meaning) in _PORT_GAUGES.items():
        values = (([port.dpid, str(port.port)], getattr(port, field)) for port in claimed[:MAX_PORTS])
        yield _gauges(
            f"port_{name}", meaning, ["dpid", "port"], (row for row in values if row[1] is not None)
        )


def _is_congested(port: PortView) -> bool:
    if port.capacity_source == "unknown":
        return False
    if port.set_aside_bps and port.mood < 1:  # more is set aside than the quiet lenders' claims show
        return True
    return port.claimed_bps > port.estate_bps


def _uplinks(uplinks: list[UplinkView]) -> Iterator[Metric]:
    states = []
    for uplink in uplinks:
        states += [([uplink.name, state], float(state == uplink.state)) for state in get_args(DemandState)]
    yield _gauges("uplink_state", "1 for the state that the uplink is in", ["uplink", "state"], states)
    for field, (name, meaning) in _LINE_GAUGES.items():
        rows = []
        for uplink, direction in product(uplinks, DIRECTIONS):
            value = getattr(getattr(uplink, direction), field)
            if value is not None:
                rows.append(([uplink.name, direction], value))
        yield _gauges(f"uplink_{name}", meaning, ["uplink", "direction"], rows)


def _users(records: list[UserRecord]) -> Iterator[Metric]:
    yield _gauge("users", "Users in the last epoch", len(records))
    routed = list(filter(has_route, records))
    yield _gauge("users_routeless", "Users none of whose demands has a route", len(records) - len(routed))
    yield _gauge(
        "routeless_bps", "The sum of the requests that have no route", sum(map(routeless_bps, records))
    )
    stranded = sum(map(is_stranded, records))
    yield _gauge("users_stranded", "Those of the routeless users that have an unroutable demand", stranded)
    claiming = [record for record in routed if not record.quiet]
    yield _gauge("users_quiet", "Users all of whose demands are quiet lenders", len(routed) - len(claiming))
    ps = [record.ps for record in claiming]
    dfs = list(map(routed_dfs, claiming))
    for field, meaning, figures in (("ps", "player satisfaction", ps), ("dfs", "demand fraction", dfs)):
        values = np.sort(figures)
        counts = np.searchsorted(values, _BUCKETS, side="right").tolist()
        buckets = [*zip(map(str, _BUCKETS), counts), ("+Inf", len(values))]
        yield HistogramMetricFamily(f"mood_user_{field}", f"Users by {meaning}", buckets, values.sum())
        # The histogram is of one epoch, so its count and sum also fall. These say the same as true gauges.
        yield _gauge(f"user_{field}_gcount", f"Users whose {meaning} is counted", len(values))
        yield _gauge(f"user_{field}_gsum", f"The sum of their {meaning}", values.sum())
        lowest = 0.0 if stranded else values.min(initial=1.0)
        yield _gauge(f"user_lowest_{field}", f"The lowest {meaning}", lowest)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"mood_{name}", meaning, float(value))


def _gauges(name: str, meaning: str, labels: list[str], rows: Iterable[tuple[list[str], float]]) -> Metric:
    family = GaugeMetricFamily(f"mood_{name}", meaning, labels=labels)
    for label_values, value in rows:
        family.add_metric(label_values, value)
    return family
