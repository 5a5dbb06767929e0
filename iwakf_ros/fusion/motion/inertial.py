"""Strapdown inertial navigation. The IMU's samples are preintegrated once for all members.

The velocity state is in the robot's axes. An aid that measures it there then has no Jacobian by
the heading, and cannot make the heading seem observable.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.kalman import Transition
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.algebra import BATCH, SCALAR, Algebra, Operand
from iwakf_ros.fusion.motion.step import Step, calibrated, free_rate_variance, linearized
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import ANGULAR, AX, AY, FORCE, IMU_AXES, WZ, Reading
from iwakf_ros.fusion.state import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    MOTION_SIZE,
    POSE_STATES,
    POSITION,
    VELOCITY,
    Bank,
    Hyperparameter,
)
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Quaternion, Vector

# The model's nine inputs: the increments Δθ and Δv, and the final turn rate.
_DELTA_ANGLE, _DELTA_VELOCITY, _FINAL_RATE, _INPUTS = slice(0, 3), slice(3, 6), slice(6, 9), 9
_DELTAS = slice(_DELTA_ANGLE.start, _DELTA_VELOCITY.stop)
_IMU = slice(ANGULAR.start, FORCE.stop)
_POSE_AND_VELOCITY = slice(POSITION.start, VELOCITY.stop)
_IN_PLANE = np.array([float(axis in (WZ, AX, AY)) for axis in IMU_AXES])
_POSE_DIAGONAL, _IDENTITY = np.array(POSE_STATES), np.eye(3)
_ZERO = (0.0, 0.0, 0.0)


class Preintegral(NamedTuple):
    """The IMU's uncalibrated samples since the bank's last step."""

    attitude: Quaternion = (0.0, 0.0, 0.0, 1.0)
    """The composed rotation."""
    velocity: Vector = _ZERO
    """The integral of the specific force, in the axes of the step's start."""
    angle_sum: Vector = _ZERO
    """The plain integral of the turn rate."""
    force_sum: Vector = _ZERO
    """The plain integral of the specific force."""

    def add(self, turn_rate: Sequence[float], force: Sequence[float], dt: float) -> "Preintegral":
        """Return the preintegral with one more sample."""
        half_turn = rotation.exp(rotation.times(turn_rate, dt / 2))
        midway, delta_velocity = (
            rotation.product(self.attitude, half_turn),
            rotation.times(force, dt),
        )
        return Preintegral(
            rotation.product(midway, half_turn),
            rotation.plus(self.velocity, rotation.rotate(midway, delta_velocity)),
            rotation.plus(self.angle_sum, rotation.times(turn_rate, dt)),
            rotation.plus(self.force_sum, delta_velocity),
        )

    def add_reading(
        self, reading: Reading, rates: Rates, time: float, step_time: float
    ) -> "Preintegral":
        """Return it with an accelerometer's reading, if all six axes of that IMU are live.

        The reading must not yet have been added to `rates`. `step_time` is the bank's last step.
        """
        turn_rate, force = [], []
        for axis in IMU_AXES:
            channel = rates.channels.get((reading.sensor, axis))
            if channel is None or not channel.live:
                return self
            if axis < AX:
                turn_rate.append(channel.value)
            else:
                value = reading.value[axis - AX]
                force.append(channel.value if math.isnan(value) else value)
        previous = rates.channels[reading.sensor, AX].time
        return self.add(turn_rate, force, time - max(previous, step_time))

    def corrections(self) -> tuple[Vector, Vector]:
        """Return the coning and sculling corrections. The latter is in the axes of mid-step."""
        angle = rotation.log(self.attitude)
        velocity = rotation.rotate(rotation.exp(rotation.times(angle, -0.5)), self.velocity)
        return rotation.minus(angle, self.angle_sum), rotation.minus(velocity, self.force_sum)


class Strapdown(NamedTuple):
    """The result of one step, followed by the intermediate terms that its Jacobians need."""

    displacement: Operand
    attitude: Operand
    velocity: Operand
    """In the robot's axes."""
    start_to_world: Operand
    midway_to_world: Operand
    world_to_end: Operand
    start_velocity: Operand
    """In the world's axes, as are the next two."""
    delta_velocity: Operand
    end_velocity: Operand


def strapdown(
    algebra: Algebra,
    attitude: Operand,
    velocity: Operand,
    delta_angle: Operand,
    delta_velocity: Operand,
    step: Step,
) -> Strapdown:
    """Integrate an angle and a velocity increment over one step."""
    # In the world's axes: R' = R exp(Δθ), u' = u + R exp(Δθ / 2) Δv + g dt, Δp = (u + u') dt / 2
    plus, times, exp, product, rotator, inverse, rotate, _ = algebra
    half_turn = exp(times(plus(delta_angle, step.coning), 0.5))
    midway = product(attitude, half_turn)
    end = product(midway, half_turn)
    start_to_world, midway_to_world = rotator(attitude), rotator(midway)
    world_to_end = inverse(rotator(end))

    start_velocity = rotate(start_to_world, velocity)
    gained = rotate(midway_to_world, plus(delta_velocity, step.sculling))
    end_velocity = plus(plus(start_velocity, gained), _free_fall(step))
    return Strapdown(
        times(plus(start_velocity, end_velocity), step.dt / 2),
        end,
        rotate(world_to_end, end_velocity),
        start_to_world,
        midway_to_world,
        world_to_end,
        start_velocity,
        gained,
        end_velocity,
    )


