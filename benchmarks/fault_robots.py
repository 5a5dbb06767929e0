"""The four robots of the fault matrix: their true motion, and their sensors' healthy samples.

The world is east, north, up, and the body is forward, left, up. A whole run is simulated at once,
as arrays with a row per sample, so that a fault is a function of an array.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import VARIABLES

# The length of a run and the step of the truth, in seconds, and the stamp of the start.
SECONDS, STEP, START = 50.0, 0.002, 1_700_000_000 * 10**9
_TIME = np.arange(0, SECONDS + 0.1, STEP)
_GRAVITY = np.array([0.0, 0.0, 9.80665])
# A place in central Europe, and its magnetic field in tesla.
_DATUM, _FIELD = Datum(48.0, 11.0, 0.0, 500.0), np.array([0.0, 21e-6, -43e-6])
# A decent MEMS IMU: the noise of one sample and the largest bias, in rad/s and in m/s².
_GYRO_STD, _GYRO_BIAS = 0.003, 0.002
_ACCELEROMETER_STD, _ACCELEROMETER_BIAS = 0.05, 0.04
# The noise of a localizer's yaw in radians, and of the wheels' turn rate in rad/s.
_YAW_STD, _WHEEL_RATE_STD = 0.01, 0.01
# The variables of an input's `_config` that the columns of a quantity stand for.
_COLUMNS = {
    "position": VARIABLES[0:3],
    "yaw": VARIABLES[5:6],
    "velocity": VARIABLES[6:9],
    "rate": VARIABLES[9:12],
    "force": VARIABLES[12:15],
}


class Motion(NamedTuple):
    """The truth at every `STEP`. Position and velocity are in the world's axes."""

    position: Array
    velocity: Array
    attitude: Rotation
    rate: Array
    """The angular velocity in the body's axes."""
    acceleration: Array


class Sensor(NamedTuple):
    """One input. It states its true noise."""

    name: str
    variables: str
    """Those that are fused."""
    hz: float
    std: float | tuple[float, float, float] = 0.0
    """Of its position, velocity or field. An IMU's noise is the same on all robots."""

    @property
    def kind(self) -> str:
        """Its name without the number."""
        return self.name.rstrip("0123456789")

    def fused_columns(self, quantity: str) -> list[int]:
        """Return the columns of a quantity that reach the filter."""
        if not self.variables:
            return [2] if self.kind == "pressure" else [0, 1, 2]
        return [k for k, name in enumerate(_COLUMNS[quantity]) if name in self.variables.split()]


class Samples(NamedTuple):
    """What one sensor reads in a run."""

    time: Array
    quantities: dict[str, Array]
    """Each has a row per sample. A barometer has a `position`, whose height it sends."""


class Robot(NamedTuple):
    """A robot, and how far off its pose may be when any one of its `targets` is broken."""

    name: str
    planar: bool
    motion: Callable[[Generator], Motion]
    sensors: tuple[Sensor, ...]
    targets: tuple[str, ...]
    """The quantities that are broken in turn, each as `imu0.rate`."""
    position_bound: float
    """Metres."""
    heading_bound: float
    """Degrees."""

    def parameters(self) -> dict[str, Any]:
        """Return its ekf.yaml, which names the inputs and tunes nothing."""
        given: dict[str, Any] = {"two_d_mode": self.planar, "world_frame": "map"}
        for sensor in self.sensors:
            given[sensor.name] = f"/{sensor.name}"
            if sensor.variables:
                given[f"{sensor.name}_config"] = [v in sensor.variables.split() for v in VARIABLES]
            if sensor.kind == "gps":
                given["datum"] = [_DATUM.latitude, _DATUM.longitude]
        return given


