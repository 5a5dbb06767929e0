"""A velocity in the robot's axes, from a DVL, optical flow or legs."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import ANGULAR_VELOCITY, VELOCITY, Bank
from iwakf_ros.geometry import batch

_IDENTITY = np.eye(3)


def linearize(bank: Bank, reading: Reading, axes: list[int]) -> tuple[Array, Array]:
    """Return the innovation and H for some of vx, vy and vz."""
    # h = v + ω × arm
    H = bank.zero_jacobian(3)
    H[:, :, VELOCITY] = _IDENTITY
    if reading.arm is not None:
        H[:, :, ANGULAR_VELOCITY] = -batch.skew(np.array(reading.arm))
    innovation = reading.value - batch.apply(H, bank.mean)
    return innovation[:, axes], H[:, axes]
