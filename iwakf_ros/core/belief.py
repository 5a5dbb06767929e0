"""The Kalman filter's equations, on any leading axes. Every filter here is built from them."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array

# Keeps the updated covariance positive when the sensor is far more precise than the prediction.
_MARGIN = 1 + 1e-10


class Belief(NamedTuple):
    """A Gaussian over the state."""

    mean: Array
    """(..., states)"""
    covariance: Array
    """(..., states, states)"""


class Gain(NamedTuple):
    """What one scalar measurement does, whatever its value."""

    variance: Array
    """S, of its innovation."""
    K: Array
    """(..., states)"""
    before: Array
    reduction: Array
    after: Array
    """The covariance `before`, less its `reduction`."""


def kalman_gain(covariance: Array, row: Array, noise: Array | float) -> Gain:
    """Return the gain for a measurement y = row · x + n. `noise` is the variance of n."""
    # S = C P Cᵀ + R, K = P Cᵀ / S, P = P - K C P
    cross = covariance.reshape(-1, len(row)).dot(row).reshape(covariance.shape[:-1])
    variance = np.abs(cross @ row) * _MARGIN + noise
    K = cross / variance[..., None]
    reduction = K[..., None] @ cross[..., None, :]
    return Gain(variance, K, covariance, reduction, covariance - reduction)


def wander(belief: Belief, kept: Array, added: Array) -> Belief:
    """Predict states that each change on their own: x = kept x + w, with w's variance `added`."""
    covariance = belief.covariance * (kept[..., :, None] * kept[..., None, :])
    np.einsum("...ii->...i", covariance)[...] += added
    return Belief(belief.mean * kept, covariance)


def symmetric(matrix: Array) -> Array:
    """Return a covariance without the asymmetry that rounding leaves."""
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def sound(covariance: Array) -> Array:
    """Return a covariance with no correlation beyond 1, which extreme scales can round to."""
    deviations = np.sqrt(np.abs(np.einsum("...ii->...i", covariance)))
    limit = deviations[..., :, None] * deviations[..., None, :]
    return np.where(
        np.eye(limit.shape[-1], dtype=bool), limit, symmetric(covariance).clip(-limit, limit)
    )


def blend(beliefs: Belief, weights: Array) -> Belief:
    """Return the mean and covariance of mixtures (batch, members, ...)."""
    # Relative to one member, so that a large common offset costs no precision.
    spread = beliefs.mean - beliefs.mean[:, :1]
    shift = weights[:, None] @ spread
    spread = spread - shift
    covariance = mixed_covariance(beliefs.covariance, spread, weights)
    return Belief(beliefs.mean[:, 0] + shift[:, 0], sound(covariance))


def mixed_covariance(covariances: Array, spread: Array, weights: Array) -> Array:
    """Return a mixture's covariance. `spread` is each member's mean less the mixture's."""
    flat = covariances.reshape(*weights.shape, -1)
    between = (spread.swapaxes(-1, -2) * weights[..., None, :]) @ spread
    return (weights[..., None, :] @ flat).reshape(between.shape) + between
