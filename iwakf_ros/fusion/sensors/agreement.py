"""Two sensors of one rate must agree, which calibrates one against the leader.

The leader learns nothing from it: on real robots, wheels teach a gyro only their own slip.
"""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import Bank
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context


class Agreement(Aid):
    """A reading has means over a window: rate and bias exposure of each, and the speed.

    The leader's sensor and the axis follow.
    """

    name, traits = "agreement", ("angle ratio", "angle seconds")
    witness = False

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        sensor, axis = map(int, reading.value[5:])
        self.channels = (sensor, axis), (reading.sensor, axis)
        leader, other = (context.rates.channels[key] for key in self.channels)
        self.leader, self.other = (leader.gain, leader.bias), (other.gain, other.bias)
        self.veer = bank.grow((bank.constants.veer * (other.axis == 5)) ** 2)
        if leader.prior.inertial and not other.prior.inertial:
            skid = bank.rows(1)
            skid[:, 0, other.gain] = 1.0
            bank.widen(skid, bank.constants.skid**2)
            other.doubts = [other.doubts[0] + bank.constants.skid**2, other.doubts[1]]

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.agreement

    @classmethod
    def axes_of(cls, reading: Reading) -> list[int]:
        """See `Aid`."""
        return [0]

    @classmethod
    def identity(cls, reading: Reading) -> tuple[float, ...]:
        """See `Aid`."""
        return reading.value[5:]

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`."""
        # 0 = (1 + gain) r - bias, of the other less of the leader, less the veer of unequal wheels
        x, H = bank.belief.mean, bank.rows(1)
        led, led_exposure, rate, exposure, speed = reading.value[:5]
        true = (1 + x[:, self.leader[0]]) * led - x[:, self.leader[1]] * led_exposure
        errors = x[:, self.other[1]] * exposure + x[:, self.veer] * speed
        miss = true + errors - (1 + x[:, self.other[0]]) * rate
        # The other's rate as the leader predicts it: its own noise would pull the gain toward -1.
        H[:, 0, self.other[0]] = (true + errors) / np.maximum(1 + x[:, self.other[0]], 0.1)
        H[:, 0, self.other[1]], H[:, 0, self.veer] = -exposure, -speed
        return miss[:, None], H
