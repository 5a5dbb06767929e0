"""The first samples of a channel, before anything is known of its noise."""

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.checks import Array, Mask

# The median of a squared standard normal.
_MEDIAN = 0.455


class WarmUp(PerChannel):
    """Knows who needs a first state, and finds the size of the first innovations."""

    def __init__(self, channels: int, states: int) -> None:
        self.active = True
        self.started, self.done = np.zeros((2, channels), dtype=bool)
        self._wanted = np.ones(channels, dtype=bool)
        self._distances = np.zeros((channels, CONSTANTS.first_samples))
        # The first samples only fix the state.
        self._count = np.full(channels, -states)

    def restart(self, which: Mask | slice = slice(None)) -> None:
        """Have these channels take their state from their next measurement."""
        self._wanted[which] = self.active = True

    def starting(self, used: Array) -> Mask:
        """Return the channels that take their state from this sample."""
        which = self._wanted & used.any(axis=1)
        self.started |= which
        self._wanted &= ~which
        return which

    def slack(self) -> Array:
        """Return the factor on the gate's distance: a median of few samples is a poor yardstick."""
        early = np.where(self._count >= 3, CONSTANTS.first_gate, 1e150)
        return np.where(self.done, 1.0, early)[:, None]

    def level(self, level: Array, distance: Array, news: Mask) -> Array:
        """Return `level` with the median of the distances so far, where those are still needed."""
        level, news = level.copy(), news & ~self.done
        self._count += news
        for channel in np.flatnonzero(news & (self._count > 0)):
            seen = self._distances[channel, : self._count[channel]]
            seen[-1] = distance[channel]
            level[channel] = np.median(seen) / _MEDIAN or 1.0
        self.done |= self._count >= CONSTANTS.first_samples
        self.active = bool((self._wanted | ~self.done).any())
        return level
