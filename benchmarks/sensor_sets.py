"""Random sets of two to four unlike, healthy sensors of a position, a height or a heading.

`python sensor_sets.py [FIRST_SEED COUNT]` prints the error with all sensors of a set over that with
the best one alone.
"""

import math
import sys
from multiprocessing import Pool
from typing import Any, NamedTuple

import common
import numpy as np
import robots

from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import NOTHING, Measured
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import VARIABLES, schema_for
from iwakf_ros.scenarios import drone, rover
from iwakf_ros.scenarios.robot import Moment

SECONDS, _IMU_HZ = 100, 10
# By quantity: its variables, its columns in `robots.errors`, and the unit of its sensors' errors.
QUANTITIES = {
    "position": ("x y", slice(0, 2), 1.0),
    "height": ("z", slice(2, 3), 1.0),
    "heading": ("yaw", slice(5, 6), 0.1),
}


class Sensor(NamedTuple):
    """A sensor whose error is white plus first-order Gauss-Markov."""

    white_std: float
    colored_std: float
    correlation_time: float
    hz: int
    states_variance: bool


def random_sensor(random: np.random.RandomState, unit: float) -> Sensor:
    """Return a sensor whose figures each range over about two orders of magnitude."""
    white, colored, time = np.exp(random.uniform(np.log([0.02, 0.02, 1]), np.log([1, 2, 60])))
    return Sensor(
        unit * white, unit * colored, time, random.choice([2, 5, 10]), random.rand() < 0.5
    )


def messages(sensor: Sensor, drive: list[Moment], seed: list[int]) -> dict[int, Measured]:
    """Return a sensor's poses by stamp. Each of x, y, z and yaw has an error of its own."""
    random, found = np.random.RandomState(seed), {}
    kept = math.exp(-1 / (sensor.hz * sensor.correlation_time))
    colored = sensor.colored_std * random.randn(4)
    variances = ((sensor.white_std**2 + sensor.colored_std**2) * sensor.states_variance,) * 15
    for moment in drive[:: _IMU_HZ // sensor.hz]:
        colored = kept * colored + sensor.colored_std * math.sqrt(1 - kept**2) * random.randn(4)
        *shift, turn = (colored + sensor.white_std * random.randn(4)).tolist()
        angles = 0.0, 0.0, rotation.to_angles(moment.pose.turn)[2] + turn
        position = rotation.plus(moment.pose.shift, shift)
        found[moment.stamp] = Measured(moment.stamp, position, angles, variances=variances)
    return found


def fused_error(
    quantity: str, drive: list[Moment], aids: list[dict[int, Measured]], constants: Constants
) -> float:
    """Return a quantity's RMS error over the last 80% of a drive, with the robot's rate sensors."""
    variables, columns, _ = QUANTITIES[quantity]
    selected = {f"pose{k}": variables for k in range(len(aids))}
    flying = quantity == "height"
    if flying:
        selected |= {"imu0": "vroll vpitch vyaw ax ay az", f"pose{len(aids)}": "x y"}
    else:
        selected |= {"imu0": "vyaw", "odom0": "vx vyaw"}
    given: dict[str, Any] = {"two_d_mode": not flying, "world_frame": "map"}
    for name, chosen in selected.items():
        given |= {name: name, f"{name}_config": [v in chosen.split() for v in VARIABLES]}
    fusion = Fusion(schema_for(given).parse(given), constants)
    index = {source.name: k for k, source in enumerate(fusion.inputs)}
    names = {drone.IMU: "imu0"} if flying else {rover.IMU: "imu0", rover.WHEELS: "odom0"}

    poses = []
    for k, moment in enumerate(drive):
        said = [(names[i], measured) for i, measured in moment.said if i in names]
        said += [
            (f"pose{i}", aid[moment.stamp]) for i, aid in enumerate(aids) if moment.stamp in aid
        ]
        if flying and k % 5 == 0:
            said.append((f"pose{len(aids)}", Measured(moment.stamp, moment.pose.shift, NOTHING)))
        poses.append(robots.step(fusion, moment._replace(said=[(index[n], m) for n, m in said])))
    errors = robots.errors(poses, drive)[len(drive) // 5 :, columns]
    return float(np.sqrt(np.square(errors).sum(1).mean()))


def random_set(seed: int, seconds: float = SECONDS) -> tuple[str, list[Moment], list[dict]]:
    """Return the quantity, the drive and each sensor's messages. The quantities take turns."""
    random, quantity = np.random.RandomState(seed), list(QUANTITIES)[seed % len(QUANTITIES)]
    robot = rover.Rover(imu_hz=_IMU_HZ, wheel_hz=_IMU_HZ)
    drive = robots.moments(drone.Drone(_IMU_HZ) if quantity == "height" else robot, seconds, seed)
    sensors = [random_sensor(random, QUANTITIES[quantity][2]) for _ in range(random.randint(2, 5))]
    return quantity, drive, [messages(s, drive, [seed, k]) for k, s in enumerate(sensors)]


def ratio(seed: int, constants: Constants = CONSTANTS, seconds: float = SECONDS) -> float:
    """Return the error with all sensors of a random set, over that with the best one alone."""
    quantity, drive, aids = random_set(seed, seconds)
    alone = min(fused_error(quantity, drive, [aid], constants) for aid in aids)
    return fused_error(quantity, drive, aids, constants) / alone


def main() -> None:
    """Print the table."""
    first, count = map(int, sys.argv[1:]) if sys.argv[1:] else (300, 90)
    seeds = np.arange(first, first + count)
    with Pool() as pool:
        ratios = np.array(pool.map(ratio, seeds.tolist(), 1))
    groups = {name: ratios[seeds % len(QUANTITIES) == k] for k, name in enumerate(QUANTITIES)}
    rows = (
        [name, len(r), float(np.mean(r <= 1.5)), float(np.median(r)), float(r.max())]
        for name, r in (groups | {"all": ratios}).items()
    )
    common.table(["sensors of", "sets", "share within 1.5", "median", "worst"], rows)


if __name__ == "__main__":
    main()
