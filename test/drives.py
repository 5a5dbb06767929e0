"""Simulated drives for the fusion tests."""

import sys
from itertools import islice
from pathlib import Path

import numpy as np

from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.settings import VARIABLES, schema_for
from iwakf_ros.scenarios.rover import Rover

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import fusion as benchmark

HZ = 10
START = 1_700_000_000 * 10**9


def config(*variables):
    return [variable in variables for variable in VARIABLES]


def fusion_of(**given):
    given = {name.replace("__", "."): value for name, value in given.items()}
    return Fusion(schema_for(given).parse(given))


def moments(seconds, seed=0, **faults):
    rover = Rover(**{"imu_hz": HZ, "wheel_hz": HZ, "outage": (0, 0), **faults})
    return list(islice(rover.drive(seed, START), seconds * rover.imu_hz))


def spoil(drive, sensor, begin, end, change):
    """Replace what a sensor says between two seconds by `change` of it. None silences it."""
    for moment in drive[begin * HZ : end * HZ]:
        said = ((i, change(m) if i == sensor else m) for i, m in moment.said)
        moment.said[:] = [(i, m) for i, m in said if m is not None]
    return drive


def shifted(by):
    return lambda m: m._replace(position=(m.position[0] + by, *m.position[1:]))


def follow(fusion, drive):
    """Return the poses, and their errors as x + iy."""
    poses = [benchmark.step(fusion, moment) for moment in drive]
    misses = [complex(p.x, p.y) - m.place for p, m in zip(poses, drive, strict=True)]
    return poses, np.array(misses)


def rms(misses, begin=0, end=None):
    return float(np.sqrt(np.mean(np.abs(misses[begin * HZ : end and end * HZ]) ** 2)))
