"""Rest: wheels that stand, and gyros that agree by a χ² test. It is where a bias shows best."""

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

    windows: int = 0
    seconds: float = 0.0
    sums: tuple[float, ...] = ()
    previous: tuple[float, ...] = ()
    """The means of the last window."""

    def then(self, bank: Bank, step: Interval) -> "Standstill":
        """Take a step, and a window's means as measurements of the biases once they are due."""
        if not step.resting or not (gyros := _gyros(step.shares)):
            return Standstill()
        before = self if len(self.sums) == len(gyros) else Standstill(sums=(0.0,) * len(gyros))
        sums = tuple(total + share.swept for total, share in zip(before.sums, gyros, strict=True))
        if (seconds := before.seconds + step.dt) < bank.constants.window:
            return before._replace(seconds=seconds, sums=sums)
        for share, mean in zip(gyros, before.previous, strict=True) if before.windows > 1 else ():
            _learn_bias(bank, share.channel, mean, _noise(share.channel, seconds))
        means = tuple(total / seconds for total in sums)
        return Standstill(before.windows + 1, 0.0, (0.0,) * len(gyros), means)


def _learn_bias(bank: Bank, channel: Channel, mean: float, noise: float) -> None:
    H, miss = bank.rows(1), mean - bank.belief.mean[:, channel.bias]
    H[:, 0, channel.bias] = 1.0
    most = bank.constants.rest_sigmas**2
    expected = noise + bank.belief.covariance[:, channel.bias, channel.bias]
    bank.evidence = bank.evidence - (np.log(expected) + np.minimum(miss**2 / expected, most)) / 2
    # A member that thought such a bias impossible learns it all the same.
    bank.widen(H, np.maximum(miss**2 - most * expected, 0.0))
    bank.update(miss[:, None], H, np.array([noise]))
    channel.rested = True


def _gyros(shares: list[Share]) -> list[Share]:
    return [share for share in shares if share.channel.prior.inertial and share.channel.axis < 6]


def _noise(channel: Channel, dt: float) -> float:
    """Return the variance of a mean over a step."""
    return channel.noise * min(channel.period / dt if dt else 1.0, 1.0) + 1e-10
