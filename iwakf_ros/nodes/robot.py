"""rover_node and drone_node: a simulated robot's sensors, and the score of `odometry/filtered`."""

import threading
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.node import Node

from iwakf_ros.localization.place import transform_of
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, declare, message_class, steady_timer
from iwakf_ros.parameters.settings import NO_FAULT, ROBOTS
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.fault_score import FaultScore
from iwakf_ros.scenarios.faults import FAULTS, inject
from iwakf_ros.scenarios.robot import Robot, RobotScore, message_of, truth_of
from iwakf_ros.scenarios.rover import Rover

# Simulated nanoseconds by which it may run ahead of the estimates, which keeps readings in order.
_LEAD = 10**9
# Seconds. Discovery is not mutual at one instant.
_SETTLE = 0.5
# Nanoseconds. A slow drive is stamped this long ago, like a bag, or it would look ever later.
_RECORDED = 3600 * 10**9
_PATIENCE, _PROGRESS_SECONDS = 15.0, 2.0


class RobotNode(Node):
    """Publishes once the fusion node listens, and ends when that has reported every message."""

    def __init__(self, name: str, robot: Robot, stop: threading.Event) -> None:
        super().__init__(f"{name}_node", automatically_declare_parameters_from_overrides=True)
        self._settings, self._stop = declare(self, lambda _: ROBOTS[name], read_only=True)[1], stop
        self._robot, self._sent, self._received = robot, 0, 0
        self._begin_drive()
        self._learned: dict[str, float] = {}
        self._began: float | None = None
        self._progressed, self._failed = time.monotonic(), False
        self._sensors = [
            self.create_publisher(message_class(KINDS[kind].type_name), topic, DEEP)
            for kind, topic in robot.inputs
        ]
        self._truth = self.create_publisher(Odometry, "ground_truth", DEEP)
        self.create_subscription(Odometry, "odometry/filtered", self._on_estimate, DEEP)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        steady_timer(self, 0.005, self._publish_due)
        steady_timer(self, _PROGRESS_SECONDS, self._report)

    def finish(self) -> int:
        """Print the closing table."""
        print(
            self._score.table(self._learned) if self._score.samples else "No estimate was scored.",
            flush=True,
        )
        if self._fault_score and self._score.samples:
            print(f"\n{self._fault_score.table()}", flush=True)
        if self._failed:
            print(f"Only {self._received} of {self._sent} messages arrived.", flush=True)
        return int(self._failed)

    def _begin_drive(self, delay: float = 0.0) -> None:
        """Let the drive begin in some seconds."""
        settings, robot = self._settings, self._robot
        start = self.get_clock().now().nanoseconds + round(delay * 1e9)
        if settings["speed"] < 1:
            start -= _RECORDED
        self._start = self._stamp = self._answered = max(start, 1)
        self._moments = robot.drive(settings["seed"], self._start)
        self._score = RobotScore(robot, self._start)
        self._fault_score: FaultScore | None = None
        if settings["fault"] != NO_FAULT:
            fault = FAULTS[settings["fault"]]
            self._moments = inject(fault, self._moments, self._start)
            self._fault_score = FaultScore(robot, fault)

    def _finished(self) -> bool:
        return bool(0 < self._settings["duration"] * 1e9 <= self._stamp - self._start)

    def _publish_due(self) -> None:
        now = time.monotonic()
        if self._began is None:
            ready = self.count_publishers(self.resolve_topic_name("odometry/filtered"))
            if ready and all(publisher.get_subscription_count() for publisher in self._sensors):
                self._began = self._progressed = now + _SETTLE
                self._begin_drive(_SETTLE)
            return
        due = min(
            self._start + (now - self._began) * self._settings["speed"] * 1e9,
            self._answered + _LEAD,
        )
        while self._stamp < due and not self._finished():
            moment = next(self._moments)
            self._score.add_moment(moment)
            self._stamp, self._sent = moment.stamp, self._sent + len(moment.said)
            for index, measured in moment.said:
                self._sensors[index].publish(
                    message_of(WRITER, self._robot.inputs[index][0], measured)
                )
            if len(moment.said) > 1 and self._truth.get_subscription_count():
                self._truth.publish(truth_of(WRITER, moment))

    def _on_estimate(self, message: Any) -> None:
        stamp, pose = stamp_of(message), message.pose.pose
        self._answered = min(stamp, self._stamp)
        if transform := transform_of(pose.position, pose.orientation):
            error = self._score.add_estimate(stamp, transform)
            if self._fault_score and error is not None:
                self._fault_score.add_error((stamp - self._start) / 1e9, error)

    def _on_diagnostics(self, message: Any) -> None:
        mine = f"{self.get_namespace().rstrip('/')}/fusion_node"
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.hardware_id == mine and "topic" in values:
                name = status.name.rpartition(" ")[2]
                numbers = (
                    (key, text) for key, text in values.items() if key not in ("topic", "verdict")
                )
                self._learned |= {f"{name}.{key}": float(text) for key, text in numbers}
                self._note_warning(name, status, values)
            elif status.hardware_id == mine and int(values.get("received", 0)) > self._received:
                self._received, self._progressed = int(values["received"]), time.monotonic()
        if self._finished() and self._received >= self._sent:
            self._stop.set()

    def _note_warning(self, name: str, status: Any, values: dict[str, str]) -> None:
        # Every input is warned of until its first message, which is no fault of the sensor's.
        if self._fault_score and status.level != DiagnosticStatus.OK and int(values["received"]):
            # The report's own stamp is in real time. The latest estimate dates it in the run's.
            seconds = (self._answered - self._start) / 1e9
            problem = status.message.removeprefix(f"{values['verdict']}; ")
            self._fault_score.add_warning(seconds, name, problem)

    def _report(self) -> None:
        if self._began is not None:
            print(f"{(self._stamp - self._start) / 1e9:>6.0f} s simulated", flush=True)
            if self._received < self._sent and time.monotonic() - self._progressed > _PATIENCE:
                self._failed = True
                self._stop.set()


RoverNode = partial(RobotNode, "rover", Rover())
DroneNode = partial(RobotNode, "drone", Drone())
