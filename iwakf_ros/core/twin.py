"""Turns the learned filter's innovations back into data that do not depend on γ.

The twin is that filter in its steady state, run backwards: from normalized innovations to the
residuals that one fixed observer would have had. Old data so stay valid when γ changes, and
dropped, doubted and unevenly spaced samples leave no scar in the spectrum.
"""

import numpy as np

from iwakf_ros.core.belief import Belief, innovate, symmetric, update
from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array

# Doublings of the Riccati recursion: 512 steps, as far as the spectrum resolves.
_DOUBLINGS = 9


class Twin(PerChannel):
    """The linear system [state; residual] = M [state; innovation], by channel."""

    def __init__(self, channels: int, size: int, outputs: int) -> None:
        self._system = np.zeros((channels, size + outputs, size + outputs))
        self._state = np.zeros((channels, size))
        self._size = size

    def load(self, A: Array, Q: Array, noise: Array, rows: Array, observer: Array) -> Array:
        """Become the twin of this model, and return its steady covariance after an update.

        `observer` is the fixed gain on the plant's states.
        """
        size, outputs = self._size, len(rows)
        belief = Belief(np.zeros(A.shape[:-1]), _steady_covariance(A, Q, rows, noise))
        corrections, misses = (
            np.zeros((len(A), size, outputs)),
            np.zeros((len(A), outputs, outputs)),
        )
        for i, row in enumerate(rows):
            innovation = innovate(belief, 0.0, row, noise[:, i])
            deviation = np.sqrt(innovation.variance)
            misses[:, i] = row @ corrections
            misses[:, i, i] = deviation
            corrections[..., i] = innovation.cross / deviation[:, None]
            belief = update(belief, innovation, 1.0)
        # The state d is the filter's estimate less the observer's.
        # r = C A d + z, d = A d + K z - L r
        residual = np.concatenate([rows @ A, misses], axis=2)
        state = np.concatenate([A, corrections], axis=2)
        state[:, : len(observer)] -= observer @ residual
        self._system = np.concatenate([state, residual], axis=1)
        return belief.covariance

    def shift(self, change: Array) -> None:
        """Follow a change of the filter's state that the data had no part in."""
        self._state += change

    def run(self, innovations: Array) -> Array:
        """Return the residuals of normalized innovations (channels, outputs, samples)."""
        size, advance = self._size, self._system[:, : self._size]
        signals = np.empty((innovations.shape[-1] + 1, *self._system.shape[:2], 1))
        signals[0, :, :size, 0] = self._state
        signals[:-1, :, size:, 0] = innovations.transpose(2, 0, 1)
        for signal, next_state in zip(signals[:-1], signals[1:, :, :size], strict=True):
            np.matmul(advance, signal, out=next_state)
        self._state = signals[-1, :, :size, 0]
        return self._system[:, size:] @ signals[:-1, :, :, 0].transpose(1, 2, 0)


def _steady_covariance(A: Array, Q: Array, C: Array, noise: Array) -> Array:
    """Return the covariance of the prediction, by the doubling algorithm."""
    A, eye = A.swapaxes(1, 2), np.eye(A.shape[-1])
    # The floor bounds the condition number where the sensor is all but exact.
    noise = noise + 1e-9 * np.einsum("oi,cij,oj->co", C, _ahead(A, Q), C)
    information, P = (C.T / noise[:, None]) @ C, Q
    for _ in range(_DOUBLINGS):
        inverse = np.linalg.inv(eye + information @ P)
        step = A @ inverse
        information, P, A = (
            information + step @ information @ A.swapaxes(1, 2),
            P + A.swapaxes(1, 2) @ P @ inverse @ A,
            step @ A,
        )
    return symmetric(P)


def _ahead(transposed: Array, Q: Array) -> Array:
    P = Q
    for _ in range(3):
        P = transposed.swapaxes(1, 2) @ P @ transposed + Q
    return P
