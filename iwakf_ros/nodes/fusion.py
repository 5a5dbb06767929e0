"""fusion_node: robot_localization's inputs in, and `odometry/filtered` and TF out."""

import sys
import threading
from collections.abc import Iterator
from typing import Any

from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.outputs import topics_of
from iwakf_ros.localization.settings import cautions, frame_names, ignored, inputs_of, schema_for
from iwakf_ros.nodes import arguments, qos
from iwakf_ros.nodes.fusion_outputs import HAS_TF, NO_TF, FusionOutputs
from iwakf_ros.nodes.fusion_session import FusionSession
from iwakf_ros.nodes.managed import ManagedNode
from iwakf_ros.parameters import parameter_files

# Seconds for which a sensor's messages wait for its mount. Discovery can take a few.
_MOUNT_TIMEOUT = 5.0


class FusionNode(ManagedNode):
    """See `ManagedNode`."""

    def __init__(self, stop: threading.Event) -> None:
        self.polled: set[Any] = set()
        """The subscriptions of the `Inbox`."""
        super().__init__(_default_name(), schema_for)
        log, topics = self.get_logger(), [source.topic for source in inputs_of(self.settings)]
        for caution in cautions(self.settings):
            log.warning(caution)
        if names := qos.without_effect(self, topics_of(self.settings), topics):
            log.warning(f"These name no topic or policy that can be set: {'; '.join(names)}")
        if unused := ignored(self.given):
            log.info(f"Not needed, and ignored: {'; '.join(unused)}")
        if not HAS_TF:
            base = frame_names(self.settings).base
            log.warning(f"{NO_TF}. Sensors count as mounted at {base}.")

    @property
    def subscriptions(self) -> Iterator[Any]:
        """The subscriptions that an executor is to serve."""
        return (item for item in super().subscriptions if item not in self.polled)

    @property
    def waitables(self) -> Iterator[Any]:
        """The waitables that it is to serve. A polled subscription's would wake it without end."""
        hidden = [handler for item in self.polled for handler in item.event_handlers]
        return (item for item in super().waitables if item not in hidden)

    def build(self) -> Fusion:
        """Return the filter."""
        fusion = Fusion(self.settings)
        fusion.place.mount_timeout = _MOUNT_TIMEOUT * HAS_TF
        return fusion

    def offer(self) -> FusionOutputs:
        """Return the publishers."""
        return FusionOutputs(self)

    def listen(self, estimator: Fusion, outputs: FusionOutputs) -> FusionSession:
        """Return the subscriptions."""
        return FusionSession(self, estimator, outputs)


def _default_name() -> str:
    """A launch file that gives ekf_node no name has its parameters under that node's default."""
    files = map(parameter_files.sections, arguments.files(sys.argv))
    names = {pattern.rpartition("/")[2] for sections in files for pattern in sections}
    wanted = ("fusion_node", "ekf_filter_node", "ukf_filter_node")
    return next((name for name in wanted if name in names), wanted[0])
