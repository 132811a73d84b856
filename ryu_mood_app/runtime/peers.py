"""What the nodes of a cluster tell each other of their switches, so that any of them answers alike."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.control.rate_changes import RateChanges, RateReceiver, RateSender
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Measurement, Usage
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store.base import Node, Store

_Rates = dict[str, tuple[int, int]]  # by demand: delivered and offered bit/s
Reports = Mapping[int, SwitchReport]  # by dpid


class _NodeReport(Struct):
    """Nodes of other releases read these field names."""

    settings: int = 0  # a checksum of the options that shares depend on
    switches: dict[int, SwitchReport] = {}
    metered: list[int] = []  # the switches whose counters were read
    rates: msgspec.Raw = msgspec.Raw(b"{}")  # `_Rates` of those switches, without rates of 0
    parts: dict[int, _Rates] = {}  # by dpid, of demands that enter at several switches
    unmeasured: list[str] = []  # demands on `metered` switches whose counters could not be believed
    rate_changes: dict[int, RateChanges] = {}  # by dpid, in place of long lists of rates in `switches`
    wanted_whole: list[int] = []  # other nodes' switches, for which changes are not enough
    can_lend: bool = False  # release 1.1.0 cannot


class _Heard(NamedTuple):
    """Another node as it was last heard."""

    encoded: bytes
    owns: list[int]
    report: _NodeReport


class Peers:
    """A lone controller has one too, which tells and hears nothing."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._sender = RateSender()
        self._own = _NodeReport(settings=_checksum(settings), can_lend=True)
        self._own_encoded = b""
        self._told_reports: Reports | None = None
        self._told_whole: set[int] = set()  # the switches whose rates were last told in full

        self._receiver = RateReceiver()
        self._heard: dict[str, _Heard] = {}  # by node
        self._remote: Reports = {}

        self._merged: Reports = {}
        self._merged_local: Reports | None = None  # None: `_merged` is out of date

    def tell(self, reports: Reports) -> None:
        """Share the reports of this node's switches. Pass the same object for as long as none changes."""
        if not self._store.clustered:
            return
        others_want: set[int] = set()
        for heard in self._heard.values():
            others_want.update(heard.report.wanted_whole)
        we_want = self._receiver.wanted_whole
        has_same_wishes = others_want == self._told_whole and we_want == self._own.wanted_whole
        if reports is self._told_reports and has_same_wishes:
            return
        self._told_reports = reports
        self._told_whole = others_want
        self._own.wanted_whole = we_want
        self._own.switches, self._own.rate_changes = self._sender.abridge(reports, others_want)
        self._share()

    def tell_usage(self, plan: Plan, usage: Usage) -> None:
        """`usage` is what this node measured itself."""
        if not self._store.clustered:
            return
        columns = plan.snapshot.columns
        is_unknown = np.isnan(usage.offered_bps)
        metered = np.unique(columns.ingress[~is_unknown & ~columns.split])
        is_gap = is_unknown & (plan.kbit > 0) & np.isin(columns.ingress, metered)
        self._own.metered = metered.tolist()
        self._own.unmeasured = [plan.demand_in(slot).id for slot in np.flatnonzero(is_gap).tolist()]
        self._own.rates = msgspec.Raw(msgspec.json.encode(_nonzero_rates(plan, usage)))
        self._own.parts = _rates_of_parts(plan, usage)
        self._share()

    def listen(self) -> None:
        """Take in the other nodes' reports."""
        if not self._store.clustered:
            return
        heard = {node.name: self._hear(node) for node in self._other_nodes()}
        has_same_nodes = heard.keys() == self._heard.keys()
        if has_same_nodes and all(heard[name] is self._heard[name] for name in heard):
            return
        self._heard = heard

        owners: dict[int, _NodeReport] = {}
        for node in heard.values():
            owners.update(dict.fromkeys(node.owns, node.report))
        reports, rate_changes = {}, {}
        for dpid, owner in owners.items():
            if dpid in owner.switches:
                reports[dpid] = owner.switches[dpid]
            if dpid in owner.rate_changes:
                rate_changes[dpid] = owner.rate_changes[dpid]
        self._remote = self._receiver.restore(reports, rate_changes)
        self._merged_local = None

    def reports(self, local: Reports) -> Reports:
        """Of all switches. The same object for as long as none changes."""
        if local is not self._merged_local:
            self._merged_local = local
            self._merged = {**self._remote, **local}
        return self._merged

    def measurements(self, plan: Plan, slots: Mapping[str, int]) -> list[Measurement]:
        """What the other nodes' switches counted."""
        measurements = []
        for heard in self._heard.values():
            measurements.append(_whole_measurement(heard.report, plan, slots))
            for dpid, rates in heard.report.parts.items():
                measurements.append(_measurement(rates, plan, slots, dpid))
        return measurements

    def not_lending(self) -> list[str]:
        """The nodes whose release would not follow what is lent. While there is one, nothing is."""
        return [name for name, heard in self._heard.items() if not heard.report.can_lend]

    def problems(self) -> list[str]:
        return [
            f"node {name} has other [mood] options than this one, so shares may differ: make them the same"
            for name, heard in self._heard.items()
            if heard.report.settings != self._own.settings
        ]

    def _other_nodes(self) -> list[Node]:
        """What was heard before etcd went out of reach may no longer be true, and is forgotten."""
        if self._store.trouble():
            return []
        return [node for node in self._store.nodes() if node.report and node.name != self._store.node_name]

    def _hear(self, node: Node) -> _Heard:
        known = self._heard.get(node.name)
        if known is not None and known.encoded == node.report and known.owns == node.owns:
            return known
        return _Heard(node.report, node.owns, msgspec.json.decode(node.report, type=_NodeReport))

    def _share(self) -> None:
        encoded = msgspec.json.encode(self._own)
        if encoded != self._own_encoded:
            self._own_encoded = encoded
            self._store.share_report(encoded)


