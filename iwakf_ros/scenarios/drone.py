"""A flight with a biased IMU, a compass, a barometer, and colored fixes that drop out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.geometry.rotation import Quaternion, Vector
from iwakf_ros.localization.contents import UNSTATED, Measured
from iwakf_ros.scenarios.robot import Moment

GPS, IMU, MAG, PRESSURE = range(4)
# As in config/drone.yaml.
DATUM = Datum(48.0, 11.0, 0.0, 500.0)
_GRAVITY = np.array([0.0, 0.0, 9.80665])
# Tesla, in central Europe.
_FIELD = 0.0, 21e-6, -44e-6
# The metres and rad/s of the two waves that each axis follows.
_SIZES = np.array([[20.0, 20.0, 4.0], [3.0, 3.0, 0.7]])
_RATES = np.array([[0.15, 0.19, 0.11], [0.7, 0.6, 0.5]])


@dataclass(frozen=True)
class Drone:
    """See `Robot`. Noises of rates are per root second."""

    inputs: ClassVar[tuple[tuple[str, str], ...]] = (
        ("gps", "gps/fix"),
        ("imu", "imu/data"),
        ("mag", "imu/mag"),
        ("pressure", "pressure"),
    )
    rivals: ClassVar[tuple[str, ...]] = ("latest fix",)

    imu_hz: int = 100
    fix_hz: int = 5
    """Also of the compass and the barometer."""
    gyro_bias: Vector = (0.01, -0.02, 0.015)
    gyro_noise: float = 5e-4
    force_bias: Vector = (0.1, -0.05, 0.15)
    force_noise: float = 0.01
    fix_noise: float = 0.2
    fix_color: float = 0.4
    fix_seconds: float = 3.0
    field_noise: float = 0.5e-6
    pressure_noise: float = 3.0
    outage: tuple[float, float] = (60.0, 70.0)

    def drive(self, seed: int, start: int) -> Iterator[Moment]:
        """See `Robot`. It starts in motion. Height counts from the first fix, as a datum's does."""
        random, dt = np.random.RandomState(seed), 1 / self.imu_hz
        phases, facing = random.uniform(0, math.tau, (2, 3)), random.uniform(-math.pi, math.pi)
        kept, color = math.exp(-1 / (self.fix_hz * self.fix_seconds)), np.zeros(3)
        origin, velocity, turn = _flight(-dt, phases, facing)
        stated = (self.fix_noise**2 + self.fix_color**2,) * 3 + UNSTATED[3:]
        latest: Vector = (0.0, 0.0, 0.0)
        for k in count():
            t, stamp, noise = k * dt, start + k * 10**9 // self.imu_hz, random.randn(6, 3)
            slower, before = velocity, turn
            place, velocity, turn = _flight(t, phases, facing)
            place, back = place - origin, rotation.inverse(turn)
            # An IMU's sample stands for the interval before its stamp.
            angle = rotation.log(rotation.product(rotation.inverse(before), turn))
            midway = rotation.product(rotation.exp(rotation.times(angle, 0.5)), back)
            force = rotation.rotate(midway, ((velocity - slower) / dt + _GRAVITY).tolist())
            spin = np.divide(angle, dt) + self.gyro_bias + noise[0] * self.gyro_noise / dt**0.5
            felt = np.add(force, self.force_bias) + noise[1] * self.force_noise / dt**0.5
            said = [(IMU, Measured(stamp, angular=_vector(spin), force=_vector(felt)))]
            if k % (self.imu_hz // self.fix_hz) == 0:
                color = kept * color + self.fix_color * math.sqrt(1 - kept**2) * noise[2] * (k > 0)
                if not self.outage[0] <= t < self.outage[1]:
                    latest = _vector(place + color + self.fix_noise * noise[3] * (k > 0))
                    fix = Measured(stamp, variances=stated, quantity=DATUM.from_map(*latest))
                    said.append((GPS, fix))
                field = rotation.rotate(back, _FIELD) + self.field_noise * noise[4]
                pascals = 101_325 * (1 - (500 + place[2]) / 44_330.8) ** 5.25588
                said.append((MAG, Measured(stamp, quantity=_vector(field))))
                pressure = float(pascals + self.pressure_noise * noise[5, 0])
                said.append((PRESSURE, Measured(stamp, quantity=(pressure,))))
            own = rotation.rotate(back, velocity.tolist())
            yield Moment(stamp, Transform(_vector(place), turn), said, (latest,), own)

    def faults(self) -> list[tuple[str, float, str]]:
        """See `Robot`."""
        gyro, force = (zip("xyz", bias, strict=True) for bias in (self.gyro_bias, self.force_bias))
        return [
            *((f"gyro bias {axis}, rad/s", bias, f"imu0.w{axis}_bias") for axis, bias in gyro),
            *((f"accel bias {axis}, m/s²", bias, f"imu0.a{axis}_bias") for axis, bias in force),
            ("fix scatter, m", self.fix_noise, "gps0.position_noise"),
        ]


def _flight(t: float, phases: Array, facing: float) -> tuple[Array, Array, Quaternion]:
    """Return place, velocity and attitude. It leans into its acceleration, as a multirotor does."""
    sines = _SIZES * np.sin(_RATES * t + phases)
    velocity = (_SIZES * _RATES * np.cos(_RATES * t + phases)).sum(0)
    yaw = facing + 1.5 * math.sin(0.2 * t) + 0.1 * t
    thrust = (_GRAVITY - (sines * _RATES**2).sum(0)).tolist()
    x, y, z = rotation.rotate(rotation.exp((0.0, 0.0, -yaw)), thrust)
    roll, pitch = math.atan2(-y, math.hypot(x, z)), math.atan2(x, z)
    return sines.sum(0), velocity, rotation.from_angles(roll, pitch, yaw)


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
