"""What a fusion run leaves for its report: problems with their times, and enough to draw."""

import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from iwakf_ros.fusion.readings import Pose, Reading
from iwakf_ros.fusion.sensors.position import Position
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import problems
from iwakf_ros.replay.thinned import Thinned

# Nanoseconds between looks at the sensors.
_PERIOD = 5 * 10**8


class Finding(NamedTuple):
    """One kind of trouble with one input. Times are seconds from the start."""

    text: str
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
        self.problems: dict[tuple[int, str], Finding] = {}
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
            if isinstance(reading.kind, type) and issubclass(reading.kind, Position) and x == x:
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
        fusion, head, time, self._looked = (
            self._fusion,
            self._fusion.filter,
            self._seconds(stamp),
            stamp,
        )
        for i, source in enumerate(fusion.inputs):
            for kind, text in problems(fusion, i).items():
                if final or kind != "start":
                    first = self.problems.get((i, kind), Finding(text, time, time)).first
                    self.problems[i, kind] = Finding(text, first, time)
            for name, value in head.learned(i).items():
                if name.endswith(("scale", "bias", "latency")):
                    what = name.rpartition("_")[2]
                    what = f"{name[0]} {what}" if what == "bias" else what
                    self.series[what, f"{source.name} {name}"].add((time, value))
            if i in self._gaps:
                self.series["gap", source.name].add((time, self._gaps.pop(i)))
        for (sensor, axis), channel in head.rates.channels.items():
            if axis in (0, 5) and channel.live:
                key = "turn" if axis else "speed", fusion.inputs[sensor].name
                self.series[key].add((time, channel.smooth))
        for aid in head.aids.values():
            if aid.places and aid.innovations and aid.used >= head.time - _PERIOD / 1e9:
                label = f"{fusion.inputs[aid.sensor].name} {aid.name}"
                self.series["innovation", label].add((time, aid.innovations[-1]))

    def _seconds(self, stamp: int) -> float:
        self.start = stamp if self.start is None else self.start
        return (stamp - self.start) / 1e9
