"""conductor_node: starts a paused bag player once the estimator hears it, and counts samples."""

import threading
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rosbag2_interfaces.srv import Resume

from iwakf_ros.nodes.common import declare, steady_timer
from iwakf_ros.parameters.schema import Parameter, Schema

_SCHEMA = Schema(
    Parameter("player", "", "The player's node name."),
    Parameter("topic", "", "The topic that is filtered."),
    Parameter("listened", (), "Further topics that must have a subscriber.", item=str),
    Parameter("samples", 0, "How many messages the bag holds on `topic`.", 0),
)
# Reports in a row without a new sample, after the player has gone, that mean none will come.
_STALLED_REPORTS = 5


class ConductorNode(Node):
    """Follows the estimator through its diagnostics."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("conductor_node", automatically_declare_parameters_from_overrides=True)
        self._settings, self._stop = declare(self, lambda _: _SCHEMA, read_only=True)[1], stop
        self._estimator = f"{self.get_namespace().rstrip('/')}/iwakf_node"
        self._resume = self.create_client(Resume, f"/{self._settings['player']}/resume")
        self._heard = self._playing = self._judged = False
        self._received = self._stalled = 0
        self._request: Any = None
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self._starter = steady_timer(self, 0.5, self._start)

    def finish(self) -> int:
        """Fail if the estimator did not get exactly the bag's samples."""
        wanted, topic = self._settings["samples"], self._settings["topic"]
        print(
            f"The estimator received {self._received} of the {wanted} messages on {topic}.",
            flush=True,
        )
        return int(self._judged and self._received != wanted)

    def _start(self) -> None:
        listened = all(map(self.count_subscribers, self._settings["listened"]))
        if self._playing or (self._request is not None and self._request.done()):
            self._playing = True
            self._starter.cancel()
        elif self._heard and listened and self._resume.service_is_ready():
            # Asked again until it answers, since a first request can get lost in discovery.
            self._request = self._resume.call_async(Resume.Request())

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.hardware_id == self._estimator and "received" in values:
                self._heard |= int(values["publishers"]) > 0
                self._follow(int(values["received"]))

    def _follow(self, received: int) -> None:
        self._playing |= self._request is not None and received > 0
        ended = self._playing and self._settings["player"] not in self.get_node_names()
        self._stalled = self._stalled + 1 if ended and received == self._received else 0
        self._received = received
        if self._stalled >= (1 if received >= self._settings["samples"] else _STALLED_REPORTS):
            self._judged = True
            self._stop.set()
