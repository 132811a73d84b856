"""Carries the rates that are on the wire from a switch's owner to the other nodes, as changes only.

The report of a switch whose meters may lag lists the rate of every demand, which is too much to send each
epoch. So the owner takes the list out, and sends how it differs from the version before. A node that lacks
that version, because it has just joined or missed a report, asks for the whole list in its own report. Until
the list comes it does not call the switch's demands enforced.
"""

from __future__ import annotations

import secrets
from collections.abc import Collection, Mapping
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.control.switch_report import NOTHING, RATES_UNHEARD, SwitchReport
from ryu_mood_app.control.tolerance import BUDGET

_EMPTY = 0  # the version of a list with no rates
_VERSION_BITS = 48
_GONE = -1  # in place of the rate of a demand that has left the list


class RateChanges(Struct, frozen=True):
    """How one version of a switch's list of rates differs from an earlier one."""

    base: int  # the version that they apply to
    version: int  # random, so that no other owner of the switch uses it
    kbit: dict[str, int]  # by demand


class _Sent(NamedTuple):
    """A whole list as it was last sent, and the changes that led to it."""

    kbit: dict[str, int]
    changes: RateChanges


class _Known(NamedTuple):
    """A whole list as it was last received."""

    version: int
    kbit: dict[str, int]


class RateSender:
    """The owner's side, for all of its switches."""

    def __init__(self) -> None:
        self._sent: dict[int, _Sent] = {}  # by dpid

    def abridge(
        self, reports: Mapping[int, SwitchReport], wanted_whole: Collection[int]
    ) -> tuple[dict[int, SwitchReport], dict[int, RateChanges]]:
        """By dpid, the reports without their long lists of rates, and the changes that stand for them."""
        abridged = dict(reports)
        sent = {}
        changes = {}
        for dpid, report in reports.items():
            rates = report.meter_kbit
            if len(rates) <= BUDGET:
                continue
            latest = self._changes(dpid, rates)
            sent[dpid] = _Sent(rates, latest)
            abridged[dpid] = replace(report, meter_kbit={})
            if dpid in wanted_whole:
                changes[dpid] = RateChanges(_EMPTY, latest.version, rates)
            else:
                changes[dpid] = latest
        self._sent = sent
        return abridged, changes

    def _changes(self, dpid: int, rates: dict[str, int]) -> RateChanges:
        """What leads to `rates`. While they stay the same, the last changes are sent again."""
        last = self._sent.get(dpid)
        if last is None:
            return RateChanges(_EMPTY, _new_version(), dict(rates))
        before = last.kbit
        # Testing identity first saves comparing two long lists.
        if rates is before or rates == before:
            return last.changes
        changed = {demand_id: kbit for demand_id, kbit in rates.items() if before.get(demand_id) != kbit}
        for demand_id in before.keys() - rates.keys():
            changed[demand_id] = _GONE
        return RateChanges(last.changes.version, _new_version(), changed)


def _new_version() -> int:
    return _EMPTY + 1 + secrets.randbits(_VERSION_BITS)


class RateReceiver:
    """A node's side for the switches that other nodes own."""

    def __init__(self) -> None:
        self.wanted_whole: list[int] = []  # the dpids whose lists this node has to ask for
        self._known: dict[int, _Known] = {}  # by dpid

    def restore(
        self, reports: Mapping[int, SwitchReport], changes: Mapping[int, RateChanges]
    ) -> dict[int, SwitchReport]:
        """The reports of all other nodes' switches, as they were before `RateSender.abridge`."""
        restored = dict(reports)
        known = {}
        self.wanted_whole = []
        for dpid in sorted(changes.keys() & reports.keys()):
            rates = self._apply(dpid, changes[dpid])
            if rates is None:
                self.wanted_whole.append(dpid)
                restored[dpid] = _unconfirmed(reports[dpid])
            else:
                known[dpid] = _Known(changes[dpid].version, rates)
                restored[dpid] = replace(reports[dpid], meter_kbit=rates)
        self._known = known
        return restored

    def _apply(self, dpid: int, changes: RateChanges) -> dict[str, int] | None:
        """The whole list after the changes. None if this node lacks the version that they apply to."""
        known = self._known.get(dpid, _Known(_EMPTY, {}))
        if known.version == changes.version:
            return known.kbit
        if changes.base == _EMPTY:
            rates = {}
        elif changes.base == known.version:
            rates = dict(known.kbit)
        else:
            return None
        for demand_id, kbit in changes.kbit.items():
            if kbit == _GONE:
                del rates[demand_id]
            else:
                rates[demand_id] = kbit
        return rates


def _unconfirmed(report: SwitchReport) -> SwitchReport:
    """The report of a switch whose rates are missing. One that confirms nothing keeps its own reason."""
    if report.revision == NOTHING:
        return report
    return replace(report, revision=NOTHING, trouble=RATES_UNHEARD, settling=True)
