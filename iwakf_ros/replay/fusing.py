"""A fusion run from start to end."""

import cmath
import heapq
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import chain, groupby, repeat
from pathlib import Path
from typing import Any, TextIO

from iwakf_ros import __version__, parameter_files
from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.filter import Pose
from iwakf_ros.fusion.health import findings, health
from iwakf_ros.fusion.settings import VARIABLES, ignored, schema_for
from iwakf_ros.replay import fuse_report, outputs
from iwakf_ros.replay.drive import Drive, TruePose, open_drive
from iwakf_ros.replay.fuse_report import Sketch
from iwakf_ros.replay.outputs import Checks, Outcome, PathLike
from iwakf_ros.replay.source import MOST_LOST
from iwakf_ros.schema import InputError
from iwakf_ros.stream.sample import describe

FORMAT, FORMAT_VERSION = "iwakf_ros.fusion_summary", 1
_TRAJECTORY = "trajectory.csv"
_HEADER = "time,x,y,yaw,vx,wz,var_x,var_y,cov_xy,vy,var_yaw\n"
_LINE = "%s%d.%09d" + ",%.12g" * 10 + "\n"
# The 95% point of a chi-squared of two degrees.
_ELLIPSE = 5.991


def fuse(
    recording: PathLike,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    node: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    truth: str | None = None,
    max_rmse: float | None = None,
    expect: PathLike | None = None,
    tolerance: float = 1e-6,
    overwrite: bool = False,
) -> Outcome:
    """Fuse a bag or a folder of CSV files. The arguments are those of `iwakf fuse`.

    Without `output`, no files are kept. Bad input raises `InputError`.
    """
    path = Path(recording)
    checks = Checks(path, _TRAJECTORY, truth is not None, max_rmse, expect, tolerance)
    with ExitStack() as stack:
        folder = outputs.claim(stack, output, overwrite, path)
        drive = open_drive(path, stack)
        notes: list[str] = []
        if config is None:
            given = drive.guess(truth)
        else:
            everything = {
                k: v for s in parameter_files.sections(Path(config)).values() for k, v in s.items()
            }
            given, notes = parameter_files.find(
                Path(config), schema_for(everything), "fusion_node", node
            )
        given |= parameters or {}
        schema = schema_for(given)
        fusion = Fusion(schema.parse(given))
        if not fusion.inputs:
            raise InputError(
                f"{path} has nothing to fuse: "
                + " ".join(notes or ["no odometry, IMU, pose or fix was found or configured"])
            )
        draft = stack.enter_context(outputs.drafting(folder))
        score = _Score(drive.truth(truth) if truth else iter(()), bool(fusion.model.positions))
        with (draft / _TRAJECTORY).open("w", encoding="utf-8", newline="") as file:
            sketch = _run(path, drive, fusion, score, file)
        if truth and not score.count:
            raise InputError(f"the truth {truth} shares no time with the input")

        content = _summary(path, fusion, score, sketch.rows, config is None)
        content["ignored"] = ignored(given, fusion.inputs)
        content["warnings"] += drive.notes() + notes
        failures = checks.against_earlier(draft)
        if checks.max_rmse is not None and content["rmse"] > checks.max_rmse:
            failures.insert(
                0, f"the position has an RMSE of {content['rmse']:.4g}, above {checks.max_rmse:g}"
            )
        content |= {"passed": not failures, "failures": failures}
        learned = {".".join(key): value for key, value in fusion.learned().items()}
        start = {"initial.names": list(learned), "initial.values": list(learned.values())}
        settings = schema.changed(fusion.settings) | start
        return outputs.conclude(
            draft, content, fuse_report.render(content, sketch), "fusion_node", settings
        )


