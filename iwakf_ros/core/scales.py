"""A plant's natural scales, so that nothing depends on its units."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.plant import Plant

# A state that is unknown has this many times the variance that a few measurements leave.
_DIFFUSE = 2e4


class Scales:
    """What a few steps do, with disturbances of unit variance."""

    def __init__(self, plant: Plant) -> None:
        powers = [np.linalg.matrix_power(plant.A, k) for k in range(2 * len(plant.A))]
        sight = ((plant.C @ powers) ** 2).sum(axis=0)
        push = ((powers @ plant.B) ** 2).sum(axis=(0, 2))
        gained = ((plant.C @ powers @ plant.B) ** 2).sum(axis=(0, 2))
        self.disturbed = bool(np.any(sight @ push))
        """Whether a disturbance reaches anything that is measured."""
        self.output: Array = np.where(gained > 0, gained, 1.0)
        """The variance that each output gains."""
        information = (sight / self.output[:, None]).sum(axis=0)
        unseen = information == 0
        self.state: Array = np.where(unseen, (push + (push == 0)) / _DIFFUSE, 0.0)
        """The variance that is left in each state by sensors which are that noisy."""
        self.state += ~unseen / (information + unseen)

    def diffuse(self, process: Array, noise: Array) -> Array:
        """Return variances (..., states) that say "unknown" beside these noise variances."""
        level = np.maximum(process.max(axis=-1), 50 * (noise / self.output).max(axis=-1))
        return _DIFFUSE * level[..., None] * self.state
