"""An IMU's vibration and clipping, by the measures of PX4's Flight Review."""

import numpy as np

from iwakf_ros.fusion.readings import Quantity
from iwakf_ros.replay.thinned import Peaks, Thinned
from iwakf_ros.reports.records import Line, Vibration

# Seconds.
_STRETCH = 0.5
# Just under the smallest ranges of such sensors: 2 g and 125°/s.
_LEAST_RANGE = {Quantity.ACCELERATION: 19.0, Quantity.TURN_RATE: 2.1}
# A sample within this share of an axis's greatest magnitude is at that limit.
_AT_LIMIT = 1e-4
# Fewer samples at the greatest magnitude are a peak, and no limit.
_FEWEST_CLIPPED = 3
_POINTS = 600


class VibrationLog:
    """One quantity of one IMU. A sensor's range is not stated, so its greatest value stands in."""

    def __init__(self, quantity: Quantity) -> None:
        self._least_range, self._count = _LEAST_RANGE[quantity], 0
        self._samples: list[tuple[float, ...]] = []
        self._start = 0.0
        self._extremes, self._levels = Peaks(6, _POINTS), Thinned(2, _POINTS)
        self._limits, self._totals = np.zeros(3), np.zeros(3, dtype=int)
        self._clipped = [Peaks(1, _POINTS) for _ in self._limits]
        """For each axis: its greatest magnitude, the samples at that, and those by stretch."""

    def add(self, time: float, values: tuple[float, ...]) -> None:
        """Take a sample."""
        if time - self._start >= _STRETCH:
            self._end_stretch()
            self._start = time
        self._samples.append(values)

    def level(self) -> float:
        """Return the vibration that is exceeded for a tenth of the time."""
        return float(np.quantile(self._levels.rows[:, 1], 0.9)) if len(self._levels.rows) else 0.0

    def clipped_share(self) -> float:
        """Return the share of the samples that are clipped, on the worst axis."""
        return float((self._totals * self._is_limited()).max() / max(self._count, 1))

    def record(self) -> Vibration:
        """Return the series."""
        time, extremes = self._extremes.rows[:, 0], self._extremes.rows[:, 1:]
        rows = [log.rows for log, on in zip(self._clipped, self._is_limited(), strict=True) if on]
        clipped = np.concatenate([np.zeros((0, 2)), *rows])
        return Vibration(
            Line(time, extremes * np.repeat([-1, 1], 3)),
            Line(*self._levels.rows.T),
            Line(*clipped.T),
        )

    def _is_limited(self) -> np.ndarray:
        return (self._limits > self._least_range) & (self._totals >= _FEWEST_CLIPPED)

    def _end_stretch(self) -> None:
        samples, self._samples = np.nan_to_num(np.array(self._samples)), []
        if len(samples) < 2:
            return
        self._count += len(samples)
        self._extremes.add(self._start, (*-samples.min(0), *samples.max(0)))
        self._levels.add((self._start, np.linalg.norm(np.diff(samples, axis=0), axis=1).mean()))
        for axis, sizes in enumerate(np.abs(samples).T):
            if sizes.max() > self._limits[axis] * (1 + _AT_LIMIT):
                self._limits[axis], self._totals[axis] = sizes.max(), 0
                self._clipped[axis] = Peaks(1, _POINTS)
            if count := int((sizes >= self._limits[axis] * (1 - _AT_LIMIT)).sum()):
                self._totals[axis] += count
                self._clipped[axis].add(self._start, (count,))