class _Score:
    """Compares each true pose with the latest estimate, carried forward to its stamp."""

    def __init__(self, truth: Iterator[TruePose], placed: bool) -> None:
        self._truth, self._next = truth, next(truth, None)
        # Without a position sensor the estimate has an origin of its own, so the two are joined.
        self._origin: tuple[complex, complex] | None = (0j, 1 + 0j) if placed else None
        self.count = self.inside = 0
        self.squares = 0.0
        self.latest: complex | None = None

    def until(self, stamp: int, pose: Pose | None) -> None:
        while self._next is not None and self._next[0] < stamp:
            (at, place, yaw), self._next = self._next, next(self._truth, None)
            if pose is None or (self._origin is None and yaw != yaw):
                continue
            velocity = complex(*pose.twist[:2]) * cmath.exp(1j * pose.yaw)
            found = complex(pose.x, pose.y) + velocity * (at - pose.stamp) / 1e9
            if self._origin is None:
                turn = cmath.exp(1j * (pose.yaw - yaw))
                self._origin = found - place * turn, turn
            self.latest = self._origin[0] + place * self._origin[1]
            (a, b), (_, c) = pose.covariance[:2, :2].tolist()
            if pose.located:
                e = found - self.latest
                self.count, self.squares = self.count + 1, self.squares + abs(e) ** 2
                self.inside += (
                    c * e.real** 2 - 2 * b * e.real * e.imag + a * e.imag** 2
                    < _ELLIPSE * (a * c - b * b)
                )


def _run(path: Path, drive: Drive, fusion: Fusion, score: _Score, file: TextIO) -> Sketch:
    streams = (zip(drive.contents(fusion, i), repeat(i)) for i in range(len(fusion.inputs)))
    sketch, pose = Sketch(), None
    file.write(_HEADER)
    for stamp, group in groupby(
        heapq.merge(*streams, key=lambda item: item[0].stamp), lambda item: item[0].stamp
    ):
        for measured, index in group:
            if (reading := fusion.add(index, measured)) is not None and reading.fix is not None:
                sketch.add_fix(reading.fix.place)
        if (pose is not None and stamp <= pose.stamp) or not fusion.is_near(stamp):
            continue
        score.until(stamp, pose)
        if (pose := fusion.estimate(stamp)) is not None:
            (xx, xy, _), (_, yy, _), (_, _, turn) = pose.covariance[:3, :3].tolist()
            forward, sideways, rate = pose.twist
            time = "-" * (stamp < 0), *divmod(abs(stamp), 10**9)
            file.write(
                _LINE % (*time, pose.x, pose.y, pose.yaw, forward, rate, xx, yy, xy, sideways, turn)
            )
            sketch.add(pose, score.latest)
    if pose is None:
        problems = "; ".join(
            f"{item.name} ({item.topic}): {item.problem}" for item in health(fusion)
        )
        raise InputError(f"{path} has nothing to fuse: {problems}")
    score.until(pose.stamp + 1, pose)
    lost = (
        fusion.events["late_stamp"]
        + fusion.events["wild_stamp"]
        + fusion.events["time_reset"] * sum(fusion.received)
    )
    if lost > MOST_LOST * sum(fusion.received):
        raise InputError(f"{path}: its stamps go back in time, or its inputs use different clocks")
    return sketch


def _summary(path: Path, fusion: Fusion, score: _Score, rows: int, guessed: bool) -> dict[str, Any]:
    items, counts, sensors = health(fusion), +fusion.counts(), {}
    for source, item in zip(fusion.inputs, items, strict=True):
        sensors[item.name] = {
            "topic": item.topic,
            "variables": [variable for variable in VARIABLES if variable in source.variables],
            "verdict": item.status,
            "nis": item.test and item.test.nis,
            "learned": item.learned,
            "findings": findings(fusion, item) if item.counts["received"] else [],
            "counts": item.counts,
        }
    problems = (f"{item.name} ({item.topic}): {item.problem}" for item in items if item.problem)
    stretch = fusion.filter.stretch
    distorted = [
        f"Wheels and positions differ in scale by {abs(stretch):.0%}. That is more likely the "
        "positions' fault, and the trajectory corrects it."
    ] * (abs(stretch) > 0.005)
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "iwakf_ros_version": __version__,
        "input": {
            "name": path.resolve().name,
            "guessed": guessed,
            "frame": fusion.place.world,
            "datum": fusion.place.datum,
        },
        "samples": sum(fusion.received),
        "rows": rows,
        "rmse": math.sqrt(score.squares / score.count) if score.count else None,
        "inside95": score.inside / score.count if score.count else None,
        "sensors": sensors,
        "counts": dict(counts),
        "warnings": list(
            chain((describe(event, n) for event, n in counts.items()), problems, distorted)
        ),
    }
