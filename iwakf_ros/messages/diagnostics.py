"""Health to /diagnostics."""

from collections.abc import Mapping
from typing import Any

from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.stream.health import LEARNING, NOT_WHITE, STILL, WHITE, Health

DIAGNOSTIC_ARRAY = "diagnostic_msgs/msg/DiagnosticArray"
OK, WARN, ERROR = 0, 1, 2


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
        "sample_period": f"{item.period:.6g}",
        "stamps_snapped": str(item.snapped).lower(),
        **item.counts,
    }


def diagnostics(
    writer: MessageWriter,
    stamp: int,
    node: str,
    health: list[Health],
    counts: Mapping[str, object],
    trouble: tuple[int, str] | None = None,
) -> Any:
    """Return a status for the node, which `trouble` overrides, and then one per channel."""

    def status(name: str, level: int, text: str, values: Mapping[str, object]) -> Any:
        message = writer.new("diagnostic_msgs/msg/DiagnosticStatus")
        # rclpy holds an octet as bytes, and a bag as an integer.
        message.level = bytes([level]) if isinstance(message.level, bytes) else level
        message.name, message.message, message.hardware_id = name, text, node
        message.values = [writer.new("diagnostic_msgs/msg/KeyValue") for _ in values]
        for pair, (key, value) in zip(message.values, values.items(), strict=True):
            pair.key, pair.value = key, str(value)
        return message

    def rated(text: str) -> tuple[int, str]:
        return WARN if text == NOT_WHITE else OK, text

    verdict = overall(health)
    summary: dict[str, object] = {}
    if health:
        worst = min((h for h in health if h.status == verdict), key=lambda h: h.test.p_value)
        summary = {"verdict": verdict, "channel": worst.name, **evidence(worst)}
        trouble = trouble and (trouble[0], f"{verdict}; {trouble[1]}")
    # An aggregator reads a slash as a level of its tree.
    label = node.strip("/").replace("/", ".")
    array = writer.stamped(DIAGNOSTIC_ARRAY, stamp)
    array.status = [
        status(f"{label}: estimator", *(trouble or rated(verdict)), {**summary, **counts}),
        *(status(f"{label}: channel {h.name}", *rated(h.status), evidence(h)) for h in health),
    ]
    return array