def _smooth_step(begin: float, duration: float = 2.0) -> Array:
    """Return a rise from 0 to 1 whose first two derivatives are continuous."""
    x = np.clip((_TIME - begin) / duration, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def _integral(rate: Array) -> Array:
    """Return the running integral from zero, by the trapezoidal rule."""
    return (np.cumsum(rate, axis=0) - (rate + rate[0]) / 2) * STEP


def _attitude(roll: Array | float, pitch: Array | float, yaw: Array) -> Rotation:
    return Rotation.from_euler("xyz", np.column_stack(np.broadcast_arrays(roll, pitch, yaw)))


def _motion(velocity: Array, attitude: Rotation) -> Motion:
    mean_rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / STEP
    # Those are the rates between the steps, so the rate at a step is the mean of its neighbors.
    padded = np.pad(mean_rates, ((1, 1), (0, 0)), mode="edge")
    rate, acceleration = (padded[:-1] + padded[1:]) / 2, np.gradient(velocity, STEP, axis=0)
    return Motion(_integral(velocity), velocity, attitude, rate, acceleration)


def _drive(random: Generator, mean_speed: float, sway: float = 0.0) -> Motion:
    """Stand for 4 s, then wind along at a changing speed. `sway` is roll and pitch in radians."""
    moving, phase, heading = _smooth_step(4), random.uniform(0, 6), random.uniform(-3, 3)
    speed = mean_speed * moving * (1 + 0.4 * np.sin(0.7 * _TIME))
    yaw = heading + _integral(moving * (0.05 + 0.35 * np.sin(0.45 * _TIME + phase)))
    velocity = speed[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros_like(yaw)])
    roll, pitch = (sway * moving * np.sin(frequency * _TIME) for frequency in (2, 3))
    return _motion(velocity, _attitude(roll, pitch, yaw))


def _outdoor_drive(random: Generator) -> Motion:
    return _drive(random, 1.5)


def _indoor_drive(random: Generator) -> Motion:
    return _drive(random, 0.5)


def _walk(random: Generator) -> Motion:
    return _drive(random, 1.0, sway=0.1)


def _flight(random: Generator) -> Motion:
    """Stand for 8 s, climb for 6 s, and then fly loops while the nose turns."""
    cruising, t = _smooth_step(14, 4), _TIME - 14
    east, north = 3 * cruising * np.sin(0.5 * t), 3 * cruising * np.sin(0.33 * t + 1)
    up = 1.5 * (_smooth_step(8) - _smooth_step(12)) + 0.3 * cruising * np.sin(0.4 * t)
    velocity = np.column_stack([east, north, up])
    yaw = random.uniform(-3, 3) + _integral(cruising * (0.12 + 0.3 * np.sin(0.25 * t)))
    # A multirotor leans so that its thrust gives its acceleration.
    thrust = np.gradient(velocity, STEP, axis=0) + _GRAVITY
    x, y, z = _attitude(0.0, 0.0, -yaw).apply(thrust).T
    return _motion(velocity, _attitude(-np.arctan2(y, np.hypot(x, z)), np.arctan2(x, z), yaw))


def measure(sensor: Sensor, motion: Motion, random: Generator, first_step: int) -> Samples:
    """Return a healthy sensor's samples. `first_step` keeps its stamps apart from the others'."""
    steps = np.arange(first_step, round(SECONDS / STEP), round(1 / (sensor.hz * STEP)))
    attitude, rate = motion.attitude[steps], motion.rate[steps]
    to_body = attitude.inv().apply

    def noise(std: Any, columns: int = 3) -> Array:
        return random.standard_normal((len(steps), columns)) * std

    if sensor.kind == "imu":
        force = to_body(motion.acceleration[steps] + _GRAVITY)
        quantities = {
            "rate": rate + noise(_GYRO_STD) + _GYRO_BIAS * random.uniform(-1, 1, 3),
            "force": force
            + noise(_ACCELEROMETER_STD)
            + _ACCELEROMETER_BIAS * random.uniform(-1, 1, 3),
        }
    elif sensor.kind == "odom":
        # Wheels give a forward speed and a turn rate, which are exactly zero at rest.
        velocity = to_body(motion.velocity[steps])
        moving = velocity[:, :1] > 1e-6
        quantities = {
            "velocity": (velocity + noise(sensor.std)) * moving * [1, 0, 0],
            "rate": (rate + noise(_WHEEL_RATE_STD)) * moving * [0, 0, 1],
        }
    elif sensor.kind == "twist":
        quantities = {"velocity": to_body(motion.velocity[steps]) + noise(sensor.std)}
    elif sensor.kind == "mag":
        quantities = {"field": to_body(_FIELD) + noise(sensor.std)}
    else:
        quantities = {"position": motion.position[steps] + noise(sensor.std)}
    if sensor.kind == "pose":
        quantities["yaw"] = _wrap(attitude.as_euler("xyz")[:, 2:] + noise(_YAW_STD, 1))
    if sensor.kind == "gps":
        # The filter counts heights from the first fix, so that one must have the true height.
        quantities["position"][0, 2] = motion.position[steps[0], 2]
    return Samples(_TIME[steps], quantities)


