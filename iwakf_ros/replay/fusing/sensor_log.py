"""What one input did over a whole recording, in bounded memory: its statistics and its series."""

import math
import zlib
from collections import Counter, defaultdict
from functools import partial

import numpy as np

from iwakf_ros.fusion.clock import Timed
from iwakf_ros.fusion.integrity.signals import RATES
from iwakf_ros.fusion.readings import (
    ANGULAR,
    AXES,
    FORCE,
    HEADING_KINDS,
    LINEAR,
    QUANTITIES,
    Kind,
    Pose,
    Quantity,
    Reading,
)
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.settings import Input
from iwakf_ros.replay.fusing.odometry_check import OdometryCheck
from iwakf_ros.replay.fusing.vibration import VibrationLog
from iwakf_ros.replay.thinned import Peaks, Thinned
from iwakf_ros.reports.records import Summary

_COMPONENTS = {
    Quantity.SPEED: AXES[LINEAR],
    Quantity.TURN_RATE: AXES[ANGULAR],
    Quantity.ACCELERATION: AXES[FORCE],
    Quantity.POSITION: ("x", "y", "z"),
    Quantity.HEIGHT: ("x", "y", "z"),
    Quantity.TILT: ("roll", "pitch", "yaw"),
    Quantity.HEADING: ("roll", "pitch", "yaw"),
}
# Noise is measured by this quantile of the second differences, which shows it even if it lasts for
# only a part of the drive. The divisor is that quantile for white noise of unit variance.
_NOISE_QUANTILE, _OF_WHITE_NOISE = 0.9, 1.645 * math.sqrt(6)
# The share of a position's readings that lie within its reported distance from the path.
_DISTANCE_QUANTILE = 0.8
# The reported delay of delivery is that which this share of the messages keeps.
_DELAY_QUANTILE = 0.9
# Two sensors of one rate are compared in so many equal parts of the drive.
_PARTS = 12
# The fewest samples that give a statistic.
_ENOUGH = 10
# Every so many messages enter the checksum.
_CHECKSUM_STRIDE = 50
# The number of points of a series that is drawn.
POINTS = 1200


