"""Watches a run for signs that the machine was too busy for its rates to be trusted."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ryu_mood_app.model.views import Status

_LEAST_IDLE = 0.1  # of the processors' time
_MOST_STOLEN = 0.1
_MOST_LATE_FRAMES = 0.005  # of the frames that were sent
_LATEST_STEP = 0.25  # of an epoch
# The first columns of /proc/stat. The later ones, for guests, are counted in `user` and `nice` already.
_TICK_COLUMNS = ("user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal")


class _Ticks(NamedTuple):
    """Processor time since boot."""

    total: int
    idle: int
    stolen: int  # by the hypervisor


def _processor_ticks() -> _Ticks:
    """Summed over the processors that this process may use."""
    ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    sums = dict.fromkeys(_TICK_COLUMNS, 0)
    for line in Path("/proc/stat").read_text().splitlines():
        processor, *counts = line.split()
        if processor in ours:
            for column, count in zip(_TICK_COLUMNS, counts):
                sums[column] += int(count)
    return _Ticks(total=sum(sums.values()), idle=sums["idle"] + sums["iowait"], stolen=sums["steal"])


class Strain:
    """Compares the machine's counters at the end of a run with those at its start."""

    def __init__(self, frames: Mapping[str, int], status: Status) -> None:
        """Takes the senders' counts and the controller's status, as `signs` does at the end."""
        self._frames_at_start = frames
        self._late_epochs_at_start = status.late_epochs
        self._ticks_at_start = _processor_ticks()
        self._late_steps = 0

    def step_took(self, seconds: float, epoch_s: float) -> None:
        """`seconds` are counted from when the step was due."""
        if seconds > _LATEST_STEP * epoch_s:
            self._late_steps += 1

    def signs(self, frames: Mapping[str, int], status: Status) -> list[str]:
        """A sentence for each sign that the machine was too busy."""
        ticks = _processor_ticks()
        total = ticks.total - self._ticks_at_start.total
        idle = ticks.idle - self._ticks_at_start.idle
        stolen = ticks.stolen - self._ticks_at_start.stolen
        sent = frames["sent"] - self._frames_at_start["sent"]
        late = frames["late"] - self._frames_at_start["late"]
        late_epochs = status.late_epochs - self._late_epochs_at_start

        signs = []
        if idle < _LEAST_IDLE * total:
            signs.append(f"the processors were {1 - idle / total:.0%} busy")
        if stolen > _MOST_STOLEN * total:
            signs.append(f"the hypervisor took {stolen / total:.0%} of the processors' time")
        if late > _MOST_LATE_FRAMES * sent:
            signs.append(f"the senders fell behind by {late / (sent + late):.1%} of their frames")
        if late_epochs:
            signs.append(f"{late_epochs} of the controller's epochs ran late")
        if self._late_steps:
            signs.append(f"{self._late_steps} steps of the timeline were taken late")
        return signs
