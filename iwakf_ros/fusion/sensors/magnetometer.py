"""The magnetic field, of which only the level part's direction is used, so it cannot tilt."""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import ATTITUDE, YAW, Bank
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.heading import Compass


class Magnetometer(Compass):
    """The field points north, which is the world's y."""

    planar = True

    @classmethod
    def readings(cls, raw: Reading) -> list[Reading]:
        """See `Aid`."""
        if not (size := float(np.linalg.norm(raw.value))):
            return []
        direction = (value / size for value in raw.value)
        return [raw._replace(value=(np.pi / 2, *direction), variance=(0.0,))]

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`. The tilt's part in the miss is left to its learned error."""
        miss, H = super().innovation(bank, reading)
        H[:, 0, ATTITUDE.start : YAW] = 0.0
        return miss, H
