"""A velocity in the robot's axes, as an aid to the accelerometer: a DVL, optical flow, or legs."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import SPIN, VELOCITY, Bank
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.geometry import batch


class Velocity(Aid):
    """Any of the three speeds."""

    name = "velocity"

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.places = tuple(VELOCITY.start + axis for axis in self.axes)

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.velocity

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`."""
        # h = v + ω × arm
        H = bank.rows(3)
        H[:, :, VELOCITY] = np.eye(3)
        if reading.arm is not None:
            H[:, :, SPIN] = -batch.skew(np.array(reading.arm))
        return (reading.value - batch.apply(H, bank.belief.mean))[:, self.axes], H[:, self.axes]

    def is_first(self, context: Context) -> bool:
        """See `Aid`."""
        return False


class Hovering(Velocity):
    """The assumption that a speed which nothing measures stays near zero, by a learned margin.

    It is what keeps an IMU level when it has no other aid.
    """

    name = "hovering"

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.hovering
