"""The members' Kalman filters.

Covariances and gains do not depend on the data. While samples come regularly and within the gate
they settle, and are then reused: the steady-state filter.
"""

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.adaptive.members import Members
from iwakf_ros.core.belief import Belief, Gain, kalman_gain, symmetric
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.plant import Plant


class Filters(PerChannel):
    """A `mean` and a `covariance` by channel and member."""

    def __init__(self, members: Members) -> None:
        self.mean, self.covariance = np.zeros(members.A.shape[:-1]), np.zeros(members.A.shape)
        self.steady = False
        self._regular = False
        """Whether the last step kept the model, and took every sample in full."""
        self._gains: list[Gain] = []
        """The last step's, by output."""
        self._earlier = self.covariance

    def predict(
        self, members: Members, plant: Plant, dt: float, control: Array | None, noise: Array
    ) -> None:
        """Advance the plant by `dt` and every coloring by one period, toward a sample."""
        if members.set_step(plant, dt) or noise is not members.noise or not plant.linear:
            self.disturb()
        else:
            self._regular = True
        # x = A x + G u, P = A P Aᵀ + Q
        self.mean = members.advance(self.mean, plant, dt, control)
        if self.steady:
            self.covariance = self._gains[0].before
        else:
            A, self._earlier, self._gains = members.A, self.covariance, []
            self.covariance = A @ (A @ self.covariance).swapaxes(-1, -2) + members.Q

    def innovate(self, output: int, y: Array, row: Array, noise: Array) -> tuple[Array, Array]:
        """Return an output's innovations and their variances."""
        if not self.steady:
            self._gains[output:] = [kalman_gain(self.covariance, row, noise[:, output])]
        # z = y - C x
        return y - self.mean @ row, self._gains[output].variance

    def update(self, output: int, innovation: Array, weight: Array) -> None:
        """Assimilate innovations as if their variances were 1 / `weight` times as large."""
        gain = self._gains[output]
        # x = x + K z, P = P - K C P
        if min(weight.ravel().tolist()) < 1:
            self.disturb()
            innovation = innovation * weight
            self.covariance = gain.before - gain.reduction * weight[..., None, None]
        else:
            self.covariance = gain.after
        self.mean = self.mean + gain.K * innovation[..., None]

    def replace(self, which: Mask, belief: Belief) -> None:
        """Give some channels other beliefs."""
        self.mean = np.where(which[:, None, None], belief.mean, self.mean)
        self.covariance = np.where(which[:, None, None, None], belief.covariance, self.covariance)
        self.disturb()

    def disturb(self) -> None:
        """Compute the covariances again, until they have settled anew."""
        self.steady = self._regular = False

    def review(self) -> Mask:
        """Look for the steady state, and remove rounding. Return the channels that ran away."""
        sound = np.abs(self.mean).max(axis=(1, 2)) < 1e60
        if not self.steady:
            now, before = (np.einsum("cmii->cmi", P) for P in (self.covariance, self._earlier))
            settled = np.abs(now - before) < CONSTANTS.settled * now + 1e-150
            self.steady = self._regular and bool(settled.all())
            self.covariance = symmetric(self.covariance)
            sound &= ((now >= 0) & (now < 1e120)).all(axis=(1, 2))
        return ~sound
