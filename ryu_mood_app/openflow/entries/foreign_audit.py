"""Judges the entries that others hold in this app's tables. None of them is ever deleted.

- An entry that forwards, and comes before a demand's meter, fails the demands that it overlaps.
- A drop rule there cannot let a demand exceed its share. It fails only a demand that it drops entirely.
- A drop rule that this app's entries can outrank is a warning, and so is any other entry that forwards.
- An entry in a later table that rewrites packets is a warning for the demands that miss them (rewrites.py).

Demands are judged again when they move, and all of them when the entries change.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.model.values import ETH_ARP, Demand
from ryu_mood_app.network.classifier import HostDemand
from ryu_mood_app.network.demand_route import Route
from ryu_mood_app.network.uplink_players import UplinkPlayer
from ryu_mood_app.openflow.codec import frames, oxm
from ryu_mood_app.openflow.codec.flow_listing import ListedEntry
from ryu_mood_app.openflow.codec.headers import NEIGHBOUR_DISCOVERY
from ryu_mood_app.openflow.codec.rewrite_listing import Rewrite
from ryu_mood_app.openflow.entries import external, metering, overlap, pipeline, uplink_entries
from ryu_mood_app.openflow.entries.forwarding import ADMIT_PORT, ADMIT_PROBES
from ryu_mood_app.openflow.entries.placement import PLACES_PER_TIER
from ryu_mood_app.openflow.entries.rewrites import RewriteIndex

_TOP_PRIORITY = 2**16 - 1
_ABOVE_ALL = _TOP_PRIORITY + 1
_TURN_EVERY = 500


class _Finding(NamedTuple):
    """What a foreign entry does to one demand."""

    demand: str
    fails: bool  # otherwise it is a warning
    text: str


class _Suspect(NamedTuple):
    """A foreign entry that packets may meet no later than the table of the demands' meters."""

    priority: int  # as against the entries of demands
    entry: ListedEntry


