"""The parameters `qos_overrides`, for the topics of fusion_node."""

from collections.abc import Iterable
from typing import Any

from rclpy.qos import QoSPolicyKind
from rclpy.qos_overriding_options import QoSOverridingOptions

_PREFIX = "qos_overrides."
_POLICIES = (
    QoSPolicyKind.DEPTH,
    QoSPolicyKind.DURABILITY,
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.RELIABILITY,
)


def overriding(node: Any, topic: str, role: str) -> dict[str, Any]:
    """Return the options for a "publisher" or "subscription", if parameters override its QoS."""
    policies = [kind for name, kind in _names(node, topic, role).items() if name in node.given]
    return {"qos_overriding_options": QoSOverridingOptions(policies)} if policies else {}


def without_effect(node: Any, published: Iterable[str], subscribed: Iterable[str]) -> list[str]:
    """Return the overrides that name none of these topics, or a policy that cannot be set."""
    used = {name for topic in published for name in _names(node, topic, "publisher")}
    used |= {name for topic in subscribed for name in _names(node, topic, "subscription")}
    return sorted(name for name in node.given if name.startswith(_PREFIX) and name not in used)


def _names(node: Any, topic: str, role: str) -> dict[str, Any]:
    prefix = f"{_PREFIX}{node.resolve_topic_name(topic)}.{role}"
    return {f"{prefix}.{kind.name.lower()}": kind for kind in _POLICIES}
