"""Each quantity as a measurement of the kinematic model: value z, prediction h, Jacobian H."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity.kinematics import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    TURN_RATE,
    VELOCITY,
    Filters,
    rotation_matrices,
)
from iwakf_ros.fusion.readings import QUANTITIES, Quantity, Reading
from iwakf_ros.geometry import batch

_IDENTITY = np.eye(3)
# By quantity, the axes of its measurement that a source's offset adds to.
OFFSET_AXES = {
    Quantity.TURN_RATE: range(3),
    Quantity.ACCELERATION: range(3),
    Quantity.POSITION: range(2),
    Quantity.HEIGHT: range(2, 3),
    Quantity.HEADING: range(1),
}


class Measurement(NamedTuple):
    """A reading against the filters, on the axes that it gives."""

    z: Array
    """(axes,)"""
    h: Array
    """(filters, axes)"""
    H: Array
    """(filters, axes, states)"""


class Context(NamedTuple):
    """What the models need beside the filters and the reading."""

    age: float
    """Seconds from the middle of the epoch to the reading."""
    gravity: float


def measure(filters: Filters, reading: Reading, offset: slice, context: Context) -> Measurement:
    """Return the measurement of a reading, whose source has its offset in the states `offset`."""
    quantity = QUANTITIES[reading.kind]
    z, h, H = _MODELS[quantity](filters, reading, context)
    if offset.stop > offset.start:
        by_offset = _IDENTITY[: len(z), OFFSET_AXES[quantity]]
        h, H[:, :, offset] = h + filters.x[:, offset] @ by_offset.T, by_offset
    if quantity is Quantity.HEADING:
        h = z - batch.wrap(z - h)
    if all(given := ~np.isnan(z)):
        return Measurement(z, h, H)
    return Measurement(z[given], h[:, given], H[:, given])


def sideways_speed(filters: Filters) -> Measurement:
    """Return the measurement that the robot does not move sideways."""
    h, H = _in_robot_axes(filters, filters.x[:, VELOCITY], VELOCITY)
    return Measurement(np.zeros(1), h[:, 1:2], H[:, 1:2])


def up_of(reading: Reading) -> Array:
    """Return the world's vertical in the robot's axes, as a reading of roll and pitch has it."""
    roll, pitch = reading.value
    level = math.cos(pitch)
    return np.array([-math.sin(pitch), level * math.sin(roll), level * math.cos(roll)])


def _jacobian(filters: Filters, axes: int = 3) -> Array:
    return np.zeros((len(filters.x), axes, filters.x.shape[1]))


def _in_robot_axes(filters: Filters, vector: Array, block: slice) -> tuple[Array, Array]:
    # h = Rᵀ v
    back, H = filters.R.swapaxes(1, 2), _jacobian(filters)
    H[:, :, ATTITUDE], H[:, :, block] = back @ batch.skew(vector), back
    return batch.apply(back, vector), H


def _attitude_at(filters: Filters, age: float) -> Array:
    return filters.R @ rotation_matrices(filters.x[:, TURN_RATE] * age)


def _turn_rate(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = ω
    H = _jacobian(filters)
    H[:, :, TURN_RATE] = _IDENTITY
    return Measurement(np.array(reading.value), filters.x[:, TURN_RATE], H)


def _speed(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = Rᵀ v + ω × arm
    h, H = _in_robot_axes(filters, filters.x[:, VELOCITY], VELOCITY)
    if reading.arm is not None:
        lever = batch.skew(np.array(reading.arm))
        h, H[:, :, TURN_RATE] = h + filters.x[:, TURN_RATE] @ lever, -lever
    return Measurement(np.array(reading.value), h, H)


def _acceleration(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = Rᵀ (a + g)
    gravity = 0.0, 0.0, 0.0 if reading.weightless else context.gravity
    h, H = _in_robot_axes(filters, filters.x[:, ACCELERATION] + gravity, ACCELERATION)
    # The acceleration's prior is zero in each epoch, where the heading would have no effect. So H
    # is taken at the measured force, as in inertial navigation.
    z = np.array(reading.value)
    H[:, :, ATTITUDE] = batch.skew(np.where(np.isnan(z), h, z)) @ filters.R.swapaxes(1, 2)
    return Measurement(z, h, H)


def _position(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = p + v age + R arm
    H = _jacobian(filters)
    h = filters.x[:, POSITION] + filters.x[:, VELOCITY] * context.age
    H[:, :, POSITION], H[:, :, VELOCITY] = _IDENTITY, _IDENTITY * context.age
    if reading.arm is not None:
        arm = _attitude_at(filters, context.age) @ reading.arm
        h, H[:, :, ATTITUDE] = h + arm, -batch.skew(arm)
    return Measurement(np.array(reading.value), h, H)


def _heading(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = azimuth(R d), for the reading's direction d in the robot's axes
    R, H = _attitude_at(filters, context.age), _jacobian(filters, 1)
    east, north, up = (R @ reading.value[1:]).T
    steepness = up / (east * east + north * north + 1e-6)
    H[:, 0, ATTITUDE] = np.column_stack([-east * steepness, -north * steepness, np.ones(len(R))])
    H[:, :, TURN_RATE] = H[:, :, ATTITUDE] @ R * context.age
    return Measurement(np.array(reading.value[:1]), np.arctan2(north, east)[:, None], H)


def _tilt(filters: Filters, reading: Reading, context: Context) -> Measurement:
    # h = Rᵀ up
    R, H = _attitude_at(filters, context.age), _jacobian(filters)
    H[:, :, ATTITUDE] = R.swapaxes(1, 2) @ batch.skew(_IDENTITY[2])
    H[:, :, TURN_RATE] = batch.skew(R[:, 2]) * context.age
    return Measurement(up_of(reading), R[:, 2], H)


_MODELS: dict[Quantity, Callable[[Filters, Reading, Context], Measurement]] = {
    Quantity.TURN_RATE: _turn_rate,
    Quantity.SPEED: _speed,
    Quantity.ACCELERATION: _acceleration,
    Quantity.POSITION: _position,
    Quantity.HEIGHT: _position,
    Quantity.HEADING: _heading,
    Quantity.TILT: _tilt,
}
