"""What the settled epochs show of each sensor."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.inputs import Epoch
from iwakf_ros.fusion.model import Model
from iwakf_ros.fusion.step import Evidence

_LENGTH = 1000


@dataclass
class Series:
    """One quantity of one sensor."""

    innovations: deque[float] = field(default_factory=lambda: deque(maxlen=_LENGTH))
    """Normalized, and NaN where doubted."""
    misses: deque[float] = field(default_factory=lambda: deque(maxlen=100))
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=100))
    doubted: int = 0
    """The epochs in a row."""


class Watch:
    """Innovations and counts, by sensor."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.series: dict[tuple[int, str], Series] = {}
        self.counts: list[Counter[str]] = [Counter() for _ in model.sensors]

    def add(self, epoch: Epoch, evidence: list[Evidence]) -> None:
        """Take an epoch's evidence. A position is represented by its first axis."""
        for key, item in {(e.sensor, e.quantity): e for e in reversed(evidence)}.items():
            series, miss = self.series.setdefault(key, Series()), float(item.innovation.value[0])
            believed = item.trust > 0.5 and not item.relocated
            series.innovations.append(
                miss / math.sqrt(item.innovation.variance[0]) if believed else math.nan
            )
            series.doubted = 0 if item.trust > 0.5 else series.doubted + 1
            self.counts[item.sensor]["outlier"] += item.trust <= 0.5
            self.counts[item.sensor]["relocation"] += item.relocated
            if believed:
                series.misses.append(miss)
                series.stamps.append(epoch.stamp)

    def at_full_rate(self, figures: Array, spacing: float) -> Array:
        """Return the figures for a filter that takes every fix, and not one each `spacing`.

        Noise that was white at that spacing, but does not show from one fix to the next, is
        shared by the fixes between, and must not count once for each.
        """
        figures = figures.copy()
        for quantity, sensors in (
            ("position", self._model.positions),
            ("heading", self._model.headings),
        ):
            for sensor, slow in sensors.items():
                series = self.series.get((sensor, quantity))
                if series is not None and len(series.misses) >= 8:
                    each = spacing * 1e9 / np.median(np.diff(series.stamps))
                    # The median of a squared standard normal is 0.455.
                    fast = np.median(np.diff(series.misses) ** 2) / (2 * 0.455)
                    white = figures[slow.noise] ** 2
                    shared = white + max(white - fast, 0) * max(each - 1, 0)
                    figures[slow.noise] = math.sqrt(max(shared, fast / 2 * (each > 1.5)))
        return figures
