"""The models of the Kalman filters that run side by side for each channel.

A state is the plant's, and then each source's present value and its forecasts. Forecasts keep
their meaning when γ changes under them.
"""

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.adaptive.parameters import Layout
from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.plant import Plant

# Places in `CONSTANTS.members`.
LEARNED, LIVELIEST, WHITE = 0, -2, -1


class Members(PerChannel):
    """Transitions `A`, process noises `Q` and white sensor `noise`, by channel and member."""

    def __init__(self, plant: Plant, layout: Layout, channels: int) -> None:
        self._layout, self._n = layout, len(plant.A)
        self.size = self._n + layout.order * layout.sources
        self.errors = slice(self._n + layout.order * layout.disturbances, None, layout.order)
        """The states that are the sensors' colored errors."""
        self.A, self.Q = np.zeros((2, channels, len(CONSTANTS.members), self.size, self.size))
        self.noise = np.ones((channels, layout.outputs, len(CONSTANTS.members)))
        self._step: tuple[Plant, float] | None = None

    def rows(self, C: Array) -> Array:
        """Return each sensor's view of the whole state: its output plus its colored error."""
        rows = np.zeros((len(C), self.size))
        rows[:, : self._n], rows[:, self.errors] = C, np.eye(len(C))
        return rows

    def load(self, theta: Array, white: Array, unit: Array, varied: Mask) -> None:
        """Give the members their models. Unless `varied`, all are the learned one.

        `unit` is the disturbances' variance that moves an output as much as its sensor's noise.
        """
        layout, order = self._layout, self._layout.order
        models = np.repeat(theta[:, None], len(CONSTANTS.members), axis=1)
        models[:, WHITE] = white
        for i, member in enumerate(CONSTANTS.members):
            motion = layout.split(models[:, i])[0]
            motion[..., -1] += np.log(member.strength)
            if member.least:
                motion[..., :-1], motion[..., 0] = 0.0, -np.arctanh(CONSTANTS.broad_pole)
                motion[..., -1] = np.maximum(motion[..., -1], np.log(unit * member.least)[:, None])
        models[~varied] = theta[~varied, None]

        a, b = layout.transfer(models)
        # w enters the forecasts through the impulse response of b / a.
        for i in range(1, order):
            b[..., i] -= (a[..., i:0:-1] * b[..., :i]).sum(axis=-1)
        for j in range(layout.sources):
            part = slice(self._n + j * order, self._n + (j + 1) * order)
            self.A[..., part, part] = np.eye(order, k=1)
            self.A[..., part.stop - 1, part] = -a[:, :, j, :0:-1]
            self.Q[..., part, part] = b[:, :, j, :, None] * b[:, :, j, None, :]
        self.noise = np.exp(models[..., layout.noises]).swapaxes(1, 2)

    def learned(self, plant: Plant) -> tuple[Array, Array, Array, Array]:
        """Return the learned member's A, Q, C and white noise for one period of `plant`."""
        A = self.A[:, LEARNED].copy()
        self._set_plant(A, plant.A, plant.B)
        return A, self.Q[:, LEARNED], self.rows(plant.C), self.noise[..., LEARNED]

    def fresh(self, state: Array, variances: Array) -> Belief:
        """Return beliefs with this plant state, and colorings that have run for a while."""
        n, A = self._n, self.A[..., self._n :, self._n :]
        mean, covariance = np.zeros(self.A.shape[:-1]), self.Q.copy()
        # Ten steps' worth: the stationary value has no bound for poles near 1.
        for _ in range(10):
            covariance[..., n:, n:] = A @ covariance[..., n:, n:] @ A.swapaxes(-1, -2)
            covariance += self.Q
        mean[..., :n], covariance[..., range(n), range(n)] = state[:, None], variances[:, None]
        return Belief(mean, covariance)

    def set_step(self, plant: Plant, dt: float) -> bool:
        """Make `A` advance the plant by `dt`. Return whether that is a change."""
        if self._step == (plant, dt):
            return False
        self._step = plant, dt
        self._set_plant(self.A, *plant.transition(dt)[:2])
        return True

    def advance(self, mean: Array, plant: Plant, dt: float, control: Array | None) -> Array:
        """Return the means one step on. A nonlinear plant leaves its Jacobians in `A`."""
        if plant.linear and control is None:
            return (self.A @ mean[..., None])[..., 0]
        n, u = self._n, np.zeros((len(mean), plant.G.shape[1])) if control is None else control
        moved, self.A[..., :n, :n] = plant.propagate(mean[..., :n], u[:, None], dt)
        mean = (self.A[..., n:] @ mean[..., n:, None])[..., 0]
        mean[..., :n] += moved
        return mean

    def _set_plant(self, whole: Array, A: Array, B: Array) -> None:
        n = self._n
        whole[..., :n, :n], whole[..., :n, n : self.errors.start : self._layout.order] = A, B
