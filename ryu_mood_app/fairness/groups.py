"""Many short arrays laid end to end, so that one numpy call works on all of them."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
_T = TypeVar("_T", bound=np.generic)


class Groups:
    """Consecutive runs of a flat array. A run may be empty."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        self.offsets: Ints = np.zeros(len(sizes) + 1, dtype=np.intp)
        np.cumsum(sizes, out=self.offsets[1:])
        self._filled = slice(len(sizes)) if sizes.all() else np.flatnonzero(sizes)
        self._starts = self.offsets[self._filled]

    @classmethod
    def regular(cls, count: int, size: int) -> Groups:
        return cls(np.full(count, size, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.sizes)

    def reduce(self, operation: np.ufunc, values: NDArray[Any], empty: float) -> Floats:
        result = np.full(len(self), empty, dtype=np.float64)
        if len(self._starts):
            result[self._filled] = operation.reduceat(values, self._starts)
        return result

    def sum(self, values: NDArray[Any]) -> Floats:
        # Unlike bincount or a running total, reduceat sums pairwise and keeps each group's error its own.
        return self.reduce(np.add, values, 0.0)

    def max(self, values: Floats) -> Floats:
        return self.reduce(np.maximum, values, 0.0)

    def min(self, values: Floats) -> Floats:
        return self.reduce(np.minimum, values, np.inf)

    def spread(self, per_group: NDArray[_T]) -> NDArray[_T]:
        """Give each member its group's value. The result is for reading only."""
        if len(self) == 1:
            return np.broadcast_to(per_group, self.sizes[0])
        return np.repeat(per_group, self.sizes)

    def select(self, chosen: Ints) -> tuple[Groups, Ints]:
        """The chosen groups, and where their members are in the flat array."""
        part = Groups(self.sizes[chosen])
        return part, np.arange(part.offsets[-1]) + part.spread(self.offsets[chosen] - part.offsets[:-1])

    def where(self, wanted: Mask) -> tuple[Groups, Ints]:
        """The same groups with only the wanted members, and where those are in the flat array."""
        members = np.flatnonzero(wanted)
        return Groups(np.diff(np.searchsorted(members, self.offsets))), members


def ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """top / bottom, and `otherwise` where bottom is not above 0."""
    with np.errstate(over="ignore"):
        result: Floats = np.divide(top, bottom, out=np.full(np.shape(bottom), otherwise), where=bottom > 0)
    return result


def water_level(groups: Groups, limits: Floats, weights: Floats, budgets: Floats) -> Floats:
    """Per group, the level at which sum(min(limit, weight * level)) is the budget; inf if the limits fit.

    Newton's method on a concave broken line, so the answer is exact. Each pass at least quarters the
    product of the slope and the budget left, which bounds the passes by log n plus the word length.
    """
    full_at = ratio(limits, weights, 0.0)
    level = np.zeros(len(groups))
    rising = full_at > 0
    while True:
        left = budgets - groups.sum(limits * ~rising)
        level = np.maximum(level, ratio(left, groups.sum(weights * rising), np.inf))
        still_rising = full_at > groups.spread(level)
        if np.count_nonzero(still_rising) == np.count_nonzero(rising):
            return level
        rising = still_rising


def water_fill(groups: Groups, limits: Floats, weights: Floats, budgets: Floats) -> Floats:
    """Raise members in proportion to their weights until each is at its limit or the budget is spent."""
    level = groups.spread(water_level(groups, limits, weights, budgets))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.fmin(limits, weights * level)
