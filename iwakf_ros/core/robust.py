"""How much a measurement counts, and what it says of a model. Fusion's bank shares these.

A `distance` is a squared Mahalanobis distance: an innovation's square over its variance.
"""

import math

import numpy as np
from scipy.special import digamma

from iwakf_ros.core.checks import Array

# The geometric mean of a chi-squared, by degrees.
TYPICAL = {axes: 2 * math.exp(digamma(axes / 2)) for axes in (1, 2, 3)}


def inlier_weight(distance: Array, limit: Array | float) -> Array:
    """Return 1 up to a limit, and beyond it what brings the distance back to the limit."""
    return limit / np.maximum(distance, limit)


def log_likelihood(distance: Array, log_det: Array, degrees: float, axes: int = 1) -> Array:
    """Return Student's t, up to a constant. `log_det` is that of the innovation's covariance."""
    return -0.5 * (log_det + (degrees + axes) * np.log1p(distance / degrees))


def follow(level: Array, distance: Array, rate: Array | float, axes: int = 1) -> Array:
    """Move a variance's level toward the one that makes the distances as large as expected."""
    # In logarithms, so that a level which is far too high is left in a few steps.
    return level * (np.maximum(distance, 1e-3 * axes) / TYPICAL[axes]) ** rate
