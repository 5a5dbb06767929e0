"""A wheeled robot whose sensors are biased, colored and late, and whose fixes drop out."""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization.contents import Measured
from iwakf_ros.scenarios.robot import Moment

IMU, WHEELS, FIXES = range(3)


@dataclass(frozen=True)
class Rover:
    """See `Robot`. Noises of rates are per root second."""

    inputs: ClassVar[tuple[tuple[str, str], ...]] = (
        ("imu", "imu/data"),
        ("odom", "wheel/odometry"),
        ("pose", "fix/pose"),
    )
    rivals: ClassVar[tuple[str, ...]] = "wheels alone", "latest fix"

    rest: float = 10.0
    """Seconds at the start for which it stands still."""
    pace: float = 1.0
    """A factor on its speed, which is about 1.5 m/s."""
    winding: float = 1.0
    """A factor on its turn rate."""
    imu_hz: int = 50
    wheel_hz: float = 25
    fix_hz: float = 5
    gyro_bias: float = 0.01
    gyro_noise: float = 1e-3
    wheel_scale: float = 0.03
    wheel_noise: float = 0.02
    wheel_turn_scale: float = -0.03
    wheel_turn_noise: float = 0.01
    fix_noise: float = 0.3
    fix_color: float = 1.0
    fix_seconds: float = 20.0
    latency: float = 0.1
    outage: tuple[float, float] = (120.0, 150.0)

    def drive(self, seed: int, start: int) -> Iterator[Moment]:
        """See `Robot`. The wheels alone are told the first heading."""
        random, dt = np.random.RandomState(seed), 1 / self.imu_hz
        phases, yaw = random.uniform(0, math.tau, 4), random.uniform(-math.pi, math.pi)
        place, color = 0j, self.fix_color * complex(*random.randn(2))
        past: deque[complex] = deque([place], maxlen=round(self.latency / dt) + 1)
        kept = math.exp(-1 / (self.fix_hz * self.fix_seconds))
        wheel_step, fix_step = (round(self.imu_hz / hz) for hz in (self.wheel_hz, self.fix_hz))
        reckoned, heading, latest = 0j, yaw, 0j

        def twist(t: float) -> tuple[float, float]:
            going = min(max(t - self.rest, 0.0) / 3, 1.0)
            speed = 1.5 + 0.7 * math.sin(0.21 * t + phases[0]) + 0.3 * math.sin(0.7 * t + phases[1])
            turn = 0.2 * math.sin(0.13 * t + phases[2]) + 0.15 * math.sin(0.43 * t + phases[3])
            return going * speed * self.pace, going * (0.02 + turn) * self.winding

        for k in count():
            t, stamp, noise = k * dt, start + k * 10**9 // self.imu_hz, random.randn(7).tolist()
            speed, turn = twist(t)
            gyro = turn + self.gyro_bias + self.gyro_noise * self.imu_hz**0.5 * noise[0]
            said = [(IMU, Measured(stamp, angular=(0.0, 0.0, gyro)))]
            if k % wheel_step == 0:
                root = self.wheel_hz**0.5 * (speed > 0)
                forward = speed * (1 + self.wheel_scale)
                forward += self.wheel_noise * root * (0.1 + speed) ** 0.5 * noise[1]
                spin = turn * (1 + self.wheel_turn_scale) + self.wheel_turn_noise * root * noise[2]
                said.append((WHEELS, Measured(stamp, linear=(forward, 0, 0), angular=(0, 0, spin))))
                heading += spin * wheel_step * dt
                reckoned += cmath.rect(forward * wheel_step * dt, heading)
            if k % fix_step == 0:
                fresh = self.fix_color * math.sqrt(1 - kept**2) * complex(*noise[3:5])
                color = kept * color + fresh
                if not self.outage[0] <= t < self.outage[1]:
                    latest = past[0] + color + self.fix_noise * complex(*noise[5:])
                    said.append((FIXES, Measured(stamp, (latest.real, latest.imag, 0.0))))
            true, *rivals = ((at.real, at.imag, 0.0) for at in (place, reckoned, latest))
            pose = Transform(true, rotation.from_angles(0.0, 0.0, yaw))
            yield Moment(stamp, pose, said, tuple(rivals), (speed, 0.0, 0.0))
            speed, turn = twist(t + dt / 2)
            place += speed * dt * cmath.exp(1j * (yaw + turn * dt / 2))
            yaw += turn * dt
            past.append(place)

    def faults(self) -> list[tuple[str, float, str]]:
        """See `Robot`."""
        return [
            ("gyro bias, rad/s", self.gyro_bias, "imu0.wz_bias"),
            ("wheel scale", self.wheel_scale, "odom0.vx_scale"),
            ("fix latency, s", self.latency, "pose0.latency"),
            ("fix scatter, m", self.fix_noise, "pose0.position_noise"),
            ("fix wander, m", self.fix_color, "pose0.position_color"),
        ]
