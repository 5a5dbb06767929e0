"""Simulated robots, fused without ROS. The tests use this too."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import schema_for
from iwakf_ros.parameters import parameter_files
from iwakf_ros.scenarios.robot import Moment, Robot
from iwakf_ros.scenarios.rover import Rover

START = 1_700_000_000 * 10**9


def fusion_of(config: str, constants: Constants = CONSTANTS, **changes: object) -> Fusion:
    """Return the filter of a shipped config. Write a parameter's dots as double underscores."""
    given = parameter_files.sections(parameter_files.shipped(f"{config}.yaml"))["/**/fusion_node"]
    given = given | {name.replace("__", "."): value for name, value in changes.items()}
    return Fusion(schema_for(given).parse(given), constants)


def moments(robot: Robot, seconds: float, seed: int = 0) -> list[Moment]:
    """Return the beginning of a drive."""
    return list(islice(robot.drive(seed, START), round(seconds * robot.imu_hz)))


def step(fusion: Fusion, moment: Moment) -> Pose:
    """Fuse one moment."""
    for index, measured in moment.said:
        fusion.add(index, measured, moment.stamp)
    return fusion.estimate(moment.stamp)


def errors(poses: Iterable[Pose], drive: Iterable[Moment]) -> np.ndarray:
    """Return the errors of position, attitude and velocity, ordered as the covariance is."""
    return np.array(
        [
            (
                *rotation.minus(pose.transform.shift, true.pose.shift),
                *rotation.log(
                    rotation.product(pose.transform.turn, rotation.inverse(true.pose.turn))
                ),
                *rotation.minus(pose.twist[:3], true.velocity),
            )
            for pose, true in zip(poses, drive, strict=True)
        ]
    )


def nees(poses: list[Pose], misses: np.ndarray, axes: slice) -> float:
    """Return the mean squared error over its stated variance, which is 1 if that is honest."""
    P, e = np.array([pose.covariance[axes, axes] for pose in poses]), misses[:, axes]
    return float(np.mean(e * np.linalg.solve(P, e[..., None])[..., 0]))


def random_rover(seed: int) -> Rover:
    """Return a robot of the fleet. Most of its figures range over two orders of magnitude."""
    random = np.random.RandomState(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    pace, noise, hz = between(0.1, 10), between(0.02, 2), int(random.choice([10, 20, 40]))
    return Rover(
        rest=float(random.choice([-3.0, 5.0])),
        pace=pace,
        winding=between(0.1, 3),
        imu_hz=hz,
        wheel_hz=hz / random.choice([1, 2]),
        fix_hz=hz / round(hz / between(0.1, 10)),
        gyro_bias=between(2e-4, 0.02) * random.choice([-1, 1]),
        gyro_noise=between(1e-4, 0.01),
        wheel_scale=between(1e-3, 0.1) * random.choice([-1, 1]),
        wheel_noise=between(1e-3, 0.1),
        wheel_turn_scale=between(2e-3, 0.2) * random.choice([-1, 1]),
        wheel_turn_noise=between(5e-4, 0.05),
        fix_noise=noise,
        fix_color=noise * between(0.03, 3),
        fix_seconds=between(1, 100),
        latency=between(0.002, 0.2),
        outage=(0.0, 0.0),
    )


def fleet_ratio(seed: int, constants: Constants = CONSTANTS, seconds: float = 100) -> float:
    """Return a random robot's error over the better rival's, in the last 80% of its drive."""
    drive, fusion = moments(random_rover(seed), seconds, seed), fusion_of("rover", constants)
    places = np.array([(*m.rivals, step(fusion, m).transform.shift, m.pose.shift) for m in drive])
    places[:, 0] += places[0, 1]  # like the filter, the wheels know the start only from a fix
    squares = np.square(places[len(drive) // 5 :, :3] - places[len(drive) // 5 :, 3:])
    *rivals, fused = np.sqrt(squares.sum(2).mean(0))
    return float(fused / min(rivals))
