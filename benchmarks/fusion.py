"""Fusion with no parameters: real drives, simulations with known errors, and its cost."""

import gc
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import common
import numpy as np

from iwakf_ros import parameter_files
from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.filter import Pose
from iwakf_ros.fusion.settings import schema_for
from iwakf_ros.replay import fuse
from iwakf_ros.scenarios.rover import Moment, Rover

ERRORS = ("position", "yaw", "speed")
NO_OUTAGE = 0.0, 0.0
ROVERS = {
    "the demo's": Rover(outage=NO_OUTAGE),
    "precise fixes": Rover(fix_noise=0.05, fix_color=0.1, fix_seconds=10.0, outage=NO_OUTAGE),
    "poor fixes": Rover(fix_hz=1, fix_noise=1.5, fix_color=3.0, fix_seconds=40.0, outage=NO_OUTAGE),
    "white fixes": Rover(fix_noise=1.0, fix_color=0.01, outage=NO_OUTAGE),
    "poor wheels and gyro": Rover(wheel_noise=0.06, gyro_noise=5e-3, outage=NO_OUTAGE),
}
BUSY = Rover(imu_hz=200, wheel_hz=50, fix_hz=10)


def table_of(path: Path) -> np.ndarray:
    """Return a CSV file's columns by name."""
    return np.genfromtxt(path, delimiter=",", names=True)


def score_drive(drive: Path, outages: bool) -> dict[str, float]:
    """Return the RMS errors of `iwakf fuse` over the last 80%, and the share in the 95% ellipse."""
    truth = table_of(drive / "truth.csv")
    period = min(60.0, truth["time"][-1] / 3)
    with tempfile.TemporaryDirectory() as scratch:
        for path in drive.glob("*.csv"):
            header, *lines = path.read_text().splitlines(keepends=True)
            if outages and path.stem == "position":
                lines = [s for s in lines if float(s.split(",")[0]) % period < period * 2 / 3]
            Path(scratch, path.name).write_text("".join([header, *lines]))
        fuse(scratch, Path(scratch, "out"))
        rows = table_of(Path(scratch, "out/trajectory.csv"))
    truth = truth[truth["time"] >= truth["time"][-1] / 5]
    rows = rows[np.searchsorted(rows["time"], truth["time"] + 1e-9) - 1]
    age = truth["time"] - rows["time"]
    onward = rows["vx"] * age * np.exp(1j * (rows["yaw"] + rows["wz"] * age / 2))
    miss = rows["x"] - truth["x"] + 1j * (rows["y"] - truth["y"]) + onward
    turned = np.angle(np.exp(1j * (rows["yaw"] + rows["wz"] * age - truth["yaw"])))
    errors = np.abs(miss), turned, rows["vx"] - truth["vx"]
    covariance = np.array([[rows["var_x"], rows["cov_xy"]], [rows["cov_xy"], rows["var_y"]]]).T
    found = {key: float(np.sqrt(np.nanmean(e**2))) for key, e in zip(ERRORS, errors, strict=True)}
    return found | {"inside": float(np.mean(mahalanobis(miss, covariance) < 5.991))}


