"""The models of the Kalman filters that run side by side for each channel.

A state is the plant's, then each disturbance now and its forecasts, then each sensor's colored
error. Forecasts keep their meaning when γ changes under them.
"""

import numpy as np

from iwakf_ros.core.belief import Belief, predict
from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.parameters import Layout
from iwakf_ros.core.plant import Plant

# Motion comes and goes, so the learned model runs beside calmer and livelier ones.
LEARNED, CALM, BOLD, BRISK, NIMBLE, WHITE = range(6)
MEMBERS = 6
_STRENGTH = {CALM: 0.03, BOLD: 30.0}
# These two assume only a broad coloring. It moves the output by at least this share of the sensor's
# variance, and is at least this many times as strong as the learned one.
_GENERIC = {BRISK: (1e-3, 1.0), NIMBLE: (3.0, 30.0)}
_GENERIC_POLE = 0.7

# The chance per step that the row's member hands over to the column's.
# The livelier a member is, the more evidence it needs, or each outlier would become velocity.
HANDOVER = np.tile([1e-2, 1e-3, 2e-4, 1e-6, 1e-7, 1e-9], (MEMBERS, 1))
HANDOVER += np.diag(1 - HANDOVER.sum(axis=1))


class Members(PerChannel):
    """Transitions `A`, process noises `Q` and white sensor `noise`, by channel and member."""

    def __init__(self, plant: Plant, layout: Layout, channels: int) -> None:
        self._layout, self._n = layout, len(plant.A)
        self.size = self._n + layout.order * layout.disturbances + layout.outputs
        self.A = np.zeros((channels, MEMBERS, self.size, self.size))
        self.Q = np.zeros_like(self.A)
        self.noise = np.ones((channels, layout.outputs, MEMBERS))
        self._step: tuple[Plant, float] | None = None

    def rows(self, C: Array) -> Array:
        """Return each sensor's view of the whole state: its output plus its colored error."""
        hidden = np.zeros((len(C), self.size - self._n - len(C)))
        return np.hstack([C, hidden, np.eye(len(C))])

    def load(self, theta: Array, white: Array, reach: Array, varied: Mask) -> None:
        """Give the members their models. Unless `varied`, all are the learned one."""
        layout, order = self._layout, self._layout.order
        models = np.repeat(theta[:, None], MEMBERS, axis=1)
        models[varied, WHITE] = white[varied]
        for member, strength in _STRENGTH.items():
            models[varied, member, layout.gains] += np.log(strength)
        unit = np.log((layout.sensor_variance(theta[varied]) / reach).min(axis=1, keepdims=True))
        for member, (share, strength) in _GENERIC.items():
            models[varied, member, : layout.noises.start] = 0.0
            models[varied, member, layout.first_poles] = -np.arctanh(_GENERIC_POLE)
            least = theta[varied, layout.gains] + np.log(strength)
            models[varied, member, layout.gains] = np.maximum(unit + np.log(share), least)

        a, b = layout.transfer(models)
        # w enters the forecasts through the impulse response of b / a.
        for i in range(1, order):
            b[..., i] -= (a[..., i:0:-1] * b[..., :i]).sum(axis=-1)
        for j in range(layout.disturbances):
            part = slice(self._n + j * order, self._n + (j + 1) * order)
            self.A[..., part, part] = np.eye(order, k=1)
            self.A[..., part.stop - 1, part] = -a[:, :, j, :0:-1]
            self.Q[..., part, part] = b[:, :, j, :, None] * b[:, :, j, None, :]
        errors, poles = range(-layout.outputs, 0), np.tanh(models[..., layout.noise_poles])
        self.A[..., errors, errors] = poles
        self.Q[..., errors, errors] = np.exp(models[..., layout.colors]) * (1 - poles**2)
        self.noise = np.exp(models[..., layout.noises]).swapaxes(1, 2)

    def learned(self, plant: Plant) -> tuple[Array, Array, Array]:
        """Return the learned member's A, Q and white noise for one period of `plant`."""
        A = self.A[:, LEARNED].copy()
        self._set_plant(A, plant.A, plant.B)
        return A, self.Q[:, LEARNED].copy(), self.noise[..., LEARNED]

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

    def predict(self, belief: Belief, plant: Plant, dt: float, control: Array | None) -> Belief:
        """Advance the plant by `dt`, and every coloring by one period."""
        n = self._n
        if self._step != (plant, dt):
            self._step = plant, dt
            self._set_plant(self.A, *plant.transition(dt)[:2])
        if plant.linear and control is None:
            return predict(belief, self.A, self.Q)
        u = np.zeros((len(self.A), plant.G.shape[1])) if control is None else control
        moved, self.A[..., :n, :n] = plant.propagate(belief.mean[..., :n], u[:, None], dt)
        mean = (self.A[..., n:] @ belief.mean[..., n:, None])[..., 0]
        mean[..., :n] += moved
        return predict(belief, self.A, self.Q, mean)

    def _set_plant(self, whole: Array, A: Array, B: Array) -> None:
        n, layout = self._n, self._layout
        whole[..., :n, :n], whole[..., :n, n : -layout.outputs : layout.order] = A, B
