"""fusion_node: robot_localization's inputs in, and `odometry/filtered` and TF out."""

import math
import sys
import threading
from functools import partial
from importlib.util import find_spec
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from iwakf_ros import parameter_files
from iwakf_ros.fusion import writer
from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.filter import Pose
from iwakf_ros.fusion.frames import IDENTITY, Transform
from iwakf_ros.fusion.health import health
from iwakf_ros.fusion.settings import TYPES, ignored, schema_for
from iwakf_ros.messages.diagnostics import ERROR, WARN, Status, Trouble
from iwakf_ros.nodes import arguments
from iwakf_ros.nodes.common import WRITER, message_class, now
from iwakf_ros.nodes.managed import ManagedNode
from iwakf_ros.nodes.source import why_silent
from iwakf_ros.stream import rotation

_TF = "tf2_msgs/msg/TFMessage"
_HAS_TF = find_spec("tf2_msgs") is not None
_NO_TF = "tf2_msgs is not installed, so no TF is published or read"
_LEAST_DEPTH = 100
# Seconds without any message, after which the estimate is only a guess.
_SILENCE = 3.0


class FusionNode(ManagedNode):
    """See `ManagedNode`."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__(_default_name(), schema_for)
        log, fusion = self.get_logger(), self.build()
        if unused := ignored(self.given, fusion.inputs):
            log.info(f"Not needed, and ignored: {'; '.join(unused)}")
        if not self.settings["two_d_mode"]:
            log.info(
                "two_d_mode is false: height, roll and pitch follow their sensors as filtered "
                "channels. The motion is fused in the plane: this is not a 3D inertial filter."
            )
        if not _HAS_TF:
            log.warning(f"{_NO_TF}. Sensors count as mounted at {fusion.place.base}.")

    def build(self) -> Fusion:
        """Return the filter."""
        return Fusion(self.settings)

    def offer(self) -> "_Outputs":
        """Return the publishers."""
        return _Outputs(self)

    def listen(self, estimator: Fusion, outputs: "_Outputs") -> "_Session":
        """Return the subscriptions."""
        return _Session(self, estimator, outputs)


def _default_name() -> str:
    """A launch file that gives ekf_node no name has its parameters under that node's default."""
    files = map(parameter_files.sections, arguments.files(sys.argv))
    names = {pattern.rpartition("/")[2] for sections in files for pattern in sections}
    return (
        "ekf_filter_node"
        if "ekf_filter_node" in names and "fusion_node" not in names
        else "fusion_node"
    )


class _Outputs:
    def __init__(self, node: Any) -> None:
        self._node, self._settings = node, node.settings
        self._odometry = node.create_publisher(Odometry, "odometry/filtered", _LEAST_DEPTH)
        self._tf = None
        if _HAS_TF and self._settings["publish_tf"]:
            self._tf = node.create_publisher(message_class(_TF), "/tf", _LEAST_DEPTH)
        self.published, self.problem = 0, ""

    def publish(self, fusion: Fusion, pose: Pose) -> None:
        self._odometry.publish(writer.odometry(WRITER, fusion, pose))
        self.published += 1
        if self._tf is None:
            return
        place, transform, child = fusion.place, writer.transform_of(fusion, pose), fusion.place.base
        if place.world != place.odom:
            if (below := place.frames.at(place.base, place.odom, pose.stamp)) is None:
                self.problem = (
                    f"no {place.world} to {place.odom} is published, "
                    f"since TF has no {place.odom} to {place.base}"
                )
                return
            transform, child, self.problem = transform.then(below), place.odom, ""
        stamp = pose.stamp + round(self._settings["transform_time_offset"] * 1e9)
        self._tf.publish(writer.tf(WRITER, stamp, place.world, child, transform))

    def close(self) -> None:
        for publisher in filter(None, (self._odometry, self._tf)):
            self._node.destroy_publisher(publisher)


