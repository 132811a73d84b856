"""What the nodes of a cluster tell each other of their switches, so that any of them answers alike."""

from __future__ import annotations

import zlib
from collections.abc import Mapping

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.usage import Measurement, Usage
from ryu_mood_app.control.verdict import SwitchReport
from ryu_mood_app.control.wire_rates import RateChanges, RateReceiver, RateSender
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store.base import Store

_Rates = dict[str, tuple[int, int]]


class _NodeReport(Struct):
    settings: int = 0  # a checksum of the options that shares depend on
    switches: dict[int, SwitchReport] = {}
    metered: list[int] = []  # the switches whose counters were read; a demand missing below was idle
    rates: msgspec.Raw = msgspec.Raw(b"{}")  # by demand: delivered and offered bit/s
    parts: dict[int, _Rates] = {}  # the same by dpid, of demands that enter at several switches
    unmeasured: list[str] = []  # demands on `metered` switches whose counters could not be believed
    rate_changes: dict[int, RateChanges] = {}  # by dpid, in place of long lists of rates in `switches`
    wanted_whole: list[int] = []  # other nodes' switches, for which changes are not enough


class Peers:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        shaping = (
            settings.rule, sorted(settings.capacities.items()), settings.headroom, settings.epoch,
            settings.reclaim_idle, settings.forwarding.value, settings.table, settings.meter_ids,
        )  # fmt: skip
        # Options that 1.0.0 lacks count only where they are set, so that its nodes agree during an upgrade.
        newer = repr(sorted(settings.named_capacities.items())) if settings.named_capacities else ""
        if settings.each_max_hosts != Settings(settings.state_dir).each_max_hosts:
            newer += repr(settings.each_max_hosts)
        self._own = _NodeReport(settings=zlib.crc32((repr(shaping) + newer).encode()))
        self._shared = b""
        self._sender, self._receiver = RateSender(), RateReceiver()
        self._told: tuple[object, object] = (None, None)
        self._heard: dict[str, tuple[bytes, list[int], _NodeReport]] = {}
        self._remote: dict[int, SwitchReport] = {}
        self._merged: tuple[object, object, Mapping[int, SwitchReport]] = (None, None, {})

    def tell(self, reports: dict[int, SwitchReport]) -> None:
        if not self._store.clustered:
            return
        wanted = {dpid for _, _, report in self._heard.values() for dpid in report.wanted_whole}
        wishes = (wanted, self._receiver.wanted_whole)
        if reports is not self._told[0] or wishes != self._told[1]:
            self._told, self._own.wanted_whole = (reports, wishes), self._receiver.wanted_whole
            self._own.switches, self._own.rate_changes = self._sender.abridge(reports, wanted)
            self._share()

    def tell_usage(self, plan: Plan, usage: Usage) -> None:
        """`usage` is what this node measured itself."""
        if not self._store.clustered:
            return
        columns = plan.snapshot.columns
        slots = np.flatnonzero((usage.offered_bps > 0) & ~columns.split)
        rates = np.rint([usage.delivered_bps[slots], usage.offered_bps[slots]]).astype(np.int64).T.tolist()
        by_id = {
            demand.id: pair for slot, pair in zip(slots.tolist(), rates) if (demand := columns.demands[slot])
        }
        unknown = np.isnan(usage.offered_bps)
        metered = np.unique(columns.ingress[~unknown & ~columns.split])
        gaps = np.flatnonzero(unknown & (plan.kbit > 0) & np.isin(columns.ingress, metered)).tolist()
        self._own.metered = metered.tolist()
        self._own.unmeasured = [demand.id for slot in gaps if (demand := columns.demands[slot])]
        self._own.parts = {}
        for slot, by_switch in usage.parts.items():
            for dpid, (delivered, offered) in by_switch.items():
                if demand := columns.demands[slot]:
                    self._own.parts.setdefault(dpid, {})[demand.id] = (round(delivered), round(offered))
        self._own.rates = msgspec.Raw(msgspec.json.encode(by_id))
        self._share()

    def listen(self) -> None:
        """What was heard before etcd went out of reach may no longer be true, and is forgotten."""
        if not self._store.clustered:
            return
        heard = {}
        for node in [] if self._store.trouble() else self._store.nodes():
            if node.report and node.name != self._store.node_name:
                known = self._heard.get(node.name)
                same = known is not None and known[:2] == (node.report, node.owns)
                heard[node.name] = known if known and same else (node.report, node.owns, _decode(node.report))
        if heard.keys() != self._heard.keys() or any(heard[name] is not self._heard[name] for name in heard):
            self._heard = heard
            owners = {dpid: report for _, owns, report in heard.values() for dpid in owns}
            self._remote = self._receiver.restore(
                {dpid: its.switches[dpid] for dpid, its in owners.items() if dpid in its.switches},
                {dpid: its.rate_changes[dpid] for dpid, its in owners.items() if dpid in its.rate_changes},
            )

    def reports(self, local: dict[int, SwitchReport]) -> Mapping[int, SwitchReport]:
        """Of all switches. The same object for as long as none changes."""
        if self._merged[0] is not local or self._merged[1] is not self._remote:
            self._merged = (local, self._remote, {**self._remote, **local})
        return self._merged[2]

    def measurements(self, plan: Plan, slots: Mapping[str, int]) -> list[Measurement]:
        columns, found = plan.snapshot.columns, []

        def by_slot(rates: _Rates) -> tuple[list[int], NDArray[np.float64]]:
            known = {
                slot: pair
                for demand_id, pair in rates.items()
                if (slot := slots.get(demand_id, len(columns.demands))) < len(columns.demands)
                and (demand := columns.demands[slot])
                and demand.id == demand_id
            }
            return list(known), np.array(list(known.values()), float).reshape(-1, 2)

        for _, _, report in self._heard.values():
            theirs = np.isin(columns.ingress, np.array(report.metered, np.uint64)) & ~columns.split
            theirs[by_slot(dict.fromkeys(report.unmeasured, (0, 0)))[0]] = False
            busy, pairs = by_slot(msgspec.json.decode(report.rates, type=_Rates))
            rates = np.zeros((len(theirs), 2))
            rates[busy] = pairs
            found.append(
                Measurement(
                    np.flatnonzero(theirs), columns.serial[theirs], rates[theirs, 0], rates[theirs, 1]
                )
            )
            for dpid, part in report.parts.items():
                split, pairs = by_slot(part)
                chosen = np.array(split, np.int64)
                found.append(Measurement(chosen, columns.serial[chosen], pairs[:, 0], pairs[:, 1], dpid))
        return found

    def problems(self) -> list[str]:
        return [
            f"node {name} has other [mood] options than this one, so shares may differ: make them the same"
            for name, (_, _, report) in self._heard.items()
            if report.settings != self._own.settings
        ]

    def _share(self) -> None:
        encoded = msgspec.json.encode(self._own)
        if encoded != self._shared:
            self._shared = encoded
            self._store.share_report(encoded)


def _decode(report: bytes) -> _NodeReport:
    return msgspec.json.decode(report, type=_NodeReport)
