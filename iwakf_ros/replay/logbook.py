"""What a fusion run leaves for its report: problems with their times, and enough to draw."""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from iwakf_ros.fusion.readings import POSITION_KINDS, VX, WZ, Pose, Reading
from iwakf_ros.fusion.status import SourceStatus
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import Problem, ProblemKind
from iwakf_ros.localization.troubles import problems
from iwakf_ros.replay.thinned import Thinned

# Nanoseconds between looks at the sensors.
_PERIOD = 5 * 10**8
# The chart of each rate that is drawn.
_RATE_CHARTS = {VX: "speed", WZ: "turn"}


class Finding(NamedTuple):
    """One kind of trouble with one input. Times are seconds from the start."""

    problem: Problem
    """As it was last seen."""
    first: float
    last: float


class Logbook:
    """All rows begin with the seconds from the first pose."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self.rows = fusion, 0
        self.start: int | None = None
        self.poses = Thinned(11)
        """Position, angles, speed, and var_x, var_y and cov_xy."""
        self.fixes = Thinned(4)
        self.series: dict[tuple[str, str], Thinned] = defaultdict(partial(Thinned, 2, 1200))
        """By what is shown and its label."""
        self.problems: dict[tuple[int, ProblemKind], Finding] = {}
        self._looked, self._last = -math.inf, dict[int, int]()
        self._gaps: dict[int, float] = {}
        self._placed = False

    def add_readings(self, readings: list[Reading]) -> None:
        """Take what was fused."""
        for reading in readings:
            sensor, (x, *rest) = reading.sensor, reading.value
            gap = (reading.stamp - self._last.get(sensor, reading.stamp)) / 1e9
            self._last[sensor], self._gaps[sensor] = (
                reading.stamp,
                max(gap, self._gaps.get(sensor, 0)),
            )
            if reading.kind in POSITION_KINDS and not math.isnan(x):
                self.fixes.add((self._seconds(reading.stamp), x, *rest))

    def add_pose(self, pose: Pose) -> None:
        """Take a row."""
        self.rows, time = self.rows + 1, self._seconds(pose.stamp)
        if not self._placed and self._fusion.filter.located:
            self._placed, self.poses = True, Thinned(11)  # so far it had an origin of its own
        if self.poses.due():
            (place, turn), P = pose.transform, pose.covariance
            angles, speed = rotation.to_angles(turn), math.hypot(*pose.twist[:3])
            self.poses.keep((time, *place, *angles, speed, P[0, 0], P[1, 1], P[0, 1]))
        if pose.stamp - self._looked >= _PERIOD:
            self.look(pose.stamp)

    def look(self, stamp: int, final: bool = False) -> None:
        """Note how each input is doing."""
        fusion, head, time = self._fusion, self._fusion.filter, self._seconds(stamp)
        self._looked = stamp
        for i, source in enumerate(fusion.inputs):
            for problem in problems(fusion, i, final):
                if final or problem.kind is not ProblemKind.START:
                    earlier = self.problems.get((i, problem.kind))
                    first = earlier.first if earlier else time
                    self.problems[i, problem.kind] = Finding(problem, first, time)
            for name, value in head.learned(i).items():
                if name.endswith(("scale", "bias", "latency")):
                    what = name.rpartition("_")[2]
                    what = f"{name[0]} {what}" if what == "bias" else what
                    self.series[what, f"{source.name} {name}"].add((time, value))
            if i in self._gaps:
                self.series["gap", source.name].add((time, self._gaps.pop(i)))
            for status in head.status(i).values():
                self._add_status(status, time, since=head.time - _PERIOD / 1e9)

    def _add_status(self, status: SourceStatus, time: float, since: float) -> None:
        """Log a source's rates, and each innovation that is from after `since`."""
        name = self._fusion.inputs[status.source.sensor].name
        for rate in status.rates:
            if rate.live and rate.axis in _RATE_CHARTS:
                self.series[_RATE_CHARTS[rate.axis], name].add((time, rate.value))
        for aid in status.aids:
            if aid.innovations and aid.last_accepted >= since:
                self.series["innovation", f"{name} {aid.name}"].add((time, aid.innovations[-1][0]))

    def _seconds(self, stamp: int) -> float:
        self.start = stamp if self.start is None else self.start
        return (stamp - self.start) / 1e9
