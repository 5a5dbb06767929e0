"""The plant's natural scales, and the fixed observer through which the learner sees the data.

A plant's output may drift without bound, so it has no usable spectrum. The residual of a fixed,
fast observer has one, and it holds the same information.
"""

from functools import cached_property

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.spectrum import FREQUENCIES

# Sensor variance over what a few steps of disturbance cause: small, so the observer is fast.
_NOISE_SHARE = 0.02
# A state that is unknown has this many times the variance that a few measurements leave.
_DIFFUSE = 1e6


class Reference:
    """Scales that follow the plant's units, for disturbances of unit variance."""

    def __init__(self, plant: Plant, mixing: Array | None = None) -> None:
        """`mixing` decorrelates the sensor noise: the outputs here are `mixing @ y`."""
        self.mixing = np.eye(len(plant.C)) if mixing is None else mixing
        self.plant = plant = Plant(plant.A, plant.B, self.mixing @ plant.C, period=plant.period)
        self.inverse: Array = np.linalg.pinv(plant.C)
        powers = [np.eye(len(plant.A))]
        for _ in range(2 * len(plant.A) - 1):
            powers.append(plant.A @ powers[-1])
        self._sight = ((plant.C @ powers) ** 2).sum(axis=0)
        self._push = ((powers @ plant.B) ** 2).sum(axis=(0, 2))
        response = ((plant.C @ powers @ plant.B) ** 2).sum(axis=2)
        reach = response.sum(axis=0)
        first = response[(response > 1e-6 * reach).argmax(axis=0), range(len(reach))]
        self.kick: Array = np.where(reach > 0, first, 1.0)
        """The variance of each output's innovation if its sensor is exact."""
        # A chain of integrators says nothing of the physics.
        integrators = np.poly(np.ones(len(plant.A)))
        self.kinematic = bool(np.abs(np.poly(plant.A) - integrators).max() < 1e-9)
        self.reach: Array = np.where(reach > 0, reach, 1.0)
        """The variance that each output gains in a few steps."""
        self.noise: Array = _NOISE_SHARE * self.reach
        """The sensor variance that the observer assumes."""

    def diffuse(self, process: Array, noise: Array) -> Array:
        """Return variances (..., states) that say "unknown" beside these noise variances."""
        level = np.maximum(process.max(axis=-1), (noise / self.noise).max(axis=-1))
        information = (self._sight / self.noise[:, None]).sum(axis=0)
        unseen = information == 0
        each = np.where(unseen, self._push + (self._push == 0), _DIFFUSE / (information + unseen))
        return level[..., None] * each

    def spread(self, noise: Array) -> Array:
        """Return the variances (..., states) of a state that is read off one measurement."""
        return noise @ (self.inverse**2).T

    @cached_property
    def observer(self) -> tuple[Array, Array]:
        """Return the observer's gain, and the residual's power per source and frequency.

        The power is (disturbances + outputs, outputs * frequencies): what unit white noise in
        each disturbance, and then in each sensor, adds to each output's residual.
        """
        A, B, C = self.plant.A, self.plant.B, self.plant.C
        n, R = len(A), np.diag(self.noise)
        if not np.any(self._sight @ self._push):
            raise ValueError("B must disturb something that C measures")
        # Iterated, since the algebraic solution does not exist for an undisturbed integrator.
        P = np.diag(self.diffuse(np.ones(1), self.noise) / _DIFFUSE)
        gain: Array = np.zeros((n, len(C)))
        for _ in range(200):
            previous, gain = gain, np.linalg.solve(C @ P @ C.T + R, C @ P).T.astype(float)
            if (np.abs(gain - previous) <= 1e-3 * np.abs(gain)).all():
                break
            F = A - A @ gain @ C
            P = F @ P @ F.T + A @ gain @ R @ gain.T @ A.T + B @ B.T
        F = A - A @ gain @ C
        if np.abs(np.linalg.eigvals(F)).max() > 1.001:
            raise ValueError("C must observe every unstable mode of A")
        # residual = C (q - F)⁻¹ (B v - A L n) + n
        q = np.exp(1j * FREQUENCIES)[:, None, None]
        response = C @ np.linalg.solve(q * np.eye(n) - F, np.hstack([B, -A @ gain])[None])
        response[:, :, B.shape[1] :] += np.eye(len(C))
        return gain, (np.abs(response) ** 2).T.reshape(response.shape[2], -1)
