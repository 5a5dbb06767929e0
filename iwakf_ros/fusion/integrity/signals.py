"""What one source's readings show in themselves: their value in an epoch, and two self-tests.

A self-test needs no other sensor and no filter. A source is stuck if it repeats a value as it never
has before, and noisy if its scatter has grown far beyond its usual scatter.
"""

import math
from collections.abc import Sequence
from itertools import filterfalse
from typing import NamedTuple

from iwakf_ros.fusion.integrity.constants import BUDGETS, Limits
from iwakf_ros.fusion.readings import QUANTITIES, Kind, Quantity, Reading

RATES = frozenset((Quantity.SPEED, Quantity.TURN_RATE, Quantity.ACCELERATION))
# The share of a noisy signal's steps that reverse the step before. White noise has two thirds.
_NOISY_REVERSALS = 0.25
# Steps, or epochs, that must have been seen before they say what is usual.
_ENOUGH_STEPS, _ENOUGH_EPOCHS = 30, 10
# The most repeats of one value that count as usual, so that a fault does not become usual.
_USUAL_RUN = 3
# The median of a standard normal variable's magnitude.
_MEDIAN_MAGNITUDE = 0.6745


class Observation(NamedTuple):
    """One source in one epoch."""

    reading: Reading
    """For a rate, the mean of the epoch's readings. For an aid, the one nearest to their median."""
    variance: float
    """Of the error that the readings themselves state or show."""
    stated: bool
    """Whether they state one."""
    stuck: bool
    spread: float = 0.0
    """For a gyro, the largest interquartile range of an axis within the epoch."""


class Signal:
    """The history of one source's values."""

    def __init__(self, first: Reading, max_slew: float, limits: Limits) -> None:
        self._max_slew = max_slew
        self._limits, self.kind, self.budget = limits, first.kind, BUDGETS[first.kind]
        self.is_rate = QUANTITIES[first.kind] in RATES
        self.stamp = first.stamp
        """Of its last reading."""
        self.size = 0.0
        """The recent magnitude of a rate, or of an aid's change per second."""
        self.scatter = _Scatter(self.budget.std, limits)
        self.noisy_since: int | None = None
        self._axes = [_Repeats() for _ in own_values(first)]
        self._mean: Sequence[float] = own_values(first)
        self._changed, self._count = first.stamp, 0

    @property
    def repeats(self) -> bool:
        """Whether its whole value stands still, or an axis does that usually has noise."""
        runs = [axis.run > _USUAL_RUN for axis in self._axes if not math.isnan(axis.value)]
        return all(runs) or any(axis.run > _USUAL_RUN and axis.has_noise() for axis in self._axes)

    def observe(self, readings: list[Reading], middle: int) -> Observation | None:
        """Take an epoch's readings. Return None if they say nothing new or reliable of an aid."""
        limits, last = self._limits, readings[-1]
        seconds, self.stamp = max((last.stamp - self.stamp) / 1e9, 1e-3), last.stamp
        period, stated = seconds / len(readings), _stated_variance(last)
        rows = map(own_values, readings)
        columns = [list(filterfalse(math.isnan, column)) for column in zip(*rows, strict=False)]
        changes = [axis.add(column) for axis, column in zip(self._axes, columns, strict=False)]
        columns = [_without_spikes(column, self._max_slew * period) for column in columns]
        mean = [sum(column) / len(column) if column else math.nan for column in columns]
        change, self._mean = _distance(mean, self._mean) / seconds, mean
        gain = _gain(seconds, limits.scatter_time)
        self.size += gain * ((_norm(mean) if self.is_rate else change) - self.size)
        if any(changes):
            self._changed = last.stamp
            self.scatter.add(readings, seconds, learn_usual=self.noisy_since is None)
            self._test_noise(stated, period)

        # Where a gap leaves a fast aid too few readings for a median, an outlier would count fully.
        fragment, self._count = len(readings) <= 2 < self._count / 2, len(readings)
        variance = max(self.scatter.present**2, stated)
        if self.is_rate:
            # A rate that changes is uncertain by as much as it changes within its timing error.
            shared_clock = self.kind in (Kind.FLYING_GYRO, Kind.ACCELEROMETER)
            timing = period / 2 + (0.0 if shared_clock else limits.timing_std)
            variance = variance / len(readings) + (min(change, limits.fastest_change) * timing) ** 2
            reading = last._replace(stamp=middle, value=tuple(mean))
        elif fragment:
            return None
        elif any(changes) or last.stamp - self._changed > limits.longest_hold * 1e9:
            variance *= limits.aid_std_inflation**2
            reading = _most_central(readings, columns) if len(readings) > 2 else last
        else:
            return None
        spread = max(map(_interquartile_range, columns)) if self.kind is Kind.FLYING_GYRO else 0.0
        return Observation(reading, variance, stated > 0, self._is_stuck(period), spread)

    def _is_stuck(self, period: float) -> bool:
        limits = self._limits
        for axis in self._axes:
            # A rate of exactly zero may be rest, so only other sensors can contradict it.
            if axis.run < limits.stuck_run or (self.is_rate and axis.value == 0):
                continue
            chance = axis.repeat_chance()
            if self.budget.may_repeat:
                unusual = chance < limits.rare_repeats and axis.run * period > limits.stuck_time
            else:
                unusual = chance**axis.run < limits.stuck_chance
            if unusual and axis.has_noise():
                return True
        return False

    def _test_noise(self, stated: float, period: float) -> None:
        limits, scatter = self._limits, self.scatter
        tolerated = max(
            limits.noisy_factor * max(scatter.usual, math.sqrt(stated)),
            self.budget.scatter,
            self.size / 2 if self.is_rate else 0.0,
        )
        if self.noisy_since is not None:
            self.noisy_since = self.noisy_since if scatter.present > tolerated / 2 else None
        elif scatter.present > tolerated and scatter.settled and period < limits.noisy_period:
            self.noisy_since = self.stamp


