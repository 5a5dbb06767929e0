"""What fusion_node listens to while it is active, and when it publishes."""

import time
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization import writer
from iwakf_ros.localization.contents import unpack
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import NO_POSITION, health
from iwakf_ros.localization.pacing import Pacing
from iwakf_ros.localization.place import add_links, transform_of
from iwakf_ros.localization.serialized import unpack_serialized
from iwakf_ros.localization.troubles import UNDECIDED, is_undecided
from iwakf_ros.messages.diagnostics import ERROR, OK, WARN, Status, Trouble
from iwakf_ros.nodes import fusion_services, inbox, qos
from iwakf_ros.nodes.common import message_class, now, steady_timer
from iwakf_ros.nodes.fusion_outputs import DEPTH, HAS_TF, NO_TF, TF, FusionOutputs
from iwakf_ros.nodes.source import why_silent

# Seconds without any message, after which the estimate is only a guess.
_SILENCE = 3.0
# Seconds between batches of input while no estimate is due, as when simulated time is paused.
_IDLE_PERIOD = 0.1
# The share of the time between two batches that one may take, and the seconds that it always may.
_INPUT_SHARE, _LEAST_INPUT_TIME = 0.7, 0.005
# Seconds for which a pose that is set waits for its frame to appear in TF.
_FRAME_TIMEOUT = 5.0


