"""Health to /diagnostics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.stream.health import LEARNING, NOT_WHITE, STILL, WHITE, Health

DIAGNOSTIC_ARRAY = "diagnostic_msgs/msg/DiagnosticArray"
OK, WARN, ERROR = 0, 1, 2

# A level and its explanation.
Trouble = tuple[int, str]


class Status(NamedTuple):
    """One entry of /diagnostics."""

    name: str
    level: int
    text: str
    values: Mapping[str, object]


def overall(health: list[Health]) -> str:
    """Return the status of the channel that is worst off."""
    present = {item.status for item in health}
    return next((s for s in (NOT_WHITE, LEARNING, WHITE, STILL) if s in present), LEARNING)


def evidence(item: Health) -> dict[str, object]:
    """Return the key-value pairs of one channel."""
    poles = (f"{pole.real:.3f}{pole.imag:+.3f}j" for pole in item.poles)
    return {
        "ljung_box_p_value": f"{item.test.p_value:.4g}",
        "mean_nis": f"{item.test.nis:.4g}",
        "J": f"{item.test.cost:.4g}",
        "tested_samples": item.test.samples,
        "poles": ", ".join(poles),
        "gamma": ", ".join(f"{value:.6g}" for value in item.gamma),
        "noise_std": f"{item.noise_std:.4g}",
        "noise_pole": f"{item.report.noise.pole:.3g}",
        "noise_share": f"{item.report.noise.share:.3g}",
        "noise_ringing": f"{item.report.noise.ringing:.3g}",
        "concern": item.concern or "none",
        "cause": "; ".join(item.causes.values()),
        "sample_period": f"{item.period:.6g}",
        "stamps_snapped": str(item.snapped).lower(),
        **item.counts,
    }


def _rated(item: Health) -> tuple[int, str]:
    # The word alone, unless it would not explain the warning.
    text = (
        f"{item.status}; {item.concern}" if item.concern and item.status == WHITE else item.status
    )
    return WARN if item.concern else OK, text


def node_status(rating: Trouble, values: Mapping[str, object]) -> Status:
    """Return the status that stands for a whole node."""
    return Status("estimator", *rating, values)


def statuses(
    health: list[Health], counts: Mapping[str, object], trouble: Trouble | None = None
) -> list[Status]:
    """Return a status for the node, which `trouble` overrides, and then one per channel."""
    verdict = overall(health)
    rating, summary = (OK, verdict), {}
    if health:
        worst = min(health, key=lambda h: (not h.concern, h.status != verdict, h.test.p_value))
        rating = _rated(worst)
        summary = {"verdict": verdict, "channel": worst.name, **evidence(worst)}
        trouble = trouble and (trouble[0], f"{verdict}; {trouble[1]}")
    channels = (Status(f"channel {h.name}", *_rated(h), evidence(h)) for h in health)
    return [node_status(trouble or rating, {**summary, **counts}), *channels]


def array(writer: MessageWriter, stamp: int, node: str, items: list[Status]) -> Any:
    """Return the message."""
    # An aggregator reads a slash as a level of its tree.
    label, message = node.strip("/").replace("/", "."), writer.stamped(DIAGNOSTIC_ARRAY, stamp)
    message.status = [writer.new("diagnostic_msgs/msg/DiagnosticStatus") for _ in items]
    for status, (name, level, text, values) in zip(message.status, items, strict=True):
        # rclpy holds an octet as bytes, and a bag as an integer.
        status.level = bytes([level]) if isinstance(status.level, bytes) else level
        status.name, status.message, status.hardware_id = f"{label}: {name}", text, node
        status.values = [writer.new("diagnostic_msgs/msg/KeyValue") for _ in values]
        for pair, (key, value) in zip(status.values, values.items(), strict=True):
            pair.key, pair.value = key, str(value)
    return message
