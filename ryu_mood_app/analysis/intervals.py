"""Means and 95% confidence intervals over repeats. NaN stands for a value that does not exist."""

from __future__ import annotations

from functools import cache

import numpy as np

from ryu_mood_app.fairness.groups import Floats


@cache
def student_t(degrees: int) -> float:
    """The 97.5% quantile. With t = sqrt(degrees) tan(angle), the density is cos(angle) ** (degrees - 1)."""
    angles = np.linspace(0, np.pi / 2, 100_001)
    density = np.cos(angles) ** (degrees - 1)
    below = np.concatenate(([0], np.cumsum(density[1:] + density[:-1])))
    return float(np.sqrt(degrees) * np.tan(np.interp(0.95 * below[-1], below, angles)))


def mean(values: Floats, axis: int = 0) -> Floats:
    counts = (~np.isnan(values)).sum(axis)
    return np.where(counts > 0, np.nansum(values, axis) / np.maximum(counts, 1), np.nan)


def half_width(values: Floats) -> Floats:
    """Of the interval round the mean along the first axis. One value has none."""
    counts = (~np.isnan(values)).sum(0)
    quantiles = np.full(len(values) + 1, np.nan)
    for count in np.unique(counts[counts > 1]).tolist():
        quantiles[count] = student_t(count - 1)
    variance = np.nansum((values - mean(values)) ** 2, 0) / np.maximum(counts - 1, 1)
    return np.asarray(quantiles[counts] * np.sqrt(variance / np.maximum(counts, 1)))
