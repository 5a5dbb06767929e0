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


class Innovation(NamedTuple):
    """One scalar measurement less its prediction."""

    value: Array
    variance: Array
    cross: Array
    """Its covariance with the state, (..., states)."""


def predict(belief: Belief, A: Array, Q: Array, mean: Array | None = None) -> Belief:
    """Return the belief one step on. A nonlinear model gives its Jacobian and its new mean."""
    # x = A x, P = A P Aᵀ + Q
    if mean is None:
        mean = (A @ belief.mean[..., None])[..., 0]
    return Belief(mean, A @ (A @ belief.covariance).swapaxes(-1, -2) + Q)


def wander(belief: Belief, kept: Array, added: Array) -> Belief:
    """Predict states that each change on their own: x = kept x + w, with w's variance `added`."""
    covariance = belief.covariance * (kept[..., :, None] * kept[..., None, :])
    np.einsum("...ii->...i", covariance)[...] += added
    return Belief(belief.mean * kept, covariance)


def innovate(belief: Belief, y: Array | float, row: Array, noise: Array | float) -> Innovation:
    """Compare a measurement y = row · x + n with the belief. `noise` is the variance of n."""
    # z = y - C x, S = C P Cᵀ + R
    cross = belief.covariance.reshape(-1, len(row)).dot(row).reshape(belief.mean.shape)
    return Innovation(y - belief.mean @ row, np.abs(cross @ row) * _MARGIN + noise, cross)


def update(belief: Belief, innovation: Innovation, trust: Array | float) -> Belief:
    """Assimilate an innovation as if its variance were 1 / `trust` times as large."""
    # K = P Cᵀ / S, x = x + K z, P = P - K C P
    gain = innovation.cross * (trust / innovation.variance)[..., None]
    return Belief(
        belief.mean + gain * innovation.value[..., None],
        belief.covariance - gain[..., None] @ innovation.cross[..., None, :],
    )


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
    within = np.einsum("bm,bmij->bij", weights, beliefs.covariance)
    between = (spread.swapaxes(1, 2) * weights[:, None]) @ spread
    return Belief(beliefs.mean[:, 0] + shift[:, 0], sound(within + between))
