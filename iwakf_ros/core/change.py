"""Notice that the coloring has changed: the innovations depart from what they have been."""

import numpy as np

from iwakf_ros.core.checks import Array, Mask

BLOCK = 32
_LAGS = 6
# Gross changes show quickly in a short memory, subtle ones slowly in a long one.
_MEMORIES = np.array([32, 96, 384])
_SAMPLES = 2 * _MEMORIES - BLOCK
# The last is the long run's, which outlasts changes.
_RATES = BLOCK / np.r_[_MEMORIES, 2048][:, None]
# Far out on a chi-squared of 7 degrees, because short sums have heavy tails.
_THRESHOLD = 70.0
# Innovations from the first rough fits say nothing about a further change.
_GRACE = 2 * BLOCK
_WHITE = np.eye(_LAGS + 1)[0]

RECENT = np.arange(-BLOCK, 0) - np.arange(_LAGS + 1)[:, None]
"""The last block's positions at each lag, counted from the end of the history."""


class ChangeDetector:
    """Running autocovariances of the innovations, at three memories and for the long run."""

    PER_CHANNEL = ("_running", "_settled")

    def __init__(self, channels: int, outputs: int) -> None:
        self._running = np.tile(_WHITE, (channels, outputs, len(_MEMORIES) + 1, 1))
        self._settled = np.full(channels, float(_GRACE))  # the age from which blocks count

    def update(self, lagged: Array, age: Array, noise_bounded: Mask) -> Array | None:
        """Take innovations (channels, outputs, *RECENT.shape). Return None if nothing changed.

        Otherwise return, per channel, how many recent samples follow its change, or 0.
        """
        lagged = np.minimum(np.maximum(lagged, -4.0), 4.0)
        block = lagged[:, :, :1] @ lagged.swapaxes(2, 3) / BLOCK
        running = self._running
        running += (block - running) * (_RATES * (age > self._settled)[:, None, None, None])

        variance = running[..., :1] + 1e-12
        r = running[..., 1:] / variance
        # A misfit that no γ removes, such as colored sensor noise, is not a change. Nor is
        # the low variance that an overstated sensor noise forces.
        shift = r[:, :, :-1] - r[:, :, -1:]
        misfit = np.minimum((shift * shift).sum(axis=-1), (r * r).sum(axis=-1)[:, :, :-1])
        usual = np.where(noise_bounded[..., None], np.minimum(variance[:, :, -1], 1.0), 1.0)
        recent = variance[:, :, :-1, 0]
        level = recent / np.minimum(np.maximum(recent, usual), 1.0)
        score = _SAMPLES * (misfit + level - 1 - np.log(level))
        if score.max() <= _THRESHOLD:
            return None
        score = score.max(axis=1)
        changed = score.max(axis=1) > _THRESHOLD
        running[changed, :, :-1] = _WHITE
        since = _MEMORIES[score.argmax(axis=1)] // 2
        self._settled[changed] = since[changed] + BLOCK
        return since * changed