def mahalanobis(miss: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the squared distances of errors x + iy."""
    e = np.stack([miss.real, miss.imag], axis=1)
    return np.einsum("ki,kij,kj->k", e, np.linalg.inv(covariance), e)


def peers(data: Path) -> dict[str, dict]:
    """Return robot_localization's errors by drive, protocol and setting."""
    return json.loads((data / "drives/robot_localization.json").read_text())


def drives(data: Path) -> Iterator[list[object]]:
    """Yield a row per drive, and their means."""
    rows = []
    for name, peer in peers(data).items():
        runs = {key: score_drive(data / "drives" / name, key != "all") for key in ("all", "outage")}
        over = [
            runs[key]["position"] / peer[key][setting]["position"]
            for setting in ("default", "tuned")
            for key in runs
        ]
        others = [runs["all"][key] / peer["all"]["default"][key] for key in ERRORS[1:]]
        rows.append([*over, *others, runs["all"]["inside"]])
        yield [f"`{name}`", *rows[-1]]
    ratios, inside = np.array(rows)[:, :-1], float(np.median(rows, axis=0)[-1])
    yield ["**Geometric mean, or median**", *np.exp(np.log(ratios).mean(axis=0)).tolist(), inside]


def rover_fusion(**changes: object) -> Fusion:
    """Return the filter of config/rover.yaml."""
    given = parameter_files.sections(parameter_files.shipped("rover.yaml"))["/**/fusion_node"]
    return Fusion(schema_for(given | changes).parse(given | changes))


def told(rover: Rover) -> dict[str, object]:
    """Return the parameters that fix every noise figure at its true value."""
    nil = "imu0.wz_turn_noise", "imu0.wz_bias_walk", "odom0.wz_turn_noise", "odom0.wz_bias_walk"
    true = dict.fromkeys((*nil, "robot.side_slip"), 1e-5) | {
        "imu0.wz_noise": rover.gyro_noise,
        "odom0.vx_noise": rover.wheel_noise,
        "odom0.wz_noise": rover.wheel_turn_noise,
        "pose0.position_noise": rover.fix_noise,
        "pose0.position_color": rover.fix_color,
        "pose0.position_seconds": rover.fix_seconds,
        "pose0.position_metres": 1e5,
    }
    start = {"initial.names": list(true), "initial.values": list(true.values())}
    return start | {"adaptation.frozen": True}


def step(fusion: Fusion, moment: Moment) -> Pose | None:
    """Feed what the inputs say at one moment, and return the estimate."""
    for index, measured in moment.said:
        fusion.add(index, measured)
    return fusion.estimate(moment.stamp)


def simulate(rover: Rover, seed: int, seconds: int, **changes: object) -> tuple[float, float]:
    """Return the position's mean square error and NEES per axis, over the second half."""
    fusion, count = rover_fusion(**changes), seconds * rover.imu_hz
    run = [(m.place, step(fusion, m)) for m in islice(rover.drive(seed, 0), count)][count // 2 :]
    miss = np.array([complex(pose.x, pose.y) - place for place, pose in run])
    distances = mahalanobis(miss, np.array([pose.covariance[:2, :2] for _, pose in run]))
    return float(np.mean(np.abs(miss) ** 2)), float(distances.mean() / 2)


def simulations(seeds: int = 4, seconds: int = 600) -> Iterator[list[object]]:
    """Yield a row per rover."""
    for name, rover in ROVERS.items():
        learned, known = (
            np.mean([simulate(rover, seed, seconds, **changes) for seed in range(seeds)], axis=0)
            for changes in ({}, told(rover))
        )
        yield [name, float(np.sqrt(learned[0] / known[0])), float(learned[1])]


def cost(marks: tuple[int, ...] = (10, 100)) -> Iterator[list[object]]:
    """Yield a row for the ten minutes before each mark, with 30 estimates a second."""
    fusion, moments, minutes = rover_fusion(), BUSY.drive(0, 0), []
    for minute in range(1, marks[-1] + 1):
        batch, spent = list(islice(moments, 60 * BUSY.imu_hz)), []
        gc.freeze()  # as the node does after start-up, and here also for the batch
        for k, moment in enumerate(batch):
            before = time.process_time()
            for index, measured in moment.said:
                fusion.add(index, measured)
            if k % 20 in (0, 7, 14):
                fusion.estimate(moment.stamp)
            spent.append(time.process_time() - before)
        each = sum(spent) / sum(len(moment.said) for moment in batch)
        minutes.append((each, common.peer_seconds(2000, fusion.model.size), max(spent)))
        if minute in marks:
            each, peer, longest = np.transpose(minutes[-10:])
            figures = 1e6 * each.mean(), 1e3 * longest.max(), common.resident_megabytes()
            yield [minute, each.sum() / peer.sum(), *(f"{value:.0f}" for value in figures)]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["drives", "simulations", "cost"]
    if "drives" in parts:
        position = ["Position / default", "with outages", "Position / tuned", "with outages"]
        heading = ["Drive", *position, "Yaw / default", "Speed / default", "In the 95% ellipse"]
        common.table(heading, drives(common.DATA))
    if "simulations" in parts:
        common.table(["Sensors", "Position error / told the noise", "NEES"], simulations())
    if "cost" in parts:
        heading = ["Minute", "A message / filterpy", "Mean µs", "Longest call, ms", "MB"]
        common.table(heading, cost())