class ForeignAudit:
    """For one switch. Give it the foreign entries and each plan, and read its three public attributes."""

    def __init__(self, dpid: int, bridge: str, settings: Settings) -> None:
        self.failures: dict[str, str] = {}  # by demand
        self.demand_warnings: dict[str, str] = {}
        self.warnings: list[str] = []  # about the switch
        self._dpid = dpid
        self._bridge = shlex.quote(bridge or "BRIDGE")
        self._forwarding = settings.forwarding
        if settings.forwarding.is_builtin:
            self._demands_table = pipeline.DEMANDS
            self._priorities_per_tier = PLACES_PER_TIER * metering.LEVELS
        else:
            self._demands_table = settings.table
            self._priorities_per_tier = PLACES_PER_TIER * external.LEVELS
        self._entries: frozenset[ListedEntry] = frozenset()
        self._deletable: set[tuple[int, int]] = set()  # tables and cookies that have only forwarding entries
        self._indices: list[overlap.OverlapIndex[_Suspect]] = []
        self._rewrites: frozenset[Rewrite] = frozenset()
        self._rewrite_index = RewriteIndex([])
        self._plan: Plan | None = None  # the one that the findings are for
        self._findings: dict[int, _Finding] = {}  # by slot
        self._texts: dict[tuple[ListedEntry, str], str] = {}  # by entry and effect

    def set_entries(self, entries: Iterable[ListedEntry]) -> None:
        """Take the foreign entries that the switch holds now. If they are new, `follow` starts afresh."""
        entries = frozenset(entries)
        if entries == self._entries:
            return
        self._entries = entries
        self._forget_findings()

        ordered = sorted(entries, key=lambda entry: (entry.table, -entry.priority, entry))
        forwards = [entry for entry in ordered if _forwards(entry)]
        harmless = entries.difference(forwards)
        self._deletable = _tables_and_cookies(forwards) - _tables_and_cookies(harmless)

        self.warnings = []
        if forwards:
            self.warnings.append(self._forwarding_warning(forwards))
        weak_drops = [entry for entry in ordered if self._is_weak_drop(entry)]
        if weak_drops:
            self.warnings.append(self._drop_warning(weak_drops))

    def set_rewrites(self, rewrites: frozenset[Rewrite]) -> None:
        """Take what the entries of later tables write. If that is new, `follow` starts afresh."""
        if rewrites == self._rewrites:
            return
        self._rewrites = rewrites
        of_traffic = [rewrite for rewrite in rewrites if not _is_signalling(rewrite.entry)]
        self._rewrite_index = RewriteIndex(of_traffic)
        self._forget_findings()

    def _forget_findings(self) -> None:
        self._indices = []
        self._plan = None
        self._findings = {}
        self._texts = {}
        self.failures = {}
        self.demand_warnings = {}

    def follow(self, plan: Plan) -> None:
        """Judge the demands that have moved since the last plan."""
        if plan is self._plan or not (self._entries or self._rewrites):
            return
        fabric = plan.snapshot.topology.fabric
        if self._plan is None or fabric is not self._plan.snapshot.topology.fabric:
            self._plan = None
            self._findings = {}
            self._index([port.port for port in fabric.links if port.dpid == self._dpid])

        moved = []
        if self._indices or self._rewrites:
            moved = plan.moved_since(self._plan, self._dpid).tolist()
        for count, slot in enumerate(moved):
            if count % _TURN_EVERY == 0:
                take_turn()
            self._findings.pop(slot, None)
            finding = self._judge(plan, slot)
            if finding is not None:
                self._findings[slot] = finding
        if moved or self._plan is None:
            self._publish_findings()
        self._plan = plan

    def _publish_findings(self) -> None:
        """In new dicts, since a report that holds the old ones must not change."""
        self.failures = {}
        self.demand_warnings = {}
        for finding in self._findings.values():
            if finding.fails:
                self.failures[finding.demand] = finding.text
            else:
                self.demand_warnings[finding.demand] = finding.text

    def _index(self, link_ports: list[int]) -> None:
        """Index forwarding entries and drop rules apart, as an index finds only one entry for each mask."""
        forwards = []
        drops = []
        for suspect in self._suspects(link_ports):
            item = (overlap.of_entry(suspect.entry.fields), suspect)
            if suspect.entry.actions:
                forwards.append(item)
            else:
                drops.append(item)
        self._indices = [overlap.OverlapIndex(items) for items in (forwards, drops) if items]

    def _suspects(self, link_ports: list[int]) -> list[_Suspect]:
        """From the highest priority down."""
        from_links = {(oxm.IN_PORT, number.to_bytes(4, "big"), b"") for number in link_ports}
        suspects = []
        for entry in self._entries:
            if entry.table > self._demands_table or _is_signalling(entry) or self._is_below_admission(entry):
                continue
            if not from_links.isdisjoint(entry.fields):
                continue  # what comes over a link has met its meter already
            priority = entry.priority if entry.table == self._demands_table else _ABOVE_ALL
            suspects.append(_Suspect(priority, entry))
        return sorted(suspects, key=lambda suspect: (-suspect.priority, suspect.entry))

    def _is_below_admission(self, entry: ListedEntry) -> bool:
        """Whether the entries that admit packets take all of a demand's before this one can."""
        return self._forwarding.is_builtin and entry.table == pipeline.ADMIT and entry.priority < ADMIT_PORT

    def _judge(self, plan: Plan, slot: int) -> _Finding | None:
        """The first finding that fails the demand, or else the first warning."""
        columns = plan.snapshot.columns
        if slot >= len(columns.demands):
            return None
        demand = columns.demands[slot]
        if demand is None:
            return None
        route = columns.routes[slot]
        if isinstance(demand, UplinkPlayer):
            return self._judge_player(demand, route)
        finding = None
        if self._indices and self._may_meter_here(route):
            packets = overlap.of_demand(demand.match, in_port=self._only_in_port(route))
            priority = pipeline.FIRST_DEMAND + self._priorities_per_tier * int(columns.tier[slot])
            finding = self._judge_entries(demand, packets, priority)
        if finding is None:
            finding = self._judge_rewrites(demand)
        return finding

    def _judge_rewrites(self, demand: Demand) -> _Finding | None:
        if isinstance(demand, HostDemand):
            return None  # nobody wrote its match, and its `each` demand is judged
        text = self._rewrite_index.warning_for(demand.match)
        if text is None:
            return None
        return _Finding(demand.id, fails=False, text=text)

    def _judge_player(self, player: UplinkPlayer, route: Route) -> _Finding | None:
        if self._dpid not in route.ingress:
            return None
        in_ports = [port.port for port in route.gateway_ports] or [0]
        warning = None
        for match, in_port in product([*player.by_prefix(), *player.by_mac()], in_ports):
            packets = overlap.of_demand(match, in_port=in_port)
            finding = self._judge_entries(player, packets, uplink_entries.lowest_priority(player))
            if finding is not None and finding.fails:
                return finding
            warning = warning or finding
        return warning

    def _judge_entries(self, demand: Demand, packets: overlap.Packets, priority: int) -> _Finding | None:
        warning = None
        for index in self._indices:
            for theirs, suspect in index.overlapping(packets):
                finding = self._finding(demand, priority, suspect, covered=theirs.contains(packets))
                if finding is not None and finding.fails:
                    return finding
                if warning is None:
                    warning = finding
        return warning

    def _may_meter_here(self, route: Route) -> bool:
        if route.watched:
            return True
        return bool(route.hops) and route.hops[0].dpid == self._dpid

    def _only_in_port(self, route: Route) -> int:
        """The one port by which the demand's packets come into this switch; 0 if there may be others."""
        if not route.chain:
            return 0
        in_ports = [port.port for port in route.sources if port.dpid == self._dpid]
        return in_ports[0] if len(in_ports) == 1 else 0

    def _finding(self, demand: Demand, priority: int, suspect: _Suspect, *, covered: bool) -> _Finding | None:
        """For a suspect that overlaps the demand. `covered` says that it matches all of its packets."""
        entry = suspect.entry
        comes_first = suspect.priority >= priority
        if entry.actions:
            if not comes_first:
                return None
            return self._worded(demand, entry, "can take its packets before its meter", fails=True)
        if not comes_first:
            effect = "would drop some of its packets, but is outranked by the demand's entry"
            return self._worded(demand, entry, effect, fails=False)
        if covered:
            return self._worded(demand, entry, "drops its packets", fails=True)
        return self._worded(demand, entry, "drops some of its packets", fails=False)

    def _worded(self, demand: Demand, entry: ListedEntry, effect: str, *, fails: bool) -> _Finding:
        """Each text is made once, for what may be a hundred thousand demands."""
        text = self._texts.get((entry, effect))
        if text is None:
            text = f"holds another app's entry that {effect} ({entry})"
            if fails:
                text += f". {self._mend(entry)}"
            self._texts[entry, effect] = text
        return _Finding(demand.id, fails, text)

    def _is_weak_drop(self, entry: ListedEntry) -> bool:
        """Whether it is a drop rule that this app's entries can bypass."""
        if entry.actions:
            return False
        if self._forwarding.is_builtin:
            return entry.table != pipeline.ADMIT or entry.priority <= ADMIT_PROBES
        return entry.priority < _TOP_PRIORITY

    def _forwarding_warning(self, entries: list[ListedEntry]) -> str:
        return f"another app forwards in this app's tables: {_first_of(entries)}. {self._mend(entries[0])}"

    def _drop_warning(self, entries: list[ListedEntry]) -> str:
        if self._forwarding.is_builtin:
            mend = f"Put drop rules in table {pipeline.ADMIT}, at a priority above {ADMIT_PROBES}"
        else:
            mend = f"Put drop rules in table {self._demands_table + 1} or later"
        return f"another app has drop rules that this app's entries can bypass: {_first_of(entries)}. {mend}"

    def _mend(self, entry: ListedEntry) -> str:
        """What the operator can do about the entry."""
        if (entry.table, entry.cookie) in self._deletable or not entry.is_spelt_in_full():
            deletion = f"del-flows {self._bridge} table={entry.table},cookie={entry.cookie:#x}/-1"
        else:
            deletion = f"--strict del-flows {self._bridge} {entry.selector()}"
        command = f"ovs-ofctl -O OpenFlow13 {deletion}"
        if self._forwarding.is_builtin:
            otherwise = "set forwarding = external"
        else:
            otherwise = f"move it to table {self._demands_table + 1}"
        return f"If it is left over, run `{command}`; if its app still runs, {otherwise}"


