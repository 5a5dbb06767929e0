"""A heading, as the azimuth in the world of a direction that is fixed in the robot.

Unlike a yaw angle, this is well defined at any pitch. The innovations are not wrapped here.
"""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import ANGULAR_VELOCITY, ATTITUDE, TILT, Bank
from iwakf_ros.geometry import batch


def linearize(bank: Bank, reading: Reading, latency: int) -> tuple[Array, Array]:
    """Return the innovation and H. `latency` is the index of a state."""
    # h = azimuth(R d) - latency · (rate of that azimuth)
    x, R, H = bank.mean, batch.matrix(bank.attitude), bank.zero_jacobian(1)
    azimuth, *direction = reading.value
    east, north, up = (R @ direction).T
    horizontal = east * east + north * north + 1e-12
    by_attitude = np.column_stack(
        [-east * up / horizontal, -north * up / horizontal, np.ones(bank.rows)]
    )
    by_body_turn = (by_attitude[:, None] @ R)[:, 0]
    rate, delay = (by_body_turn * x[:, ANGULAR_VELOCITY]).sum(1), x[:, latency]
    H[:, 0, ATTITUDE] = by_attitude
    H[:, 0, ANGULAR_VELOCITY] = -delay[:, None] * by_body_turn
    H[:, 0, latency] = -rate
    innovation = azimuth - np.arctan2(north, east) + delay * rate
    return innovation[:, None], H


def linearize_magnetometer(bank: Bank, reading: Reading, latency: int) -> tuple[Array, Array]:
    """Return the same without H's tilt columns, so that a disturbed field cannot tilt the pose."""
    innovation, H = linearize(bank, reading, latency)
    H[:, 0, TILT] = 0.0
    return innovation, H
