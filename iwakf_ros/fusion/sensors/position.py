"""A position in the world, from a localizer, from satellites or from a height sensor."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import ANGULAR_VELOCITY, ATTITUDE, POSITION, VELOCITY, Bank
from iwakf_ros.geometry import batch

_IDENTITY = np.eye(3)


def linearize(bank: Bank, reading: Reading, axes: list[int], latency: int) -> tuple[Array, Array]:
    """Return the innovation and H for some of x, y and z. `latency` is the index of a state."""
    # h = p + R (arm - latency (v + ω × arm))
    x, R, H = bank.mean, batch.matrix(bank.attitude), bank.zero_jacobian(3)
    delay, velocity = x[:, latency, None], x[:, VELOCITY]
    arm = np.array(reading.arm or (0.0, 0.0, 0.0))
    H[:, :, VELOCITY] = -delay[..., None] * R
    if reading.arm is not None:
        velocity = velocity + x[:, ANGULAR_VELOCITY] @ batch.skew(arm)
        H[:, :, ANGULAR_VELOCITY] = -H[:, :, VELOCITY] @ batch.skew(arm)
    to_sensor = batch.apply(R, arm - delay * velocity)
    H[:, :, POSITION] = _IDENTITY
    H[:, :, ATTITUDE] = -batch.skew(to_sensor)
    H[:, :, latency] = -batch.apply(R, velocity)
    innovation = reading.value - x[:, POSITION] - to_sensor
    return innovation[:, axes], H[:, axes]
