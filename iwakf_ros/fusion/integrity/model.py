"""The kinematic model for one set of sources: its states, its start and its process noise."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity.constants import BUDGETS, Limits
from iwakf_ros.fusion.integrity.kinematics import (
    ACCELERATION,
    ATTITUDE,
    MOTION_SIZE,
    TURN_RATE,
    VELOCITY,
    Filters,
)
from iwakf_ros.fusion.integrity.measurements import OFFSET_AXES, up_of
from iwakf_ros.fusion.readings import QUANTITIES, Kind, Quantity, Reading, Source
from iwakf_ros.geometry import batch, rotation

GYROS = frozenset((Kind.GYRO, Kind.FLYING_GYRO))
INERTIAL = GYROS | {Kind.ACCELEROMETER}
# Standard deviations at the start, in m/s and radians. The robot may be in motion.
_FIRST_SPEED_STD, _FIRST_ATTITUDE_STD = 30.0, (0.3, 0.3, 0.6)


class ProcessNoise(NamedTuple):
    """Each is (filters, states)."""

    kept: Array
    """The share of each state that one epoch keeps."""
    per_second: Array
    per_epoch: Array
    """The variance that is added for each second, and for an epoch of any length."""


class Model:
    """The state layout and process noise. An axis of motion that no source can show stays zero."""

    def __init__(self, first: Mapping[Source, Reading], gravity: float, limits: Limits) -> None:
        self._limits, self.gravity = limits, gravity
        self.kinds = {source: reading.kind for source, reading in first.items()}
        self.offsets: dict[Source, slice] = {}
        """By source, the states of its bias or offset."""
        self.size = MOTION_SIZE
        for source, kind in self.kinds.items():
            count = len(OFFSET_AXES[source.quantity]) if BUDGETS[kind].offset_std else 0
            self.offsets[source] = slice(self.size, self.size + count)
            self.size = self.offsets[source].stop
        tilts = bool(gravity) and any(map(_shows_tilt, first.values()))
        self._moves = np.array([1.0, 1.0, bool(gravity)])
        self._turns = np.array([tilts, tilts, 1.0])

    def start(self, readings: Sequence[Reading], guesses: int) -> Filters:
        """Return filters whose headings are spread around the circle, levelled by some readings."""
        ups = [up_of(r).tolist() for r in readings if r.kind is Kind.TILT]
        ups += [r.value for r in readings if r.kind is Kind.ACCELEROMETER and _shows_tilt(r)]
        tilt = rotation.tilt_of(ups[0]) if ups and self.gravity else (0.0, 0.0)
        turns = [rotation.from_angles(*tilt, k * math.tau / guesses) for k in range(guesses)]
        std = np.zeros(self.size)
        std[VELOCITY] = _FIRST_SPEED_STD * self._moves
        std[ACCELERATION] = self._limits.acceleration_std * self._moves
        std[ATTITUDE] = _FIRST_ATTITUDE_STD * self._turns
        std[TURN_RATE] = self._limits.turn_rate_std * self._turns
        for source, offset in self.offsets.items():
            # An unknown offset is initialized by the first reading.
            budget = BUDGETS[self.kinds[source]]
            std[offset] = 0.0 if budget.has_unknown_offset else budget.offset_std
        P = np.tile(np.diag(std**2), (guesses, 1, 1))
        return Filters(np.zeros((guesses, self.size)), batch.matrix(np.array(turns)), P)

    def process_noise(self, using: Mapping[Source, Array]) -> ProcessNoise:
        """Return the noise of filters that each use some sources.

        A rate that a filter measures may change freely, so that only other sources contradict it.
        """
        limits, count = self._limits, len(next(iter(using.values())))

        def measures(quantity: Quantity) -> Array:
            masks = [mask for source, mask in using.items() if source.quantity is quantity]
            return np.any([np.zeros(count, bool), *masks], axis=0)[:, None]

        shape, inertial = (count, self.size), measures(Quantity.ACCELERATION)
        kept, per_second, per_epoch = np.ones(shape), np.zeros(shape), np.zeros(shape)
        kept[:, ACCELERATION] = ~inertial
        per_epoch[:, ACCELERATION] = inertial * limits.acceleration_std**2 * self._moves
        per_second[:, ACCELERATION] = limits.jerk_std**2 * self._moves
        wheeled = measures(Quantity.SPEED) & ~inertial
        per_second[:, VELOCITY] = wheeled * limits.wheel_speed_walk**2 * self._moves
        per_epoch[:, TURN_RATE] = (
            measures(Quantity.TURN_RATE) * limits.turn_rate_std**2 * self._turns
        )
        per_second[:, TURN_RATE] = limits.angular_acceleration_std**2 * self._turns
        for source, offset in self.offsets.items():
            per_second[:, offset] = BUDGETS[self.kinds[source]].offset_walk ** 2
        return ProcessNoise(kept, per_second, per_epoch)


def _shows_tilt(reading: Reading) -> bool:
    if reading.kind is Kind.ACCELEROMETER:
        return not (reading.weightless or math.isnan(sum(reading.value)))
    about_x_or_y = not all(map(math.isnan, reading.value[:2]))
    return about_x_or_y and QUANTITIES[reading.kind] in (Quantity.TILT, Quantity.TURN_RATE)
