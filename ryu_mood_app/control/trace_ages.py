"""Keeps the traces of this node's switches fresh, so that a footprint loses the ports that it no longer uses.

Only the time for which a demand sends makes its traces older. An idle demand keeps its footprint.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import msgspec
from msgspec.structs import replace

from ryu_mood_app.model.values import Port
from ryu_mood_app.network.traces import Trace, Traces, trace_key

# A way that is in use gives a sample at least this often.
LONGEST_SAMPLE_GAP_S = 16.0
# A port leaves a footprint once its demand has sent for this long with no sample that shows the port.
FORGET_AFTER_S = 2.5 * LONGEST_SAMPLE_GAP_S


class _AgedTrace:
    """One switch's trace of one demand, with how long the demand has sent since each part was seen."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.unseen_s = 0.0
        self.port_unseen_s = dict.fromkeys(trace.ports, 0.0)

    def age(self, seconds: float) -> None:
        self.unseen_s += seconds
        fresh = {}
        for port, unseen_s in self.port_unseen_s.items():
            if unseen_s + seconds < FORGET_AFTER_S:
                fresh[port] = unseen_s + seconds
        if len(fresh) < len(self.port_unseen_s):
            self.trace = replace(self.trace, ports=tuple(sorted(fresh)))
        self.port_unseen_s = fresh


class TraceAges:
    """The newest form of each trace, which may not have come back through the store yet."""

    def __init__(self) -> None:
        self._aged: dict[tuple[int, str], _AgedTrace] = {}  # by dpid and demand

    def latest(self, dpid: int, demand_id: str, scope: int, stored: Trace | None) -> Trace:
        """The trace that a new sample adds to. One of another scope is void."""
        aged = self._aged.get((dpid, demand_id))
        if aged is not None and aged.trace.scope == scope:
            return aged.trace
        if stored is not None and stored.scope == scope:
            return stored
        return Trace(scope)

    def refresh(self, dpid: int, demand_id: str, trace: Trace, ports: Iterable[Port]) -> None:
        """A sample has shown `ports`, and has made the trace this."""
        aged = self._aged.get((dpid, demand_id))
        if aged is None or aged.trace.scope != trace.scope:
            aged = self._aged[dpid, demand_id] = _AgedTrace(trace)
        aged.trace = trace
        aged.unseen_s = 0.0
        aged.port_unseen_s.update(dict.fromkeys(ports, 0.0))

    def restart(self, dpid: int, demand_id: str, scope: int) -> None:
        """The next sample adds to an empty trace, even while the store still has the old one."""
        self._aged[dpid, demand_id] = _AgedTrace(Trace(scope))

    def age(
        self,
        stored: Mapping[str, Traces],
        switches: Collection[int],
        senders: Collection[str],
        seconds: float,
    ) -> dict[str, bytes | None]:
        """The demands `senders` have sent for so long. Returns the traces of `switches` that this changes."""
        changes: dict[str, bytes | None] = {}
        kept = {}
        for demand_id, traces in stored.items():
            for dpid in traces.keys() & switches:
                aged = self._aged.get((dpid, demand_id)) or _AgedTrace(traces[dpid])
                before = aged.trace
                if demand_id in senders:
                    aged.age(seconds)
                if aged.unseen_s >= FORGET_AFTER_S:
                    changes[trace_key(dpid, demand_id)] = None
                    continue
                if aged.trace is not before:
                    changes[trace_key(dpid, demand_id)] = msgspec.json.encode(aged.trace)
                kept[dpid, demand_id] = aged
        self._aged = kept
        return changes
