"""What every motion model is given: the rates over one step, as a linear function of the state."""

import math
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import SLIP, TWIST, Bank
from iwakf_ros.fusion.rates import AXES, FORWARD, SIDEWAYS, Share
from iwakf_ros.geometry.rotation import Vector


class Interval(NamedTuple):
    """The motion since the bank's last step."""

    dt: float
    shares: list[Share]
    free: dict[int, float]
    """By axis of the twist that no sensor gives, the seconds for which it lasts. Others are 0."""
    flat: bool
    resting: bool = False
    gravity: float = 0.0
    """What the accelerometer feels of it."""
    coning: Vector = (0.0, 0.0, 0.0)
    sculling: Vector = (0.0, 0.0, 0.0)
    """What the plain integrals of turn and acceleration miss, since the axes turn meanwhile."""

    def moving(self) -> list[Share]:
        """Return the shares that move the robot. At rest, a gyro reads only its own error."""
        return [s for s in self.shares if s.channel.axis > 5] if self.resting else self.shares

    def linear(self, bank: Bank) -> tuple[Array, Array, Array]:
        """Return the nine integrals and then the final twist, (members, 15), their Jacobian, and
        the variances that the sensors themselves put on those."""
        dt, count = self.dt, len(AXES)
        base, J, noise = np.zeros(15), np.zeros((15, len(bank.walk))), np.zeros(15)
        for channel, share, swept, exposed in self.moving():
            axis = channel.axis
            base[axis] += share * swept
            J[axis, channel.gain], J[axis, channel.bias] = share * swept, -share * dt * exposed
            noise[axis] += share**2 * channel.excess() * dt * max(channel.period, dt)
            if axis < 6:
                base[count + axis] += share * channel.smooth
                J[count + axis, channel.gain] = share * channel.smooth
                J[count + axis, channel.bias] = -share * exposed
                noise[count + axis] += share**2 * (channel.noise + channel.excess())
        J[SIDEWAYS, SLIP] = base[FORWARD]
        for axis, seconds in self.free.items():
            kept = math.exp(-dt / seconds)
            J[axis, TWIST.start + axis], J[count + axis, TWIST.start + axis] = (
                seconds * (1 - kept),
                kept,
            )
        return base + bank.belief.mean @ J.T, J, noise

    def scalar(self, mean: list[float]) -> tuple[list[float], list[float]]:
        """Return the nine integrals and the nine final rates of one state."""
        dt, sums, rates = self.dt, [0.0] * len(AXES), [0.0] * len(AXES)
        for channel, share, swept, exposed in self.moving():
            gain, bias = 1 + mean[channel.gain], mean[channel.bias] * exposed
            sums[channel.axis] += share * (gain * swept - bias * dt)
            rates[channel.axis] += share * (gain * channel.smooth - bias)
            if channel.axis == FORWARD:
                sums[SIDEWAYS] += mean[SLIP] * share * swept
                rates[SIDEWAYS] += mean[SLIP] * share * channel.smooth
        for axis, seconds in self.free.items():
            kept, rate = math.exp(-dt / seconds), mean[TWIST.start + axis]
            sums[axis], rates[axis] = rate * seconds * (1 - kept), rate * kept
        return sums, rates

    def agility(self, bank: Bank) -> Array:
        """Return the variance by which each rate that no sensor gives changes, (members, 6)."""
        seconds = [min(self.dt, self.free.get(axis, 0.0)) for axis in range(6)]
        return bank.setting("agility", bank.constants.agility)[:, None] ** 2 * seconds
