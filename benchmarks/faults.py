"""The fault matrix: each sensor of four robots is broken in each of several ways, one at a time.

`python faults.py [--other] [--seeds 1 2 3] [WORD...]` runs the cells whose names hold all the
words, such as `drone frozen`. A fault begins at about 25 s of 50, unless it is one of the set-up.
A cell is marked

- safe, if from 10 s after the onset the pose stays within the robot's bounds, for which the other
  sensors are enough;
- named, if a problem of the summary names the broken sensor, or there is nothing lasting to name;
- unjust, if a problem names a healthy sensor;
- silent, if it is not safe and yet the verdict is `good`.
"""

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any, NamedTuple

import common
import numpy as np
from fault_kinds import FAULTS, Fault, Signal
from fault_kinds_other import OTHER
from fault_robots import ROBOTS, START, STEP, Motion, Robot, Samples, Sensor, measure, messages
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import schema_for
from iwakf_ros.recordings.drive import Drive
from iwakf_ros.replay.fusing import summary, verdict
from iwakf_ros.replay.fusing.logbook import Logbook

MARKS = "safe", "named", "unjust", "silent"
# Seconds: the range of the onset, and the time that the filter has to recover.
_ONSET, _GRACE = (22.0, 28.0), 10.0
# Nanoseconds between estimates.
_ESTIMATE_PERIOD = 10**8


class Cell(NamedTuple):
    """One robot with one quantity of one sensor broken in one way, or with all of them healthy."""

    robot: Robot
    sensor: Sensor | None = None
    quantity: str = ""
    fault: Fault | None = None

    @property
    def name(self) -> str:
        """As `rover imu0.rate frozen`."""
        if self.sensor is None or self.fault is None:
            return f"{self.robot.name} healthy"
        return f"{self.robot.name} {self.sensor.name}.{self.quantity} {self.fault.name}"


class Result(NamedTuple):
    """What became of one cell."""

    safe: bool
    named: bool
    unjust: bool
    silent: bool
    position_error: float
    """The worst after the time to recover, in metres."""
    heading_error: float
    """Likewise, in degrees."""
    verdict: str
    problems: list[dict[str, Any]]
    """As in summary.json."""


def cells(faults: Sequence[Fault] = FAULTS) -> list[Cell]:
    """Return for each robot its healthy cell, and one for each fault of each of its targets."""
    found = []
    for robot in ROBOTS:
        found.append(Cell(robot))
        sensors = {sensor.name: sensor for sensor in robot.sensors}
        for target in robot.targets:
            name, quantity = target.split(".")
            applying = (fault for fault in faults if fault.applies(sensors[name], quantity))
            found += [Cell(robot, sensors[name], quantity, fault) for fault in applying]
    return found


def run(cell: Cell, seed: int, constants: Constants = CONSTANTS) -> Result:
    """Simulate, fuse and mark one cell."""
    robot = cell.robot
    motion, onset, sent = simulate(cell, seed)
    given = robot.parameters()
    poses, problems, judged = _fuse(Fusion(schema_for(given).parse(given), constants), sent)
    position_error, heading_error = _worst_errors(poses, motion, onset + _GRACE, robot.planar)

    # In 3D, no other sensor may show the attitude when the gyro is broken.
    heading_counts = robot.planar or cell.quantity != "rate"
    safe = position_error < robot.position_bound and (
        heading_error <= robot.heading_bound or not heading_counts
    )
    blamed = {problem["sensor"] for problem in problems}
    broken = {cell.sensor.name} if cell.sensor else set()
    named = cell.fault is None or cell.fault.momentary or broken <= blamed
    unjust, silent = bool(blamed - broken), not safe and judged == "good"
    return Result(safe, named, unjust, silent, position_error, heading_error, judged, problems)


def totals(
    chosen: Sequence[Cell], constants: Constants = CONSTANTS, seed: int = 1
) -> dict[str, int]:
    """Return the number of `cells` that were run, and how many got each mark."""
    return _count(list(_run_all([(cell, seed) for cell in chosen], constants)))


def simulate(cell: Cell, seed: int) -> tuple[Motion, float, list[tuple[str, Measured]]]:
    """Return the truth, the onset, and the messages in order, each with its input's name."""
    # A stream of the cell's own, so that it does not matter which other cells are run.
    random = np.random.default_rng([seed, *cell.name.encode()])
    motion, onset = cell.robot.motion(random), random.uniform(*_ONSET)
    sent = []
    for k, sensor in enumerate(cell.robot.sensors):
        samples = measure(sensor, motion, random, first_step=k)
        if sensor == cell.sensor:
            samples = _spoil(cell, samples, onset, random)
        sent += [(sensor.name, measured) for measured in messages(sensor, samples)]
    return motion, onset, sorted(sent, key=lambda item: item[1].stamp)


