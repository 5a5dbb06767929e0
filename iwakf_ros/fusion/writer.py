"""The fused pose and the inputs' health as messages."""

from typing import Any

import numpy as np

from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.filter import Pose
from iwakf_ros.fusion.frames import Transform
from iwakf_ros.fusion.health import SensorHealth
from iwakf_ros.messages.diagnostics import OK, WARN, Status, Trouble, node_status
from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.stream import rotation

_PLANE = np.ix_([0, 1, 5], [0, 1, 5])
_BESIDE = ("z", "roll", "pitch")


def transform_of(fusion: Fusion, pose: Pose) -> Transform:
    """Return the robot's frame in the world's."""
    z, roll, pitch = (fusion.tilt(name).value for name in _BESIDE)
    return Transform((pose.x, pose.y, z), rotation.from_angles(roll, pitch, pose.yaw))


def odometry(writer: MessageWriter, fusion: Fusion, pose: Pose) -> Any:
    """Return the message for `odometry/filtered`."""
    message = writer.stamped("nav_msgs/msg/Odometry", pose.stamp, fusion.place.world)
    message.child_frame_id = fusion.place.base
    _fill(message.pose.pose.position, message.pose.pose.orientation, transform_of(fusion, pose))
    z, roll, pitch = tilts = [fusion.tilt(name) for name in _BESIDE]
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    linear.x, linear.y, angular.z = map(float, pose.twist)
    linear.z, angular.x, angular.y = z.rate, roll.rate, pitch.rate
    for part, planar, beside in (
        (message.pose, pose.covariance[:3, :3], [tilt.variance for tilt in tilts]),
        (message.twist, pose.covariance[3:, 3:], [tilt.rate_variance for tilt in tilts]),
    ):
        covariance = np.diag([0.0, 0.0, *beside, 0.0])
        covariance[_PLANE] = planar
        part.covariance = covariance.ravel()
    return message


def tf(writer: MessageWriter, stamp: int, parent: str, child: str, transform: Transform) -> Any:
    """Return a TFMessage of one transform."""
    item = writer.stamped("geometry_msgs/msg/TransformStamped", stamp, parent)
    item.child_frame_id = child
    _fill(item.transform.translation, item.transform.rotation, transform)
    message = writer.new("tf2_msgs/msg/TFMessage")
    message.transforms = [item]
    return message


def statuses(
    health: list[SensorHealth], values: dict[str, object], trouble: Trouble | None
) -> list[Status]:
    """Return a status for the node, which `trouble` overrides, and then one per input."""
    found = []
    for item in health:
        evidence: dict[str, object] = {"topic": item.topic, "verdict": item.status, **item.counts}
        if item.test is not None:
            evidence["ljung_box_p_value"] = f"{item.test.p_value:.4g}"
            evidence["mean_nis"], evidence["tested_samples"] = (
                f"{item.test.nis:.4g}",
                item.test.samples,
            )
        evidence |= {name: f"{value:.4g}" for name, value in item.learned.items()}
        text = "; ".join(filter(None, (item.status, item.problem)))
        found.append(Status(f"sensor {item.name}", WARN if item.problem else OK, text, evidence))
    problems = [f"{item.name}: {item.problem}" for item in health if item.problem]
    level, text = trouble or (WARN if problems else OK, "fusing")
    return [node_status((level, "; ".join([text, *problems])), values), *found]


def _fill(point: Any, quaternion: Any, transform: Transform) -> None:
    point.x, point.y, point.z = map(float, transform.shift)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, transform.turn)
