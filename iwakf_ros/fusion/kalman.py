"""The error-state Kalman filter's equations, for all rows of a bank at once.

Every public function returns a new bank and leaves its arguments unchanged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import symmetric
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.state import ATTITUDE, MOTION, VELOCITY, Bank, Z, diagonal
from iwakf_ros.fusion.tape import Displacement, Propagation, Update
from iwakf_ros.geometry import batch

# S is enlarged by this factor in the gain, so that rounding cannot make P indefinite.
_MARGIN = 1 + 1e-9
_ATTITUDE_AND_VELOCITY = slice(ATTITUDE.start, VELOCITY.stop)


class Transition(NamedTuple):
    """A motion model's result for one step."""

    mean: Array
    """(rows, states)"""
    attitude: Array
    """(rows, 4)"""
    F: Array
    """(rows, 12, states). The Jacobian of the `MOTION` states. All others stay as they are."""
    Q: Array
    """(rows, 12, 12). The process noise of the `MOTION` states."""


class Constraints(NamedTuple):
    """Observability constraints, which keep linearization errors from acting as information."""

    world_velocity: bool = False
    """Whether the velocity is observed in the world's axes, as it is by fixes alone. A correction
    of the attitude must then leave the velocity in those axes unchanged."""
    gyro_biases: tuple[int, ...] = ()
    """A gyro's three bias states while the heading is unobservable. Their component about the
    vertical is then unobservable too, and gets no gain."""


UNCONSTRAINED = Constraints()


def predict(bank: Bank, transition: Transition, dt: float) -> Bank:
    """Return the bank after a step of `dt` seconds."""
    # P = F P Fᵀ + Q, where the rows of F beyond the motion states are those of the identity
    mean, attitude, F, Q = transition
    P = bank.covariance.copy()
    P[:, MOTION] = FP = F @ P
    P[:, :, MOTION] = FP.swapaxes(1, 2)
    P[:, MOTION, MOTION] = symmetric(FP @ F.swapaxes(1, 2) + Q)
    diagonal(P)[...] += bank.random_walk * dt
    return bank.with_estimate(mean, P, attitude).recording(Propagation(MOTION, slice(bank.size), F))


def predict_gauss_markov(bank: Bank, states: slice, decay: Array, variance: Array) -> Bank:
    """Return the bank after x' = decay x + w for some states. Both arrays are (rows,)."""
    # P = F P Fᵀ + Q, where F is diagonal, so only these states' rows and columns change
    F = np.ones(bank.mean.shape)
    F[:, states] = decay[:, None]
    factors, P = F * decay[:, None], bank.covariance.copy()
    P[:, states] *= factors[:, None]
    P[:, :, states] = bank.covariance[:, :, states] * factors[:, :, None]
    diagonal(P)[:, states] += variance[:, None]
    if bank.tape is not None:
        part = decay[:, None, None] * np.eye(states.stop - states.start)
        bank = bank.recording(Propagation(states, states, part))
    return bank.with_estimate(bank.mean * F, P, bank.attitude)


def innovation_covariance(bank: Bank, H: Array, R: Array) -> Array:
    """Return S = H P Hᵀ + R, (rows, axes, axes). `R` holds the diagonal, (rows, axes)."""
    S = H @ bank.covariance @ H.swapaxes(1, 2)
    diagonal(S)[...] += R
    return S


def nis(innovation: Array, S: Array) -> Array:
    """Return the normalized innovation squared, νᵀ S⁻¹ ν, (rows,)."""
    return (innovation * batch.apply(_inverse(S), innovation)).sum(1)


def update(
    bank: Bank, innovation: Array, H: Array, R: Array, constraints: Constraints = UNCONSTRAINED
) -> Bank:
    """Return the bank after a measurement.

    `innovation` is (rows, axes), `H` is (rows, axes, states), and `R` holds the noise variances.
    """
    # S = H P Hᵀ + R, K = P Hᵀ S⁻¹, δx = K ν, P = P - K H P
    HP = H @ bank.covariance
    S = HP @ H.swapaxes(1, 2)
    diagonal(S)[...] += R
    S_inverse = _inverse(S * _MARGIN)
    K = (S_inverse @ HP).swapaxes(1, 2)
    reduction = K @ HP
    if constraints.gyro_biases:
        # With the gain K - D in place of the optimal K, P is larger by D S Dᵀ.
        D = _vertical_part(K, bank.attitude, list(constraints.gyro_biases))
        K, reduction = K - D, reduction - D @ S @ D.swapaxes(1, 2)
    error = batch.apply(K, innovation)
    updated = inject(bank, error, symmetric(bank.covariance - reduction))
    updated = updated.recording(Update(H, K, S_inverse, innovation))
    if constraints.world_velocity:
        J = _keep_world_velocity(bank, updated, error)
        updated = updated.recording(Propagation(VELOCITY, _ATTITUDE_AND_VELOCITY, J))
    return updated


