"""Runs of samples that no filter believes: garbage, or the plant really did something new.

Garbage is unrelated from one sample to the next. A real event is not: its misses continue one
offset of the outputs, or one free motion that leaves the old track.
"""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.robust import inlier_weight


class Jump(NamedTuple):
    """A correction of one channel's plant state."""

    shift: Array
    variances: Array


class JumpDetector(PerChannel):
    """Follows each channel's run of rejected samples."""

    def __init__(self, channels: int, outputs: int) -> None:
        self.run = np.zeros(channels, dtype=int)
        self.outliers = np.zeros((channels, outputs), dtype=int)
        self.jumps = np.zeros_like(self.outliers)
        self.reach = np.zeros((channels, outputs))
        """How far each output has been seen to move in one step."""
        self._followed = np.zeros_like(self.reach)
        self._misses = np.zeros((channels, CONSTANTS.longest_run, outputs))
        self._still = np.zeros((channels, outputs), dtype=bool)
        self.active = False

    def note_motion(self, estimates: Array, still: Mask) -> None:
        """Take a block of estimated outputs, (channels, outputs, samples)."""
        self._still = still
        fading = 0.5 ** (estimates.shape[-1] / CONSTANTS.reach_memory)
        self.reach = np.fmax(self.reach * fading, np.fmax.reduce(np.abs(np.diff(estimates)), -1))

    def test(
        self, miss: Array, rejected: Mask, step: Array, used: Array, A: Array, C: Array
    ) -> dict[int, Jump]:
        """Take each output's miss and its estimate's step. Return the runs that prove real."""
        seen = used.any(axis=1)
        # An output that is back on its track never left it.
        back = np.abs(step) + np.abs(miss) < np.abs(self._misses[:, -1]) / 2
        back &= (self.run > 0)[:, None] & (used > 0)
        self.reach = self.reach * np.where(back, CONSTANTS.discredit, 1.0)
        self.run = np.where(seen, (self.run + 1) * rejected.any(axis=1), self.run)
        self.outliers += rejected
        self._misses[seen] = np.concatenate([self._misses[seen, 1:], miss[seen, None]], axis=1)
        self.active = bool(self.run.any())
        needed, jumps = -(-len(A) // len(C)) + CONSTANTS.confirmations, {}
        for channel in np.flatnonzero(
            seen & (self.run >= min(needed, CONSTANTS.longest_run))
        ).tolist():
            misses = self._misses[channel, -self.run[channel] :]
            if jump := _offset(misses[-needed:], C) or _motion(misses, A, C):
                jumps[channel] = jump
                self.jumps[channel] += rejected[channel]
                self.outliers[channel] -= rejected[channel]
                self.reach[channel] = np.maximum(self.reach[channel], np.abs(miss[channel]))
                self.run[channel] = 0
        return jumps

    def plausible(self, miss: Array, step: Array) -> Array:
        """Return how much of a rejected miss the published value follows meanwhile.

        Where the output could have moved that far, as when it stops dead, following costs
        little if the sample is garbage and ignoring it costs much if it is real.
        """
        reach = CONSTANTS.reach * np.maximum(self.reach, np.abs(step))
        running, before = self.run[:, None] > 1, self._misses[:, -2]
        reach = np.maximum(reach, CONSTANTS.growth * self._followed * running)
        # Nothing bounds an output that has been still, or that keeps pulling away.
        leaving = running & (miss * before > CONSTANTS.leaving * before * before)
        reach = np.where(self._still | leaving, np.inf, reach)
        followed = miss * inlier_weight(np.minimum(np.abs(miss) / (reach + 1e-100), 1e50) ** 2, 1.0)
        self._followed = np.abs(followed)
        return followed


def _offset(misses: Array, C: Array) -> Jump | None:
    left = np.sum((misses - misses.mean(axis=0)) ** 2)
    if not left < CONSTANTS.unexplained[0] * np.sum(misses**2):
        return None
    inverse = np.linalg.pinv(C)
    return Jump(inverse @ misses[-1], inverse**2 @ misses.var(axis=0))


def _motion(misses: Array, A: Array, C: Array) -> Jump | None:
    # The miss before the run was small, and a motion must grow from there.
    track = np.vstack([0 * misses[:1], misses])
    if (np.diff((track**2).sum(axis=1)) <= 0).any():
        return None
    track = track.ravel()
    powers = [np.linalg.matrix_power(A, k) for k in range(len(misses) + 1)]
    sight = np.vstack([C @ power for power in powers])
    start = np.linalg.lstsq(sight, track, rcond=None)[0]
    roughness = np.sum((track - sight @ start) ** 2) / np.sum(track**2)
    if not roughness < CONSTANTS.unexplained[1]:
        return None
    shift = powers[-1] @ start
    shift += np.linalg.pinv(C) @ (misses[-1] - C @ shift)
    return Jump(shift, roughness * shift**2)
