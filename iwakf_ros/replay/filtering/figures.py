"""The figures of a replay that `--baseline` compares, with their margins."""

from collections.abc import Iterator

from iwakf_ros.replay import baseline
from iwakf_ros.replay.baseline import Figure, Margin
from iwakf_ros.reports.records import Summary
from iwakf_ros.stream.health import STILL

_RATE, _NOISE, _PREDICTION = Margin(0.8), Margin(1.6), Margin(2.0)
_SHARE, _NO_MORE = Margin(2.0, 0.02), Margin()
# An error against the truth differs less on one recording than between two.
_ERROR, _SAME_ERROR = Margin(2.0), Margin(1.2)
# A sensor's noise matters once it is this share of the prediction's error.
_NOTICEABLE = 0.3


def compared(earlier: Summary, summary: Summary) -> list[Summary]:
    """Return the rows of a comparison with an earlier run."""
    channels = earlier.get("channels")
    same = isinstance(earlier.get("input"), dict) and (
        earlier["input"].get("checksum") == summary["input"]["checksum"]
    )
    lost = channels.keys() - summary["channels"].keys() if isinstance(channels, dict) else ()
    figures = [Figure(name, "count of samples", 0, "", _RATE) for name in sorted(lost)]

    def before() -> Iterator[Figure]:
        yield from _figures(earlier, same)
        for name in lost:
            count = earlier["channels"][name]["counts"]["samples"]
            yield Figure(name, "count of samples", count, "", _RATE)

    return baseline.compare(before, [*figures, *_figures(summary, same)])


def _figures(summary: Summary, same: bool) -> Iterator[Figure]:
    for name, channel in summary["channels"].items():
        counts, period = channel["counts"], channel["sample_period"]
        samples, error = max(counts["samples"], 1), channel["prediction_rmse"] or 0.0
        noise = _NOISE._replace(slack=_NOTICEABLE * error)
        found = (
            ("rate", period and 1 / period, "Hz", _RATE),
            ("mean rate", channel.get("mean_rate"), "Hz", _RATE),
            ("longest gap", channel.get("longest_gap"), "s", Margin(2.0, 0.3 + 3 * period)),
            ("share of missing values", counts["missing_value"] / samples, "%", _SHARE),
            ("share of outliers", counts.get("outlier", 0) / samples, "%", _SHARE),
            ("share of repeated values", channel.get("repeated"), "%", Margin(1.5, 0.25)),
            ("noise", channel["measurement_noise_std"], "", noise),
            ("prediction error", channel["prediction_rmse"], "", _PREDICTION),
            ("error against the truth", channel["rmse"], "", _SAME_ERROR if same else _ERROR),
            (
                "count of warnings of overconfidence",
                channel.get("concern") == "overconfident",
                "",
                _NO_MORE,
            ),
            ("count of warnings that it stands still", channel["verdict"] == STILL, "", _NO_MORE),
        )
        for what, value, unit, margin in found:
            if value is not None:
                yield Figure(name, what, float(value), unit, margin)