def _first_of(entries: list[ListedEntry]) -> str:
    if len(entries) > 1:
        return f"{entries[0]}, and more"
    return str(entries[0])


def _tables_and_cookies(entries: Iterable[ListedEntry]) -> set[tuple[int, int]]:
    return {(entry.table, entry.cookie) for entry in entries}


def _exact_value(entry: ListedEntry, number: int) -> int | None:
    """The value that the entry matches in one field. None if it has a mask there, or takes any."""
    for field in entry.fields:
        if field.number == number and not field.mask:
            return int.from_bytes(field.value, "big")
    return None


def _is_signalling(entry: ListedEntry) -> bool:
    """Whether it takes only packets that no demand covers."""
    if _exact_value(entry, oxm.ETH_TYPE) in (ETH_ARP, *frames.PROBE_TYPES):
        return True
    return _exact_value(entry, oxm.ICMPV6_TYPE) in NEIGHBOUR_DISCOVERY


def _forwards(entry: ListedEntry) -> bool:
    """An entry that only hands probes to the controller, as that of `ryu.topology` does, is harmless."""
    only_listens = (
        entry.actions == ("CONTROLLER",) and _exact_value(entry, oxm.ETH_TYPE) in frames.PROBE_TYPES
    )
    return bool(entry.actions) and not only_listens
