"""Detects a standstill, and measures the gyros' biases during it."""

from operator import add
from typing import NamedTuple

import numpy as np

from iwakf_ros.fusion import kalman
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.kalman import Constraints
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.step import Step
from iwakf_ros.fusion.rates import Channel, ChannelKey, Contribution
from iwakf_ros.fusion.readings import TURN_AXES, VX, WZ
from iwakf_ros.fusion.sensors.standstill import linearize
from iwakf_ros.fusion.state import TWIST, Bank


class Window(NamedTuple):
    """What the gyros have read over a stretch of a standstill."""

    duration: float = 0.0
    angles: tuple[float, ...] = ()
    """The integral of each gyro channel."""

    def plus(self, other: "Window") -> "Window":
        """Return this stretch and another as one."""
        if not self.angles:
            return other
        return Window(self.duration + other.duration, tuple(map(add, self.angles, other.angles)))


class Standstill(NamedTuple):
    """The progress of the current standstill, and what all standstills so far have shown.

    The first and the last window of a standstill are not used, because wheels report neither its
    start nor its end exactly.
    """

    measured: frozenset[ChannelKey] = frozenset()
    """The gyro channels whose bias has been measured."""
    biased: frozenset[ChannelKey] = frozenset()
    """Those whose measured bias was significant."""
    current: Window = Window()
    """The window that is being filled."""
    completed: tuple[Window, ...] = ()
    """The last two completed windows."""
    used: Window = Window()
    """The sum of the windows of this standstill that have been used."""


def is_resting(
    standstill: Standstill, step: Step, time: float, mixture: Mixture, constants: Constants
) -> bool:
    """Return whether the wheels read zero over a step, and every gyro passes a χ² test for it."""
    wheels, axes = [], set()
    for channel, _, _, bias_applies in step.contributions:
        if not channel.prior.inertial:
            if bias_applies:
                return False
            wheels.append(channel)
            axes.add(channel.axis)
    if VX not in axes:
        return False
    settling_time, dt = constants.standstill_settling_time, step.dt
    settled = WZ in axes and all(time - wheel.last_motion > settling_time for wheel in wheels)
    for channel, _, increment, _ in _gyros(step):
        bias = channel.calibration.bias
        variance = mixture.covariance[bias, bias] + _variance_of_mean(channel, dt)
        if settled or (channel.sensor, channel.axis) not in standstill.measured:
            variance += constants.standstill_gyro_bias_std**2
        innovation = (increment / dt if dt else channel.value) - mixture.mean[bias]
        if innovation * innovation > constants.standstill_sigmas**2 * variance:
            return False
    if WZ in step.free:
        return abs(mixture.mean[TWIST.start + WZ]) < constants.standstill_max_free_turn_rate
    return True


def add_step(
    bank: Bank, standstill: Standstill, step: Step, constraints: Constraints
) -> tuple[Bank, Standstill]:
    """Add a step. When it completes a window, update the biases with the window before that."""
    gyros = _gyros(step) if step.resting else []
    if len(gyros) != len(standstill.current.angles):
        standstill = Standstill(standstill.measured, standstill.biased)
    if not gyros:
        return bank, standstill
    current = standstill.current.plus(Window(step.dt, tuple(gyro.increment for gyro in gyros)))
    if current.duration < bank.constants.standstill_window:
        return bank, standstill._replace(current=current)
    if len(standstill.completed) == 2:
        standstill = standstill._replace(used=standstill.used.plus(standstill.completed[-1]))
        for index, gyro in enumerate(gyros):
            bank, standstill = _update_bias(bank, standstill, gyro.channel, index, constraints)
    empty, completed = Window(0.0, (0.0,) * len(gyros)), (*standstill.completed[-1:], current)
    return bank, standstill._replace(current=empty, completed=completed)


def _update_bias(
    bank: Bank, standstill: Standstill, channel: Channel, index: int, constraints: Constraints
) -> tuple[Bank, Standstill]:
    """Apply a zero-rate update to one gyro channel, which has this index in the windows."""
    constants, key, bias = bank.constants, (channel.sensor, channel.axis), channel.calibration.bias
    latest, was_biased = standstill.completed[-1], key in standstill.biased
    # Until the bias is significant, the windows are pooled and tested together.
    window = latest if was_biased else standstill.used
    innovation, H = linearize(bank, window.angles[index] / window.duration, bias)
    R = _variance_of_mean(channel, window.duration)
    threshold = constants.standstill_significance_sigmas**2 * R
    if not was_biased and np.median(innovation) ** 2 < threshold:
        # Noise would only spoil a calibrated gyro, so its variance shrinks but its mean stays.
        innovation, R = np.zeros_like(innovation), _variance_of_mean(channel, latest.duration)
    else:
        # Inflate P, so that even a member whose prior excludes such a bias learns it.
        S = R + bank.covariance[:, bias, bias]
        explained = constants.standstill_inflation_sigmas**2 * S if was_biased else 0.0
        excess = np.maximum(innovation[:, 0] ** 2 - explained, 0.0)
        bank = kalman.inflate_states(bank, [bias], excess)
        standstill = standstill._replace(biased=standstill.biased | {key})
    bank = kalman.update(bank, innovation, H, np.array([R]), constraints)
    return bank, standstill._replace(measured=standstill.measured | {key})


def _gyros(step: Step) -> list[Contribution]:
    return [
        part
        for part in step.contributions
        if part.channel.prior.inertial and part.channel.axis in TURN_AXES
    ]


def _variance_of_mean(channel: Channel, duration: float) -> float:
    """Return the variance of a channel's mean over a duration."""
    per_reading = min(channel.period / duration if duration else 1.0, 1.0)
    return channel.white_variance * per_reading + 1e-10
