"""Roll and pitch, which give the direction of the vertical in the robot's axes."""

import math

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import ATTITUDE, HORIZONTAL, Bank, Z
from iwakf_ros.geometry import batch, rotation


def linearize(bank: Bank, reading: Reading, axes: list[int]) -> tuple[Array, Array]:
    """Return the innovation and H for roll, pitch or both."""
    # L is the frame that the reading says is level, placed in the world by each row's attitude.
    roll, pitch = (0.0 if math.isnan(angle) else angle for angle in reading.value)
    level_to_body = np.array(rotation.inverse(rotation.from_angles(roll, pitch, 0.0)))
    L = batch.matrix(batch.product(bank.attitude, level_to_body))
    # The innovation is the rotation about L's x and y axes that takes its z axis to the vertical.
    # The tiny terms pick an axis when L is exactly level or exactly upside down.
    x, y, z = L[:, Z].T
    sine = np.hypot(x, y) + 1e-100
    innovation = np.column_stack([-y - 1e-100, x]) * (np.arctan2(sine, z) / sine)[:, None]
    H = bank.zero_jacobian(2)
    H[:, :, ATTITUDE] = L.swapaxes(1, 2)[:, HORIZONTAL]
    return innovation[:, axes], H[:, axes]