def _checksum(settings: Settings) -> int:
    """Of the options that shares depend on. Nodes of earlier releases must arrive at the same number."""
    since_first_release = (
        settings.rule,
        sorted(settings.capacities.items()),
        settings.headroom,
        settings.epoch,
        settings.reclaim_idle,
        settings.forwarding.value,
        settings.table,
        settings.meter_ids,
    )
    text = repr(since_first_release)
    # Later options count only where they are set, so that older nodes agree during an upgrade.
    if settings.named_capacities:
        text += repr(sorted(settings.named_capacities.items()))
    if settings.each_max_hosts != Settings(settings.state_dir).each_max_hosts:
        text += repr(settings.each_max_hosts)
    return zlib.crc32(text.encode())


def _nonzero_rates(plan: Plan, usage: Usage) -> _Rates:
    """Of the demands that enter at one switch. Most are idle, so the report stays short."""
    is_listed = (np.nan_to_num(usage.offered_bps) != 0) & ~plan.snapshot.columns.split
    slots = np.flatnonzero(is_listed)
    delivered = np.rint(usage.delivered_bps[slots]).astype(np.int64).tolist()
    offered = np.rint(usage.offered_bps[slots]).astype(np.int64).tolist()
    ids = [plan.demand_in(slot).id for slot in slots.tolist()]
    return dict(zip(ids, zip(delivered, offered)))


def _rates_of_parts(plan: Plan, usage: Usage) -> dict[int, _Rates]:
    parts: dict[int, _Rates] = {}
    for slot, by_switch in usage.parts.items():
        demand_id = plan.demand_in(slot).id
        for dpid, rates in by_switch.items():
            parts.setdefault(dpid, {})[demand_id] = (round(rates.delivered_bps), round(rates.offered_bps))
    return parts


def _whole_measurement(report: _NodeReport, plan: Plan, slots: Mapping[str, int]) -> Measurement:
    """Of the demands that enter at one switch, which is that node's. Those that it does not list had 0."""
    columns = plan.snapshot.columns
    is_measured = np.isin(columns.ingress, np.array(report.metered, np.uint64)) & ~columns.split
    is_measured[list(_planned_slots(report.unmeasured, plan, slots).values())] = False

    listed = _measurement(msgspec.json.decode(report.rates, type=_Rates), plan, slots)
    size = len(columns.serial)
    everyone = Measurement(np.arange(size), columns.serial, np.zeros(size), np.zeros(size))
    everyone.delivered_bps[listed.slots] = listed.delivered_bps
    everyone.offered_bps[listed.slots] = listed.offered_bps
    return everyone.only(is_measured)


def _measurement(rates: _Rates, plan: Plan, slots: Mapping[str, int], dpid: int | None = None) -> Measurement:
    planned = _planned_slots(rates, plan, slots)
    chosen = np.array(list(planned.values()), np.int64)
    pairs = np.array([rates[demand_id] for demand_id in planned], float).reshape(-1, 2)
    delivered_bps, offered_bps = pairs.T
    return Measurement(chosen, plan.snapshot.columns.serial[chosen], delivered_bps, offered_bps, dpid)


def _planned_slots(ids: Iterable[str], plan: Plan, slots: Mapping[str, int]) -> dict[str, int]:
    """By id, for those of the demands that the plan has. The other node's plan may be newer or older."""
    planned = {}
    for demand_id in ids:
        slot = plan.slot_of(demand_id, slots.get(demand_id))
        if slot is not None:
            planned[demand_id] = slot
    return planned
