"""The planar filter on a timeline: late readings are fused at their own stamps."""

import cmath
import math
from bisect import bisect_right
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.epochs import Collector
from iwakf_ros.fusion.inputs import TURN, Epoch, Reading
from iwakf_ros.fusion.learner import Learner, Lesson
from iwakf_ros.fusion.model import TWIST, YAW, Model, X, Y
from iwakf_ros.fusion.step import Evidence, State, advance, arc
from iwakf_ros.fusion.watch import Watch

# The variance of a position in a frame that no fix has been seen in yet.
_NOWHERE = 1e6
# Readings that may wait for the next estimate.
_BACKLOG = 200
_ORDER = itemgetter(0, 1)
# Part of a position sensor's error is constant, and leaves no trace in the innovations. It is
# taken to be this share of the part that wanders.
_UNSEEN = 0.5
# No distortion is a pure scale, so its correction is off by about this share.
_STRETCH_DOUBT = 0.25


class Pose(NamedTuple):
    """The estimate at one time."""

    stamp: int
    x: float
    y: float
    yaw: float
    twist: list[float]
    covariance: Array
    """Of x, y, yaw and the twist."""
    located: bool
    """False while a position sensor is configured and has not been heard."""


class _Mark(NamedTuple):
    """The filter just after an epoch."""

    epoch: Epoch
    state: State
    evidence: list[Evidence]
    collector: Collector


