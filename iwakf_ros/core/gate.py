"""Which measurements to believe: outliers, real jumps, missing values and stuck sensors."""

import numpy as np

from iwakf_ros.core.bank import LEARNED, WHITE
from iwakf_ros.core.change import BLOCK
from iwakf_ros.core.checks import MAX_VALUE, Array, Mask

# The third surprise in a row is real.
_PATIENCE = 2


class Gate:
    """Per-output memory of recent surprises and of values that do not move."""

    PER_CHANNEL = ("outliers", "jumps", "stops", "still", "quantum", "_repeats", "_run", "_values")

    def __init__(self, channels: int, outputs: int, sigmas: float) -> None:
        self.set_sigmas(sigmas)
        self.outliers = np.zeros((channels, outputs), dtype=int)
        self.jumps = np.zeros_like(self.outliers)
        self.stops = np.zeros_like(self.outliers)
        self.still = np.zeros(self.outliers.shape, dtype=bool)
        """Outputs that have repeated one value for a whole block."""
        self.quantum = np.zeros(self.outliers.shape)
        """The smallest step of each output that repeats values, as an encoder does. Else 0."""
        self._repeats = np.zeros_like(self.still)
        self._run = np.zeros_like(self.outliers)
        self._values = np.full((channels, outputs, 1 + BLOCK), np.nan)  # a block and the one before

    def set_sigmas(self, sigmas: float) -> None:
        """Set the gate's width. 0 opens it."""
        self.sigmas = sigmas
        self.unremarkable = min(sigmas or 5.0, 5.0) ** 2
        """A squared innovation, in sigmas, that needs no look."""

    @property
    def alert(self) -> bool:
        """Whether the next sample needs a look even if it is unsurprising."""
        return bool(np.count_nonzero(self._run))

    def stirs(self, y: Array) -> bool:
        """Return whether an output that was still has moved."""
        return bool(np.count_nonzero(self.still & (y != self._values[:, :, 0])))

    def note(self, y: Array, tick: int) -> None:
        """Remember a measurement."""
        self._values[:, :, 1 + tick % BLOCK] = y

    def end_block(self) -> None:
        """Find the outputs that did not move in the block just finished, and their steps."""
        values = self._values
        same = values[:, :, 1:] == values[:, :, :-1]
        if np.count_nonzero(same) or np.count_nonzero(self._repeats):
            values[~(np.abs(values) <= MAX_VALUE)] = np.nan
            steps = np.abs(values[:, :, 1:] - values[:, :, :-1])
            repeats = (steps == 0).any(axis=2)
            self._repeats |= repeats
            highest = np.fmax.reduce(values, axis=2)
            still = repeats & (highest == np.fmin.reduce(values, axis=2))
            self.stops += still & ~self.still
            self.still = still
            # Steps differ by whole quanta too, which exposes a smooth signal that starts fast.
            bends = np.abs(steps[:, :, 1:] - steps[:, :, :-1])
            smallest = np.minimum(
                np.where(steps > 0, steps, np.inf).min(axis=2),
                np.where(bends > 1e-3 * steps[:, :, 1:], bends, np.inf).min(axis=2),
            )
            finer = self._repeats & (smallest < np.where(self.quantum > 0, self.quantum, np.inf))
            self.quantum[finer] = smallest[finer]
            values[:, :, -1] = np.where(still, highest, values[:, :, -1])
        values[:, :, 0] = values[:, :, -1]

    def judge(
        self, output: int, y: Array, distance: Array, weights: Array, seen: Mask, armed: Mask
    ) -> tuple[Mask, Mask]:
        """Return the channels whose measurement is an outlier, and those that really jumped.

        `distance` is each member's innovation in sigmas, (channels, members).
        """
        woke = self.still[:, output] & seen & (y != self._values[:, output, 0])
        self.still[:, output] &= ~woke
        run = self._run[:, output]
        surprise = seen & armed & (distance[:, LEARNED] > (self.sigmas or np.inf))
        if np.count_nonzero(surprise):
            leader = distance[np.arange(len(y)), weights.argmax(axis=1)]
            # Twice running is more likely new motion, if any member finds it plausible.
            surprise &= np.where(run > 0, distance[:, :WHITE].min(axis=1), leader) > self.sigmas
        jump = surprise & (woke | (run >= _PATIENCE))
        outlier = surprise & ~jump
        run[seen] = ((run + 1) * outlier)[seen]
        self.outliers[:, output] += outlier
        self.jumps[:, output] += jump
        return outlier, jump
