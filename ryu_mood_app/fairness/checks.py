"""Turns what callers pass into arrays, or says what is wrong with it."""

from __future__ import annotations

from numbers import Number

import numpy as np
from numpy.typing import ArrayLike

from ryu_mood_app.fairness.games import Games
from ryu_mood_app.fairness.groups import Floats


def floats(values: object, name: str, expected: str, dimensions: int) -> Floats:
    try:
        array = np.asarray(values)
        # Objects are let through for Fraction, Decimal and integers beyond 64 bits.
        numeric = array.dtype.kind in "iuf" or (
            array.dtype.kind == "O" and all(isinstance(value, Number) for value in array.flat)
        )
        if numeric and array.ndim == dimensions:
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be {expected}, not {values!r:.60}")


def amounts(values: ArrayLike, name: str, *, length: int | None = None, unlimited: bool = False) -> Floats:
    """A flat array of numbers that are 0 or more. It may be the caller's own, so never write to it."""
    array = floats(values, name, "a flat sequence of numbers", 1)
    if length is not None and len(array) != length:
        raise ValueError(f"{name} has {len(array)} values for {length} claims")
    with np.errstate(over="ignore", invalid="ignore"):
        if array.min(initial=0.0) >= 0 and (unlimited or np.isfinite(array.sum())):
            return array
    wrong = np.flatnonzero(~(array >= 0) | (np.isinf(array) & (not unlimited)))
    if len(wrong):
        kind = "number" if unlimited else "finite number"
        raise ValueError(f"{name}[{wrong[0]}] is {array[wrong[0]]}; it must be a {kind}, 0 or more")
    raise ValueError(f"the sum of {name} is too large for a float; use a larger unit")


def amount(value: float, name: str, *, unlimited: bool = False) -> float:
    number = float(floats(value, name, "a number", 0))
    if not number >= 0 or (np.isinf(number) and not unlimited):
        kind = "number" if unlimited else "finite number"
        raise ValueError(f"{name} is {number}; it must be a {kind}, 0 or more")
    return number


def weight_range(weights: Floats) -> None:
    """The limits keep a weight times a claim within a float."""
    wrong = weights[(weights < 1e-30) | (weights > 1e30)]
    if len(wrong):
        raise ValueError(f"weights holds {wrong[0]:g}; a weight must be above 0, from 1e-30 to 1e30")


def game(claims: ArrayLike, estate: float) -> Games:
    return Games.single(amounts(claims, "claims"), amount(estate, "estate"))


def allocation_for(games: Games, allocation: ArrayLike) -> Floats:
    return amounts(allocation, "allocation", length=len(games.claims))
