"""The data as the learner sees them: the residuals of one fixed, fast observer.

A plant's output may drift without bound, so it has no usable spectrum. These residuals have one,
hold the same information, and do not depend on γ, so old data stay valid when γ changes.
"""

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.core.adaptive.spectrum import FREQUENCIES
from iwakf_ros.core.belief import kalman_gain, symmetric
from iwakf_ros.core.checks import Array
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.scales import Scales


class Observer:
    """The steady Kalman filter for white disturbances of unit variance and precise sensors."""

    def __init__(self, plant: Plant, mixing: Array) -> None:
        """`mixing` decorrelates the sensor noise: the outputs here are `mixing @ y`."""
        A, B, C = plant.A, plant.B, mixing @ plant.C
        self.mixing, self.plant = mixing, Plant(A, B, C, period=plant.period)
        self.scales, self.inverse = Scales(self.plant), np.linalg.pinv(C)
        self.noise = CONSTANTS.first_noise * self.scales.output
        self.kinematic = bool(np.abs(np.poly(A) - np.poly(np.ones(len(A)))).max() < 1e-9)
        """Whether the plant is a chain of integrators, which says nothing of the physics."""
        self.hidden = len(A) > len(C)
        """Whether it has a state that is not measured, such as a velocity."""
        self._sight = plant, C, self.inverse
        if not self.scales.disturbed:
            raise ValueError("B must disturb something that C measures")
        # A trace of noise on every state, or an undisturbed integrator would get no gain.
        Q = B @ B.T + 1e-6 * np.diag(self.scales.state)
        with np.errstate(all="ignore"):
            P = np.nan_to_num(steady_covariance(A[None], Q[None], C, self.noise[None])[0], posinf=0)
            self.gain = np.linalg.solve(C @ P @ C.T + np.diag(self.noise), C @ P).T
        F = A - A @ np.nan_to_num(self.gain) @ C
        if np.abs(np.linalg.eigvals(F)).max() > 1.001:
            raise ValueError("C must observe every unstable mode of A")
        # residual = C (q - F)⁻¹ (B v - A L n) + n
        q = np.exp(1j * FREQUENCIES)[:, None, None] * np.eye(len(A))
        response = C @ np.linalg.solve(q - F, np.hstack([B, -A @ self.gain])[None])
        response[:, :, B.shape[1] :] += np.eye(len(C))
        self.power = (np.abs(response) ** 2).T.reshape(response.shape[2], -1)
        """What unit white noise in each disturbance, and then in each sensor, adds to the
        residuals' spectrum, (sources, outputs * frequencies)."""

    def sight(self, plant: Plant) -> tuple[Array, Array]:
        """Return a plant's C for the outputs here, and its pseudo-inverse."""
        if plant is not self._sight[0]:
            C = self.mixing @ plant.C
            self._sight = plant, C, np.linalg.pinv(C)
        return self._sight[1:]


class InverseFilter(PerChannel):
    """The learned filter in its steady state, run backwards from innovations to the residuals.

    Running the observer itself would let dropped, rejected and uneven samples scar the spectrum.
    """

    def __init__(self, channels: int, size: int, outputs: int) -> None:
        self._system = np.zeros((channels, size + outputs, size + outputs))
        """M in [state; residual] = M [state; normalized innovation]."""
        self.state = np.zeros((channels, size))
        """The filter's estimate less the observer's."""
        self.variances = np.ones((channels, outputs))
        """Of the innovations."""

    def load(self, A: Array, Q: Array, C: Array, noise: Array, observer: Observer) -> Array:
        """Invert the filter of this model, and return its steady covariance after an update."""
        covariance = steady_covariance(A, Q, C, noise)
        K, Z = (np.zeros((len(A), rows, len(C))) for rows in (A.shape[-1], len(C)))
        for i, row in enumerate(C):
            gain = kalman_gain(covariance, row, noise[:, i])
            self.variances[:, i], deviation = gain.variance, np.sqrt(gain.variance)
            Z[:, i], Z[:, i, i] = row @ K, deviation
            K[..., i], covariance = gain.K * deviation[:, None], gain.after
        # r = C A d + Z z, d = A d + K z - L r
        residual, state = np.concatenate([C @ A, Z], axis=2), np.concatenate([A, K], axis=2)
        state[:, : len(observer.gain)] -= observer.gain @ residual
        self._system = np.concatenate([state, residual], axis=1)
        return covariance

    def run(self, innovations: Array) -> Array:
        """Return the residuals of normalized innovations (channels, outputs, samples)."""
        size = self.state.shape[1]
        advance, read = self._system[:, :size], self._system[:, size:]
        signals = np.empty((innovations.shape[-1] + 1, *self._system.shape[:2], 1))
        signals[0, :, :size, 0], signals[:-1, :, size:, 0] = (
            self.state,
            innovations.transpose(2, 0, 1),
        )
        for signal, next_state in zip(signals[:-1], signals[1:, :, :size], strict=True):
            np.matmul(advance, signal, out=next_state)
        self.state = signals[-1, :, :size, 0]
        return read @ signals[:-1, :, :, 0].transpose(1, 2, 0)


def steady_covariance(A: Array, Q: Array, C: Array, noise: Array) -> Array:
    """Return the prediction's covariance after 512 steps, as far as the spectrum resolves."""
    ahead = Q
    for _ in range(3):
        ahead = A @ ahead @ A.swapaxes(1, 2) + Q
    # The floor bounds the condition number where the sensor is all but exact.
    noise = noise + 1e-9 * np.einsum("oi,cij,oj->co", C, ahead, C)
    # The Riccati recursion, by the doubling algorithm.
    information, P, A = (C.T / noise[:, None]) @ C, Q, A.swapaxes(1, 2)
    for _ in range(9):
        inverse = np.linalg.inv(np.eye(A.shape[-1]) + information @ P)
        information = information + A @ inverse @ information @ A.swapaxes(1, 2)
        P, A = P + A.swapaxes(1, 2) @ P @ inverse @ A, A @ inverse @ A
    return symmetric(P)
