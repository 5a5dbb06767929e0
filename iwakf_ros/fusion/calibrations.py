"""Calibrations and delays with their standard deviations, as they are reported."""

import math
from typing import NamedTuple

from iwakf_ros.fusion.mixture import Mixture


class Estimated(NamedTuple):
    """One calibration or delay of one sensor."""

    value: float
    std: float
    shown: bool
    """Whether the data have shown it. If not, it is little more than the prior."""


def estimated(mixture: Mixture, state: int, prior_variance: float, shown_ratio: float) -> Estimated:
    """Return a state's estimate. It is shown once its variance is under a share of the prior's."""
    variance = max(float(mixture.covariance[state, state]), 0.0)
    return Estimated(
        mixture.mean[state], math.sqrt(variance), variance < shown_ratio * prior_variance
    )
