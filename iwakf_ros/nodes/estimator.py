"""iwakf_node: one topic in, and its estimate out."""

import threading

from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.nodes.managed import ManagedNode
from iwakf_ros.nodes.outputs import Outputs
from iwakf_ros.nodes.session import Session
from iwakf_ros.parameters.settings import ESTIMATOR, full_type
from iwakf_ros.stream.estimator import Estimator


class EstimatorNode(ManagedNode):
    """See `ManagedNode`."""

    def __init__(self, stop: threading.Event) -> None:
        super().__init__("iwakf_node", lambda _: ESTIMATOR)

    def build(self) -> Estimator:
        """Return the estimator, having checked its channels against a given type."""
        estimator, kind = Estimator(self.settings), self.settings["measurement.type"]
        if kind != "auto":
            MessageReader(full_type(kind), self.settings, estimator.events)
        return estimator

    def offer(self) -> Outputs:
        """Return the publishers."""
        return Outputs(self, self.settings["qos.depth"])

    def listen(self, estimator: Estimator, outputs: Outputs) -> Session:
        """Return the subscriptions."""
        return Session(self, estimator, outputs)
