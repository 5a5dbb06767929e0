"""A replay's result in words, for the terminal and for its page."""

from iwakf_ros.reports.records import Summary
from iwakf_ros.reports.text import aligned, baseline_lines, figure, printable
from iwakf_ros.stream.health import NOT_WHITE


def text(summary: Summary) -> str:
    """Return the table and warnings for a terminal, with control characters escaped."""
    lines = [*map(printable, reading(summary)), *aligned(table(summary))]
    for name, channel in summary["channels"].items():
        if channel["causes"]:
            lines.append(f"{printable(name)}: {'; '.join(channel['causes'])}")
    lines += [f"warning: {printable(item)}" for item in summary["warnings"]]
    return "\n".join(lines + baseline_lines(summary))


def verdict(channel: Summary) -> str:
    """Return a channel's verdict with how much it matters."""
    weight = channel["concern"] or ("harmless" if channel["verdict"] == NOT_WHITE else "")
    return f"{channel['verdict']} ({weight})" if weight else str(channel["verdict"])


def table(summary: Summary) -> list[list[str]]:
    """Return the heading and a row per channel."""
    columns = {
        "NIS": "nis",
        "sensor noise": "measurement_noise_std",
        "prediction error": "prediction_rmse",
        "white filter's": "white_filter_prediction_rmse",
    }
    if any(channel["rmse"] is not None for channel in summary["channels"].values()):
        columns["RMSE"] = "rmse"
    rows = [
        [name, verdict(channel), *(figure(channel[key]) for key in columns.values())]
        for name, channel in summary["channels"].items()
    ]
    return [["channel", "verdict", *columns], *rows]


def reading(summary: Summary) -> list[str]:
    """Return how the input was read."""
    source, channels = summary["input"], summary["channels"]
    rates = sorted(
        {f"{1 / c['sample_period']:.4g}" for c in channels.values() if c["sample_period"]}
    )
    by_reason: dict[str, list[str]] = {}
    for name, why in source["left_out"].items():
        by_reason.setdefault(why, []).append(name)
    left = [f"{_some(names)} ({why})" for why, names in by_reason.items()]
    return [
        f"Time: {source['time']}. Rate: {', '.join(rates) or 'unknown'} Hz. "
        f"Samples: {summary['samples']}, of which {summary['dropped']} dropped.",
        f"Channels: {_some(list(channels), 20)}.",
        f"Left out: {'; '.join(left) or 'nothing'}.",
    ]


def _some(names: list[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
