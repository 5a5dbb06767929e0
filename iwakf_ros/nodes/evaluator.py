"""evaluator_node: scores `estimate` against `ground_truth`, beside the fixed filters."""

import threading
import time
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import JointState

from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, declare, steady_timer
from iwakf_ros.parameters.settings import SIMULATOR
from iwakf_ros.scenarios.scenario import Scenario, sample_count
from iwakf_ros.scenarios.score import Score

_PROGRESS_SECONDS = 2.0
# A finite run that falls silent for this long has lost its last samples.
_PATIENCE_SECONDS = 10.0


class EvaluatorNode(Node):
    """Pairs the three topics by stamp. It takes the simulator's parameters."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("evaluator_node", automatically_declare_parameters_from_overrides=True)
        settings = declare(self, lambda _: SIMULATOR, read_only=True)[1]
        self._score = Score(Scenario.from_settings(settings))
        self._stop, self._total = stop, sample_count(settings)
        self._patience = _PATIENCE_SECONDS + settings["sample_period"] / settings["speed"]
        self._waiting: dict[int, dict[str, Any]] = {}
        self._heard_at, self._stamp = 0.0, 0

        self._ratios = self.create_publisher(JointState, "~/performance_ratio", 10)
        for topic in ("ground_truth", "estimate"):
            self.create_subscription(JointState, topic, partial(self._on_state, topic), DEEP)
        self.create_subscription(JointState, "iwakf_node/innovation", self._on_innovation, DEEP)
        self._joining = steady_timer(self, 0.05, self._join)
        steady_timer(self, _PROGRESS_SECONDS, self._report)

    def finish(self) -> int:
        """Print the closing table."""
        print(self._score.table() if self._score.samples else "No sample was scored.", flush=True)
        if self._gave_up():
            print(f"Only {self._score.samples} of {self._total} samples arrived.", flush=True)
            return 1
        return 0

    def _join(self) -> None:
        # The simulator may start once this subscription exists, so the estimator must be known.
        if self.count_publishers(self.resolve_topic_name("estimate")):
            self._joining.cancel()
            self.create_subscription(JointState, "measurement", self._on_measurement, DEEP)

    def _on_measurement(self, message: Any) -> None:
        if message.position:
            self._pair(message, "fixed", self._score.filter(message.position[0]))

    def _on_state(self, topic: str, message: Any) -> None:
        if message.position and message.velocity:
            self._pair(message, topic, [message.position[0], message.velocity[0]])

    def _on_innovation(self, message: Any) -> None:
        if message.position:
            self._score.add_innovation(message.position[0])

    def _pair(self, message: Any, key: str, value: Any) -> None:
        self._heard_at, self._stamp = time.monotonic(), stamp_of(message)
        found = self._waiting.setdefault(self._stamp, {})
        found[key] = value
        if len(found) == 3:
            del self._waiting[self._stamp]
            self._score.add([*found["fixed"], found["estimate"]], found["ground_truth"])
            if self._score.samples == self._total:
                self._stop.set()
        elif len(self._waiting) > DEEP.depth:
            del self._waiting[next(iter(self._waiting))]

    def _gave_up(self) -> bool:
        incomplete = self._heard_at > 0 and self._score.samples < self._total
        return incomplete and time.monotonic() - self._heard_at > self._patience

    def _report(self) -> None:
        if self._gave_up():
            self._stop.set()
        elif self._score.samples:
            ratios, done = self._score.ratios(), self._score.samples
            self._ratios.publish(WRITER.numbers(self._stamp, ratios))
            progress = f"{done:>6}/{self._total}" if self._total else f"{done:>6}"
            figures = "  ".join(f"{name} {value:.3f}" for name, value in ratios.items())
            print(f"{progress} samples  {figures}", flush=True)
