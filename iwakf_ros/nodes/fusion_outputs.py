"""fusion_node's publishers."""

from importlib.util import find_spec
from typing import Any

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization import outputs, writer
from iwakf_ros.localization.health import SensorHealth
from iwakf_ros.localization.place import Place
from iwakf_ros.nodes import qos
from iwakf_ros.nodes.common import WRITER, message_class

TF = outputs.TYPES[outputs.TF]
HAS_TF = find_spec("tf2_msgs") is not None
NO_TF = "tf2_msgs is not installed, so no TF is published or read"
DEPTH = 100


class FusionOutputs:
    """The publishers that the settings ask for."""

    def __init__(self, node: Any) -> None:
        self._node, self._outputs = node, outputs.Outputs(node.settings, WRITER)
        self._publishers = {
            topic: node.create_publisher(
                message_class(outputs.TYPES[topic]),
                topic,
                DEPTH,
                **qos.overriding(node, topic, "publisher"),
            )
            for topic in outputs.topics_of(node.settings)
            if HAS_TF or topic != outputs.TF
        }
        self.published = 0

    @property
    def problem(self) -> str:
        """Why no transform is published, if none is."""
        return self._outputs.problem

    def publish(self, place: Place, pose: Pose) -> None:
        """Send one estimate everywhere."""
        for topic, message in self._outputs.messages(place, pose, self._is_wanted):
            self._publishers[topic].publish(message)
        self.published += 1

    def publish_health(self, stamp: int, health: list[SensorHealth]) -> None:
        """Publish the evidence of whiteness, if someone listens."""
        publisher = self._publishers[outputs.AUTOCORRELATION]
        if publisher.get_subscription_count() and any(item.tests for item in health):
            publisher.publish(writer.autocorrelation(WRITER, stamp, health))

    def close(self) -> None:
        """Withdraw the topics."""
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)

    def _is_wanted(self, topic: str) -> bool:
        # A fix is costly to compute.
        return topic in self._publishers and (
            topic != outputs.FIX or bool(self._publishers[topic].get_subscription_count())
        )
