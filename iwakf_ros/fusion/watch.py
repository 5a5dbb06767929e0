"""What the settled epochs show of each sensor."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.inputs import Epoch
from iwakf_ros.fusion.model import Model, Slow
from iwakf_ros.fusion.step import Evidence

_LENGTH = 1000
# No error is quite as smooth as its model, so this share of its color always counts as white.
_LEAST_WHITE = 0.3
# The factor by which a variance learned from few fixes may be off by chance.
_CHANCE = 2.0


@dataclass
class Series:
    """One quantity of one sensor."""

    innovations: deque[float] = field(default_factory=lambda: deque(maxlen=_LENGTH))
    """Normalized, and NaN where doubted."""
    misses: deque[float] = field(default_factory=lambda: deque(maxlen=300))
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=300))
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

    def bounded(self, figures: Array) -> Array:
        """Return the figures with at least the white noise that shows from one fix to the next."""
        figures = figures.copy()
        for slow, scatter, _ in self._scatters():
            least = max(0.9 * math.sqrt(scatter), _LEAST_WHITE * figures[slow.color])
            figures[slow.noise] = max(figures[slow.noise], least)
        return figures

    def at_full_rate(self, figures: Array, spacing: float) -> Array:
        """Return the figures for a filter that takes every fix, and not one each `spacing`.

        Noise that was white at that spacing, but does not show from one fix to the next, is
        shared by the fixes between, and must not count once for each.
        """
        figures = figures.copy()
        for slow, scatter, gap in self._scatters():
            white = figures[slow.noise] ** 2
            shared = white - max(_CHANCE * scatter, (_LEAST_WHITE * figures[slow.color]) ** 2)
            figures[slow.noise] = math.sqrt(white + max(shared, 0) * max(spacing / gap - 1, 0))
        return figures

    def _scatters(self) -> Iterator[tuple[Slow, float, float]]:
        """Yield each sensor's variance from one reading to the next, and the seconds between."""
        model = self._model
        for quantity, sensors in (("position", model.positions), ("heading", model.headings)):
            for sensor, slow in sensors.items():
                series = self.series.get((sensor, quantity))
                if series is None or len(series.misses) < 8:
                    yield slow, 0.0, math.inf
                else:
                    # The median of a squared standard normal is 0.455.
                    scatter = float(np.median(np.diff(series.misses) ** 2)) / (2 * 0.455)
                    yield slow, scatter, float(np.median(np.diff(series.stamps))) / 1e9