class FusionSession:
    """See `managed.Listening`."""

    def __init__(self, node: Any, fusion: Fusion, outputs: FusionOutputs) -> None:
        self._node, self.fusion, self._outputs = node, fusion, outputs
        self._settings = settings = fusion.settings
        self.enabled, self.fusing = not settings["disabled_at_startup"], True
        self._parked: Pose | None = None
        self._heard_at: int | None = None
        self._pacing = Pacing(fusion)
        self._taken = 0, 0
        """When the inputs were last taken, by the node's clock and by the monotonic one."""
        self._unplaced: tuple[Any, float] | None = None
        """A pose to set whose frame TF lacks, and the monotonic time at which it is given up."""
        self._reliability = ReliabilityPolicy[settings["qos.reliability"].upper()]
        self._inbox, period = inbox.Inbox(node, fusion.events), 1 / settings["frequency"]
        self._input_time = max(_INPUT_SHARE * min(period, _IDLE_PERIOD), _LEAST_INPUT_TIME)
        for i, source in enumerate(fusion.inputs):
            kind, depth = message_class(source.type_name), max(source.queue_size, inbox.DEPTH)
            self._inbox.subscribe(
                kind,
                source.topic,
                partial(self._on_message, i, kind),
                QoSProfile(depth=depth, reliability=self._reliability),
                **qos.overriding(node, source.topic, "subscription"),
            )
        self._subscriptions = [
            node.create_subscription(PoseWithCovarianceStamped, "set_pose", self.set_pose, 10)
        ]
        if HAS_TF:
            latched = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._subscriptions.append(
                node.create_subscription(message_class(TF), "/tf_static", self._on_mounts, latched)
            )
        self._hears_tf = False
        if fusion.place.world != fusion.place.odom:
            self._hear_tf()
        self._timers = [
            node.create_timer(period, self._publish),
            steady_timer(node, _IDLE_PERIOD, self._take_inputs_if_idle),
        ]
        self._services = fusion_services.offer(node, self)
        topics = ", ".join(node.resolve_topic_name(source.topic) for source in fusion.inputs)
        node.get_logger().info(f"Ready: listening on {topics or 'nothing'}")

    def close(self) -> None:
        """Stop listening."""
        self._inbox.close()
        for timer in self._timers:
            self._node.destroy_timer(timer)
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
        """Take over a PoseWithCovarianceStamped, as soon as TF has its frame."""
        self._unplaced = message, time.monotonic() + _FRAME_TIMEOUT * HAS_TF
        self._take_inputs()

    def toggle(self, on: bool) -> bool:
        """Take or ignore the inputs from now on. Return whether that is a change."""
        self._take_inputs()
        changed, self.fusing = on != self.fusing, on
        if changed and not on and (pose := self.fusion.estimate(0)):
            self._heard_at = now(self._node.get_clock())
            stamp = max(self.fusion.clock.present(self._heard_at), pose.stamp)
            self._parked = pose._replace(stamp=stamp, twist=(0.0,) * 6)
            self.fusion.restart(pose.transform)
        return changed

    def _place(self, message: Any, deadline: float) -> None:
        """Set a pose, give it up, or leave it waiting for its frame."""
        place, frame = self.fusion.place, message.header.frame_id.lstrip("/")
        origin = place.origin(frame, self.fusion.newest or 0)
        pose = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        if origin is None and time.monotonic() < deadline:
            self._hear_tf()
            return
        self._unplaced = None
        if origin is None or pose is None:
            cause = f"TF has no {place.world} to {frame}" if origin is None else "it is not finite"
            self._node.get_logger().warning(f"set_pose was ignored: {cause}")
            return
        pose = origin.then(pose)
        self.fusion.set_pose(pose, [float(v) for v in message.pose.covariance[::7]])
        self._parked = self._parked and self._parked._replace(transform=pose)

    # Input.

    def _hear_tf(self) -> None:
        # /tf only where it is needed, since it can be the busiest topic on a robot.
        if HAS_TF and not self._hears_tf:
            self._hears_tf = True
            self._inbox.subscribe(message_class(TF), "/tf", self._on_links, inbox.DEPTH)

    def _on_mounts(self, message: Any) -> None:
        add_links(self.fusion.place.frames, message, static=True)

    def _on_links(self, data: bytes, received: int) -> None:
        add_links(
            self.fusion.place.frames, deserialize_message(data, message_class(TF)), static=False
        )

    def _take_inputs_if_idle(self) -> None:
        if time.monotonic_ns() - self._taken[1] > 1e9 * _IDLE_PERIOD / 2:
            self._take_inputs()

    def _take_inputs(self) -> None:
        """Fuse what has arrived, for a limited time."""
        fusion, clock = self.fusion, self._node.get_clock()
        fusion.clock.simulated, received = clock.ros_time_is_active, clock.now().nanoseconds
        (before, then), self._taken = self._taken, (received, time.monotonic_ns())
        gained = received - before - (self._taken[1] - then)
        if before and not fusion.clock.simulated and gained > fusion.time_limits.lead:
            fusion.fuse(fusion.clock.skip_to(received))
        is_done = self._inbox.handle(received, self._input_time)
        if is_done and received:
            fusion.fuse(fusion.clock.advance(received))
        # A pose is set after the messages that came before it.
        if self._unplaced and (is_done or time.monotonic() > self._unplaced[1] + _IDLE_PERIOD):
            self._place(*self._unplaced)

    def _on_message(self, index: int, kind: Any, data: bytes, received: int) -> None:
        """Fuse a serialized message. `received` is 0 while simulated time has not begun."""
        if not (self.enabled and self.fusing):
            return
        fusion, arrival = self.fusion, received or time.time_ns()
        type_name = fusion.inputs[index].type_name
        if (measured := unpack_serialized(data, type_name)) is None:
            message = deserialize_message(data, kind)
            measured = unpack(message, type_name, fusion.clock.present(arrival), fusion.events)
        if fusion.add(index, measured, received or None):
            self._heard_at, self._parked = arrival, None
        problem = fusion.readers[index].problem
        if problem and problem.missing_link:
            self._hear_tf()  # the missing link may be one that moves

    # Output.

    def _publish(self) -> None:
        self._take_inputs()
        fusion, received = self.fusion, now(self._node.get_clock())
        if self._parked and self._heard_at:
            stamp = self._parked.stamp + received - self._heard_at
            self._outputs.publish(fusion.place, self._parked._replace(stamp=stamp))
        if pose := self._pacing.estimate(received):
            self._outputs.publish(fusion.place, pose)
