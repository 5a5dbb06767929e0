"""Whether the stated uncertainty is true, on simulated drives and flights, causal and smoothed."""

import sys
from contextlib import ExitStack
from multiprocessing import Pool
from typing import NamedTuple

import common
import numpy as np
import robots

from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.fusion.readings import AXES, WX, Pose
from iwakf_ros.replay.fusing.smoothing import Smoother
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.robot import Moment
from iwakf_ros.scenarios.rover import Rover

ROBOTS = {"rover": Rover(imu_hz=10, wheel_hz=10), "drone": Drone(imu_hz=25)}
SECONDS = {"rover": 200, "drone": 100}
# The states of position, attitude and velocity that each robot has.
_BLOCKS = {
    "rover": (slice(0, 2), slice(5, 6), slice(6, 7)),
    "drone": (slice(0, 3), slice(3, 6), slice(6, 9)),
}


class Consistency(NamedTuple):
    """One run's figures."""

    nees: list[float]
    """Per state, of position, attitude and velocity. 1 is honest."""
    sigmas: list[float]
    """Each calibration's error, in its stated standard deviations."""
    rmse: float


def true_calibrations(robot: Rover | Drone) -> dict[tuple[str, str], float]:
    """Return the simulator's values, by input and name."""
    if isinstance(robot, Drone):
        axes = zip(AXES[WX:], robot.gyro_bias + robot.force_bias, strict=True)
        return {("imu0", f"{axis}_bias"): bias for axis, bias in axes} | {("gps0", "latency"): 0.0}
    return {
        ("imu0", "wz_bias"): robot.gyro_bias,
        ("imu0", "wz_scale"): 0.0,
        ("odom0", "vx_scale"): robot.wheel_scale,
        ("odom0", "vx_bias"): 0.0,
        ("odom0", "wz_scale"): robot.wheel_turn_scale,
        ("pose0", "latency"): robot.latency,
    }


def run(name: str, seed: int, seconds: float | None = None) -> tuple[Consistency, Consistency]:
    """Return the figures of the causal and of the smoothed path, over the last 80%."""
    fusion, drive = (
        robots.fusion_of(name),
        robots.moments(ROBOTS[name], seconds or SECONDS[name], seed),
    )
    with ExitStack() as stack:
        smoother, causal = Smoother(fusion, stack), []
        for moment in drive:
            causal.append(robots.step(fusion, moment))
            smoother.add_pose(causal[-1])
        smoothed = list(smoother.poses())
    inputs = list(enumerate(source.name for source in fusion.inputs))
    return (
        _figures(name, causal, drive, {n: fusion.filter.calibrations(k) for k, n in inputs}),
        _figures(name, smoothed, drive, {n: smoother.calibrations(k) for k, n in inputs}),
    )


def _figures(
    name: str, poses: list[Pose], drive: list[Moment], found: dict[str, dict[str, Estimated]]
) -> Consistency:
    poses, drive = poses[len(poses) // 5 :], drive[len(drive) // 5 :]
    errors = robots.errors(poses, drive)
    pairs = (
        (found[owner][key], true) for (owner, key), true in true_calibrations(ROBOTS[name]).items()
    )
    return Consistency(
        [robots.nees(poses, errors, block) for block in _BLOCKS[name]],
        [abs(item.value - true) / item.std for item, true in pairs],
        float(np.sqrt(np.square(errors[:, :3]).sum(1).mean())),
    )


def _row(label: str, runs: tuple[Consistency, ...]) -> list[object]:
    nees, sigmas = np.array([r.nees for r in runs]), np.array([r.sigmas for r in runs])
    cells = (f"{column.mean():.2f} ({column.min():.1f} to {column.max():.1f})" for column in nees.T)
    return [label, *cells, float(np.mean(sigmas <= 2)), float(np.mean([r.rmse for r in runs]))]


def main() -> None:
    """Print the mean over ten seeds, with the range."""
    first, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    with Pool() as pool:
        for name in ROBOTS:
            runs = pool.starmap(run, [(name, seed) for seed in range(first, first + 10)])
            causal, smoothed = zip(*runs, strict=True)
            rows += [_row(f"{name}, causal", causal), _row(f"{name}, smoothed", smoothed)]
    nees = (f"NEES of {block}" for block in ("position", "attitude", "velocity"))
    common.table(["path", *nees, "calibrations within 2 σ", "RMSE, m"], rows)


if __name__ == "__main__":
    main()
