"""The estimator's publishers."""

import time
from typing import Any

from sensor_msgs.msg import JointState

from iwakf_ros.messages.layouts import FILTERED_TYPES
from iwakf_ros.messages.writer import PER_SAMPLE, PERIODIC
from iwakf_ros.nodes.common import WRITER, message_class
from iwakf_ros.nodes.wire import WireWriter
from iwakf_ros.stream.health import Health
from iwakf_ros.stream.result import Result

# Counting subscribers for every message is a noticeable part of a fast stream's cost.
_ASK_SECONDS = 0.02


class Outputs:
    """Reliable publishers. Apart from `estimate`, a message is built only if someone listens."""

    def __init__(self, node: Any, depth: int) -> None:
        self._node, self._depth = node, max(depth, 100)
        self.published = 0
        self._wire = WireWriter()
        self._estimate = node.create_publisher(JointState, "estimate", self._depth)
        self._per_sample = {self._private(name): f for name, f in PER_SAMPLE.items()}
        self._periodic = {self._private(name): f for name, f in PERIODIC.items()}
        self._wanted: list[Any] = []
        self._asked_at = 0.0
        self._filtered: Any = None
        self._input_type = ""

    def _private(self, name: str) -> Any:
        return self._node.create_publisher(JointState, f"~/{name}", self._depth)

    def set_input_type(self, type_name: str) -> None:
        """Offer the standard message that matches this input, if there is one."""
        if type_name == self._input_type:
            return
        if self._filtered is not None:
            self._node.destroy_publisher(self._filtered)
        self._filtered, self._input_type, self._asked_at = None, type_name, 0.0
        if type_name in FILTERED_TYPES:
            kind = message_class(FILTERED_TYPES[type_name])
            self._filtered = self._node.create_publisher(
                kind, "estimate/with_covariance", self._depth
            )

    def publish(self, result: Result) -> None:
        """Publish one sample's estimates."""
        message = self._wire.estimate(result) if result.parts else None
        if message is None:
            return
        self._estimate.publish(message)
        self.published += 1
        if (now := time.monotonic()) - self._asked_at > _ASK_SECONDS:
            optional = filter(None, (self._filtered, *self._per_sample))
            self._wanted, self._asked_at = [p for p in optional if p.get_subscription_count()], now
        for publisher in self._wanted:
            if publisher is self._filtered:
                publisher.publish(WRITER.filtered(self._input_type, result))
            else:
                publisher.publish(WRITER.numbers(result.stamp, self._per_sample[publisher](result)))

    def publish_health(self, stamp: int, health: list[Health]) -> None:
        """Publish the evidence of whiteness."""
        for publisher, numbers in self._periodic.items():
            if health and publisher.get_subscription_count():
                publisher.publish(WRITER.numbers(stamp, numbers(health)))

    def close(self) -> None:
        """Withdraw every topic."""
        self.set_input_type("")
        for publisher in (self._estimate, *self._per_sample, *self._periodic):
            self._node.destroy_publisher(publisher)
