"""The readings that the filter derives from the rates: agreement, gravity and hovering.

The rates are summed over a window, and the readings are produced at its end.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.mode import Mode
from iwakf_ros.fusion.motion.step import Step, calibrated
from iwakf_ros.fusion.rates import ChannelKey, Rates
from iwakf_ros.fusion.readings import (
    AX,
    FORCE,
    FORCE_AXES,
    IMU_AXES,
    LINEAR,
    SPEED_AXES,
    TWIST_AXES,
    VX,
    Kind,
    Reading,
)
from iwakf_ros.fusion.sensors.agreement import RatePair
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector

# Seconds. Durations that differ by less are equal.
TIME_TOLERANCE = 1e-6
# Radians. The error of a tilt that is taken from the specific force of a robot that accelerates.
_LEVELLING_STD = 0.25


class ChannelSum(NamedTuple):
    """One channel's uncalibrated integral over its part of a window."""

    integral: float = 0.0
    bias_duration: float = 0.0
    """The seconds during which its bias applied."""
    duration: float = 0.0


_EMPTY = ChannelSum()


class Window(NamedTuple):
    """The sums since the last pseudo-measurements."""

    sums: dict[ChannelKey, ChannelSum]
    duration: float = 0.0
    force_integral: Vector = (0.0, 0.0, 0.0)
    """The integral of the specific force, in the world's axes."""
    start_velocity: Vector | None = None
    """The velocity in the world's axes at the window's start, except for the first window."""


def add_step(window: Window, step: Step, mixture: Mixture, pose: Transform, mode: Mode) -> Window:
    """Return the window extended by a step that ends at a pose."""
    sums, dt, step = {}, step.dt, step._replace(coasting=False)
    for channel, _, increment, bias_applies in step.driving():
        key = channel.sensor, channel.axis
        integral, bias_duration, duration = window.sums.get(key, _EMPTY)
        sums[key] = ChannelSum(
            integral + increment, bias_duration + dt * bias_applies, duration + dt
        )
    force_integral = window.force_integral
    if mode.gravity and not mode.inertial:
        increments, _ = calibrated(step, mixture.mean)
        force_integral = rotation.plus(
            force_integral, rotation.rotate(pose.turn, increments[FORCE])
        )
    return Window(sums, window.duration + dt, force_integral, window.start_velocity)


def close_window(
    window: Window,
    step: Step,
    pose: Transform,
    twist: list[float],
    mode: Mode,
    rates: Rates,
    aids: Collection[Aid],
    initialized: frozenset[int],
) -> tuple[Window, list[Reading]]:
    """Return the next window, and the readings of one that ends with this step, pose and twist."""
    shortest = window.duration - TIME_TOLERANCE
    complete = {key: sums for key, sums in window.sums.items() if sums.duration > shortest}
    velocity = rotation.rotate(pose.turn, twist[LINEAR])
    readings = _agreements(complete, window.duration, step, twist[VX])
    accelerometer = next((sensor for sensor, axis in complete if axis == AX), None)
    if mode.gravity and accelerometer is not None:
        if mode.coasting:
            readings += _levelling(accelerometer, complete)
        elif mode.inertial:
            readings += _hovering(accelerometer, aids, initialized)
        elif not mode.has_tilt_aid:
            readings += _gravity(accelerometer, window, pose, velocity, rates)
    return Window({}, start_velocity=velocity), readings


def _agreements(
    sums: dict[ChannelKey, ChannelSum], duration: float, step: Step, speed: float
) -> list[Reading]:
    """Compare each channel with the reference of its axis: a gyro, or else the first sensor."""
    channels = [
        channel
        for channel, weight, _, _ in step.contributions
        if weight > 1e-9
        and channel.axis in TWIST_AXES
        and (channel.sensor, channel.axis) in sums
        and not channel.excess_variance()
    ]
    channels.sort(key=lambda channel: (not channel.prior.inertial, channel.sensor))
    references, readings = {}, []
    for channel in channels:
        if channel.axis not in references:
            references[channel.axis] = channel
            continue
        reference = references[channel.axis]
        own, other = sums[channel.sensor, channel.axis], sums[reference.sensor, reference.axis]
        # Wheels that stand still say nothing about their calibration, unless other wheels move.
        if own.bias_duration or (other.bias_duration and not reference.prior.inertial):
            pair = RatePair(
                reference_rate=other.integral / duration,
                reference_bias_share=other.bias_duration / duration,
                rate=own.integral / duration,
                bias_share=own.bias_duration / duration,
                speed=speed,
                reference_sensor=reference.sensor,
                axis=channel.axis,
            )
            readings.append(Reading(0, channel.sensor, Kind.AGREEMENT, pair))
    return readings


def _gravity(
    sensor: int, window: Window, pose: Transform, velocity: Vector, rates: Rates
) -> list[Reading]:
    """Return the tilt from the specific force less the change of velocity, given a whole IMU."""
    axes = {channel.axis for channel in rates.channels.values()}
    if window.start_velocity is None or not axes.issuperset(IMU_AXES):
        return []
    up = rotation.minus(window.force_integral, rotation.minus(velocity, window.start_velocity))
    tilt = rotation.tilt_of(rotation.rotate(rotation.inverse(pose.turn), up))
    return [Reading(0, sensor, Kind.GRAVITY, tilt)]


def _levelling(sensor: int, sums: dict[ChannelKey, ChannelSum]) -> list[Reading]:
    """Return the tilt from the mean specific force alone, for an IMU whose gyro is lost."""
    if not all((sensor, axis) in sums for axis in FORCE_AXES):
        return []
    force = [sums[sensor, axis].integral for axis in FORCE_AXES]
    return [Reading(0, sensor, Kind.GRAVITY, rotation.tilt_of(force), (_LEVELLING_STD**2,) * 3)]


def _hovering(sensor: int, aids: Collection[Aid], initialized: frozenset[int]) -> list[Reading]:
    """Return a zero velocity along the axes that have neither a velocity nor a position aid."""
    aided = initialized.union(*(aid.model.axes for aid in aids if aid.model.kind is Kind.VELOCITY))
    if aided.issuperset(SPEED_AXES):
        return []
    value = tuple(math.nan if axis in aided else 0.0 for axis in SPEED_AXES)
    return [Reading(0, sensor, Kind.HOVERING, value)]
