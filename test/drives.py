"""Simulated drives for the fusion tests."""

import sys
from pathlib import Path

import numpy as np

from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import UNSTATED
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.localization.settings import VARIABLES, schema_for
from iwakf_ros.localization.troubles import problems
from iwakf_ros.scenarios.rover import Rover

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import recorded  # noqa: F401 (for the tests)
import robots

HZ = 10
START = robots.START
PRECISE = {"fix_noise": 0.03, "fix_color": 0.0, "latency": 0.0, "pace": 0.5, "wheel_noise": 0.005}
NO_FIXES = {"pose0": "", "world_frame": "odom"}


def config(*variables):
    return [variable in variables for variable in VARIABLES]


def fusion_of(**given):
    given = {name.replace("__", "."): value for name, value in given.items()}
    return Fusion(schema_for(given).parse(given))


def rover_fusion(**changes):
    return robots.fusion_of("rover", **changes)


def moments(seconds, seed=0, **faults):
    rover = Rover(**{"imu_hz": HZ, "wheel_hz": HZ, "outage": (0, 0), **faults})
    return robots.moments(rover, seconds, seed)


def spoil(drive, sensor, begin, end, change):
    """Replace what a sensor says between two seconds by `change` of it. None silences it."""
    for moment in drive:
        if begin <= (moment.stamp - START) / 1e9 < end:
            said = ((i, change(m) if i == sensor else m) for i, m in moment.said)
            moment.said[:] = [(i, m) for i, m in said if m is not None]
    return drive


def shifted(by):
    return lambda m: m._replace(position=(m.position[0] + by, *m.position[1:]))


def stating(sigma):
    return lambda m: m._replace(variances=(sigma**2,) * 3 + UNSTATED[3:])


def yaw_of(transform):
    return rotation.to_angles(transform.turn)[2]


def planar(pose):
    return *pose.transform.shift[:2], yaw_of(pose.transform)


class Run:
    """A drive that has been fused: its poses, their errors, and the problems by input's name."""

    def __init__(self, fusion, drive):
        self.fusion, self.poses, self.problems = fusion, [], {}
        for k, moment in enumerate(drive):
            moment.said[:] = [(i, m) for i, m in moment.said if i < len(fusion.inputs)]
            self.poses.append(robots.step(fusion, moment))
            for i, source in enumerate(fusion.inputs) if k % 5 == 4 else ():
                for problem in problems(fusion, i):
                    if problem.kind is not ProblemKind.START:
                        self.problems[source.name] = problem.text
        self.time = np.array([(moment.stamp - START) / 1e9 for moment in drive])
        self.errors = robots.errors(self.poses, drive)

    def worst(self, begin=0, end=np.inf, axes=slice(3)):
        chosen = self.errors[(begin <= self.time) & (self.time < end), axes]
        return float(np.linalg.norm(chosen, axis=1).max())

    def turn_missed(self, begin=0):
        """Return the heading's last error, less that at a time."""
        missed = self.errors[-1, 5] - self.errors[np.searchsorted(self.time, begin), 5]
        return abs(np.angle(np.exp(1j * missed)))
