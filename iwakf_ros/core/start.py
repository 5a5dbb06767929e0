"""The first samples of a channel, before anything is known of its noise."""

import numpy as np

from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array, Mask

# Enough for a median to survive one piece of garbage, which spoils three innovations.
_SAMPLES = 12
# The median of a squared standard normal.
_MEDIAN = 0.455


class WarmUp(PerChannel):
    """Knows who needs a first state, and finds the size of the first innovations."""

    def __init__(self, channels: int, outputs: int) -> None:
        self.active = True
        self.started = np.zeros(channels, dtype=bool)
        self.done = np.zeros(channels, dtype=bool)
        self._wanted = np.ones(channels, dtype=bool)
        self._squares = np.full((channels, _SAMPLES, outputs), np.nan)
        self._count = np.zeros(channels, dtype=int)

    def restart(self, which: Mask | slice = slice(None)) -> None:
        """Have these channels take their state from their next measurement."""
        self._wanted[which] = self.active = True

    def starting(self, used: Array) -> Mask:
        """Return the channels that take their state from this sample."""
        which = self._wanted & used.any(axis=1)
        self.started |= which
        self._wanted &= ~which
        return which

    def measure(self, squares: Array, fresh: Array, known: Mask, states: int) -> Array:
        """Take squared innovations. Return their typical size where that is news, or else 0."""
        self._count += (news := fresh.any(axis=1) & ~self.done & ~known)
        # The first samples only fix the state.
        slot, level = self._count - states - 1, np.zeros_like(squares)
        for channel in np.flatnonzero(news & (slot >= 0)):
            self._squares[channel, slot[channel]] = squares[channel] * fresh[channel]
            level[channel] = np.median(self._squares[channel, : slot[channel] + 1], axis=0)
        self.done |= known | (slot >= _SAMPLES - 1)
        self.active = bool((self._wanted | ~self.done).any())
        return level / _MEDIAN
