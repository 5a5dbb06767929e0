"""The estimator's input: finding its type, and knowing why it is silent."""

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from iwakf_ros.messages.layouts import JOINT_STATE
from iwakf_ros.nodes.common import message_class
from iwakf_ros.parameters.settings import MESSAGE_TYPES, Settings, full_type


def input_qos(settings: Settings) -> Any:
    """Return the QoS of the inputs. The defaults match every publisher."""
    reliability = ReliabilityPolicy[settings["qos.reliability"].upper()]
    durability = DurabilityPolicy[settings["qos.durability"].upper()]
    return QoSProfile(depth=settings["qos.depth"], reliability=reliability, durability=durability)


def why_silent(node: Any, topic: str, type_name: str, reliability: Any, wanted: str = "") -> str:
    """Return the likely reason that nothing arrives on a subscription."""
    publishers = node.get_publishers_info_by_topic(topic)
    alike = [info for info in publishers if info.topic_type == type_name]
    if not publishers:
        return f"no publisher on {topic}"
    if not alike:
        return f"{topic} has another type, {publishers[0].topic_type}, not {wanted or type_name}"
    lossy = all(info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for info in alike)
    if lossy and reliability == ReliabilityPolicy.RELIABLE:
        return f"incompatible QoS: {topic} is best-effort, but qos.reliability is reliable"
    return f"the publisher on {topic} sends nothing"


class Source:
    """The subscription to `measurement`."""

    def __init__(self, node: Any, settings: Settings, callback: Callable[[Any], None]) -> None:
        self._node, self._callback, self._qos = node, callback, input_qos(settings)
        self._automatic = settings["measurement.type"] == "auto"
        self.topic: str = node.resolve_topic_name("measurement")
        self._subscription: Any = None
        self.type_name = ""
        self.raw = False
        """Whether messages reach the callback as bytes."""
        # The likeliest type is subscribed at once, so that its first message is not missed.
        self._subscribe(JOINT_STATE if self._automatic else full_type(settings["measurement.type"]))

    def close(self) -> None:
        """Stop listening."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = None

    def follow_graph(self) -> bool:
        """Move toward the publisher's type, if that is allowed. Return whether the type changed.

        A switch takes two calls: DDS refuses a second type on a topic until the executor has let
        go of the first.
        """
        offered = [info.topic_type for info in self._publishers()] if self._automatic else []
        usable = [name for name in offered if name in MESSAGE_TYPES]
        if self._subscription is not None:
            if usable and self.type_name not in usable:
                self.close()
            return False
        try:
            self._subscribe(usable[0] if usable else self.type_name)
        except RuntimeError:
            return False
        return True

    @property
    def listening(self) -> bool:
        """False between the two halves of a switch."""
        return self._subscription is not None

    def matched(self) -> int:
        """Return how many publishers it hears. Humble can only tell how many there are."""
        count = getattr(self._subscription, "get_publisher_count", None)
        return int(count()) if count else len(self._publishers())

    def why_silent(self) -> str:
        """Return the likely reason that nothing arrives."""
        wanted = "a supported type" if self._automatic else ""
        return why_silent(self._node, self.topic, self.type_name, self._qos.reliability, wanted)

    def _publishers(self) -> list[Any]:
        return list(self._node.get_publishers_info_by_topic(self.topic))

    def _subscribe(self, type_name: str) -> None:
        raw = type_name == JOINT_STATE
        self._subscription = self._node.create_subscription(
            message_class(type_name), "measurement", self._callback, self._qos, raw=raw
        )
        self.type_name, self.raw = type_name, raw