class _Session:
    def __init__(self, node: Any, fusion: Fusion, outputs: _Outputs) -> None:
        self._node, self._fusion, self._outputs = node, fusion, outputs
        self._settings = settings = fusion.settings
        self._heard_at: int | None = None
        self._stamp, self._filter = 0, fusion.filter
        self._reliability = ReliabilityPolicy[settings["qos.reliability"].upper()]
        self._subscriptions = [
            node.create_subscription(
                message_class(TYPES[source.kind]),
                source.topic,
                partial(self._on_message, i),
                QoSProfile(
                    depth=max(source.queue_size, _LEAST_DEPTH), reliability=self._reliability
                ),
            )
            for i, source in enumerate(fusion.inputs)
        ]
        self._subscriptions.append(
            node.create_subscription(PoseWithCovarianceStamped, "set_pose", self._on_set_pose, 10)
        )
        self._hears_tf = False
        self._hear("/tf_static", DurabilityPolicy.TRANSIENT_LOCAL)
        if fusion.place.world != fusion.place.odom:
            self._hear_tf()
        self._timer = node.create_timer(1 / settings["frequency"], self._publish)
        topics = ", ".join(node.resolve_topic_name(source.topic) for source in fusion.inputs)
        node.get_logger().info(f"Ready: listening on {topics or 'nothing'}")

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def trouble(self) -> Trouble | None:
        if not self._fusion.inputs:
            return ERROR, "no output: no input is configured, such as odom0, imu0 or gps0"
        clock = self._node.get_clock()
        if clock.ros_time_is_active and not clock.now().nanoseconds:
            return WARN, "no output: use_sim_time is set but there is no /clock"
        if self._heard_at is None:
            return WARN, "no data"
        if (silence := (now(clock) - self._heard_at) / 1e9) > max(
            _SILENCE, self._settings["sensor_timeout"]
        ):
            return ERROR, f"sensor timeout after {silence:.1f} s"
        problem = _NO_TF if self._settings["publish_tf"] and not _HAS_TF else self._outputs.problem
        return (WARN, f"fusing; {problem}") if problem else None

    def report(self, values: dict[str, object], trouble: Trouble | None) -> list[Status]:
        fusion, items = self._fusion, health(self._fusion)
        for i, source in enumerate(fusion.inputs):
            if not fusion.received[i]:
                topic = self._node.resolve_topic_name(source.topic)
                reason = why_silent(self._node, topic, TYPES[source.kind], self._reliability)
                items[i] = items[i]._replace(problem=reason)
            elif fusion.readers[i].problem:
                self._hear_tf()  # the missing link may be one that moves
        flow = {"received": sum(fusion.received), "published": self._outputs.published}
        return writer.statuses(items, flow | values, trouble)

    def _hear(self, topic: str, durability: Any) -> None:
        if _HAS_TF:
            qos, frames = (
                QoSProfile(depth=_LEAST_DEPTH, durability=durability),
                self._fusion.place.frames,
            )
            self._subscriptions.append(
                self._node.create_subscription(message_class(_TF), topic, frames.add, qos)
            )

    def _hear_tf(self) -> None:
        # Only where it is needed, since /tf can be the busiest topic on a robot.
        if not self._hears_tf:
            self._hears_tf = True
            self._hear("/tf", DurabilityPolicy.VOLATILE)

    def _on_message(self, index: int, message: Any) -> None:
        fusion, received = self._fusion, now(self._node.get_clock())
        before = fusion.newest
        fusion.add(index, fusion.readers[index].unpack(message, received))
        if fusion.newest != before:
            self._heard_at = received

    def _on_set_pose(self, message: Any) -> None:
        place, frame = self._fusion.place, message.header.frame_id.lstrip("/")
        origin = IDENTITY if frame in ("", place.world) else place.frames.latest(place.world, frame)
        p, q = message.pose.pose.position, message.pose.pose.orientation
        angles = rotation.to_angles(
            (q.x, q.y, q.z, q.w) if q.x or q.y or q.z or q.w else IDENTITY.turn
        )
        if origin is None or not abs(p.x) + abs(p.y) + abs(sum(angles)) < 1e9:
            self._hear_tf()
            cause = f"TF has no {place.world} to {frame}" if origin is None else "it is not finite"
            self._node.get_logger().warning(f"set_pose was ignored: {cause}")
            return
        pose = origin.then(Transform((p.x, p.y, 0.0), rotation.from_angles(*angles)))
        variance = float(message.pose.covariance[0])
        variance = variance if 0 < variance < math.inf else 0.0
        self._fusion.set_pose(complex(*pose.shift[:2]), rotation.to_angles(pose.turn)[2], variance)

    def _publish(self) -> None:
        fusion, settings = self._fusion, self._settings
        if fusion.newest is None or self._heard_at is None:
            return
        if fusion.filter is not self._filter:
            self._stamp, self._filter = 0, fusion.filter  # time or the filter has started over
        present = now(self._node.get_clock())
        stamp, silence = fusion.newest, present - self._heard_at
        if settings["predict_to_current_time"] and 0 < present - stamp < 1e9 * _SILENCE:
            stamp = present
        elif silence > 1e9 * (settings["sensor_timeout"] or 1 / settings["frequency"]):
            stamp += silence
        # A prediction must not hold back the readings for long, as when a bag was paused.
        fresh = stamp > self._stamp or self._stamp - stamp > 1e9 * _SILENCE
        if fresh and (pose := fusion.estimate(stamp)) is not None:
            self._stamp = stamp
            self._outputs.publish(fusion, pose)
