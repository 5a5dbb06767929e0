"""The fused path and its rivals, followed during a run and scored after it."""

import cmath
import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import FIX_KINDS, Kind, Pose, Reading
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Stream
from iwakf_ros.replay.fusing import scoring
from iwakf_ros.replay.fusing.scoring import Instants, Samples
from iwakf_ros.reports.records import FIXES, FUSED, RECKONED, SMOOTHED, TRUTH

# A truth has another origin if fitting it cuts the error by this factor, and by half a metre.
_OTHER_ORIGIN_FACTOR = 3.0
# A true pose checks the path within this many seconds of it.
_COVERED = 5.0


class _Reckoning:
    """The first speed sensor and a turn rate, a gyro's if there is one, added up as they are."""

    def __init__(self) -> None:
        self.place, self.yaw, self.stamp = 0j, 0.0, 0
        self.speed, self._turn, self._sources = 0j, 0.0, dict[Kind, int]()

    def add(self, reading: Reading) -> bool:
        kind, (x, y, *rest) = reading.kind, (*reading.value, 0.0)
        kind = Kind.SPEED if kind is Kind.VELOCITY else kind
        value = x if kind is Kind.SPEED else rest[0]
        if (
            kind not in (Kind.SPEED, Kind.TURN_RATE, Kind.GYRO)
            or value != value
            or reading.in_world
        ):
            return False
        if self._sources.setdefault(kind, reading.sensor) != reading.sensor:
            return False
        dt, self.stamp = min(max(reading.stamp - self.stamp, 0) / 1e9, 1.0), reading.stamp
        self.place += self.speed * dt * cmath.exp(1j * (self.yaw + self._turn * dt / 2))
        self.yaw += self._turn * dt
        if kind is Kind.SPEED:
            self.speed = complex(x, y if y == y else 0.0)
        elif kind is Kind.GYRO or Kind.GYRO not in self._sources:
            self._turn = value
        return Kind.SPEED in self._sources


class Scores(NamedTuple):
    """Every path against the reference, which is a truth or else the smoothed path."""

    reference: str
    compared: str
    """The name of the path of `--compare`, if there is one."""
    time: Array
    """In the seconds of the stamps."""
    paths: dict[str, Array]
    """At those times: x, y, z and yaw in the fused path's frame. The reference is among them."""
    errors: dict[str, dict[str, Any]]
    beside: dict[str, float | None]
    """By path, the fused one's RMSE at the times that this path has."""
    inside: float | None
    inside_twice: float | None
    """The shares of the reference in the fused path's 95% ellipse, and in one twice as wide."""
    heading: float | None
    """The fused path's median heading error."""
    aligned_limit: float | None
    """The error beyond which a truth in the map seems to have another origin."""
    warnings: list[str]

    def covers(self, times: Array) -> Array:
        """Return for each of some times whether a scored pose is near it."""
        scored = self.time[np.isfinite(self.paths[FUSED][:, 0])]
        first, last = (np.searchsorted(scored, times + side * _COVERED) for side in (-1, 1))
        return last > first