class _Scatter:
    """A source's noise from sample to sample, as standard deviations."""

    def __init__(self, least_std: float, limits: Limits) -> None:
        self._least_std, self._limits = least_std, limits
        self.present = self.usual = 0.0
        self._epochs, self._last_two = 0, list[Reading]()

    @property
    def settled(self) -> bool:
        """Whether it has seen enough to know what is usual."""
        return self._epochs > _ENOUGH_EPOCHS

    def add(self, readings: list[Reading], seconds: float, learn_usual: bool) -> None:
        """Take an epoch's readings."""
        series = self._last_two + readings
        self._last_two = series[-2:]
        if len(series) < 3:
            return
        # A few samples are enough, and keep a fast sensor cheap. Their median leaves out spikes.
        starts = range(0, len(series) - 2, 1 + len(series) // 6)
        residuals = sorted(_residual(*series[k : k + 3]) for k in starts)
        scatter = residuals[len(residuals) // 2] / _MEDIAN_MAGNITUDE
        if self._epochs > 2:  # so that one jump of a slow sensor is not taken for noise
            scatter = min(scatter, 4 * max(self.present, self._least_std))
        self._epochs += 1
        least_gain = 1 / self._epochs
        gain = max(_gain(seconds, self._limits.scatter_time), least_gain)
        self.present += gain * (scatter - self.present)
        if learn_usual:
            gain = max(_gain(seconds, self._limits.usual_time), least_gain)
            self.usual += gain * (self.present - self.usual)


class _Repeats:
    """How one axis repeats its values."""

    def __init__(self) -> None:
        self.value, self._step = math.nan, 0.0
        self.run = 0
        """Repeats of the present value."""
        self._repeats = self._steps = self._reversals = 0

    def add(self, values: list[float]) -> bool:
        """Take values, and return whether any was new."""
        steps_before = self._steps
        for value in values:
            if value == self.value:
                self.run += 1
                continue
            if self.run and self.value:
                self._repeats += min(self.run, _USUAL_RUN)
            step = value - self.value
            self._reversals += step * self._step < 0
            self.value, self._step, self.run, self._steps = value, step, 0, self._steps + 1
        return self._steps > steps_before

    def repeat_chance(self) -> float:
        """Return the chance that a value repeats, by Laplace's rule on the earlier ones."""
        return (self._repeats + 1) / (self._repeats + self._steps + 2)

    def has_noise(self) -> bool:
        """Return whether it jitters. A simulator's exact values may stay the same for long."""
        return self._steps > _ENOUGH_STEPS and self._reversals > _NOISY_REVERSALS * self._steps


def own_values(reading: Reading) -> tuple[float, ...]:
    """Return the entries of a reading that come from the sensor."""
    if reading.kind is Kind.MAGNETOMETER:
        return reading.value[1:]
    return reading.value[:1] if reading.kind in (Kind.HEADING, Kind.COMPASS) else reading.value


def _without_spikes(values: list[float], max_step: float) -> list[float]:
    """Drop the lone spikes that the bank drops too, so that they do not count as a fault."""
    if len(values) < 3 or max(values) - min(values) <= max_step:
        return values
    padded = [values[2], *values, values[-3]]
    kept = [
        value
        for before, value, after in zip(padded, values, padded[2:], strict=False)
        if min(abs(value - before), abs(value - after)) <= max_step
    ]
    # If many values are dropped, they are noise and not spikes.
    return kept if len(values) - len(kept) <= max(1, len(values) // 5) else values


def _interquartile_range(values: list[float]) -> float:
    ordered, quarter = sorted(values), len(values) // 4
    return ordered[-1 - quarter] - ordered[quarter] if quarter else 0.0


def _most_central(readings: list[Reading], columns: list[list[float]]) -> Reading:
    """Return the reading nearest to the median, so that a minority of outliers does not count."""
    median = [sorted(column)[len(column) // 2] if column else math.nan for column in columns]
    return min(readings, key=lambda reading: _distance(own_values(reading), median))


def _stated_variance(reading: Reading) -> float:
    pairs = zip(reading.value, reading.variance, strict=False)
    return max((variance for value, variance in pairs if not math.isnan(value)), default=0.0)


def _gain(seconds: float, time_constant: float) -> float:
    """Return the gain of a moving average, which rests on three epochs at least."""
    return min(seconds / time_constant, 0.3)


def _norm(values: Sequence[float]) -> float:
    return math.hypot(*filterfalse(math.isnan, values))


def _distance(a: Sequence[float], b: Sequence[float]) -> float:
    return _norm([u - v for u, v in zip(a, b, strict=True)])


def _residual(first: Reading, middle: Reading, last: Reading) -> float:
    """Return a reading's distance from the line between its neighbors, as the noise of one axis."""
    share = (middle.stamp - first.stamp) / (last.stamp - first.stamp or 1)
    periodic = QUANTITIES[first.kind] in (Quantity.HEADING, Quantity.TILT)
    squares = axes = 0.0
    for a, b, c in zip(own_values(first), own_values(middle), own_values(last), strict=True):
        before, after = b - a, c - b
        if (before or after) and not math.isnan(before + after):
            if periodic:
                before, after = math.remainder(before, math.tau), math.remainder(after, math.tau)
            squares, axes = squares + (before - share * (before + after)) ** 2, axes + 1
    return math.sqrt(squares / (axes * (1 + share**2 + (1 - share) ** 2) or 1))
