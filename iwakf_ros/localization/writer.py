"""The fused pose and the inputs' health as messages."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.fusion.state import POSE, POSITION, TWIST
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization.health import SensorHealth
from iwakf_ros.localization.place import Place
from iwakf_ros.messages.diagnostics import OK, WARN, Status, Trouble, node_status
from iwakf_ros.messages.writer import MessageWriter, named_autocorrelations

_COVARIANCE_KNOWN = 3


def odometry(writer: MessageWriter, place: Place, pose: Pose) -> Any:
    """Return the message for `odometry/filtered`."""
    message = writer.stamped("nav_msgs/msg/Odometry", pose.stamp, place.world)
    message.child_frame_id = place.output
    _fill(message.pose.pose.position, message.pose.pose.orientation, pose.transform)
    _fill_pair(message.twist.twist, pose.twist)
    message.pose.covariance = pose.covariance[POSE, POSE].ravel()
    message.twist.covariance = pose.covariance[TWIST, TWIST].ravel()
    return message


def tf(writer: MessageWriter, stamp: int, parent: str, child: str, transform: Transform) -> Any:
    """Return a TFMessage of one transform."""
    item = writer.stamped("geometry_msgs/msg/TransformStamped", stamp, parent)
    item.child_frame_id = child
    _fill(item.transform.translation, item.transform.rotation, transform)
    message = writer.new("tf2_msgs/msg/TFMessage")
    message.transforms = [item]
    return message


def path(
    writer: MessageWriter, stamp: int, frame: str, poses: Iterable[tuple[int, Transform]]
) -> Any:
    """Return a Path of stamped poses."""
    message = writer.stamped("nav_msgs/msg/Path", stamp, frame)
    for at, transform in poses:
        message.poses.append(item := writer.stamped("geometry_msgs/msg/PoseStamped", at, frame))
        _fill(item.pose.position, item.pose.orientation, transform)
    return message


def fix(writer: MessageWriter, place: Place, datum: Datum, pose: Pose) -> Any:
    """Return the message for `gps/filtered`."""
    message = writer.stamped("sensor_msgs/msg/NavSatFix", pose.stamp, place.output)
    message.latitude, message.longitude, message.altitude = datum.from_map(*pose.transform.shift)
    c, s = math.cos(datum.heading), math.sin(datum.heading)
    turn = np.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])
    message.position_covariance = (turn @ pose.covariance[POSITION, POSITION] @ turn.T).ravel()
    message.status.status, message.position_covariance_type = 0, _COVARIANCE_KNOWN
    return message


class Acceleration:
    """The low-pass filtered derivative of the published twist, and a running variance of it."""

    _TIME_CONSTANT = 0.25

    def __init__(self) -> None:
        self._last: Pose | None = None
        self._mean, self._variance = np.zeros(6), np.zeros(6)

    def message(self, writer: MessageWriter, place: Place, pose: Pose) -> Any:
        """Return the message for `accel/filtered`."""
        last, self._last = self._last, pose
        if last is not None and (dt := (pose.stamp - last.stamp) / 1e9) > 0:
            gain = 1 - math.exp(-dt / self._TIME_CONSTANT)
            step = gain * (np.subtract(pose.twist, last.twist) / dt - self._mean)
            self._mean += step
            self._variance += gain * (step**2 - self._variance)
        name = "geometry_msgs/msg/AccelWithCovarianceStamped"
        message = writer.stamped(name, pose.stamp, place.output)
        _fill_pair(message.accel.accel, self._mean)
        message.accel.covariance = np.diag(self._variance + 1e-9).ravel()
        return message


def autocorrelation(writer: MessageWriter, stamp: int, health: list[SensorHealth]) -> Any:
    """Return the message for `~/autocorrelation`."""
    tests = {f"{item.name}/{axis}": test for item in health for axis, test in item.tests.items()}
    return writer.numbers(stamp, named_autocorrelations(tests))


def statuses(
    health: list[SensorHealth], values: dict[str, object], trouble: Trouble | None
) -> list[Status]:
    """Return a status for the node, which `trouble` overrides, and then one per input."""
    found = []
    for item in health:
        evidence: dict[str, object] = {"topic": item.topic, "verdict": item.status, **item.counts}
        if item.test is not None:
            evidence["ljung_box_p_value"] = f"{item.test.p_value:.4g}"
            evidence["mean_nis"] = f"{item.test.nis:.4g}"
            evidence["tested_samples"] = item.test.samples
        for axis, test in item.tests.items():
            evidence[f"{axis}_ljung_box_p_value"] = f"{test.p_value:.4g}"
            evidence[f"{axis}_mean_nis"] = f"{test.nis:.4g}"
        evidence |= {name: f"{value:.4g}" for name, value in item.learned.items()}
        for name, (_, std, shown) in item.calibrations.items():
            evidence |= {f"{name}_std": f"{std:.2g}", f"{name}_shown": int(shown)}
        text = "; ".join(filter(None, (item.status, item.problem)))
        found.append(Status(f"sensor {item.name}", WARN if item.problem else OK, text, evidence))
    problems = [f"{item.name}: {item.problem}" for item in health if item.problem]
    level, text = trouble or (OK, "fusing")
    level = max(level, WARN) if problems else level
    return [node_status((level, "; ".join([text, *problems])), values), *found]


def _fill(point: Any, quaternion: Any, transform: Transform) -> None:
    point.x, point.y, point.z = map(float, transform.shift)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, transform.turn)


def _fill_pair(pair: Any, values: Any) -> None:
    linear, angular = pair.linear, pair.angular
    linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = map(float, values)