class SensorLog:
    """Times are seconds from the recording's start."""

    def __init__(self, source: Input, planar: bool) -> None:
        self.says: dict[Quantity, Thinned] = defaultdict(partial(Thinned, 4, POINTS))
        """By quantity, the time and the three components that it has measured."""
        self.gaps, self.delays = Peaks(1, POINTS), Peaks(1, POINTS)
        self.vibration: dict[Quantity, VibrationLog] = {}
        self.latency = 0.0
        """The seconds by which its positions are known to be older than their stamps."""
        self._planar, self._odometry = planar, OdometryCheck(source)
        self._count = self._checksum = 0
        self._readings: Counter[Quantity] = Counter()
        self._last = self._longest_gap = 0.0
        self._steps = Thinned(2)
        """For each message, the time since the one before and its delay."""
        self._recent: dict[Quantity, tuple[tuple[float, ...], ...]] = defaultdict(tuple)
        self._second_differences: dict[Quantity, Thinned] = defaultdict(partial(Thinned, 3))
        self._distances: dict[Quantity, Thinned] = defaultdict(partial(Thinned, 1))

    def add_message(self, time: float, message: Timed) -> None:
        """Take a message, whether or not it holds anything usable."""
        if self._count % _CHECKSUM_STRIDE == 0:
            self._checksum = zlib.crc32(repr(tuple(message.content)).encode(), self._checksum)
        step, self._last = max(time - self._last, 0.0), time
        self._longest_gap = max(self._longest_gap, step)
        self.gaps.add(time, (step,))
        self.delays.add(time, ((message.delay - message.offset) / 1e9,))
        if self._count:
            self._steps.add((step, message.delay / 1e9))
        self._count += 1
        self._odometry.add(time, message.content)

    def add_reading(self, time: float, reading: Reading, pose: Pose) -> None:
        """Take a reading, with the estimate that followed it."""
        quantity, values = QUANTITIES[reading.kind], reading.value
        if quantity in RATES:
            self._add_sample(quantity, values)
            if not self._planar and reading.kind in (Kind.FLYING_GYRO, Kind.ACCELEROMETER):
                if quantity not in self.vibration:
                    self.vibration[quantity] = VibrationLog(quantity)
                self.vibration[quantity].add(time, values)
        else:
            values, residual = self._value_and_residual(reading, pose)
            self._add_sample(quantity, residual)
            if (
                quantity in (Quantity.POSITION, Quantity.HEIGHT)
                and reading.kind is not Kind.BAROMETER
            ):
                self._distances[quantity].add((math.hypot(*(v for v in residual if v == v)),))
        self._readings[quantity] += 1
        self.says[quantity].add((time, *values))

    def statistics(self, seconds: float) -> Summary:
        """Return its entry in the summary of a recording of some seconds."""
        steps, delays = self._steps.rows.T
        period = float(np.median(steps)) if len(steps) else 0.0
        # Outages have their own figure, so they do not lower the rate.
        usual = steps[steps <= max(10 * period, 1.0)]
        found: Summary = {
            "rate": 1 / float(usual.mean()) if usual.any() else None,
            "longest_gap": max(self._longest_gap, seconds - self._last),
            "delay": float(np.quantile(delays, _DELAY_QUANTILE)) if len(delays) else None,
            "valid": self._valid_shares(),
            "noise": self._noise(),
            "distance": {
                quantity.value: float(np.quantile(kept.rows, _DISTANCE_QUANTILE))
                for quantity, kept in self._distances.items()
            },
            "pose_against_twist": self._odometry.mismatch(),
            "checksum": self._checksum,
        }
        for log in self.vibration.values():
            log.end_stretch()
        if self.vibration:
            found["vibration"] = {q.value: log.level() for q, log in self.vibration.items()}
            found["clipped"] = {q.value: log.clipped_share() for q, log in self.vibration.items()}
        return found

    def differences(self, other: "SensorLog") -> dict[str, float]:
        """Return for each rate of both its largest mean difference in any part of the drive.

        That shows a drift of either, which the filter may have taken for noise.
        """
        found = {}
        shared = RATES.intersection(self.says, other.says)
        for quantity in (q for q in Quantity if q in shared):
            own, theirs = self.says[quantity].rows, other.says[quantity].rows
            for k, name in enumerate(_COMPONENTS[quantity], start=1):
                apart = own[:, k] - np.interp(own[:, 0], theirs[:, 0], theirs[:, k], np.nan, np.nan)
                if len(apart := apart[np.isfinite(apart)]) >= _ENOUGH * _PARTS:
                    found[name] = max(abs(float(p.mean())) for p in np.array_split(apart, _PARTS))
        return found

    def _valid_shares(self) -> dict[str, float]:
        """Return for each variable the share of the messages that gave a usable value."""
        return {
            name: float(share * self._readings[quantity] / max(self._count, 1))
            for quantity, kept in self.says.items()
            for name, share in zip(
                _COMPONENTS[quantity], np.isfinite(kept.rows[:, 1:]).mean(0), strict=True
            )
            if share
        }

    def _add_sample(self, quantity: Quantity, values: tuple[float, ...]) -> None:
        recent = self._recent[quantity] = *self._recent[quantity][-2:], values
        if len(recent) == 3 and (kept := self._second_differences[quantity]).due():
            kept.keep([a - 2 * b + c for a, b, c in zip(*recent, strict=True)])

    def _noise(self) -> dict[str, float]:
        """Return the standard deviation of each variable's noise, without any model of it."""
        found = {}
        for quantity, kept in self._second_differences.items():
            for name, column in zip(_COMPONENTS[quantity], np.abs(kept.rows.T), strict=True):
                # Wheels at rest read exactly zero, which says nothing of their noise.
                if len(moving := column[column > 0]) >= _ENOUGH:
                    found[name] = float(np.quantile(moving, _NOISE_QUANTILE)) / _OF_WHITE_NOISE
        return found

    def _value_and_residual(
        self, reading: Reading, pose: Pose
    ) -> tuple[rotation.Vector, rotation.Vector]:
        """Return what an aid says of the robot's position or angles, and that less the estimate."""
        (place, turn), nan = pose.transform, math.nan
        angles = rotation.to_angles(turn)
        if reading.kind in HEADING_KINDS:
            east, north, _ = rotation.rotate(turn, reading.value[1:])
            residual = math.remainder(reading.value[0] - math.atan2(north, east), math.tau)
            return (nan, nan, angles[2] + residual), (nan, nan, residual)
        if reading.kind is Kind.TILT:
            roll, pitch = reading.value
            of_roll = (roll - angles[0] + math.pi) % math.tau - math.pi
            return (roll, pitch, nan), (of_roll, pitch - angles[1], nan)
        age = self.latency + (pose.stamp - reading.stamp) / 1e9
        arm = rotation.minus(reading.arm or (0, 0, 0), rotation.times(pose.twist, age))
        says = rotation.minus(reading.value, rotation.rotate(turn, arm))
        return says, rotation.minus(says, place)
