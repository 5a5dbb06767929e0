"""simulator_node: the seeded pendulum, as `measurement` and `ground_truth`."""

import threading
import time
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState

from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, declare, steady_timer
from iwakf_ros.parameters.settings import SIMULATOR
from iwakf_ros.scenarios.scenario import JOINT, Scenario, sample_count

# Discovery is not mutual at one instant, and a subscriber has other topics to match.
_SETTLE_SECONDS = 0.5
# Faster than real time, the simulator keeps within this many samples of a running estimator.
_LEAD = 200
_STALL_SECONDS = 2.0
_DELIVERY_SECONDS = 10.0


class SimulatorNode(Node):
    """Publishes a scenario, stamped in simulated time from the moment it starts."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("simulator_node", automatically_declare_parameters_from_overrides=True)
        self._settings = settings = declare(self, lambda _: SIMULATOR, read_only=True)[1]
        self._samples = Scenario.from_settings(settings).samples(settings["seed"])
        self._stop, self._total, self._sent = stop, sample_count(settings), 0
        self._step = round(settings["sample_period"] * 1e9)
        self._interval = settings["sample_period"] / settings["speed"]
        self._first_stamp = 0
        self._finished_at: float | None = None
        self._due: float | None = None
        self._answered, self._answered_at = 0, 0.0

        self._truth = self.create_publisher(JointState, "ground_truth", DEEP)
        self._measurement = self.create_publisher(JointState, "measurement", DEEP)
        if settings["speed"] > 1:
            self.create_subscription(JointState, "estimate", self._on_estimate, 1)
        steady_timer(self, min(max(self._interval, 0.002), 0.1), self._publish_due)
        if settings["wait_for_subscribers"]:
            self.get_logger().info(f"Waiting for {settings['wait_for_subscribers']} subscriber(s)")

    def finish(self) -> int:
        """There is nothing to save."""
        return 0

    def _stop_once_delivered(self, waited: float) -> None:
        # In short waits, since a subscriber that has exited never answers and signals must work.
        brief = Duration(seconds=0.02)
        delivered = all(p.wait_for_all_acked(brief) for p in (self._measurement, self._truth))
        if delivered or waited > _DELIVERY_SECONDS:
            self._stop.set()

    def _on_estimate(self, message: Any) -> None:
        self._answered = (stamp_of(message) - self._first_stamp) // self._step
        self._answered_at = time.monotonic()

    def _publish_due(self) -> None:
        now = time.monotonic()
        if self._due is None:
            wanted = self._settings["wait_for_subscribers"]
            if self._measurement.get_subscription_count() >= wanted:
                self._due = now + (_SETTLE_SECONDS if wanted else 0.0)
            return
        if self._finished_at is not None:
            self._stop_once_delivered(now - self._finished_at)
        for _ in range(_LEAD // 4):
            if now < self._due or self._finished_at is not None:
                return
            if self._sent - self._answered > _LEAD and now - self._answered_at < _STALL_SECONDS:
                self._due = now
                return
            self._publish()
            self._due += self._interval

    def _publish(self) -> None:
        if not self._sent:
            self._first_stamp = max(self.get_clock().now().nanoseconds, 1)
        stamp = self._first_stamp + self._sent * self._step
        measured, (angle, rate) = next(self._samples)
        self._truth.publish(WRITER.joint_state(stamp, [JOINT], [angle], [rate]))
        self._measurement.publish(WRITER.joint_state(stamp, [JOINT], [measured]))
        self._sent += 1
        if self._sent == self._total:
            self.get_logger().info(f"Published all {self._total} samples")
            self._finished_at = time.monotonic()