def _spoil(cell: Cell, samples: Samples, onset: float, random: Generator) -> Samples:
    healthy = samples.quantities[cell.quantity]
    # The mean of these is the map's origin, gravity or the earth's field, and not the motion.
    mean = healthy.mean(axis=0) if cell.quantity in ("position", "force", "field") else 0.0
    size = math.sqrt(np.square(healthy - mean).sum(axis=1).mean())
    if cell.quantity == "yaw":
        size = min(size, 1.0)  # a larger error would wrap around
    columns = cell.sensor.fused_columns(cell.quantity)
    values = cell.fault.spoil(Signal(samples.time[:, None] - onset, healthy, size, columns, random))
    kept = np.isfinite(values).all(axis=1) if cell.fault.drops_messages else slice(None)
    quantities = samples.quantities | {cell.quantity: values}
    return Samples(samples.time[kept], {name: rows[kept] for name, rows in quantities.items()})


def _fuse(
    fusion: Fusion, sent: Iterable[tuple[str, Measured]]
) -> tuple[list[Pose], list[dict[str, Any]], str]:
    """Return the poses, and the problems and the verdict as `iwakf fuse` gives them."""
    index_of = {source.name: index for index, source in enumerate(fusion.inputs)}
    logbook, poses, due = Logbook(fusion), [], START
    for name, measured in sent:
        logbook.add_messages(admitted := fusion.admit(index_of[name], measured, measured.stamp))
        logbook.add_readings(fusion.fuse(admitted))
        if measured.stamp >= due and (pose := fusion.estimate(measured.stamp)):
            logbook.add_pose(pose)
            poses.append(pose)
            due = measured.stamp + _ESTIMATE_PERIOD
    logbook.look(final=True)
    content = summary.build(Drive(Path("simulated"), [], list), fusion, logbook, False, {})
    return poses, content["problems"], verdict.judge(content, fusion, logbook, None)["verdict"]


def _worst_errors(
    poses: list[Pose], motion: Motion, begin: float, planar: bool
) -> tuple[float, float]:
    """Return the worst errors from a time on: of the position, and of the heading in degrees."""
    poses = [pose for pose in poses if pose.stamp >= START + begin * 1e9]
    if not poses:
        return math.inf, math.inf
    steps = [round((pose.stamp - START) / 1e9 / STEP) for pose in poses]
    offsets = np.array([pose.transform.shift for pose in poses]) - motion.position[steps]
    distances = np.linalg.norm(offsets[:, :2] if planar else offsets, axis=1)
    # The heading is the direction of the nose in the level plane, here as a complex number.
    estimated = Rotation.from_quat([pose.transform.turn for pose in poses])
    ours, true = (
        a.apply([1.0, 0.0, 0.0]) @ [1, 1j, 0] for a in (estimated, motion.attitude[steps])
    )
    return float(distances.max()), float(np.abs(np.angle(ours / true, deg=True)).max())


def _run_job(job: tuple[Cell, int], constants: Constants) -> Result:
    return run(*job, constants)


def _run_all(jobs: list[tuple[Cell, int]], constants: Constants) -> Iterator[Result]:
    """Yield the result of each cell and seed, in order and as they come."""
    with Pool() as pool:
        yield from pool.imap(partial(_run_job, constants=constants), jobs)


def _count(results: list[Result]) -> dict[str, int]:
    counts = {mark: sum(getattr(result, mark) for result in results) for mark in MARKS}
    return {"cells": len(results), **counts}


def _line(cell: Cell, seed: int, result: Result) -> str:
    marks = " ".join(mark for mark in MARKS if getattr(result, mark))
    blamed = ", ".join(sorted({problem["sensor"] for problem in result.problems})) or "none"
    errors = f"{result.position_error:.2f} m, {result.heading_error:.0f}°"
    return f"{cell.name:<38}seed {seed:<3}{marks:<21}{errors}, {result.verdict}, names {blamed}"


def _row(label: str, results: list[Result]) -> list[object]:
    counts = _count(results)
    shares = (f"{counts[mark]} ({counts[mark] / len(results):.0%})" for mark in MARKS)
    return [label, len(results), *shares]


def main() -> None:
    """Print a line for each cell and seed, and the totals of each robot and of all."""
    parser = argparse.ArgumentParser(description="Break each sensor of four robots in turn.")
    parser.add_argument("words", nargs="*", metavar="WORD", help="only cells with all of these")
    parser.add_argument("--other", action="store_true", help="the held-out kinds of fault")
    parser.add_argument("--seeds", nargs="+", default=["1"], metavar="N", help="default: 1")
    options = parser.parse_args()
    # argparse gives --seeds all that follows it, words included.
    seeds = [int(text) for text in options.seeds if text.isdecimal()]
    words = options.words + [text for text in options.seeds if not text.isdecimal()]
    chosen = [
        cell
        for cell in cells(OTHER if options.other else FAULTS)
        if all(word in cell.name for word in words)
    ]
    if not seeds:
        parser.error("--seeds needs a whole number from 0 up")
    if not chosen:
        parser.error(f"no cell's name holds all of: {' '.join(words)}")

    jobs = [(cell, seed) for seed in seeds for cell in chosen]
    by_robot: dict[str, list[Result]] = {}
    for (cell, seed), result in zip(jobs, _run_all(jobs, CONSTANTS), strict=True):
        print(_line(cell, seed, result), flush=True)
        by_robot.setdefault(cell.robot.name, []).append(result)
    by_robot["all"] = [result for results in by_robot.values() for result in results]
    common.table(["robot", "cells", *MARKS], (_row(*item) for item in by_robot.items()))


if __name__ == "__main__":
    main()
