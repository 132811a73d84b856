"""The table's rows: each target for everyday traffic, judged by the median of three runs."""

from __future__ import annotations

import importlib.util
import os
from functools import partial
from statistics import median
from typing import TYPE_CHECKING, Callable

from benchmarks.everyday import workloads
from benchmarks.everyday.figures import Figures
from benchmarks.everyday.workloads import Workload
from benchmarks.row import CannotRun, Row
from ryu_mood_app.lab.machine import require_programs
from ryu_mood_app.lab.process import LabError

if TYPE_CHECKING:
    from benchmarks.everyday.one_run import Control

# One for each repeat. What a pulse gets depends on where in the controller's epoch of 1 s it begins.
# Pulses of 1 s keep time with the epochs at 0.5, and those of 2 s at 0.
_PHASES_S = (0.0, 0.25, 0.5)

_Figure = Callable[[Figures], float]
_Repeat = Callable[[str, Workload], list[Figures]]  # takes "ours", "htb" or "none"


def _median(runs: list[Figures], figure: _Figure) -> float:
    return median(figure(run) for run in runs)


class _Comparison:
    """One workload under all three controls."""

    def __init__(self, repeat: _Repeat, workload: Workload) -> None:
        self._ours = repeat("ours", workload)
        self._htb = repeat("htb", workload)
        self._uncontrolled = repeat("none", workload)

    def row(
        self, work: str, figure: _Figure, unit: str, target: str, meets: Callable[[float, float], bool]
    ) -> Row:
        """`meets` is given our figure and HTB's."""
        ours = _median(self._ours, figure)
        htb = _median(self._htb, figure)
        uncontrolled = ("no control", _median(self._uncontrolled, figure))
        return Row(work, ours, "HTB", htb, unit, _ratio(ours, htb), target, meets(ours, htb), uncontrolled)


def _ratio(value: float, baseline: float) -> float:
    if baseline:
        return value / baseline
    return float("inf") if value else 1.0


def _imbalance_percent(run: Figures) -> float:
    smaller, larger = sorted((run.six_mbps, run.one_mbps))
    return 100 * (_ratio(larger, smaller) - 1)


def _everyday_rows(repeat: _Repeat, line_mbps: float) -> list[Row]:
    everyday = _Comparison(repeat, workloads.EVERYDAY)
    stream_mbps = workloads.STEADY.rate * line_mbps
    enough_mbps = 1.45 * line_mbps / 10
    return [
        everyday.row(
            f"the use of a line of {line_mbps:g} Mbit/s",
            lambda run: run.line_mbps,
            "Mbit/s",
            "at least 0.92",
            lambda ours, htb: ours >= 0.92 * htb,
        ),
        everyday.row(
            "six connections against one: how much more the faster host gets",
            _imbalance_percent,
            "%",
            "within 10%",
            lambda ours, _htb: ours <= 10,
        ),
        everyday.row(
            f"a steady stream of {stream_mbps:g} Mbit/s",
            lambda run: run.stream_mbps,
            "Mbit/s",
            f"at least {enough_mbps:g} Mbit/s",
            lambda ours, _htb: ours >= enough_mbps,
        ),
        everyday.row(
            "the median page", lambda run: run.page_s, "s", "at most 1", lambda ours, htb: ours <= htb
        ),
        everyday.row(
            "the call's median round trip",
            lambda run: run.call_round_trip_ms,
            "ms",
            "below 1",
            lambda ours, htb: ours < htb,
        ),
        everyday.row(
            "the call's loss", lambda run: run.call_loss_percent, "%", "below 1", lambda ours, htb: ours < htb
        ),
    ]


def _idle_line_row(repeat: _Repeat) -> Row:
    return _Comparison(repeat, workloads.PAGES_ONLY).row(
        "the median page with no downloads and no stream",
        lambda run: run.page_s,
        "s",
        "at most 1.2",
        lambda ours, htb: ours <= 1.2 * htb,
    )


def _pulse_rows(repeat: _Repeat) -> list[Row]:
    flood_mbps = _median(repeat("ours", workloads.FLOOD), lambda run: run.stream_mbps)
    rows = []
    for workload in (workloads.PULSES_1S, workloads.PULSES_2S):
        rates_mbps = [run.stream_mbps for run in repeat("ours", workload)]
        by_phase = ", ".join(f"{rate:.3g}" for rate in rates_mbps)
        pulse_s = workload.streams[0].pulse_s
        work = (
            f"UDP at three times the line in pulses of {pulse_s:g} s (the most of three phases: {by_phase})"
        )
        pulses_mbps = max(rates_mbps)  # a sender could choose its phase
        ratio = _ratio(pulses_mbps, flood_mbps)
        rows.append(
            Row(work, pulses_mbps, "a steady flood", flood_mbps, "Mbit/s", ratio, "at most 1", ratio <= 1)
        )
    return rows


def _plain_demand_row(work: str, runs: list[Figures]) -> Row:
    received_mbps = _median(runs, lambda run: run.plain_mbps)
    share_mbps = _median(runs, lambda run: run.plain_share_mbps)
    ratio = _median(runs, lambda run: _ratio(run.plain_mbps, run.plain_share_mbps))
    return Row(work, received_mbps, "its share", share_mbps, "Mbit/s", ratio, "at least 0.9", ratio >= 0.9)


def _require_lab() -> None:
    if os.geteuid():
        raise CannotRun("it needs root")
    if not importlib.util.find_spec("mininet"):
        raise CannotRun("it needs Mininet")
    try:
        require_programs()
    except LabError as lack:
        raise CannotRun(str(lack)) from None


def everyday(ours: Control, line_mbps: float, seconds: float = 30.0, warm_up_s: float = 8.0) -> list[Row]:
    _require_lab()
    from benchmarks.everyday.one_run import run  # it imports Mininet

    measure = partial(run, line_mbps=line_mbps, seconds=seconds, warm_up_s=warm_up_s)
    controls: dict[str, Control] = {"ours": ours, "htb": "htb", "none": "none"}

    def repeat(whose: str, workload: Workload) -> list[Figures]:
        control = controls[whose]
        return [measure(control, workload, seed=seed, phase_s=phase) for seed, phase in enumerate(_PHASES_S)]

    return [
        *_everyday_rows(repeat, line_mbps),
        _idle_line_row(repeat),
        *_pulse_rows(repeat),
        _plain_demand_row(
            "a plain demand with UDP at twice its request", repeat("ours", workloads.PLAIN_UDP)
        ),
        _plain_demand_row("a plain demand with a TCP download", repeat("ours", workloads.PLAIN_TCP)),
    ]


ROWS: dict[str, Callable[[], list[Row]]] = {
    "everyday": partial(everyday, "each", 10),
    "everyday-100": partial(everyday, "each", 100),
    "everyday-uplink": partial(everyday, "uplink", 10),
    "everyday-uplink-100": partial(everyday, "uplink", 100),
}
