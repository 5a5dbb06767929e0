"""Notice that the coloring has changed: innovations that were white no longer are."""

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import BLOCK, CONSTANTS
from iwakf_ros.core.checks import Array

LAGS = 6
_MEMORIES = np.array(CONSTANTS.change_memories[:-1])
_SAMPLES = 2 * _MEMORIES - BLOCK
_RATES = BLOCK / np.array(CONSTANTS.change_memories)[:, None]
_WHITE = np.eye(LAGS + 1)[0]
_LAGGED = np.arange(-BLOCK, 0) - np.arange(LAGS + 1)[:, None]


class ChangeDetector(PerChannel):
    """Running autocovariances of the innovations, at three memories and for the long run."""

    def __init__(self, channels: int, outputs: int) -> None:
        self._running = np.tile(_WHITE, (channels, outputs, len(_MEMORIES) + 1, 1))
        self._before = np.zeros((channels, outputs, LAGS))
        self._white_for, self.changes = np.zeros((2, channels), dtype=int)

    def update(self, innovations: Array, age: Array) -> Array:
        """Take the latest innovations. Return how many samples follow each change, or 0."""
        lagged = np.concatenate([self._before, innovations], axis=2)[..., _LAGGED]
        self._before = innovations[..., -LAGS:]
        block = lagged[:, :, :1] @ lagged.swapaxes(2, 3) / BLOCK
        running = self._running
        settled = age > CONSTANTS.settling
        running += (block - running) * (_RATES * settled[:, None, None, None])
        # A change of variance alone is a burst, which needs no relearning.
        r = running[..., 1:] / np.maximum(running[..., :1], 0.5)
        misfit = (r * r).sum(axis=-1)
        score = (_SAMPLES * misfit[..., :-1]).max(axis=1)
        changed = settled & (score.max(axis=1) > CONSTANTS.change_threshold)
        changed &= self._white_for > CONSTANTS.grace
        white = misfit[..., -1].max(axis=1) < CONSTANTS.was_white
        longer = self._white_for + BLOCK * settled * np.where(white, 1, -4)
        self._white_for = np.minimum(np.maximum(longer, 0), 4 * CONSTANTS.grace) * ~changed
        running[changed] = _WHITE
        self.changes += changed
        return _MEMORIES[score.argmax(axis=1)] // 2 * changed
