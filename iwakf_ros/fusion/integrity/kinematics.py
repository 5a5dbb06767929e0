"""The monitor's filters: error-state Kalman filters of one kinematic model. They decide nothing.

Unlike in the filter bank, every sensor is a measurement here, so that any one can be left out.
The state stands for the middle of an epoch, within which acceleration and turn rate are constant.
Arrays have the filters on their first axis.
"""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief, symmetric, wander
from iwakf_ros.core.checks import Array
from iwakf_ros.geometry import batch

# The turn rate is in the robot's axes, and the others are in the world's. Each source's offset
# follows these.
POSITION, VELOCITY, ACCELERATION, ATTITUDE, TURN_RATE = (slice(k, k + 3) for k in range(0, 15, 3))
YAW, YAW_RATE, MOTION_SIZE = ATTITUDE.stop - 1, TURN_RATE.stop - 1, TURN_RATE.stop
_IDENTITY = np.eye(3)


class Filters(NamedTuple):
    """Means whose attitude error is zero, attitudes as matrices, and covariances."""

    x: Array
    R: Array
    P: Array

    def rows(self, chosen: Array) -> "Filters":
        """Return copies of some filters."""
        return Filters(self.x[chosen], self.R[chosen], self.P[chosen])


def rotation_matrices(vectors: Array) -> Array:
    """Return the matrices of rotation vectors."""
    return batch.matrix(batch.exp(vectors))


def advance(filters: Filters, dt: float) -> Filters:
    """Move on at constant acceleration and turn rate, with no process noise."""
    x, R, P = filters
    transition = np.eye(MOTION_SIZE)
    transition[POSITION, VELOCITY] = transition[VELOCITY, ACCELERATION] = _IDENTITY * dt
    transition[POSITION, ACCELERATION] = _IDENTITY * (dt * dt / 2)
    turned = R @ rotation_matrices(x[:, TURN_RATE] * dt)
    F = np.repeat(transition[None], len(x), axis=0)
    F[:, ATTITUDE, TURN_RATE] = (R + turned) * (dt / 2)
    # P = F P Fᵀ, where the offsets' part of F is the identity
    x, P = x.copy(), P.copy()
    x[:, :MOTION_SIZE] = x[:, :MOTION_SIZE] @ transition.T
    P[:, :MOTION_SIZE] = F @ P[:, :MOTION_SIZE]
    P[:, :, :MOTION_SIZE] = P[:, :, :MOTION_SIZE] @ F.swapaxes(1, 2)
    return Filters(x, turned, P)


def diffuse(filters: Filters, kept: Array, added: Array) -> Filters:
    """Let each state change on its own: x = kept x + w, where w has the variance `added`."""
    x, P = wander(Belief(filters.x, filters.P), kept, added)
    return Filters(x, filters.R, symmetric(P))


def inject(filters: Filters, correction: Array, P: Array) -> Filters:
    """Add a correction to the means, of which the attitude's part turns the attitude."""
    x = filters.x + correction
    x[:, ATTITUDE] = 0.0
    return Filters(x, rotation_matrices(correction[:, ATTITUDE]) @ filters.R, P)


class Gain(NamedTuple):
    """What a measurement would do."""

    nis: Array
    K: Array
    HP: Array


def gain(P: Array, innovation: Array, H: Array, variance: Array) -> Gain:
    """Return the gain for a measurement whose axes all have one variance."""
    # S = H P Hᵀ + R, K = P Hᵀ S⁻¹
    HP = H @ P
    S = HP @ H.swapaxes(1, 2)
    np.einsum("fii->fi", S)[...] += variance[:, None]
    inverse = 1 / S if S.shape[1] == 1 else np.linalg.inv(S)
    nis = (innovation * batch.apply(inverse, innovation)).sum(1)
    return Gain(nis, HP.swapaxes(1, 2) @ inverse, HP)


def update(filters: Filters, innovation: Array, step: Gain, using: Array) -> Filters:
    """Correct the filters that use a measurement."""
    # x = x + K ν, P = P - K H P
    K = step.K * using[:, None, None]
    return inject(filters, batch.apply(K, innovation), filters.P - K @ step.HP)


def reset(filters: Filters, innovation: Array, directions: Array, variance: Array) -> Filters:
    """Move the means by an innovation along directions (filters, axes, states), and add a
    variance along each. A filter whose directions are zero stays as it is."""
    spread = (directions * variance[:, None, None]).swapaxes(1, 2) @ directions
    return inject(filters, (innovation[:, None] @ directions)[:, 0], filters.P + spread)
