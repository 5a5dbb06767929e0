"""A position in the world: from a localizer, from satellites, or a height alone."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import ATTITUDE, POSITION, SPIN, VELOCITY, Bank
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.geometry import batch


class Position(Aid):
    """A place in the plane from a localizer, whose lasting jump is a relocalization."""

    name, delay = "position", "latency"
    latency: int

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.places = tuple(self.axes)
        known = context.known.get(self.delay, 0.0)
        self.latency = self.calibrate(bank, self.delay, bank.constants.latency, known)

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.pose

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`."""
        # h = p + R (arm - latency (v + ω × arm))
        x, R, H = bank.belief.mean, batch.matrix(bank.attitude), bank.rows(3)
        latency, speed, arm = (
            x[:, self.latency, None],
            x[:, VELOCITY],
            np.array(reading.arm or (0.0,) * 3),
        )
        H[:, :, VELOCITY] = -latency[..., None] * R
        if reading.arm is not None:
            speed = speed + x[:, SPIN] @ batch.skew(arm)
            H[:, :, SPIN] = -H[:, :, VELOCITY] @ batch.skew(arm)
        reach = batch.apply(R, arm - latency * speed)
        H[:, :, POSITION] = np.eye(3)
        H[:, :, ATTITUDE] = -batch.skew(reach)
        H[:, :, self.latency] = -batch.apply(R, speed)
        return (reading.value - x[:, POSITION] - reach)[:, self.axes], H[:, self.axes]


class Satellite(Position):
    """A satellite fix, whose jumps are mostly reflections."""

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.satellite


class Height(Position):
    """A height or depth. It is an aid apart, since its error is seldom that of x and y."""

    name, delay = "height", "height_latency"
