"""The base of the records that keep something of each meter, as one array for each column."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ryu_mood_app.control.demand_columns import resized

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Stats = NDArray[Any]  # of `messages.METER_STATS_ROW`

_Scalar = TypeVar("_Scalar", bound=np.generic)


def column(dtype: type[_Scalar], *, width: int | None = None) -> NDArray[_Scalar]:
    """A column with no rows yet. With a `width`, each row holds that many values."""
    if width is None:
        return np.zeros(0, dtype)
    return np.zeros((0, width), dtype)


class Rows:
    """Every attribute that is an array is a column. A new or cleared row is 0 in all of them.

    Fill a whole column with `[:] =`, which keeps its dtype. A numpy record array would need no such care,
    but takes several times as long to work through a column.
    """

    def grow(self, size: int) -> None:
        for name, values in self._columns().items():
            setattr(self, name, resized(values, size, 0))

    def clear(self, rows: Ints) -> None:
        for values in self._columns().values():
            values[rows] = 0

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
