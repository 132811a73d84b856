"""Judges the entries that others hold in this app's tables. None of them is ever deleted.

- An entry that forwards, and comes before a demand's meter, fails the demands that it overlaps.
- A drop rule there cannot let a demand exceed its share. It fails only a demand that it drops entirely.
- A drop rule that this app's entries can outrank is a warning, and so is any other entry that forwards.

Demands are judged again when they move, and all of them when the entries change.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import ETH_ARP, Demand
from ryu_mood_app.openflow.codec import frames, oxm
from ryu_mood_app.openflow.codec.flow_listing import ListedEntry
from ryu_mood_app.openflow.codec.headers import NEIGHBOUR_DISCOVERY
from ryu_mood_app.openflow.entries import overlap, pipeline

_ABOVE_ALL = 2**16
_ADMITTING_PRIORITY, _TOP_ADMIT_PRIORITY = 1, 4
_TURN_EVERY = 500


class _Finding(NamedTuple):
    demand: str
    fails: bool
    text: str


class _Suspect(NamedTuple):
    priority: int  # as against the entries of demands
    entry: ListedEntry


class ForeignAudit:
    def __init__(self, dpid: int, bridge: str, settings: Settings) -> None:
        self.failures: dict[str, str] = {}
        self.demand_warnings: dict[str, str] = {}
        self.warnings: list[str] = []
        self._dpid = dpid
        self._bridge = shlex.quote(bridge or "BRIDGE")
        self._builtin = settings.forwarding.is_builtin
        self._table = pipeline.DEMANDS if self._builtin else settings.table  # where the meters are
        self._levels = 8 if self._builtin else 6  # the priorities that each tier of demands takes up
        self._entries: frozenset[ListedEntry] = frozenset()
        self._deletable: set[tuple[int, int]] = set()  # tables and cookies that have only forwarding entries
        self._indices: list[overlap.OverlapIndex[_Suspect]] = []
        self._plan: Plan | None = None
        self._findings: dict[int, _Finding] = {}  # by slot
        self._texts: dict[tuple[ListedEntry, str], str] = {}

    def set_entries(self, entries: Iterable[ListedEntry]) -> None:
        entries = frozenset(entries)
        if entries == self._entries:
            return
        self._entries, self._plan, self._findings, self._texts = entries, None, {}, {}
        self.failures, self.demand_warnings = {}, {}
        ordered = sorted(entries, key=lambda entry: (entry.table, -entry.priority, entry))
        drops = [entry for entry in ordered if not entry.actions]
        forwards = [entry for entry in ordered if entry.actions and not _only_listens(entry)]
        kept = {(entry.table, entry.cookie) for entry in entries.difference(forwards)}
        self._deletable = {(entry.table, entry.cookie) for entry in forwards} - kept
        self.warnings = [*self._forwarding_warning(forwards), *self._drop_warning(drops)]
        self._indices = []

    def follow(self, plan: Plan) -> None:
        if plan is self._plan or not self._entries:
            return
        fabric = plan.snapshot.topology.fabric
        if self._plan is None or fabric is not self._plan.snapshot.topology.fabric:
            self._plan, self._findings = None, {}
            self._index([port.port for port in fabric.links if port.dpid == self._dpid])
        moved = plan.moved_since(self._plan, self._dpid).tolist() if self._indices else []
        for count, slot in enumerate(moved):
            if not count % _TURN_EVERY:
                take_turn()
            self._findings.pop(slot, None)
            if finding := self._judge(plan, slot):
                self._findings[slot] = finding
        if moved or self._plan is None:
            self.failures = {f.demand: f.text for f in self._findings.values() if f.fails}
            self.demand_warnings = {f.demand: f.text for f in self._findings.values() if not f.fails}
        self._plan = plan

    def _index(self, link_ports: list[int]) -> None:
        """What comes over a link has met its meter already."""
        from_links = {(oxm.IN_PORT, number.to_bytes(4, "big"), b"") for number in link_ports}
        suspects = [
            _Suspect(entry.priority if entry.table == self._table else _ABOVE_ALL, entry)
            for entry in self._entries
            if entry.table <= self._table
            and not _is_signalling(entry)
            and from_links.isdisjoint(entry.fields)
            if not (self._builtin and entry.table == pipeline.ADMIT and entry.priority < _ADMITTING_PRIORITY)
        ]
        suspects.sort(key=lambda suspect: (-suspect.priority, suspect.entry))
        kinds = ([s for s in suspects if s.entry.actions], [s for s in suspects if not s.entry.actions])
        self._indices = [
            overlap.OverlapIndex((overlap.of_entry(s.entry.fields), s) for s in kind)
            for kind in kinds
            if kind
        ]

    def _judge(self, plan: Plan, slot: int) -> _Finding | None:
        columns = plan.snapshot.columns
        demand = columns.demands[slot] if slot < len(columns.demands) else None
        if demand is None:
            return None
        route = columns.routes[slot]
        if not (route.watched or (route.hops and route.hops[0].dpid == self._dpid)):
            return None
        inputs = [port.port for port in route.sources if port.dpid == self._dpid] if route.chain else []
        packets = overlap.of_demand(demand.match, in_port=inputs[0] if len(inputs) == 1 else 0)
        priority = pipeline.FIRST_DEMAND + self._levels * int(columns.tier[slot])
        findings = [
            self._finding(demand, priority, suspect, covered=theirs.contains(packets))
            for index in self._indices
            for theirs, suspect in index.overlapping(packets)
        ]
        return max(filter(None, findings), key=lambda finding: finding.fails, default=None)

    def _finding(self, demand: Demand, priority: int, suspect: _Suspect, *, covered: bool) -> _Finding | None:
        entry = suspect.entry
        comes_first = suspect.priority >= priority
        if entry.actions and not comes_first:
            return None
        if entry.actions:
            fails, effect = True, "can take its packets before its meter"
        elif not comes_first:
            fails, effect = False, "would drop some of its packets, but is outranked by the demand's entry"
        else:
            fails, effect = covered, "drops its packets" if covered else "drops some of its packets"
        if (entry, effect) not in self._texts:  # one text for what may be a hundred thousand demands
            mend = f". {self._mend(entry)}" if fails else ""
            self._texts[entry, effect] = f"holds another app's entry that {effect} ({entry}){mend}"
        return _Finding(demand.id, fails, self._texts[entry, effect])

    def _forwarding_warning(self, entries: list[ListedEntry]) -> Iterator[str]:
        if entries:
            yield f"another app forwards in this app's tables: {_some(entries)}. {self._mend(entries[0])}"

    def _drop_warning(self, entries: list[ListedEntry]) -> Iterator[str]:
        if self._builtin:
            entries = [e for e in entries if e.table != pipeline.ADMIT or e.priority <= _TOP_ADMIT_PRIORITY]
            mend = f"Put drop rules in table {pipeline.ADMIT}, at a priority above {_TOP_ADMIT_PRIORITY}"
        else:
            entries = [entry for entry in entries if entry.priority < _ABOVE_ALL - 1]
            mend = f"Put drop rules in table {self._table + 1} or later"
        if entries:
            yield f"another app has drop rules that this app's entries can bypass: {_some(entries)}. {mend}"

    def _mend(self, entry: ListedEntry) -> str:
        if (entry.table, entry.cookie) in self._deletable or not entry.is_spelt_in_full():
            deletion = f"del-flows {self._bridge} table={entry.table},cookie={entry.cookie:#x}/-1"
        else:
            deletion = f"--strict del-flows {self._bridge} {entry.selector()}"
        command = f"ovs-ofctl -O OpenFlow13 {deletion}"
        otherwise = "set forwarding = external" if self._builtin else f"move it to table {self._table + 1}"
        return f"If it is left over, run `{command}`; if its app still runs, {otherwise}"


def _some(entries: list[ListedEntry]) -> str:
    return f"{entries[0]}{', and more' if entries[1:] else ''}"


def _value(entry: ListedEntry, number: int) -> int | None:
    values = (field.value for field in entry.fields if field.number == number and not field.mask)
    return next((int.from_bytes(value, "big") for value in values), None)


def _is_signalling(entry: ListedEntry) -> bool:
    """No demand covers these packets."""
    return (
        _value(entry, oxm.ETH_TYPE) in (ETH_ARP, *frames.PROBE_TYPES)
        or _value(entry, oxm.ICMPV6_TYPE) in NEIGHBOUR_DISCOVERY
    )


def _only_listens(entry: ListedEntry) -> bool:
    """As `ryu.topology` does for its own LLDP."""
    return entry.actions == ("CONTROLLER",) and _value(entry, oxm.ETH_TYPE) in frames.PROBE_TYPES
