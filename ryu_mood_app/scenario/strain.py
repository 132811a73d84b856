"""Watches a run for signs that the machine was too busy for its rates to be trusted."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from ryu_mood_app.model.views import Status

_LEAST_IDLE = 0.1
_MOST_STOLEN = 0.1
_MOST_LATE_FRAMES = 0.005
_LATEST_STEP = 0.25  # of an epoch


def _processor_ticks() -> tuple[int, int, int]:
    """All, idle, and taken by the hypervisor, over the processors that this process may use."""
    ours = {f"cpu{number}" for number in os.sched_getaffinity(0)}
    lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    ticks = [sum(column) for column in zip(*(map(int, words[1:9]) for words in lines if words[0] in ours))]
    return (sum(ticks), ticks[3] + ticks[4], ticks[7]) if ticks else (0, 0, 0)


class Strain:
    def __init__(self, frames: Mapping[str, int], status: Status) -> None:
        """Takes the senders' counts and the controller's status, as `signs` does at the end."""
        self._frames, self._late_epochs, self._ticks = frames, status.late_epochs, _processor_ticks()
        self._late_steps = 0

    def step_took(self, seconds: float, epoch_s: float) -> None:
        self._late_steps += seconds > _LATEST_STEP * epoch_s

    def signs(self, frames: Mapping[str, int], status: Status) -> list[str]:
        total, idle, stolen = (after - before for before, after in zip(self._ticks, _processor_ticks()))
        sent, late = (frames[name] - self._frames[name] for name in ("sent", "late"))
        signs = []
        if idle < _LEAST_IDLE * total:
            signs.append(f"the processors were {1 - idle / total:.0%} busy")
        if stolen > _MOST_STOLEN * total:
            signs.append(f"the hypervisor took {stolen / total:.0%} of the processors' time")
        if late > _MOST_LATE_FRAMES * sent:
            signs.append(f"the senders fell behind by {late / (sent + late):.1%} of their frames")
        if late_epochs := status.late_epochs - self._late_epochs:
            signs.append(f"{late_epochs} of the controller's epochs ran late")
        if self._late_steps:
            signs.append(f"{self._late_steps} steps of the timeline were taken late")
        return signs
