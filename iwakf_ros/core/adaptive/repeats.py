"""What a repeated value means: a held sample, a coarse encoder between ticks, or rest."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.checks import MAX_VALUE, Array, Mask


class Observation(NamedTuple):
    """What a sample says. Every array is (channels, outputs)."""

    value: Array
    used: Array
    """1 where the value is to be assimilated, and 0 where it is missing or held."""
    fresh: Array
    """1 where it is also new evidence of the noise."""
    repeating: bool
    """Whether some output has been repeating itself."""


class Repeats(PerChannel):
    """Learns for how long each sensor usually repeats itself, and in what steps it moves."""

    def __init__(self, channels: int, outputs: int) -> None:
        self._last = np.full((channels, outputs), np.nan)
        self._foreseen, self._foresight, self._slack = np.zeros((3, channels, outputs))
        """The last estimate, its record against the held value, and its room around that."""
        self._ones = np.ones_like(self._last)
        self.habit, self.quantum = np.zeros((2, channels, outputs))
        """How many times a value is usually repeated, and a coarse encoder's step, or 0."""
        self._run, self._move, self._holding = np.zeros((3, channels, outputs))
        """The present value's repeats, the change to it, and the share of values that are held."""
        self._paused = np.zeros(self._last.shape, dtype=bool)
        """Whether that change ended a pause."""
        self.stops = np.zeros(self._last.shape, dtype=int)
        self._repeating = False

    @property
    def still(self) -> Mask:
        """The outputs that have kept one value for far longer than they usually do."""
        return self._run >= CONSTANTS.still + 2 * self.habit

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
            return Observation(y, self._ones, self._ones, False)

        seen = np.abs(y) <= MAX_VALUE
        self._last = np.where(seen, y, self._last)
        step, was_still, run = np.where(seen, step, np.nan), self.still, self._run
        same = step == 0
        moved = seen & ~same
        edge = self._note_move(np.where(moved & (step == step), step, 0.0), moved)
        self._run = (run + same) * ~moved
        self.stops += self.still & ~was_still
        self._repeating = bool((self._run + self._holding + self.quantum).max() > 0.01)
        raw = np.where(seen, y, 0.0)
        if repeats_are_news:
            return Observation(raw, 1.0 * seen, 1.0 * (seen & ~self.still), False)
        # A held sample is skipped for as long as the driver usually holds one.
        holding, (factor, more) = self._holding > CONSTANTS.holding, CONSTANTS.overdue
        used = seen & ~(same & holding & (self._run < factor * self.habit + more))
        fresh = moved | (used & (self._run < CONSTANTS.chance_repeats))
        # A count that has just changed is near the edge between the two, with no rounding error.
        edge &= holding
        value = raw - edge * self._move * CONSTANTS.edge * run / (run + 1)

        ours, held = (value - self._foreseen) ** 2, (value - raw + self._move) ** 2
        gain = np.where(moved & (run > 0), (held - ours) / (held + ours + 1e-300), self._foresight)
        self._foresight = self._foresight + (gain - self._foresight) / CONSTANTS.repeat_memory
        # Between readings the estimate may leave the raw value only where that has paid.
        slack = np.where(self.quantum > 0, self.quantum / 2, np.inf)
        slack = np.where((self._foresight > CONSTANTS.foresight) & ~(same & used), slack, 0.0)
        self._slack = np.where(holding & (same | edge), slack, np.inf)
        return Observation(value, 1.0 * used, 1.0 * fresh, True)

    def confine(self, outputs: Array) -> tuple[Array, Array]:
        """Return what brings estimates near enough to the last reading, and its rounding."""
        self._foreseen, miss = outputs, np.nan_to_num(self._last - outputs)
        shift = miss - np.minimum(np.maximum(miss, -self._slack), self._slack)
        return shift, self.quantum**2 / 12 * (self._slack == 0)

    def _note_move(self, step: Array, moved: Mask) -> Mask:
        """Learn from the values that are new. Return those that are one count further on."""
        size, paused, margin = np.abs(step), self._run > 1, CONSTANTS.count_tolerance
        # An encoder moves by equal steps between pauses.
        equal = np.abs(size - np.abs(self._move)) < 1e-3 * size
        kept = self.quantum * ((size == 0) | (size > (1 - margin) * self.quantum))
        self.quantum = np.where(equal & paused & self._paused, size, kept)
        edge = (size > 0) & (size < (1 + margin) * self.quantum) & (self.habit > 1)
        # A count that dithers between two values is not held: it is read anew each time.
        held = (self._run > 0) & ~(equal & (step * self._move < 0))
        self._holding = self._holding + moved * (held - self._holding) / CONSTANTS.repeat_memory
        # One long rest is no habit.
        run = np.minimum(self._run, 2 * self.habit + 1)
        self.habit = self.habit + moved * (run - self.habit) / 2
        self._move = np.where(moved, step, self._move)
        self._paused = np.where(moved, paused, self._paused)
        return edge
