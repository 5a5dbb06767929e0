"""The input of a motion model: the calibrated increments and final rates of one step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.rates import Contribution
from iwakf_ros.fusion.readings import AXES, FORCE_AXES, TWIST_AXES, VX, VY
from iwakf_ros.fusion.state import SIDE_SLIP, TWIST, Bank, Hyperparameter
from iwakf_ros.geometry.rotation import Vector


class Step(NamedTuple):
    """What the rate sensors have measured since the bank's last prediction."""

    dt: float
    contributions: list[Contribution]
    free: dict[int, float]
    """The decay time of each twist axis that is estimated because no sensor measures it. An axis
    that is neither measured nor listed here is zero."""
    flat: bool
    """Whether the motion is confined to the plane."""
    resting: bool = False
    """Whether the robot was at a standstill."""
    gravity: float = 0.0
    """The gravity that the accelerometer's readings include, in m/s²."""
    coning: Vector = (0.0, 0.0, 0.0)
    """The correction to the angle increment for the rotation of the axes during the step."""
    sculling: Vector = (0.0, 0.0, 0.0)
    """The same correction to the velocity increment."""
    coasting: bool = False
    """See `Mode.coasting`."""

    def driving(self) -> list[Contribution]:
        """Return the contributions that move the robot. At a standstill, only forces do."""
        if self.resting:
            return [part for part in self.contributions if part.channel.axis in FORCE_AXES]
        if self.coasting:
            return [part for part in self.contributions if part.channel.axis not in FORCE_AXES]
        return self.contributions


class Linearized(NamedTuple):
    """The result of `calibrated` for all rows of a bank."""

    increments: Array
    """(rows, 9)"""
    twist: Array
    """(rows, 6). The twist at the end of the step."""
    increments_jacobian: Array
    """(9, states)"""
    twist_jacobian: Array
    """(6, states)"""
    increments_variance: Array
    """(9,). The variance that the sensors state beyond their usual one."""
    twist_variance: Array
    """(6,). The variance of the sensors' last readings."""


def calibrated(step: Step, state: Sequence[float]) -> tuple[list[float], list[float]]:
    """Return the nine increments and the nine final rates, as calibrated by one state vector."""
    # rate = Σ weight ((1 + scale) reading - bias), and the side slip turns a part of vx into vy
    dt, increments, rates = step.dt, [0.0] * len(AXES), [0.0] * len(AXES)
    for channel, weight, increment, bias_applies in step.driving():
        axis, calibration = channel.axis, channel.calibration
        factor, bias = 1 + state[calibration.scale], state[calibration.bias] * bias_applies
        increments[axis] += weight * (factor * increment - bias * dt)
        rates[axis] += weight * (factor * channel.smoothed - bias)
        if axis == VX:
            increments[VY] += state[SIDE_SLIP] * weight * increment
            rates[VY] += state[SIDE_SLIP] * weight * channel.smoothed
    # A rate that is not measured decays: rate' = rate exp(-dt / τ)
    for axis, decay_time in step.free.items():
        kept, rate = math.exp(-dt / decay_time), state[TWIST.start + axis]
        increments[axis] += rate * decay_time * (1 - kept)
        rates[axis] += rate * kept
    return increments, rates


def linearized(step: Step, bank: Bank) -> Linearized:
    """Return `calibrated` for all rows. It is affine in the state, so it is f(0) + J x.

    J leaves the side slip out of the final vy: it enters the published twist, but not the state.
    """
    increments, rates = calibrated(step, [0.0] * bank.size)
    at_zero = np.array(increments + rates[: len(TWIST_AXES)])
    J, variance = np.zeros((len(at_zero), bank.size)), np.zeros(len(at_zero))
    of_increments, of_twist = slice(len(AXES)), slice(len(AXES), None)
    increments_jacobian, twist_jacobian = J[of_increments], J[of_twist]
    increments_variance, twist_variance = variance[of_increments], variance[of_twist]

    dt = step.dt
    for channel, weight, increment, bias_applies in step.driving():
        axis, scale, bias = channel.axis, channel.calibration.scale, channel.calibration.bias
        excess = channel.excess_variance()
        increments_jacobian[axis, scale] = weight * increment
        increments_jacobian[axis, bias] = -weight * dt * bias_applies
        increments_variance[axis] += weight**2 * excess * dt * max(channel.period, dt)
        if axis in TWIST_AXES:
            twist_jacobian[axis, scale] = weight * channel.smoothed
            twist_jacobian[axis, bias] = -weight * bias_applies
            twist_variance[axis] += weight**2 * (channel.white_variance + excess)
    increments_jacobian[VY, SIDE_SLIP] = increments[VX]
    for axis, decay_time in step.free.items():
        kept = math.exp(-dt / decay_time)
        increments_jacobian[axis, TWIST.start + axis] = decay_time * (1 - kept)
        twist_jacobian[axis, TWIST.start + axis] = kept

    values = at_zero + bank.mean @ J.T
    return Linearized(
        values[:, of_increments],
        values[:, of_twist],
        increments_jacobian,
        twist_jacobian,
        increments_variance,
        twist_variance,
    )


def lowpass_variance_reduction(step: Step) -> list[float]:
    """Return for each twist axis the variance that the low-pass filter of its readings removes."""
    removed = [0.0] * len(AXES)
    for channel, weight, _, _ in step.driving():
        removed[channel.axis] += weight**2 * (channel.white_variance - channel.smoothed_variance())
    return removed[: len(TWIST_AXES)]


def free_rate_variance(step: Step, bank: Bank) -> Array:
    """Return the variance that each unmeasured twist axis gains over the step, (rows, 6)."""
    walk = bank.hyperparameter(Hyperparameter.FREE_RATE_WALK, bank.constants.free_rate_walk)
    return walk[:, None] ** 2 * [min(step.dt, step.free.get(axis, 0.0)) for axis in TWIST_AXES]