def inject(bank: Bank, error: Array, covariance: Array) -> Bank:
    """Return the bank with an error state, (rows, states), added to its nominal state."""
    # x = x + δx, q = exp(δθ) q
    mean = bank.mean + error
    mean[:, ATTITUDE] = 0.0
    attitude = batch.product(batch.exp(error[:, ATTITUDE]), bank.attitude)
    return bank.with_estimate(mean, covariance, attitude)


def move(bank: Bank, displacement: Array) -> Bank:
    """Return the bank displaced by any amount, (rows, states). The attitude error turns with it."""
    # δθ' = R δθ, so P' = R P Rᵀ in the attitude's rows and columns
    R = batch.matrix(batch.exp(displacement[:, ATTITUDE]))
    P = bank.covariance.copy()
    P[:, ATTITUDE] = R @ P[:, ATTITUDE]
    P[:, :, ATTITUDE] = P[:, :, ATTITUDE] @ R.swapaxes(1, 2)
    return inject(bank, displacement, P).recording(
        Displacement(), Propagation(ATTITUDE, ATTITUDE, R)
    )


def couple(bank: Bank, states: slice, source: int, factors: Array) -> Bank:
    """Return the bank whose errors of some states have gained `factors` times that of another."""
    # δx[states] += factors δx[source], and P = F P Fᵀ
    P = bank.covariance.copy()
    P[:, states] += factors[:, :, None] * P[:, None, source]
    P[:, :, states] += P[:, :, source, None] * factors[:, None]
    if bank.tape is not None:
        F = np.tile(np.eye(bank.size)[states], (bank.rows, 1, 1))
        F[:, :, source] = factors
        bank = bank.recording(Propagation(states, slice(bank.size), F))
    return bank.with_covariance(P)


def inflate_along(bank: Bank, directions: Array, variance: Array | float) -> Bank:
    """Return the bank with a variance added along each direction, (rows, count, states)."""
    # P = P + σ² Dᵀ D
    scaled = directions * np.reshape(variance, (-1, 1, 1))
    return bank.with_covariance(bank.covariance + scaled.swapaxes(1, 2) @ directions)


def inflate_states(bank: Bank, states: slice | Sequence[int], variance: Array | float) -> Bank:
    """Return the bank with a variance, one for all rows or (rows,), added to each given state."""
    P = bank.covariance.copy()
    diagonal(P)[:, states] += np.asarray(variance)[..., None]
    return bank.with_covariance(P)


def _inverse(S: Array) -> Array:
    return 1 / S if S.shape[-1] == 1 else np.linalg.inv(S)


def _vertical_part(K: Array, attitude: Array, biases: list[int]) -> Array:
    """Return the part of a gain that changes the gyro's bias about the world's vertical."""
    up = batch.matrix(attitude)[:, Z, :, None]
    part = np.zeros_like(K)
    part[:, biases] = up @ (up.swapaxes(1, 2) @ K[:, biases])
    return part


def _keep_world_velocity(prior: Bank, updated: Bank, error: Array) -> Array:
    """Redo the velocity's injection in `updated`, in place, so that it is linear in the world.

    Return the Jacobian of the new velocity error by the attitude and velocity errors.
    """
    # u = R (v + δv) - [R v]× δθ is the corrected velocity in the world, and v' = R'ᵀ u
    R, to_body = batch.matrix(prior.attitude), batch.matrix(updated.attitude).swapaxes(1, 2)
    prior_skew = batch.skew(batch.apply(R, prior.mean[:, VELOCITY]))
    world = batch.apply(R, updated.mean[:, VELOCITY]) - batch.apply(prior_skew, error[:, ATTITUDE])
    mean, P = updated.mean, updated.covariance
    mean[:, VELOCITY] = batch.apply(to_body, world)
    J = to_body @ np.concatenate([batch.skew(world) - prior_skew, R], axis=2)
    P[:, VELOCITY] = J @ P[:, _ATTITUDE_AND_VELOCITY]
    P[:, :, VELOCITY] = P[:, :, _ATTITUDE_AND_VELOCITY] @ J.swapaxes(1, 2)
    return J
