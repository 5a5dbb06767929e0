"""The fused path and its rivals, followed during a run and scored after it."""

import cmath
import math
from typing import Any

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.readings import FIX_KINDS, Kind, Pose, Reading
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Stream
from iwakf_ros.replay import scoring
from iwakf_ros.replay.scoring import Samples, Truth

FUSED, SMOOTHED, RECKONED, FIXES = "fused", "smoothed", "dead reckoning", "raw fixes"
# A truth has another origin if fitting it cuts the error by this factor, and by half a metre.
_ELSEWHERE = 3.0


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


class Contest:
    """Every path at the truth's times."""

    def __init__(self, truth: Stream, fusion: Fusion) -> None:
        self.truth, self._fusion, self._reckoning = Truth(truth), fusion, _Reckoning()
        self._paths = {name: Samples(self.truth, 7) for name in (FUSED, SMOOTHED)}
        self._paths |= {RECKONED: Samples(self.truth), FIXES: Samples(self.truth, held=True)}
        self._placed = any(source.locates for source in fusion.inputs)
        self._first_fix: int | None = None
        self.drawn: dict[str, Array] = {}
        """Once scored, the truth and the paths in the fused one's frame."""
        self.warnings: list[str] = []
        self.truth_elsewhere = False
        """Once scored, whether the truth seems to have another origin than the fixes."""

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

    def score(self, align: bool, compared: Stream | None) -> dict[str, Any]:
        """Return the summary's entries."""
        truth, head = self.truth, self._fusion.filter
        truth.place(self._fusion.place.datum)
        paths = {name: samples.rows for name, samples in self._paths.items()}
        ours, axes = paths[FUSED], 3 if head.has_height else 2
        if not np.isfinite(ours[:, 0]).any():
            raise InputError(self._why_apart())
        fitted = scoring.fitted(truth.poses, ours)
        true = (
            fitted if align else truth.poses if self._placed else scoring.joined(truth.poses, ours)
        )
        if not (align or self._placed or np.isfinite(truth.poses[:, 3]).any()):
            self.warnings.append("The truth has no yaw, so it was fitted to the path as a whole.")
        errors = [scoring.measures(ours, t, axes)["rmse"] for t in (true, fitted)]
        if self._placed and errors[0] > _ELSEWHERE * errors[1] + 0.5:
            self.truth_elsewhere = True
            self.warnings.append(
                f"The truth seems to have another origin: with --align the error is "
                f"{errors[1]:.3g} m, in place of {errors[0]:.3g}."
            )
        own = [RECKONED]
        if compared is not None:
            samples, datum = Samples(truth), self._fusion.place.datum
            for stamp, (*place, yaw) in scoring.poses_of(compared):
                at = datum.to_map(*place) if datum and compared.kind == "gps" else place
                samples.add(stamp, (*at, yaw))
            if not np.isfinite(samples.rows[:, 0]).any():
                raise InputError(f"--compare {compared.name} shares no time with the truth")
            paths[compared.name] = samples.rows
            first = next(compared.read(self._fusion.events.copy()))[0].frame
            own += [compared.name] * (
                not self._placed or first not in ("", self._fusion.place.world)
            )
        paths = {name: rows for name, rows in paths.items() if np.isfinite(rows[:, 0]).any()}
        for name, rows in paths.items():
            # Each path gets the alignment that ours gets. One in a frame of its own needs some.
            if name != FUSED and (align or name in own):
                paths[name] = (scoring.fitted if align else scoring.joined)(rows, true)
        self.drawn = {"truth": true, **paths}
        scores = {name: scoring.measures(rows, true, axes) for name, rows in paths.items()}
        inside = scoring.inside(ours, true)
        return {"rmse": scores[FUSED]["rmse"], "inside95": inside, "errors": scores}

    def _why_apart(self) -> str:
        truth = self.truth
        if not len(truth.time):
            return f"the truth {truth.name} holds no position"
        first, last = (truth.start / 1e9 + time for time in truth.time[[0, -1]])
        return (
            f"the truth {truth.name} shares no time with the input: it runs from {first:.0f} to "
            f"{last:.0f} s, and the input ends at {(self._fusion.newest or 0) / 1e9:.0f} s"
        )
