"""An IMU's vibration and clipping, by the measures of PX4's Flight Review."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.readings import Quantity
from iwakf_ros.replay.thinned import Peaks, Thinned
from iwakf_ros.reports.records import Line, Vibration

# A stretch ends after so many seconds, or so many samples.
_STRETCH, _MOST_SAMPLES = 0.5, 5000
# Just under the smallest ranges of such sensors: 2 g and 125°/s.
_LEAST_RANGE = {Quantity.ACCELERATION: CONSTANTS.accelerometer.least_range, Quantity.TURN_RATE: 2.1}
# Fewer samples at one magnitude are a peak, and no limit.
_FEWEST_CLIPPED = 3
_POINTS = 600


class VibrationLog:
    """One quantity of one IMU, in short stretches."""

    def __init__(self, quantity: Quantity) -> None:
        self._least_range, self._start = _LEAST_RANGE[quantity], 0.0
        self._samples: list[tuple[float, ...]] = []
        self._count = self._clipped_count = 0
        self._extremes, self._levels = Peaks(6, _POINTS), Thinned(2, _POINTS)
        self._clipped = Peaks(1, _POINTS)

    def add(self, time: float, values: tuple[float, ...]) -> None:
        """Take a sample."""
        if time - self._start >= _STRETCH or len(self._samples) == _MOST_SAMPLES:
            self.end_stretch()
            self._start = time
        self._samples.append(values)

    def end_stretch(self) -> None:
        """Take the samples since the last stretch into the statistics."""
        samples, self._samples = np.array(self._samples).reshape(-1, 3), []
        samples[:, np.isnan(samples).all(0)] = 0.0  # An axis that is not selected.
        if len(samples := samples[np.isfinite(samples).all(1)]) < 2:
            return
        clipped = max(map(self._count_clipped, np.abs(samples).T))
        self._count, self._clipped_count = self._count + len(samples), self._clipped_count + clipped
        self._extremes.add(self._start, (*-samples.min(0), *samples.max(0)))
        self._levels.add((self._start, np.linalg.norm(np.diff(samples, axis=0), axis=1).mean()))
        self._clipped.add(self._start, (clipped,))

    def level(self) -> float:
        """Return the vibration that is exceeded for a tenth of the time."""
        return float(np.quantile(self._levels.rows[:, 1], 0.9)) if len(self._levels.rows) else 0.0

    def clipped_share(self) -> float:
        """Return the share of the samples that are clipped."""
        return self._clipped_count / max(self._count, 1)

    def record(self) -> Vibration:
        """Return the series."""
        time, extremes = self._extremes.rows[:, 0], self._extremes.rows[:, 1:]
        signs = np.repeat([-1, 1], 3)  # The least values were negated, to be kept as peaks.
        levels, clipped = Line(*self._levels.rows.T), Line(*self._clipped.rows.T)
        return Vibration(Line(time, extremes * signs), levels, clipped)

    def _count_clipped(self, sizes: Array) -> int:
        """Count one axis's samples at its limit. No range is stated, so a flat top stands in."""
        count = int((sizes == sizes.max()).sum())
        return count if sizes.max() > self._least_range and count >= _FEWEST_CLIPPED else 0
