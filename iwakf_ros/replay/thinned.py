"""Evenly spaced rows of a table of any length, in bounded memory."""

from collections.abc import Sequence

import numpy as np

from iwakf_ros.core.checks import Array


class Thinned:
    """Keeps at most `limit` rows, which is even, by dropping every second one when it is full."""

    def __init__(self, width: int, limit: int = 4000) -> None:
        self._rows, self._filled = np.empty((limit, width)), 0
        self._count, self._stride = 0, 1

    def due(self) -> bool:
        """Count a row, and return whether it is to be given to `keep`."""
        self._count += 1
        return (self._count - 1) % self._stride == 0

    def keep(self, row: Sequence[float]) -> None:
        """Take the row that is due."""
        self._rows[self._filled], self._filled = row, self._filled + 1
        if self._filled == len(self._rows):
            self._filled, self._stride = self._filled // 2, 2 * self._stride
            self._rows[: self._filled] = self._rows[::2].copy()

    def add(self, row: Sequence[float]) -> None:
        """Take any row."""
        if self.due():
            self.keep(row)

    @property
    def rows(self) -> Array:
        """Those that were kept."""
        return self._rows[: self._filled]


class Peaks:
    """Like `Thinned`, for rows of a time and some values. Of merged rows it keeps the greatest."""

    def __init__(self, width: int, limit: int) -> None:
        self._rows, self._filled = np.empty((limit, 1 + width)), 0
        self._stride, self._count, self._open = 1, 0, list[float]()

    def add(self, time: float, values: Sequence[float]) -> None:
        """Take a row."""
        self._open = list(map(max, self._open, values)) if self._count else list(values)
        self._time, self._count = time, (self._count + 1) % self._stride
        if self._count:
            return
        self._rows[self._filled], self._filled = (time, *self._open), self._filled + 1
        if self._filled == len(self._rows):
            self._filled, self._stride = self._filled // 2, 2 * self._stride
            self._rows[: self._filled] = np.maximum(self._rows[::2], self._rows[1::2])

    @property
    def rows(self) -> Array:
        """Each with the time of the last row that it stands for."""
        rows = self._rows[: self._filled]
        return np.vstack([rows, (self._time, *self._open)]) if self._count else rows