def messages(sensor: Sensor, samples: Samples) -> list[Measured]:
    """Return the samples as the product reads them from the sensor's ROS messages."""
    stated = tuple(np.square(np.broadcast_to(sensor.std, 3)).tolist())
    rows = {name: values.tolist() for name, values in samples.quantities.items()}
    return [
        _message(
            sensor.kind,
            START + round(time * 1e9),
            {name: tuple(values[k]) for name, values in rows.items()},
            stated,
        )
        for k, time in enumerate(samples.time.tolist())
    ]


def _message(kind: str, stamp: int, sample: dict[str, Any], stated: tuple[float, ...]) -> Measured:
    none, own = (0.0,) * 3, Measured(stamp, frame="base_link", child="base_link")
    if kind == "imu":
        variances = none * 3 + (_GYRO_STD**2,) * 3 + (_ACCELEROMETER_STD**2,) * 3
        return own._replace(angular=sample["rate"], force=sample["force"], variances=variances)
    if kind == "odom":
        variances = none * 2 + stated + (_WHEEL_RATE_STD**2,) * 3 + none
        return own._replace(
            frame="odom", linear=sample["velocity"], angular=sample["rate"], variances=variances
        )
    if kind == "twist":
        return own._replace(linear=sample["velocity"], variances=none * 2 + stated + none * 2)
    if kind == "pose":
        variances = stated + (_YAW_STD**2,) * 3 + none * 3
        angles = 0.0, 0.0, _wrap(sample["yaw"][0])
        return Measured(stamp, sample["position"], angles, variances=variances, frame="map")
    if kind == "gps":
        quantity, variances = _DATUM.from_map(*sample["position"]), stated + none * 4
    elif kind == "mag":
        quantity, variances = sample["field"], stated
    else:
        # The standard atmosphere. Like most barometers, this one states no variance.
        altitude = _DATUM.altitude + sample["position"][2]
        quantity, variances = (101_325 * (1 - altitude / 44_330.8) ** 5.25588,), (0.0,)
    return Measured(stamp, variances=variances, child="base_link", quantity=quantity)


def _wrap(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi


_WHEELS = Sensor("odom0", "vx vy vyaw", 20, 0.01)
_GYRO, _IMU = Sensor("imu0", "vyaw", 50), Sensor("imu0", "vroll vpitch vyaw ax ay az", 50)
_GPS_STD = 0.3, 0.3, 0.5

ROBOTS = (
    Robot(
        "rover",
        planar=True,
        motion=_outdoor_drive,
        sensors=(_WHEELS, _GYRO, Sensor("gps0", "x y", 5, _GPS_STD)),
        targets=("odom0.velocity", "odom0.rate", "imu0.rate", "gps0.position"),
        position_bound=3.0,
        heading_bound=20.0,
    ),
    Robot(
        "indoor",
        planar=True,
        motion=_indoor_drive,
        sensors=(_WHEELS, _GYRO, Sensor("pose0", "x y yaw", 5, 0.03)),
        targets=("odom0.velocity", "imu0.rate", "pose0.position", "pose0.yaw"),
        position_bound=0.8,
        heading_bound=15.0,
    ),
    Robot(
        "drone",
        planar=False,
        motion=_flight,
        sensors=(
            _IMU,
            Sensor("gps0", "x y z", 5, _GPS_STD),
            Sensor("mag0", "", 10, 3e-7),
            Sensor("pressure0", "", 5, 0.15),
        ),
        targets=("imu0.rate", "imu0.force", "mag0.field", "pressure0.position"),
        position_bound=4.0,
        heading_bound=30.0,
    ),
    Robot(
        "walker",
        planar=False,
        motion=_walk,
        sensors=(_IMU, Sensor("twist0", "vx vy vz", 10, 0.03), Sensor("pose0", "x y z", 5, 0.05)),
        targets=("imu0.rate", "twist0.velocity", "pose0.position"),
        position_bound=1.5,
        heading_bound=30.0,
    ),
)
