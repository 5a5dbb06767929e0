"""Two sensors of the same rate must agree, which calibrates one against a reference.

H has no columns for the reference's states. On real robots, wheels would only teach a gyro their
own slip.
"""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.rates import MIN_SCALE_FACTOR, Calibration
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import Bank


class RatePair(NamedTuple):
    """The value of a reading of `Kind.AGREEMENT`. Rates are uncalibrated means over a window."""

    reference_rate: float
    reference_bias_share: float
    """The share of the window during which the reference's bias applied."""
    rate: float
    bias_share: float
    speed: float
    """The robot's forward speed."""
    reference_sensor: int
    axis: int


def rate_pair(reading: Reading) -> RatePair:
    """Return the value of a reading of `Kind.AGREEMENT`."""
    assert isinstance(reading.value, RatePair)
    return reading.value


def linearize(
    bank: Bank, reading: Reading, reference: Calibration, own: Calibration, veer: int
) -> tuple[Array, Array]:
    """Return the innovation and H. `veer` is the state of the false turn per metre driven."""
    # h = (1 + scale) rate - bias - veer speed, and z is the reference's calibrated rate
    x, H, pair = bank.mean, bank.zero_jacobian(1), rate_pair(reading)
    true_rate = (1 + x[:, reference.scale]) * pair.reference_rate
    true_rate -= x[:, reference.bias] * pair.reference_bias_share
    errors = x[:, own.bias] * pair.bias_share + x[:, veer] * pair.speed
    factor = 1 + x[:, own.scale]
    innovation = true_rate + errors - factor * pair.rate
    # H takes the rate as the reference predicts it. The noise in the measured rate would pull the
    # scale toward -1, as errors in a regressor do.
    H[:, 0, own.scale] = (true_rate + errors) / np.maximum(factor, MIN_SCALE_FACTOR)
    H[:, 0, own.bias] = -pair.bias_share
    H[:, 0, veer] = -pair.speed
    return innovation[:, None], H
