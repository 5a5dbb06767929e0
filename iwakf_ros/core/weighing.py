"""How much a sample counts, and how much each of several filters does.

`surprise` is an innovation's square over its variance.
"""

import numpy as np

from iwakf_ros.core.bank import MEMBERS
from iwakf_ros.core.checks import Array

# Real innovations have heavy tails, so a single one must not decide between filters.
_DEGREES = 5.0
_MOST_SURPRISE = 100.0
# The variance is followed over this many samples.
_SCALE_MEMORY = 20.0
# Chance moves such a short average by about this factor, which is therefore ignored.
_DEAD_ZONE = 1.5
_ONES = np.ones((MEMBERS, 1))


def total(terms: Array) -> Array:
    """Return the sum over the members, (channels, 1), in a third of the time of `sum`."""
    return terms.dot(_ONES)


def outlier_weight(surprise: Array, gate: float) -> Array:
    """Return 1 within `gate` sigmas, and beyond it what brings the sample back to the gate.

    The further off a sample is, the less it then moves the state.
    """
    return gate * gate / np.maximum(surprise, gate * gate)


def reweigh(weights: Array, surprise: Array, variance: Array, evidence: Array) -> Array:
    """Apply Bayes' rule with a Student-t likelihood. `evidence` is 0 for a missing sample."""
    tail = (_DEGREES + np.minimum(surprise, _MOST_SURPRISE)) ** (_DEGREES + 1)
    weights = weights * (variance * tail) ** (evidence * -0.5)
    return weights / total(weights)


def follow(level: Array, scale: Array, surprise: Array, evidence: Array) -> Array:
    """Return the running mean of the squared innovations over their modelled variance."""
    # The further off a sample is, the likelier it is garbage rather than the start of a burst:
    # one at 5 sigmas doubles the level, and one at 1,000 adds a sixth.
    latest = scale * np.minimum(surprise, 4.0 + 105.0 / np.sqrt(surprise + 1.0))
    return level + (latest - level) * (evidence / _SCALE_MEMORY)


def significant(ratio: Array, zone: float = _DEAD_ZONE) -> Array:
    """Return the part of a ratio that lies beyond a factor of `zone` from 1."""
    return ratio / np.minimum(np.maximum(ratio, 1 / zone), zone)
