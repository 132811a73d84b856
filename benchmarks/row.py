"""One line of the benchmark table."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    measured: float
    baseline: str  # what it is compared with
    baseline_value: float
    unit: str  # of both values
    ratio: float  # the way round that `target` states it
    target: str
    met: bool
    second_baseline: tuple[str, float] | None = None  # a name and a value, shown beside the first


class CannotRun(Exception):
    """This machine lacks what a benchmark needs. The message says what."""
