"""Rest: wheels that stand, and gyros that agree by a χ² test. It is where a bias shows best."""

from operator import add
from typing import NamedTuple

import numpy as np

from iwakf_ros.fusion.bank import Bank, Blend
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.rates import FORWARD, TURN, Channel, Share


def is_resting(
    shares: list[Share], dt: float, time: float, blend: Blend, constants: Constants
) -> bool:
    """Return whether the robot has stood still since the last step."""
    wheels = [share for share in shares if not share.channel.prior.inertial]
    axes = {share.channel.axis for share in wheels}
    if FORWARD not in axes or any(share.exposed for share in wheels):
        return False
    certain = TURN in axes and all(time - s.channel.moved > constants.settling for s in wheels)
    for channel, _, swept, _ in _gyros(shares):
        doubt = blend.covariance[channel.bias, channel.bias] + _noise(channel, dt)
        if certain or not channel.rested:
            doubt += constants.rest_bias**2
        miss = (swept / dt if dt else channel.value) - blend.mean[channel.bias]
        if miss * miss > constants.rest_sigmas**2 * doubt:
            return False
    return True


class Standstill(NamedTuple):
    """What the gyros have read during the present rest, window by window.

    Its first and last windows are left out: wheels report neither the end of a stop nor its start.
    """

    windows: tuple[tuple[float, ...], ...] = ()
    """The last two whole ones, each as its seconds and then each gyro's integral."""
    current: tuple[float, ...] = ()
    taken: tuple[float, ...] = ()
    """The same for the window under way, and for all that have been used."""

    def then(self, bank: Bank, step: Interval) -> "Standstill":
        """Take a step, and a window as a measurement of the biases once the next has ended."""
        if not step.resting or not (gyros := _gyros(step.shares)):
            return Standstill()
        added = step.dt, *(share.swept for share in gyros)
        zeros = (0.0,) * len(added)
        before = self if len(self.current) == len(added) else Standstill((), zeros, zeros)
        current, taken = tuple(map(add, before.current, added)), before.taken
        if current[0] < bank.constants.window:
            return before._replace(current=current)
        if len(before.windows) == 2:
            window = before.windows[1]
            taken = tuple(map(add, taken, window))
            for k, share in enumerate(gyros, start=1):
                _learn_bias(bank, share.channel, (window[k], window[0]), (taken[k], taken[0]))
        return Standstill((*before.windows[-1:], current), zeros, taken)


def _learn_bias(
    bank: Bank, channel: Channel, window: tuple[float, float], whole: tuple[float, float]
) -> None:
    """Both are an integral and its seconds."""
    bias, H = bank.belief.mean[:, channel.bias], bank.rows(1)
    H[:, 0, channel.bias] = 1.0
    total, seconds = window if channel.biased else whole
    miss, noise = total / seconds - bias, _noise(channel, seconds)
    # A calibrated gyro is only made worse by an offset that the rest has not shown for certain.
    if not channel.biased and np.median(miss) ** 2 < bank.constants.certain**2 * noise:
        miss, noise = 0 * miss, _noise(channel, window[1])
    else:
        # A member that thought such a bias impossible learns it all the same.
        expected = noise + bank.belief.covariance[:, channel.bias, channel.bias]
        allowed = bank.constants.rest_sigmas**2 * expected * channel.biased
        bank.widen(H, np.maximum(miss**2 - allowed, 0.0))
        channel.biased = True
    bank.update(miss[:, None], H, np.array([noise]))
    channel.rested = True


def _gyros(shares: list[Share]) -> list[Share]:
    return [share for share in shares if share.channel.prior.inertial and share.channel.axis < 6]


def _noise(channel: Channel, dt: float) -> float:
    """Return the variance of a mean over a step."""
    return channel.noise * min(channel.period / dt if dt else 1.0, 1.0) + 1e-10
