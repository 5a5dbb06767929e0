"""What fusion_node listens to while it is active, and when it publishes."""

from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization import writer
from iwakf_ros.localization.contents import unpack
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import NO_POSITION, health
from iwakf_ros.localization.place import transform_of
from iwakf_ros.localization.troubles import UNDECIDED, is_undecided
from iwakf_ros.messages.diagnostics import ERROR, OK, WARN, Status, Trouble
from iwakf_ros.nodes import fusion_services
from iwakf_ros.nodes.common import message_class, now
from iwakf_ros.nodes.fusion_outputs import DEPTH, HAS_TF, NO_TF, TF, FusionOutputs
from iwakf_ros.nodes.source import why_silent

# Seconds without any message, after which the estimate is only a guess.
_SILENCE = 3.0


class FusionSession:
    """See `managed.Listening`."""

    def __init__(self, node: Any, fusion: Fusion, outputs: FusionOutputs) -> None:
        self._node, self.fusion, self._outputs = node, fusion, outputs
        self._settings = settings = fusion.settings
        self.enabled, self.fusing = not settings["disabled_at_startup"], True
        self._parked: Pose | None = None
        self._heard_at: int | None = None
        self._stamp, self._starts = 0, fusion.starts
        self._reliability = ReliabilityPolicy[settings["qos.reliability"].upper()]
        self._subscriptions = [
            node.create_subscription(
                message_class(source.type_name),
                source.topic,
                partial(self._on_message, i),
                QoSProfile(depth=max(source.queue_size, DEPTH), reliability=self._reliability),
            )
            for i, source in enumerate(fusion.inputs)
        ]
        self._subscriptions.append(
            node.create_subscription(PoseWithCovarianceStamped, "set_pose", self.set_pose, 10)
        )
        self._heard_tf: set[bool] = set()
        self._hear_tf(static=True)
        if fusion.place.world != fusion.place.odom:
            self._hear_tf()
        self._timer = node.create_timer(1 / settings["frequency"], self._publish)
        self._services = fusion_services.offer(node, self)
        topics = ", ".join(node.resolve_topic_name(source.topic) for source in fusion.inputs)
        node.get_logger().info(f"Ready: listening on {topics or 'nothing'}")

    def close(self) -> None:
        """Stop listening."""
        self._node.destroy_timer(self._timer)
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)
        for service in self._services:
            self._node.destroy_service(service)

    def trouble(self) -> Trouble | None:
        """See `managed.Listening`."""
        if not self.fusion.inputs:
            return ERROR, "no output: no input is configured, such as odom0, imu0 or gps0"
        if not (self.enabled and self.fusing):
            return OK, "toggled off" if self.enabled else "disabled: call the service enable"
        clock = self._node.get_clock()
        if clock.ros_time_is_active and not clock.now().nanoseconds:
            return WARN, "no output: use_sim_time is set but there is no /clock"
        if self._heard_at is None:
            return WARN, "no data"
        silence = (now(clock) - self._heard_at) / 1e9
        if silence > max(_SILENCE, self._settings["sensor_timeout"]):
            return ERROR, f"sensor timeout after {silence:.1f} s"
        problem = NO_TF if self._settings["publish_tf"] and not HAS_TF else self._outputs.problem
        note = NO_POSITION if self.fusion.filter.attitude_only else ""
        alarm = UNDECIDED if is_undecided(self.fusion) else ""
        level = WARN if problem or alarm else OK
        return level, "; ".join(filter(None, ("fusing", note, alarm, problem)))

    def report(self, values: dict[str, object], trouble: Trouble | None) -> list[Status]:
        """See `managed.Listening`."""
        fusion, items = self.fusion, health(self.fusion)
        for i, source in enumerate(fusion.inputs):
            if not fusion.received[i] and self.enabled:
                topic = self._node.resolve_topic_name(source.topic)
                reason = why_silent(self._node, topic, source.type_name, self._reliability)
                items[i] = items[i]._replace(problem=reason)
        self._outputs.publish_health(fusion.newest or 0, items)
        flow = {"received": sum(fusion.received), "published": self._outputs.published}
        return writer.statuses(items, flow | values, trouble)

    def set_pose(self, message: Any) -> None:
        """Take over a PoseWithCovarianceStamped."""
        place, frame = self.fusion.place, message.header.frame_id.lstrip("/")
        origin = place.origin(frame, self.fusion.newest or 0)
        pose = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        if origin is None or pose is None:
            self._hear_tf()
            cause = f"TF has no {place.world} to {frame}" if origin is None else "it is not finite"
            self._node.get_logger().warning(f"set_pose was ignored: {cause}")
            return
        pose = origin.then(pose)
        self.fusion.set_pose(pose, [float(v) for v in message.pose.covariance[::7]])
        self._parked = self._parked and self._parked._replace(transform=pose)

    def toggle(self, on: bool) -> bool:
        """Take or ignore the inputs from now on. Return whether that is a change."""
        changed, self.fusing = on != self.fusing, on
        if changed and not on and (pose := self.fusion.estimate(0)):
            self._parked = pose._replace(twist=(0.0,) * 6)
            self.fusion.restart(pose.transform)
        return changed

    def _hear_tf(self, static: bool = False) -> None:
        # /tf only where it is needed, since it can be the busiest topic on a robot.
        if HAS_TF and static not in self._heard_tf:
            self._heard_tf.add(static)
            durability = DurabilityPolicy.TRANSIENT_LOCAL if static else DurabilityPolicy.VOLATILE
            add_links = self.fusion.place.add_links
            self._subscriptions.append(
                self._node.create_subscription(
                    message_class(TF),
                    "/tf_static" if static else "/tf",
                    lambda message: add_links(message, static),
                    QoSProfile(depth=DEPTH, durability=durability),
                )
            )

    def _on_message(self, index: int, message: Any) -> None:
        if not (self.enabled and self.fusing):
            return
        fusion, received = self.fusion, now(self._node.get_clock())
        before = fusion.newest
        type_name = fusion.inputs[index].type_name
        fusion.add(index, unpack(message, type_name, received, fusion.events), received)
        if fusion.newest != before:
            self._heard_at, self._parked = received, None
        problem = fusion.readers[index].problem
        if problem and problem.missing_link:
            self._hear_tf()  # the missing link may be one that moves

    def _publish(self) -> None:
        fusion, settings, present = self.fusion, self._settings, now(self._node.get_clock())
        if self._parked and self._heard_at:
            stamp = self._parked.stamp + present - self._heard_at
            self._outputs.publish(fusion.place, self._parked._replace(stamp=stamp))
        if fusion.newest is None or self._heard_at is None:
            return
        if fusion.starts != self._starts:
            self._stamp, self._starts = 0, fusion.starts
        stamp, silence = fusion.newest, present - self._heard_at
        if settings["predict_to_current_time"] and 0 < present - stamp < 1e9 * _SILENCE:
            stamp = present
        elif silence > 1e9 * (settings["sensor_timeout"] or 1 / settings["frequency"]):
            stamp += silence
        # A prediction must not hold back the readings for long, as when a bag was paused.
        fresh = stamp > self._stamp or self._stamp - stamp > 1e9 * _SILENCE
        if fresh and (pose := fusion.estimate(stamp)) is not None:
            self._stamp = stamp
            self._outputs.publish(fusion.place, pose)
