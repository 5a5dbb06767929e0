"""What a repeated value means: a held sample, a coarse encoder between ticks, or rest."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import MAX_VALUE, Array, Mask

# This many repeats beyond a sensor's habit mean that it is at rest, or stuck.
_STILL = 32
# Fewer repeats than this, from a sensor that does not hold its values, are chance.
_CHANCE = 5


class Observation(NamedTuple):
    """What a sample says. Every array is (channels, outputs)."""

    value: Array
    used: Array
    """1 where the value is to be assimilated, and 0 where it is missing or held."""
    fresh: Array
    """1 where it is also new evidence of the noise."""
    floor: Array | None
    """The variance of its rounding."""


class Repeats(PerChannel):
    """Learns for how long each sensor usually repeats itself, and in what steps it moves."""

    def __init__(self, channels: int, outputs: int) -> None:
        self._last = np.full((channels, outputs), np.nan)
        self._ones = np.ones_like(self._last)
        self._run, self._step, self.habit, self._holding, self.quantum = np.zeros(
            (5, channels, outputs)
        )
        self.stops = np.zeros(self._last.shape, dtype=int)
        self._repeating = False

    @property
    def still(self) -> Mask:
        """The outputs that have kept one value for far longer than they usually do."""
        return self._run >= _STILL + 2 * self.habit

    def restart(self) -> None:
        """Take the next value as new, whatever it is."""
        self._last = np.full_like(self._last, np.nan)

    def read(self, y: Array, repeats_are_news: bool) -> Observation:
        """Return what `y` says. NaN and absurd values are missing."""
        step = y - self._last
        # A sum over a list is the cheapest test that NaN cannot pass.
        usable = sum(map(abs, step.ravel().tolist())) <= MAX_VALUE
        if usable and not self._repeating and np.count_nonzero(step) == step.size:
            self._last = y
            return Observation(y, self._ones, self._ones, None)

        seen = np.abs(y) <= MAX_VALUE
        self._last = np.where(seen, y, self._last)
        step, was_still = np.where(seen & (step == step), step, np.inf), self.still
        same = step == 0
        moved, size, run = seen & ~same, np.abs(step), self._run
        # An encoder moves by equal steps between pauses. At a step it is halfway between them.
        tick = moved & (run > 1) & (size > 0.999 * self._step) & (size < 1.001 * self._step)
        self.quantum = np.where(tick, size, self.quantum * (same | (size > 0.9 * self.quantum)))
        edge = moved & (size < 1.1 * self.quantum) & (self.habit > 1)
        value = np.where(seen, y, 0.0) - np.where(edge, step, 0.0) * (run / (2 * run + 2))

        self._step = np.where(moved, np.where(run > 1, size, 0.0), self._step)
        # One long rest is no habit.
        self.habit = self.habit + moved * (np.minimum(run, 2 * self.habit + 1) - self.habit) / 2
        self._holding = self._holding + moved * ((run > 0) - self._holding) / 8
        self._run = (run + same) * ~moved
        self.stops += self.still & ~was_still
        self._repeating = bool((self._run + self._holding + self.quantum).max() > 0.01)
        if repeats_are_news:
            return Observation(np.where(seen, y, 0.0), 1.0 * seen, 1.0 * (seen & ~self.still), None)
        held = same & (self._run < 1.3 * self.habit + 0.6) & (self._holding > 0.6)
        return Observation(
            value,
            1.0 * (seen & ~held),
            1.0 * (moved | (seen & ~held & (self._run < _CHANCE))),
            self.quantum**2 / 12 * ~edge,
        )
