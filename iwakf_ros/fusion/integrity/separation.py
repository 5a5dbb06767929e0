"""Solution separation: kinematic filters that each use another set of sources, and their misfits.

This module runs the filters, while `monitor` chooses the sets and reads the misfits. Where no
sensor gives the heading, each filter has several rows that start with different headings, and its
misfit is that of its best row.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity import errors, kinematics, measurements
from iwakf_ros.fusion.integrity.constants import BUDGETS, UNKNOWN, Limits
from iwakf_ros.fusion.integrity.kinematics import ATTITUDE, TURN_RATE, VELOCITY, YAW
from iwakf_ros.fusion.integrity.measurements import Context, Measurement
from iwakf_ros.fusion.integrity.model import INERTIAL, Model
from iwakf_ros.fusion.integrity.signals import RATES, Observation
from iwakf_ros.fusion.readings import Kind, Quantity, Reading, Source

MAIN = 0
Sources = frozenset[Source]
# The variance that a reset adds, over that of the innovation.
_RESET_FACTOR = 100.0
# The variance of a heading, in rad², beyond which one guess of it is no longer enough.
_LOST_HEADING = 1.0


class Separation:
    """The filter `MAIN` and its variants, which are told apart by their index."""

    def __init__(
        self, first: Mapping[Source, Reading], used: Sources, gravity: float, limits: Limits
    ) -> None:
        """`first` has a reading of every source. `gravity` is zero in the plane."""
        self._limits, self._model = limits, Model(first, gravity, limits)
        kinds = {first[source].kind for source in used}
        self.guesses_heading = Kind.HEADING not in kinds and any(
            source.quantity is Quantity.POSITION for source in used
        )
        guesses = limits.heading_guesses if self.guesses_heading else 1
        self._filters = self._model.start([first[s] for s in first if s in used], guesses)
        self._misfits = np.zeros((guesses, 1))
        self._uninitialized = {source for source in first if source.quantity not in RATES}
        self.outlier_runs = dict.fromkeys(first, 0)
        """By source, the epochs in a row in which it was beyond the gate of every filter."""
        self._wander = np.zeros(self._model.size)
        self._middle, self._dt, self._peak_speed, self._spread = 0, 0.0, 0.0, 0.0
        self.arrange([Variant(MAIN, used)])

    @property
    def misfits(self) -> Array:
        """Each filter's misfit. A copy starts with that of its original."""
        return self._misfits.min(0)

    def arrange(self, variants: Sequence["Variant"]) -> None:
        """Replace the filters by copies of some of them."""
        guesses, count = self._misfits.shape
        parents = [variant.parent for variant in variants]
        self._filters = self._filters.rows((np.arange(guesses)[:, None] * count + parents).ravel())
        self._misfits, self._sets = self._misfits[:, parents], [v.used for v in variants]
        self._using = {
            source: np.tile([source in used for used in self._sets], guesses)
            for source in self._model.kinds
        }
        self._noise = self._model.process_noise(self._using)

    def reset_offsets(self, index: int, sources: Sources) -> None:
        """Make some aids' offsets unknown again in one filter, if they were so at the start."""
        variances = np.einsum("fii->fi", self._filters.P)[index :: len(self._sets)]
        for source in sources:
            if BUDGETS[self._model.kinds[source]].has_unknown_offset:
                variances[:, self._model.offsets[source]] += UNKNOWN**2

    def settle_heading(self) -> None:
        """Keep only the best guess of the heading, if all that fit about as well agree with it."""
        count, misfits = len(self._sets), self._misfits[:, MAIN]
        best, R = int(misfits.argmin()), self._filters.R[MAIN::count]
        cosines = (np.einsum("gij,ij->g", R, R[best]) - 1) / 2
        fitting = misfits < misfits[best] + self._limits.distinct_misfit
        if len(R) > 1 and cosines[fitting].min() > math.cos(self._limits.heading_agreement):
            self._filters = self._filters.rows(best * count + np.arange(count))
            self._misfits = self._misfits[best : best + 1]
            self.arrange([Variant(*item) for item in enumerate(self._sets)])

    def has_lost_heading(self) -> bool:
        """Return whether the main filter needs guesses of the heading again."""
        settled = self.guesses_heading and len(self._misfits) == 1
        return settled and bool(self._filters.P[MAIN, YAW, YAW] > _LOST_HEADING)

    def compare(self, index: int, source: Source, reading: Reading) -> tuple[Array, Array]:
        """Return what a reading of the last epoch says, and what one filter says after it."""
        row = self._filters.rows(np.array([self._best_row(index)]))
        z, (h,), _ = self._measure(row, source, reading)
        if source.quantity is not Quantity.HEADING:
            return z, h
        # A magnetometer's azimuth is always north, so headings are compared as the robot's yaw.
        yaw = np.arctan2(row.R[:, 1, 0], row.R[:, 0, 0])
        return yaw + z - h, yaw

    def step(
        self, observations: Mapping[Source, Observation], middle: int, dt: float, rolls: bool
    ) -> None:
        """Take an epoch of `dt` seconds. A robot that `rolls` has no sideways speed."""
        self._predict(middle, dt)
        self._spread = max(observation.spread for observation in observations.values())
        kinds = self._model.kinds

        def order(source: Source) -> tuple[bool, bool, bool]:
            # The IMU comes first, since the model leaves it to the IMU how the motion changes. A
            # stuck source comes last, when the others have shown whether the robot still moves.
            inertial, is_rate = kinds[source] in INERTIAL, source.quantity in RATES
            return observations[source].stuck, not inertial, not is_rate

        for source in sorted(observations, key=order):
            observation, using = observations[source], self._using[source]
            if observation.stuck and source.quantity in self._changing_quantities():
                self.outlier_runs[source] = 0
                self._add_misfit(using * self._limits.gate_nis)
            elif using.any():
                self._update(source, observation)
        if rolls:
            self._constrain_sideways_speed()

    def _best_row(self, index: int) -> int:
        return int(self._misfits[:, index].argmin()) * len(self._sets) + index

    def _changing_quantities(self) -> set[Quantity]:
        """Return the quantities that cannot stand still, by the main filter's motion."""
        x, found = self._filters.x[self._best_row(MAIN)].tolist(), set[Quantity]()
        if math.hypot(*x[VELOCITY]) > self._limits.moving_speed:
            found |= {Quantity.POSITION, Quantity.HEIGHT, *RATES}
        if math.hypot(*x[TURN_RATE]) > self._limits.moving_turn_rate:
            found |= {Quantity.HEADING, Quantity.TILT, *RATES}
        return found

    def _predict(self, middle: int, dt: float) -> None:
        slowest = float(errors.norms(self._filters.x[:, VELOCITY]).min())
        self._peak_speed = max(slowest, self._peak_speed * math.exp(-dt / self._limits.peak_time))
        kept, per_second, per_epoch = self._noise
        filters = kinematics.advance(self._filters, self._dt / 2)
        filters = kinematics.diffuse(filters, kept, (per_second + self._wander) * dt + per_epoch)
        self._filters, self._middle, self._dt = kinematics.advance(filters, dt / 2), middle, dt

    def _measure(
        self, filters: kinematics.Filters, source: Source, reading: Reading
    ) -> Measurement:
        context = Context((reading.stamp - self._middle) / 1e9, self._model.gravity)
        return measurements.measure(filters, reading, self._model.offsets[source], context)

    def _update(self, source: Source, observation: Observation) -> None:
        """Correct the filters that use a source, and add to their misfits."""
        filters, using, limits = self._filters, self._using[source], self._limits
        measurement = self._measure(filters, source, observation.reading)
        if is_rate := source.quantity in RATES:
            variance = errors.rate_variance(observation, measurement, filters.x, self._dt)
        else:
            variance = errors.aid_variance(observation, filters.x, self._spread, limits)
            wander = errors.aid_wander(observation, filters.x, self._peak_speed, limits)
            self._wander[self._model.offsets[source]] = wander
        if source in self._uninitialized:
            self._uninitialized.remove(source)
            self._reset(source, measurement, variance, np.ones_like(using))
            return
        innovation = measurement.z - measurement.h
        gain = kinematics.gain(filters.P, innovation, measurement.H, variance)
        if observation.reading.kind in INERTIAL:
            # The model cannot foresee an IMU's readings. Their faults show in the other sources.
            self._filters = kinematics.update(filters, innovation, gain, using)
            return

        accepted = using & (gain.nis < limits.gate_nis)
        self._filters = kinematics.update(filters, innovation, gain, accepted)
        run = self.outlier_runs[source] = 0 if accepted.any() else self.outlier_runs[source] + 1
        if not (0 < run <= limits.free_outliers and using[MAIN]):
            self._add_misfit(using * gain.nis)
        # An aid's first outlier is skipped. From the second on, its offset is reset, so that one
        # lasting jump does not add misfit for ever.
        if not is_rate and run != 1 and (rejected := using & ~accepted).any():
            self._reset(source, measurement, variance, rejected)

    def _constrain_sideways_speed(self) -> None:
        filters = self._filters
        z, h, H = measurements.sideways_speed(filters)
        gain = kinematics.gain(
            filters.P, z - h, H, errors.sideways_variance(filters.x, self._limits)
        )
        self._filters = kinematics.update(filters, z - h, gain, gain.nis < self._limits.gate_nis)
        self._add_misfit(gain.nis)

    def _add_misfit(self, nis: Array) -> None:
        limits = self._limits
        excess = np.maximum(np.minimum(nis, limits.gate_nis) - limits.normal_nis, 0.0)
        self._misfits += excess.reshape(self._misfits.shape) * min(self._dt, limits.epoch)

    def _reset(
        self, source: Source, measurement: Measurement, variance: Array, rows: Array
    ) -> None:
        """Move some filters to an aid's reading: by its offset, or else by the attitude."""
        z, h, H = measurement
        directions = np.zeros_like(H)
        if self._model.kinds[source] is Kind.HEADING:
            directions[:, 0, YAW] = 1.0
        else:
            states = ATTITUDE if source.quantity is Quantity.TILT else self._model.offsets[source]
            directions[:, :, states] = H[:, :, states]
        directions *= rows[:, None, None]
        expected = variance + (H @ self._filters.P * H).sum((1, 2))
        filters = kinematics.reset(self._filters, z - h, directions, _RESET_FACTOR * expected)
        zero = np.zeros_like(h)
        self._filters = kinematics.update(
            filters, zero, kinematics.gain(filters.P, zero, H, variance), rows
        )


class Variant(NamedTuple):
    """A filter that starts as a copy of another."""

    parent: int
    used: Sources