class Contest:
    """Every path at the times of the truth, or without one of the compared path."""

    def __init__(self, fusion: Fusion, truth: Stream | None, compared: Stream | None) -> None:
        timed = truth or compared
        assert timed is not None
        self._fusion, self._truth, self._compared = fusion, truth, compared
        self._instants = instants = Instants(timed)
        self._paths = {name: Samples(instants, 7) for name in (FUSED, SMOOTHED)}
        self._paths |= {RECKONED: Samples(instants), FIXES: Samples(instants, held=True)}
        self._reckoning, self._name = _Reckoning(), timed.name
        self._placed = any(source.locates for source in fusion.inputs)
        self._first_fix: int | None = None

    def add_readings(self, readings: list[Reading]) -> None:
        """Follow the rivals."""
        for reading in readings:
            sum_ = self._reckoning
            if reading.kind in FIX_KINDS:
                self._first_fix = reading.stamp if self._first_fix is None else self._first_fix
                self._paths[FIXES].add(reading.stamp, (*reading.value, math.nan))
            elif sum_.add(reading):
                row = sum_.place.real, sum_.place.imag, math.nan, sum_.yaw
                self._paths[RECKONED].add(reading.stamp, row)

    def add_pose(self, pose: Pose, name: str = FUSED) -> None:
        """Take a row, unless it is from before the first fix."""
        if not self._placed or (self._first_fix is not None and pose.stamp >= self._first_fix):
            (place, turn), entry = pose.transform, pose.covariance.item
            row = *place, rotation.to_angles(turn)[2], entry(0, 0), entry(1, 1), entry(0, 1)
            self._paths[name].add(pose.stamp, row)

    def score(self, align: bool) -> Scores:
        """Return the scores. With `align`, each path is fitted to the reference."""
        paths = {name: samples.rows for name, samples in self._paths.items()}
        ours, axes = paths[FUSED], 3 if self._fusion.filter.has_height else 2
        if not np.isfinite(ours[:, 0]).any():
            raise InputError(self._why_apart())
        warnings: list[str] = []
        if self._truth:
            name, (reference, aligned_limit) = TRUTH, self._place_truth(align, axes, warnings)
        else:
            name, reference, aligned_limit = SMOOTHED, paths.pop(SMOOTHED)[:, :4], None
        unplaced, compared = {RECKONED}, self._compared
        if compared:
            paths[compared.name] = self._compared_poses(compared)
            frame = next(compared.read(Counter()))[0].frame
            if not self._placed or frame not in ("", self._fusion.place.world):
                unplaced.add(compared.name)
        paths = {key: rows for key, rows in paths.items() if np.isfinite(rows[:, 0]).any()}
        for key, rows in paths.items():
            # Each path gets the alignment that ours gets. One in a frame of its own needs some.
            if key != FUSED and (align or key in unplaced):
                paths[key] = (scoring.fitted if align else scoring.joined)(rows, reference)
        return Scores(
            name,
            compared.name if compared else "",
            self._instants.start / 1e9 + self._instants.time,
            {name: reference, **paths},
            {key: scoring.measures(rows, reference, axes) for key, rows in paths.items()},
            {key: _rmse_beside(ours, rows, reference, axes) for key, rows in paths.items()},
            scoring.inside(ours, reference),
            scoring.inside(ours, reference, widened=2.0),
            scoring.median_heading_error(ours, reference),
            aligned_limit,
            warnings,
        )

    def _place_truth(
        self, align: bool, axes: int, warnings: list[str]
    ) -> tuple[Array, float | None]:
        """Return the truth in the fused path's frame, and `Scores.aligned_limit`."""
        ours, poses = self._paths[FUSED].rows, self._instants.own_poses(self._fusion.place.datum)
        fitted = scoring.fitted(poses, ours)
        if align:
            return fitted, None
        if not self._placed:
            if not np.isfinite(poses[:, 3]).any():
                warnings.append("The truth has no yaw, so it was fitted to the path as a whole.")
            return scoring.joined(poses, ours), None
        error, aligned = (scoring.measures(ours, true, axes)["rmse"] for true in (poses, fitted))
        if error > (limit := _OTHER_ORIGIN_FACTOR * aligned + 0.5):
            warnings.append(
                f"The truth seems to have another origin: with --align the error is "
                f"{aligned:.3g} m, in place of {error:.3g}."
            )
        return poses, limit

    def _compared_poses(self, compared: Stream) -> Array:
        datum = self._fusion.place.datum
        if not self._truth:
            return self._instants.own_poses(datum)
        samples = Samples(self._instants)
        for stamp, (x, y, z, _, _, yaw) in scoring.poses_of(compared, datum):
            samples.add(stamp, (x, y, z, yaw))
        if not np.isfinite(samples.rows[:, 0] + self._paths[FUSED].rows[:, 0]).any():
            raise InputError(f"--compare {compared.name} shares no time with the truth")
        return samples.rows

    def _why_apart(self) -> str:
        instants = self._instants
        what = f"{'the truth' if self._truth else '--compare'} {self._name}"
        if not len(instants.time):
            return f"{what} holds no position"
        first, last = (instants.start / 1e9 + time for time in instants.time[[0, -1]])
        return (
            f"{what} shares no time with the input: it runs from {first:.0f} to "
            f"{last:.0f} s, and the input ends at {(self._fusion.newest or 0) / 1e9:.0f} s"
        )


def _rmse_beside(ours: Array, other: Array, reference: Array, axes: int) -> float | None:
    shared = np.isfinite(other[:, 0])
    rmse: float | None = scoring.measures(ours[shared], reference[shared], axes)["rmse"]
    return rmse
