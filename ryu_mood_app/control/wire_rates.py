"""Carries the rates that are on the wire from a switch's owner to the other nodes, as changes only.

The report of a switch whose meters may lag lists the rate of every demand, which is too much to send each
epoch. So the owner takes the list out, and sends how it differs from the version before. A node that lacks
that version, because it has just joined or missed a report, asks for the whole list in its own report. Until
that comes it does not call the switch's demands enforced.
"""

from __future__ import annotations

import secrets
from collections.abc import Collection, Mapping

from msgspec import Struct
from msgspec.structs import replace

from ryu_mood_app.control.switch_report import NOTHING, SwitchReport
from ryu_mood_app.control.tolerance import BUDGET

_EMPTY = 0  # the version of a list with no rates
_GONE = -1


class RateChanges(Struct, frozen=True):
    base: int  # the version that they apply to
    version: int  # random, so that no other owner of the switch uses it
    kbit: dict[str, int]  # by demand


class RateSender:
    def __init__(self) -> None:
        self._sent: dict[int, tuple[dict[str, int], RateChanges]] = {}

    def abridge(
        self, reports: Mapping[int, SwitchReport], wanted_whole: Collection[int]
    ) -> tuple[dict[int, SwitchReport], dict[int, RateChanges]]:
        """By dpid, the reports without their long lists of rates, and the changes that stand for those."""
        self._sent = {
            dpid: (report.paced_kbit, self._changes(dpid, report.paced_kbit))
            for dpid, report in reports.items()
            if len(report.paced_kbit) > BUDGET
        }
        changes = {
            dpid: RateChanges(_EMPTY, last.version, rates) if dpid in wanted_whole else last
            for dpid, (rates, last) in self._sent.items()
        }
        return {**reports, **{dpid: replace(reports[dpid], paced_kbit={}) for dpid in changes}}, changes

    def _changes(self, dpid: int, rates: dict[str, int]) -> RateChanges:
        before, last = self._sent.get(dpid, ({}, RateChanges(_EMPTY, _EMPTY, {})))
        if rates is before or rates == before:
            return last
        changed = {name: kbit for name, kbit in rates.items() if before.get(name) != kbit}
        changed.update(dict.fromkeys(before.keys() - rates.keys(), _GONE))
        return RateChanges(last.version, 1 + secrets.randbits(48), changed)


class RateReceiver:
    def __init__(self) -> None:
        self.wanted_whole: list[int] = []  # dpids
        self._known: dict[int, tuple[int, dict[str, int]]] = {}  # the version and the rates

    def restore(
        self, reports: Mapping[int, SwitchReport], changes: Mapping[int, RateChanges]
    ) -> dict[int, SwitchReport]:
        """The reports of all other nodes' switches, as they were before `RateSender.abridge`."""
        restored, known, self.wanted_whole = dict(reports), {}, []
        for dpid in sorted(changes.keys() & reports.keys()):
            report, rates = reports[dpid], self._apply(dpid, changes[dpid])
            if rates is not None:
                known[dpid] = (changes[dpid].version, rates)
                restored[dpid] = replace(report, paced_kbit=rates)
                continue
            self.wanted_whole.append(dpid)
            if report.revision != NOTHING:
                trouble = "has not yet told this node the rates of its meters"
                restored[dpid] = replace(report, revision=NOTHING, trouble=trouble, settling=True)
        self._known = known
        return restored

    def _apply(self, dpid: int, changes: RateChanges) -> dict[str, int] | None:
        version, rates = self._known.get(dpid, (_EMPTY, {}))
        if version == changes.version:
            return rates
        if changes.base not in (version, _EMPTY):
            return None
        rates = {} if changes.base == _EMPTY else dict(rates)
        for name, kbit in changes.kbit.items():
            if kbit == _GONE:
                del rates[name]
            else:
                rates[name] = kbit
        return rates