class PlanarFilter:
    """Its estimates depend on the readings alone, and not on the order in which they came."""

    def __init__(
        self, model: Model, first: Belief, figures: Array, history: float, timeout: float
    ) -> None:
        self.model, self._history = model, round(history * 1e9)
        self.watch = Watch(model)
        self.learner = Learner(model, figures, State(first, {}), self.watch)
        self.figures = self._live = figures
        empty = Epoch(-(2**63), 0.0, [], False, {}, {})
        self._marks = [_Mark(empty, State(first, {}), [], Collector(model, timeout))]
        """The first is settled, and the others can still be redone."""
        self._collector = self._marks[0].collector.copy()
        self._log: list[Reading] = []
        self._done, self._located = 0, False
        self.stretch, self._middle = 0.0, 0j
        self._readout: tuple[_Mark | None, Array] = None, np.zeros(0)

    @property
    def belief(self) -> Belief:
        """After the latest epoch."""
        return self._marks[-1].state.belief

    def add(self, reading: Reading) -> bool:
        """Take a reading, unless it is older than the history."""
        if reading.stamp <= self._marks[0].epoch.stamp:
            return False
        place = bisect_right(self._log, _ORDER(reading), key=_ORDER)
        self._log.insert(place, reading)
        if place < self._done or reading.stamp <= self._marks[-1].epoch.stamp:
            self._rewind(reading.stamp)
        elif len(self._log) - self._done > _BACKLOG:
            self._catch_up()
        return True

    def estimate(self, stamp: int) -> Pose | None:
        """Return the estimate at a time no earlier than the newest reading's, if there is any."""
        self._catch_up()
        mark, collector = self._marks[-1], self._collector
        if collector.began is None:
            return None
        mean, dt = mark.state.belief.mean[0].tolist(), max(stamp - mark.epoch.stamp, 0) / 1e9
        usual, latest = self._twists(mean, stamp, dt)
        place = complex(mean[X], mean[Y]) + cmath.exp(1j * mean[YAW]) * arc(
            complex(*usual[:2]), usual[TURN], dt
        )
        yaw = math.remainder(mean[YAW] + usual[TURN] * dt, math.tau)
        covariance = self._covariance(mark)
        if self.stretch:
            correction = self.stretch * (place - self._middle)
            place += correction
            covariance = covariance + np.diag([abs(_STRETCH_DOUBT * correction) ** 2] * 2 + [0] * 4)
            latest = [latest[0] * (1 + self.stretch), *latest[1:]]
        if dt > 1:
            # With no epoch for so long, nothing at all has been heard.
            covariance = covariance + np.diag([dt**3 / 3] * 3 + [dt] * 3) * 0.1
        return Pose(stamp, place.real, place.imag, yaw, latest, covariance, self._located)

    def _twists(self, mean: list[float], stamp: int, dt: float) -> tuple[list[float], list[float]]:
        """Return the mean twist since the last epoch and the present one, both calibrated."""
        means, resting = self._collector.means(stamp), self._marks[-1].epoch.resting
        if resting and self._collector.is_resting(means, dt):
            return [0.0] * 3, [0.0] * 3
        sums = [[0.0, 0.0, 0.0] for _ in range(3)]
        for rate in self.model.rates:
            key = rate.sensor, rate.axis
            if (usual := means[key]) == usual:
                latest, total = self._collector.latest(key), sums[rate.axis]
                bias = mean[rate.bias] * (1.0 if rate.axis == TURN else math.tanh(latest / 0.1))
                weight = self._live[rate.noise] ** -2
                total[0] += weight
                total[1] += weight * (usual - bias) * (1 - mean[rate.scale])
                total[2] += weight * (latest - bias) * (1 - mean[rate.scale])
        # An axis that is not heard goes on as it was, but not for ever.
        held = [value / max(dt, 1.0) for value in mean[TWIST : TWIST + 3]]
        return (
            [total[1] / total[0] if total[0] else v for total, v in zip(sums, held, strict=True)],
            [total[2] / total[0] if total[0] else v for total, v in zip(sums, held, strict=True)],
        )

    def _covariance(self, mark: _Mark) -> Array:
        if self._readout[0] is not mark:
            covariance = mark.state.belief.covariance[0, : TWIST + 3, : TWIST + 3].copy()
            heard = [
                slow
                for i, slow in self.model.positions.items()
                if (i, "position") in mark.state.disputes
            ]
            unseen = (_UNSEEN * min((self.figures[slow.color] for slow in heard), default=0.0)) ** 2
            self._located = bool(heard) or not self.model.positions
            unseen += _NOWHERE * (not self._located)
            covariance[X, X] += unseen
            covariance[Y, Y] += unseen
            self._readout = mark, covariance
        return self._readout[1]

    def _rewind(self, stamp: int) -> None:
        while len(self._marks) > 1 and self._marks[-1].epoch.stamp >= stamp:
            self._marks.pop()
        self._collector = self._marks[-1].collector.copy()
        self._done = bisect_right(self._log, self._marks[-1].epoch.stamp, key=itemgetter(0))

    def _catch_up(self) -> None:
        log = self._log
        while self._done < len(log):
            reading = log[self._done]
            self._collector.add(reading)
            self._done += 1
            last_of_its_time = self._done == len(log) or log[self._done].stamp > reading.stamp
            if last_of_its_time and self._collector.is_due(reading.stamp):
                epoch = self._collector.close(reading.stamp)
                state, evidence = advance(
                    self.model, self._marks[-1].state, self._live[None], epoch
                )
                self._marks.append(_Mark(epoch, state, evidence, self._collector.copy()))
                while (
                    len(self._marks) > 1
                    and self._marks[1].epoch.stamp < epoch.stamp - self._history
                ):
                    self._settle()

    def _settle(self) -> None:
        """Hand the oldest open epoch to the learner. What that learns holds from there on."""
        del self._marks[0]
        mark = self._marks[0]
        count = bisect_right(self._log, mark.epoch.stamp, key=itemgetter(0))
        del self._log[:count]
        self._done -= count
        self.watch.add(mark.epoch, mark.evidence)
        if (lesson := self.learner.observe(mark.epoch, mark.state, mark.evidence)) is not None:
            self._adopt(lesson)

    def _adopt(self, lesson: Lesson) -> None:
        self.figures = lesson.figures
        self._live = self.watch.at_full_rate(lesson.figures, self.learner.spacing)
        if lesson.state is not None:
            state = self._marks[0].state._replace(belief=lesson.state.belief)
            self._marks[0] = self._marks[0]._replace(state=state)
        self.stretch, self._middle = self.learner.distortion(self._marks[0].state)
        self._rewind(self._marks[0].epoch.stamp)
