"""The members' model probabilities, and the single Gaussian that matches their mixture."""

import math
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.state import (
    ATTITUDE,
    HORIZONTAL,
    POSE,
    POSITION,
    VELOCITY,
    YAW,
    Bank,
    X,
    Y,
    Z,
    diagonal,
)
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform

_BEYOND_POSITION = slice(ATTITUDE.start, None)
# Sums the pose's variances into those of its position and its attitude.
_POSITION_AND_ATTITUDE = np.repeat(np.eye(2), 3, axis=0)


class Mixture(NamedTuple):
    """The bank's estimate as one Gaussian."""

    transform: Transform
    """The mean position and attitude."""
    mean: list[float]
    """The mean state, except for the attitude. It is a list because scalar code reads it often."""
    covariance: Array
    """(states, states)"""
    probabilities: Array
    """(rows,). The model probabilities."""
    spread: Array
    """(rows, states). Each row's state less the mean."""

    def expectation(self, values: Array) -> float:
        """Return the probability-weighted mean of one value for each member, (members,)."""
        return float(self.probabilities.reshape(-1, len(values)).sum(0) @ values)

    def mean_matrix(self, matrices: Array) -> Array:
        """Return the probability-weighted mean of one matrix for each row."""
        flat = self.probabilities @ matrices.reshape(len(matrices), -1)
        return flat.reshape(matrices.shape[1:])


def forget(bank: Bank, dt: float) -> Bank:
    """Return the bank with its log likelihoods faded by `dt` seconds."""
    kept = math.exp(-dt / bank.constants.likelihood_memory)
    return bank._replace(log_likelihood=bank.log_likelihood * kept)


def add_log_likelihood(bank: Bank, log_likelihood: Array) -> Bank:
    """Return the bank with a term, (rows,), added to its log likelihoods."""
    return bank._replace(log_likelihood=bank.log_likelihood + log_likelihood)


def model_probabilities(bank: Bank, inertial: bool) -> Array:
    """Return P(member) P(heading hypothesis | member) for each row.

    The members' log likelihoods are scaled so that the best exceeds the median by at most a cap.
    Those of one member's hypotheses are tempered.
    """
    constants = bank.constants
    by_hypothesis = bank.log_likelihood.reshape(-1, constants.members)
    by_member = by_hypothesis.max(0)
    conditional = (by_hypothesis - by_member) * constants.hypothesis_tempering
    conditional -= np.logaddexp.reduce(conditional)

    cap = constants.inertial_likelihood_cap if inertial else constants.wheeled_likelihood_cap
    ordered = np.sort(by_member)
    best, median = ordered[-1], ordered[len(ordered) // 2]
    capped = (by_member - best) * min(1.0, cap / (best - median + 1e-12))
    probabilities = np.exp(conditional + capped).ravel()
    return probabilities / probabilities.sum()


def match_moments(
    bank: Bank, *, located: bool, inertial: bool = False, world_velocity: bool = False
) -> Mixture:
    """Return a precision-weighted mean of the rows, and its covariance.

    `located` says that an aid measures x or y, and `inertial` that the inertial motion model is in
    use. With `world_velocity`, velocities are averaged in the world's axes.
    """
    probabilities = model_probabilities(bank, inertial)
    weights = _mean_weights(bank, probabilities, located, inertial)

    # Work relative to one row, so that angles do not wrap and large coordinates lose no precision.
    best = int(weights.argmax())
    spread = bank.mean - bank.mean[best]
    from_best = batch.product(bank.attitude, bank.attitude[best] * batch.CONJUGATE)
    spread[:, ATTITUDE] = batch.log(from_best)
    offset = weights @ spread
    if bank.has_heading_hypotheses:
        # The mean of opposite headings is meaningless, so only those near the best are averaged.
        near = weights * (np.abs(spread[:, YAW]) < bank.constants.hypothesis_cluster_angle)
        offset[_BEYOND_POSITION] = near @ spread[:, _BEYOND_POSITION] / near.sum()
    spread -= offset
    covariance = _covariance(bank, spread, probabilities, weights if located else None)

    mean = (bank.mean[best] + offset).tolist()
    x, y, z, w = rotation.product(rotation.exp(mean[ATTITUDE]), bank.attitude[best].tolist())
    norm = math.hypot(x, y, z, w)
    attitude = x / norm, y / norm, z / norm, w / norm
    if world_velocity:
        world = weights @ batch.apply(batch.matrix(bank.attitude), bank.mean[:, VELOCITY])
        mean[VELOCITY] = rotation.rotate(rotation.inverse(attitude), world.tolist())
    pose = Transform((mean[X], mean[Y], mean[Z]), attitude)
    return Mixture(pose, mean, covariance, probabilities, spread)


def diverged_rows(bank: Bank, mixture: Mixture) -> Array:
    """Return for each row whether it is improbable, and its pose contradicts the mixture's."""
    constants = bank.constants
    both = mixture.covariance.diagonal()[POSE] + diagonal(bank.covariance)[:, POSE]
    variances = both @ _POSITION_AND_ATTITUDE
    squares = np.square(mixture.spread[:, POSE]) @ _POSITION_AND_ATTITUDE
    outside = (squares > constants.divergence_sigmas**2 * variances).any(1)
    return outside & (mixture.probabilities < constants.negligible_probability)


def _covariance(bank: Bank, spread: Array, probabilities: Array, weights: Array | None) -> Array:
    """Return the mean of the rows' covariances, plus that of their spread about the mean.

    Where fixes give the position, `weights` are those of the mean. The rows' own covariances are
    then weighted as the mean is, and their disagreement about the position counts several times.
    """
    # The probabilities are tempered, so a member that has diverged keeps enough to swamp the rest.
    counted = probabilities >= bank.constants.negligible_probability
    between = probabilities * counted
    within = between if weights is None else weights * counted
    deviations = spread * np.sqrt(between / between.sum())[:, None]
    if weights is not None:
        deviations[:, POSITION] *= math.sqrt(bank.constants.position_spread_factor)
    own = within / within.sum() @ bank.covariance.reshape(bank.rows, -1)
    return own.reshape(bank.size, bank.size) + deviations.T @ deviations


def _mean_weights(bank: Bank, probabilities: Array, located: bool, inertial: bool) -> Array:
    """Return the rows' weights in the mean: their probabilities divided by their own variances.

    Plain MMAE weights by pᵢ. Weighting by pᵢ / σᵢ² minimizes Σ pᵢ (x - xᵢ)² / σᵢ² instead, which
    favors members that follow the aids closely. That is the safer mistake: its cost is bounded by
    the aid's error, while trusting the rates too much has no bound.
    """
    if not (located or inertial):
        return probabilities
    variances = diagonal(bank.covariance)
    if located:
        variance = variances[:, HORIZONTAL].sum(1)
    else:
        variance = variances[:, YAW] * variances[:, VELOCITY].sum(1)
    weights = probabilities / (variance + 1e-20) ** bank.constants.variance_weighting_power
    return weights / weights.sum()
