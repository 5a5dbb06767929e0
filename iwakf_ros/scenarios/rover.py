"""A wheeled robot whose sensors are biased, colored and late, and whose fixes drop out."""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from iwakf_ros.fusion.reader import Measured
from iwakf_ros.messages.writer import MessageWriter

# The inputs, in the order of config/rover.yaml's names, with their topics and types.
IMU, WHEELS, FIXES = range(3)
TOPICS = (
    ("imu/data", "sensor_msgs/msg/Imu"),
    ("wheel/odometry", "nav_msgs/msg/Odometry"),
    ("fix/pose", "geometry_msgs/msg/PoseWithCovarianceStamped"),
)
# Seconds at the start for which it stands still.
REST = 10.0


class Moment(NamedTuple):
    """The truth at one time, and what the inputs say then."""

    stamp: int
    place: complex
    yaw: float
    said: list[tuple[int, Measured]]


@dataclass(frozen=True)
class Rover:
    """The robot's faults. Noises of rates are per root second."""

    imu_hz: int = 50
    wheel_hz: int = 25
    fix_hz: int = 5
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
        """Yield a moment per IMU sample, without end."""
        random, dt = np.random.RandomState(seed), 1 / self.imu_hz
        phases, yaw = random.uniform(0, math.tau, 4), random.uniform(-math.pi, math.pi)
        place, color = 0j, self.fix_color * complex(*random.randn(2))
        past: deque[complex] = deque([place], maxlen=round(self.latency / dt) + 1)
        kept = math.exp(-1 / (self.fix_hz * self.fix_seconds))

        def twist(t: float) -> tuple[float, float]:
            going = min(max(t - REST, 0.0) / 3, 1.0)
            speed = 1.5 + 0.7 * math.sin(0.21 * t + phases[0]) + 0.3 * math.sin(0.7 * t + phases[1])
            return going * speed, going * (
                0.02 + 0.2 * math.sin(0.13 * t + phases[2]) + 0.15 * math.sin(0.43 * t + phases[3])
            )

        for k in count():
            t, stamp, noise = k * dt, start + k * 10**9 // self.imu_hz, random.randn(7).tolist()
            speed, turn = twist(t)
            gyro = turn + self.gyro_bias + self.gyro_noise * self.imu_hz**0.5 * noise[0]
            said = [(IMU, Measured(stamp, angular=(0.0, 0.0, gyro)))]
            if k % (self.imu_hz // self.wheel_hz) == 0:
                root = self.wheel_hz**0.5 * (speed > 0)
                forward = (
                    speed * (1 + self.wheel_scale)
                    + self.wheel_noise * root * (0.1 + speed) ** 0.5 * noise[1]
                )
                around = (
                    turn * (1 + self.wheel_turn_scale) + self.wheel_turn_noise * root * noise[2]
                )
                said.append(
                    (
                        WHEELS,
                        Measured(stamp, linear=(forward, 0.0, 0.0), angular=(0.0, 0.0, around)),
                    )
                )
            if k % (self.imu_hz // self.fix_hz) == 0:
                color = kept * color + self.fix_color * math.sqrt(1 - kept**2) * complex(
                    *noise[3:5]
                )
                fix = past[0] + color + self.fix_noise * complex(*noise[5:])
                if not self.outage[0] <= t < self.outage[1]:
                    said.append((FIXES, Measured(stamp, (fix.real, fix.imag, 0.0))))
            yield Moment(stamp, place, yaw, said)
            speed, turn = twist(t + dt / 2)
            place += speed * dt * cmath.exp(1j * (yaw + turn * dt / 2))
            yaw += turn * dt
            past.append(place)


def message_of(writer: MessageWriter, index: int, measured: Measured) -> Any:
    """Return what an input publishes."""
    message = writer.stamped(TOPICS[index][1], measured.stamp, ("base_link", "odom", "map")[index])
    if index == IMU:
        message.angular_velocity.z, message.orientation_covariance[0] = measured.angular[2], -1.0
    elif index == WHEELS:
        message.child_frame_id, message.pose.pose.orientation.w = "base_link", 1.0
        message.twist.twist.linear.x, message.twist.twist.angular.z = (
            measured.linear[0],
            measured.angular[2],
        )
    else:
        position, message.pose.pose.orientation.w = message.pose.pose.position, 1.0
        position.x, position.y, _ = measured.position
    return message


def truth_of(writer: MessageWriter, moment: Moment) -> Any:
    """Return the true pose as an Odometry message."""
    message = writer.stamped(TOPICS[WHEELS][1], moment.stamp, "map")
    pose, message.child_frame_id = message.pose.pose, "base_link"
    pose.position.x, pose.position.y = moment.place.real, moment.place.imag
    pose.orientation.z, pose.orientation.w = math.sin(moment.yaw / 2), math.cos(moment.yaw / 2)
    return message


class RoverScore:
    """The fused position's error, beside that of the latest fix and of the wheels alone."""

    def __init__(self, rover: Rover) -> None:
        self._rover, self.samples = rover, 0
        self._recent: dict[int, tuple[complex, complex, complex, bool]] = {}
        self._squares, self._counts = np.zeros((2, 3)), np.zeros(2)
        self._start: int | None = None
        self._fix = self._reckoned = 0j
        self._heading = 0.0

    def add_moment(self, moment: Moment) -> None:
        """Take the truth, and follow the two rivals. The wheels are told the first heading."""
        if self._start is None:
            self._start, self._heading = moment.stamp, moment.yaw
        for index, measured in moment.said:
            if index == FIXES:
                self._fix = complex(*measured.position[:2])
            elif index == WHEELS:
                self._heading += measured.angular[2] / self._rover.wheel_hz
                self._reckoned += cmath.rect(
                    measured.linear[0] / self._rover.wheel_hz, self._heading
                )
        outage = self._rover.outage[0] <= (moment.stamp - self._start) / 1e9 < self._rover.outage[1]
        self._recent[moment.stamp] = moment.place, self._reckoned, self._fix, outage
        if len(self._recent) > 10_000:
            del self._recent[next(iter(self._recent))]

    def add_estimate(self, stamp: int, place: complex) -> None:
        """Score an estimate, if it is of a moment and no prediction."""
        if stamp in self._recent:
            truth, *rivals, outage = self._recent[stamp]
            self._squares[int(outage)] += np.abs(np.array([*rivals, place]) - truth) ** 2
            self._counts[int(outage)] += 1
            self.samples += 1

    def table(self, learned: dict[str, float]) -> str:
        """Return the closing table. `learned` is by input and figure, as `odom0.vx_scale`."""
        lines = [f"{'position RMSE, m':<20}{'with fixes':>12}{'in the outage':>15}"]
        for name, squares in zip(
            ("wheels alone", "latest fix", "fused"), self._squares.T, strict=True
        ):
            cells = [
                f"{math.sqrt(s / n):.2f}" if n else "-"
                for s, n in zip(squares, self._counts, strict=True)
            ]
            lines.append(f"{name:<20}{cells[0]:>12}{cells[1]:>15}")
        lines += ["", f"{'fault':<20}{'true':>12}{'learned':>15}"]
        rover = self._rover
        for label, true, key in (
            ("gyro bias, rad/s", rover.gyro_bias, "imu0.wz_bias"),
            ("wheel scale", rover.wheel_scale, "odom0.vx_scale"),
            ("fix latency, s", rover.latency, "pose0.latency"),
            ("fix scatter, m", rover.fix_noise, "pose0.position_noise"),
            ("fix wander, m", rover.fix_color, "pose0.position_color"),
        ):
            lines.append(f"{label:<20}{true:>12.3f}{learned.get(key, math.nan):>15.3f}")
        return "\n".join(lines)
