"""How often `--baseline` fails a healthy drive, and how often a degraded one.

`python baselines.py [FIRST_SEED COUNT]`. Each seed is a robot, with three drives of different
routes and noise: the baseline, a healthy one, and one with a sensor made worse.
"""

import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np
import robots

from iwakf_ros.recordings.bags.writer import WRITER, BagWriter
from iwakf_ros.replay import fuse, replay
from iwakf_ros.scenarios.robot import message_of, truth_of
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS, Rover

SECONDS = 80
_GYRO = {"topic": "/imu/data", "parameters": {"measurement.channels": ["angular_velocity.z"]}}


class Degradation(NamedTuple):
    """A way in which one sensor gets worse. Its `size` runs from 0 for slight to 1 for gross."""

    sensor: int
    robot: Callable[[Rover, float], Rover] = lambda rover, size: rover
    keeps: Callable[[float, float], bool] = lambda time, size: True
    """Whether the sensor's message of some time arrives."""


def _times(name: str, low: float, high: float) -> Callable[[Rover, float], Rover]:
    return lambda r, size: replace(r, **{name: getattr(r, name) * low * (high / low) ** size})


def _plus(name: str, low: float, high: float) -> Callable[[Rover, float], Rover]:
    def changed(rover: Rover, size: float) -> Rover:
        value = getattr(rover, name)
        return replace(rover, **{name: value + math.copysign(low * (high / low) ** size, value)})

    return changed


DEGRADATIONS = {
    "gyro noise, 2 to 10 times": Degradation(IMU, _times("gyro_noise", 2, 10)),
    "gyro bias, 0.02 to 0.1 rad/s more": Degradation(IMU, _plus("gyro_bias", 0.02, 0.1)),
    "IMU at half to a fifth of its rate": Degradation(
        IMU, keeps=lambda t, s: round(t * 20) % round(2 + 3 * s) == 0
    ),
    "IMU silent for 1 to 10 s": Degradation(IMU, keeps=lambda t, s: not 40 < t < 41 + 9 * s),
    "wheel noise, 2 to 10 times": Degradation(WHEELS, _times("wheel_noise", 2, 10)),
    "wheel scale, 8 to 30% more": Degradation(WHEELS, _plus("wheel_scale", 0.08, 0.3)),
    "wheels' turn, 10 to 40% more": Degradation(WHEELS, _plus("wheel_turn_scale", 0.1, 0.4)),
    "fix noise, 2.5 to 10 times": Degradation(FIXES, _times("fix_noise", 2.5, 10)),
    "fixes 0.3 to 0.8 s later": Degradation(FIXES, _plus("latency", 0.3, 0.8)),
    "fixes end after 30 to 70 s": Degradation(FIXES, keeps=lambda t, s: t < 70 - 40 * s),
}
_HEALTHY = Degradation(IMU)


def robot_of(random: np.random.RandomState) -> Rover:
    """Return a robot whose figures each range over a factor of five or more."""

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    noise = between(0.03, 0.6)
    return Rover(
        rest=5.0,
        imu_hz=20,
        wheel_hz=10,
        fix_hz=float(random.choice([1, 2, 5])),
        pace=between(0.4, 2),
        gyro_bias=between(1e-3, 0.015) * random.choice([-1, 1]),
        gyro_noise=between(3e-4, 3e-3),
        wheel_scale=between(0.005, 0.04) * random.choice([-1, 1]),
        wheel_noise=between(0.005, 0.03),
        fix_noise=noise,
        fix_color=noise * between(0.3, 3),
        latency=between(0.02, 0.15),
        outage=(0.0, 0.0),
    )


def write(
    path: Path, rover: Rover, seed: int, how: Degradation = _HEALTHY, size: float = 0.0
) -> Path:
    """Write one drive as a bag, with its truth."""
    with BagWriter(path, "mcap") as bag:
        for moment in robots.moments(how.robot(rover, size), SECONDS, seed):
            for index, measured in moment.said:
                if index != how.sensor or how.keeps((moment.stamp - robots.START) / 1e9, size):
                    kind, topic = Rover.inputs[index]
                    bag.write(f"/{topic}", moment.stamp, message_of(WRITER, kind, measured))
            if len(moment.said) > 1:
                bag.write("/ground_truth", moment.stamp, truth_of(WRITER, moment))
    return path


def trial(seed: int) -> dict[tuple[str, str], list[str]]:
    """Return the failures by command and case. Every third robot also has a truth."""
    random, name = np.random.RandomState(seed), list(DEGRADATIONS)[seed % len(DEGRADATIONS)]
    rover, how, found = robot_of(random), DEGRADATIONS[name], {}
    # The speed and the gyro's bias change from day to day.
    later = replace(
        rover,
        pace=rover.pace * random.uniform(0.8, 1.25),
        gyro_bias=rover.gyro_bias + random.normal(0, 1e-3),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        first = write(folder / "first", rover, 3 * seed)
        bags = {
            "healthy": write(folder / "healthy", later, 3 * seed + 1),
            name: write(folder / "degraded", later, 3 * seed + 2, how, random.rand()),
        }
        truth = {"truth": "/ground_truth"} if seed % 3 == 0 else {}
        for command, options in ((fuse, truth), (replay, _GYRO)):
            command(first, folder / command.__name__, **options)
            for case, bag in bags.items():
                # One signal alone cannot show its own bias.
                if (
                    command is fuse
                    or case == "healthy"
                    or (how.sensor == IMU and "bias" not in case)
                ):
                    outcome = command(bag, baseline=folder / command.__name__, **options)
                    found[command.__name__, case] = outcome.failures
    return found


def main() -> None:
    """Print each wrong outcome, and the table."""
    first, count = map(int, sys.argv[1:]) if sys.argv[1:] else (1000, 60)
    failed = defaultdict(list)
    with Pool() as pool:
        for seed, found in enumerate(pool.imap(trial, range(first, first + count)), first):
            for (command, case), failures in found.items():
                failed[command, case].append(bool(failures))
                failed[command, "all degraded"] += [bool(failures)] * (case != "healthy")
                if bool(failures) == (case == "healthy"):
                    print(f"seed {seed}, {command}, {case}: {failures or 'passed'}", flush=True)
    rows = ([*key, len(outcomes), sum(outcomes)] for key, outcomes in sorted(failed.items()))
    common.table(["command", "drive", "pairs", "failed"], rows)


if __name__ == "__main__":
    main()