def extrapolate(mixture: Mixture, step: Step) -> tuple[Transform, list[float]]:
    """Return the mixture's mean pose and twist at the end of a step."""
    increments, rates = calibrated(step, mixture.mean)
    (position, attitude), velocity = mixture.transform, mixture.mean[VELOCITY]
    motion = strapdown(SCALAR, attitude, velocity, increments[ANGULAR], increments[FORCE], step)
    pose = Transform(rotation.plus(position, motion.displacement), motion.attitude)
    return pose, [*motion.velocity, *rates[ANGULAR]]


def transition(bank: Bank, step: Step) -> Transition:
    """Return every row's motion over a step, with its Jacobian and process noise."""
    inputs, dt = linearized(step, bank), step.dt
    delta_angle, delta_velocity = inputs.increments[:, ANGULAR], inputs.increments[:, FORCE]
    velocity = bank.mean[:, VELOCITY]
    motion = strapdown(BATCH, bank.attitude, velocity, delta_angle, delta_velocity, step)
    mean = bank.mean.copy()
    mean[:, POSITION] += motion.displacement
    mean[:, VELOCITY] = motion.velocity
    mean[:, ANGULAR_VELOCITY] = inputs.twist[:, ANGULAR]

    # G is the Jacobian by the inputs. F follows by the chain rule, plus the direct terms.
    R, to_end, gained = motion.midway_to_world, motion.world_to_end, motion.delta_velocity
    G = np.zeros((bank.rows, MOTION_SIZE, _INPUTS))
    G[:, POSITION, _DELTA_ANGLE] = batch.skew(gained * (-dt / 4)) @ R
    G[:, POSITION, _DELTA_VELOCITY] = R * (dt / 2)
    G[:, ATTITUDE, _DELTA_ANGLE] = R
    G[:, VELOCITY, _DELTA_ANGLE] = to_end @ batch.skew(motion.end_velocity - gained / 2) @ R
    G[:, VELOCITY, _DELTA_VELOCITY] = to_end @ R
    G[:, ANGULAR_VELOCITY, _FINAL_RATE] = _IDENTITY
    F = G @ np.concatenate([inputs.increments_jacobian[_IMU], inputs.twist_jacobian[ANGULAR]])
    F[:, _POSE_DIAGONAL, _POSE_DIAGONAL] += 1.0
    F[:, POSITION, ATTITUDE] -= batch.skew((motion.start_velocity + gained / 2) * dt)
    F[:, POSITION, VELOCITY] = motion.start_to_world * dt
    F[:, VELOCITY, ATTITUDE] = to_end @ batch.skew(np.array(_free_fall(step)))
    F[:, VELOCITY, VELOCITY] = to_end @ motion.start_to_world

    Q = _process_noise(bank, step, G)
    Q[:, ANGULAR_VELOCITY, ANGULAR_VELOCITY] += np.diag(inputs.twist_variance[ANGULAR])
    return Transition(mean, motion.attitude, F, Q)


def _process_noise(bank: Bank, step: Step, G: Array) -> Array:
    """Return Q = G diag(q) Gᵀ for the IMU's white noise, impacts and the unmeasured turn rates."""
    constants, dt = bank.constants, step.dt
    force_range = (
        constants.accelerometer_noise if step.gravity else constants.weightless_accelerometer_noise
    )
    gyro_noise = bank.hyperparameter(Hyperparameter.ROTATION_NOISE, constants.gyro_noise)
    force_noise = bank.hyperparameter(Hyperparameter.TRANSLATION_NOISE, force_range)
    q = np.zeros((bank.rows, _INPUTS))
    q[:, _DELTA_ANGLE] = gyro_noise[:, None] ** 2 * dt
    q[:, _DELTA_VELOCITY] = force_noise[:, None] ** 2 * dt
    for channel, weight, _, _ in step.driving():
        if channel.impact_std:
            q[:, IMU_AXES.index(channel.axis)] += (weight * channel.impact_std) ** 2
    if step.flat:
        q[:, _DELTAS] *= _IN_PLANE
    if step.free:
        # A random walk w of a rate adds w dt / 2 to its increment, plus an independent part with
        # the variance var(w) dt² / 12.
        walk, G = free_rate_variance(step, bank)[:, ANGULAR], G.copy()
        q[:, _DELTA_ANGLE] += walk * (dt**2 / 12)
        q[:, _FINAL_RATE] = walk
        G[:, _POSE_AND_VELOCITY, _FINAL_RATE] = G[:, _POSE_AND_VELOCITY, _DELTA_ANGLE] * (dt / 2)
    return (G * q[:, None]) @ G.swapaxes(1, 2)


def _free_fall(step: Step) -> Vector:
    """Return the velocity that gravity adds over a step, in the world's axes."""
    return 0.0, 0.0, -step.gravity * step.dt
