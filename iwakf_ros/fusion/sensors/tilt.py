"""Roll and pitch: where up is, in the robot's axes."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import ATTITUDE, Bank
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.geometry import batch, rotation


class Tilt(Aid):
    """A reading is a roll and a pitch, of which one may be missing."""

    name, traits = "tilt", ("angle ratio", "angle seconds")

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.places = (3, 4)

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.tilt

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`."""
        # The level frame of the reading, as each member places it in the world.
        roll, pitch = (angle if angle == angle else 0.0 for angle in reading.value)
        back = np.array(rotation.inverse(rotation.from_angles(roll, pitch, 0.0)))
        level = batch.matrix(batch.product(bank.attitude, back))
        # The miss is the turn about that frame's x and y that brings its z onto the vertical.
        x, y, z = level[:, 2].T
        sine = np.hypot(x, y) + 1e-100
        miss = np.column_stack([-y - 1e-100, x]) * (np.arctan2(sine, z) / sine)[:, None]
        H = bank.rows(2)
        H[:, :, ATTITUDE] = level.swapaxes(1, 2)[:, :2]
        return miss[:, self.axes], H[:, self.axes]

    def opening(self, H: Array, context: Context) -> Array:
        """See `Aid`."""
        directions = np.zeros_like(H)
        directions[..., ATTITUDE] = H[..., ATTITUDE]
        return directions


class Gravity(Tilt):
    """The tilt that an accelerometer shows once the wheels' acceleration is taken out."""

    name = "gravity"
