"""What the simulated robots share: their moments, messages, and the score of their estimates."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.writer import MessageWriter

# Moments that may wait for their estimate.
_RECENT = 10_000


class Moment(NamedTuple):
    """The truth at one time, and what the inputs say then."""

    stamp: int
    pose: Transform
    said: list[tuple[int, Measured]]
    rivals: tuple[Vector, ...]
    """Where the simpler ways think it is."""
    velocity: Vector = (0.0, 0.0, 0.0)
    """In its own axes."""


class Robot(Protocol):
    """A simulated robot."""

    inputs: ClassVar[tuple[tuple[str, str], ...]]
    """The kind and topic of each, in the order of their names in its config."""
    rivals: ClassVar[tuple[str, ...]]

    @property
    def imu_hz(self) -> int:
        """Moments per second."""

    @property
    def outage(self) -> tuple[float, float]:
        """The seconds between which there are no fixes."""

    def drive(self, seed: int, start: int) -> Iterator[Moment]:
        """Yield the moments, without end."""

    def faults(self) -> list[tuple[str, float, str]]:
        """Return what is to be learned: a label, the truth, and the figure's name."""


def message_of(writer: MessageWriter, kind: str, measured: Measured) -> Any:
    """Return what an input of a kind publishes."""
    frame = {"odom": "odom", "pose": "map"}.get(kind, "base_link")
    message = writer.stamped(KINDS[kind].type_name, measured.stamp, frame)
    if kind == "imu":
        _put(message.angular_velocity, measured.angular)
        _put(message.linear_acceleration, measured.force)
        message.orientation_covariance[0] = -1.0
    elif kind == "gps":
        message.latitude, message.longitude, message.altitude = measured.quantity
        message.status.status, message.position_covariance[::4] = 0, measured.variances[:3]
    elif kind == "mag":
        _put(message.magnetic_field, measured.quantity)
    elif kind == "pressure":
        message.fluid_pressure = measured.quantity[0]
    else:
        _put(message.pose.pose.position, measured.position)
        message.pose.pose.orientation.w = 1.0
    if kind == "odom":
        message.child_frame_id = "base_link"
        _put(message.twist.twist.linear, measured.linear)
        _put(message.twist.twist.angular, measured.angular)
    return message


def truth_of(writer: MessageWriter, moment: Moment) -> Any:
    """Return the true pose as an Odometry message."""
    message = writer.stamped(KINDS["odom"].type_name, moment.stamp, "map")
    message.child_frame_id, q = "base_link", message.pose.pose.orientation
    _put(message.pose.pose.position, moment.pose.shift)
    q.x, q.y, q.z, q.w = moment.pose.turn
    return message


def _put(field: Any, values: Sequence[float]) -> None:
    field.x, field.y, field.z = (float(value) if value == value else 0.0 for value in values)


class RobotScore:
    """The fused position's error beside that of the rivals, and the attitude's."""

    def __init__(self, robot: Robot, start: int) -> None:
        self._robot, self._start, self.samples = robot, start, 0
        self._recent: dict[int, Moment] = {}
        self._squares, self._counts = np.zeros((2, len(robot.rivals) + 2)), np.zeros(2)

    def add_moment(self, moment: Moment) -> None:
        """Take the truth."""
        self._recent[moment.stamp] = moment
        if len(self._recent) > _RECENT:
            del self._recent[next(iter(self._recent))]

    def add_estimate(self, stamp: int, pose: Transform) -> float | None:
        """Score an estimate and return its position's error, unless it is a prediction."""
        if moment := self._recent.get(stamp):
            begin, end = self._robot.outage
            outage = int(begin <= (stamp - self._start) / 1e9 < end)
            errors = [math.dist(at, moment.pose.shift) for at in (*moment.rivals, pose.shift)]
            turn = rotation.log(rotation.product(pose.turn, rotation.inverse(moment.pose.turn)))
            self._squares[outage] += np.square([*errors, math.degrees(math.hypot(*turn[:2]))])
            self._counts[outage] += 1
            self.samples += 1
            return errors[-1]
        return None

    def table(self, learned: Mapping[str, float]) -> str:
        """Return the closing table. `learned` is by input and figure, as `odom0.vx_scale`."""
        lines = [f"{'position RMSE, m':<20}{'with fixes':>12}{'in the outage':>15}"]
        names = *self._robot.rivals, "fused", "fused tilt, °"
        for name, squares in zip(names, self._squares.T, strict=True):
            pairs = zip(squares, self._counts, strict=True)
            cells = [f"{math.sqrt(total / count):.2f}" if count else "-" for total, count in pairs]
            lines += [f"{name:<20}{cells[0]:>12}{cells[1]:>15}"] * bool(squares.sum() > 1e-9)
        lines += ["", f"{'fault':<20}{'true':>12}{'learned':>15}"]
        for label, true, key in self._robot.faults():
            found = f"{learned[key]:.3f}" if key in learned else "not shown"
            lines.append(f"{label:<20}{true:>12.3f}{found:>15}")
        return "\n".join(lines)
