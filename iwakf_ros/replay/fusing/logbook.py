"""What a fusion run leaves for its verdict and its report, in bounded memory."""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from iwakf_ros.fusion.clock import Admitted, Timed
from iwakf_ros.fusion.readings import LINEAR, Pose, Quantity, Reading
from iwakf_ros.fusion.status import AidStatus
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import Problem, ProblemKind
from iwakf_ros.localization.troubles import problems
from iwakf_ros.replay.fusing.sensor_log import POINTS, SensorLog
from iwakf_ros.replay.thinned import Thinned
from iwakf_ros.reports.records import Path

# Seconds between looks at the sensors.
_PERIOD = 0.5
# The stretches of one problem that are kept apart. The last one takes in any further ones.
_MOST_SPANS = 100
# A fix checks the path for this many seconds or periods, or until the robot has moved this far.
_CHECKED_SECONDS, _CHECKED_PERIODS, _CHECKED_METRES = 5.0, 2.0, 1.5


class Finding(NamedTuple):
    """One kind of trouble with one input."""

    problem: Problem
    """As it was last seen."""
    spans: tuple[tuple[float, float], ...] = ()
    """The first and the last time of each stretch in which it was seen."""
    seconds: float = 0.0
    """For how long it was seen in all."""

    def seen(self, problem: Problem, before: float, time: float) -> "Finding":
        """Return the finding after a look at some time. `before` is the time of the last look."""
        spans = self.spans
        if spans and (spans[-1][1] >= before or len(spans) == _MOST_SPANS):
            spans = *spans[:-1], (spans[-1][0], time)
        else:
            spans = *spans, (time, time)
        return Finding(problem, spans, self.seconds + time - before)


class Logbook:
    """Times are seconds from the first stamp of the timeline."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self.rows, self.seconds = fusion, 0, 0.0
        self.start: int | None = None
        self.sensors = [SensorLog(source, fusion.filter.setup.flat) for source in fusion.inputs]
        self.problems: dict[tuple[int, ProblemKind], Finding] = {}
        self.innovations: dict[tuple[int, str], Thinned] = defaultdict(partial(Thinned, 2, POINTS))
        """By input and axis."""
        self.calibrations: dict[tuple[int, str], Thinned] = defaultdict(partial(Thinned, 3, POINTS))
        """By input and name, the value and its standard deviation."""
        self.deviations: dict[tuple[int, Quantity], Thinned] = defaultdict(partial(Thinned, 2))
        """While a position or height is being accepted: its sensor's σ, and the estimate's."""
        self.checked = Thinned(2)
        """At each look, whether a recent fix has checked the path."""
        self._poses = Thinned(16)
        self._pose: Pose | None = None
        self._readings: list[Reading] = []
        self._looked, self._placed = -math.inf, False
        self._fixed = -math.inf
        """The time until which the last fix checks the path."""
        self._moved = 0.0
        """The metres driven since that fix."""
        self.blackout = 0.0
        """The seconds in long gaps without any message, in which there were no looks."""

    def add_messages(self, admitted: Admitted) -> None:
        """Take the messages that are about to be fused."""
        for item in admitted:
            if isinstance(item, Timed):
                self.sensors[item.sensor].add_message(self._time(item.stamp), item)

    def add_readings(self, readings: list[Reading]) -> None:
        """Take what was fused. It is logged with the next pose."""
        self._readings += readings

    def add_pose(self, pose: Pose) -> None:
        """Take a row."""
        head, time = self._fusion.filter, self._time(pose.stamp)
        self.rows, self.seconds, self._pose = self.rows + 1, max(time, self.seconds), pose
        for reading in self._readings:
            self.sensors[reading.sensor].add_reading(self._time(reading.stamp), reading, pose)
        self._readings = []
        if not self._placed and head.located:
            self._placed, self._poses = True, Thinned(16)  # so far it had an origin of its own
        if self._poses.due():
            (place, turn), P = pose.transform, pose.covariance
            ellipse = P[0, 0], P[0, 1], P[1, 1]
            self._poses.keep((time, *place, *rotation.to_angles(turn), *pose.twist, *ellipse))
        if time - self._looked >= _PERIOD:
            self.look()

    def look(self, final: bool = False) -> None:
        """Note how each input is doing. With `final`, no more data will come."""
        fusion, head, time = self._fusion, self._fusion.filter, self.seconds
        before, self._looked = max(self._looked, 0.0), time
        elapsed = time - before
        self.blackout += elapsed * (elapsed > _CHECKED_SECONDS)
        if self._pose:
            self._moved += math.hypot(*self._pose.twist[LINEAR]) * elapsed
        for index in range(len(fusion.inputs)):
            for problem in problems(fusion, index, final):
                if final or problem.kind is not ProblemKind.START:
                    earlier = self.problems.get((index, problem.kind), Finding(problem))
                    self.problems[index, problem.kind] = earlier.seen(problem, before, time)
            for name, (value, std, shown) in head.calibrations(index).items():
                if shown:
                    self.calibrations[index, name].add((time, value, std))
                if name == "latency":
                    self.sensors[index].latency = value + head.rate_latency
            for source, status in head.status(index).items():
                for aid in status.aids:
                    if aid.last_accepted > head.time - elapsed - 1e-6 and not aid.is_pseudo:
                        self._add_aid(index, source.quantity, aid)
        is_checked = time <= self._fixed or (
            self._fixed > -math.inf and self._moved < _CHECKED_METRES
        )
        self.checked.add((time, is_checked))

    def path(self) -> Path:
        """Return the fused path."""
        time, position, angles, twist, ellipse = np.split(self._poses.rows, [1, 4, 7, 13], axis=1)
        return Path(time[:, 0], position, angles, twist, ellipse[:, [0, 1, 1, 2]].reshape(-1, 2, 2))

    def _add_aid(self, index: int, quantity: Quantity, aid: AidStatus) -> None:
        """Log an aid that has had a reading accepted since the last look."""
        time = self.seconds
        for axis, value in zip(
            aid.axes, aid.innovations[-1] if aid.innovations else (), strict=False
        ):
            self.innovations[index, axis].add((time, value))
        if self._pose and quantity in (Quantity.POSITION, Quantity.HEIGHT):
            variances = self._pose.covariance.diagonal()[["xyz".index(axis) for axis in aid.axes]]
            self.deviations[index, quantity].add((aid.std, math.sqrt(variances.mean())))
        if quantity is Quantity.POSITION:
            lasts = max(_CHECKED_SECONDS, _CHECKED_PERIODS * aid.period)
            self._fixed, self._moved = max(self._fixed, time + lasts), 0.0

    def _time(self, stamp: int) -> float:
        self.start = stamp if self.start is None else self.start
        return (stamp - self.start) / 1e9
