"""A replay's summary.json and learned.yaml."""

from typing import Any

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.recordings.source import Recording
from iwakf_ros.replay import outputs
from iwakf_ros.replay.filtering.digest import Digest
from iwakf_ros.replay.filtering.history import Snapshots
from iwakf_ros.replay.filtering.track import Track
from iwakf_ros.reports.records import Summary
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.health import LEARNING, NOT_WHITE, STILL, WHITE
from iwakf_ros.stream.model import NOISE_KEYS
from iwakf_ros.stream.sample import describe

FORMAT = "iwakf_ros.summary"
FORMAT_VERSION = 1


def build(
    name: str,
    source: Recording,
    estimator: Estimator,
    track: Track,
    history: Snapshots,
    digest: Digest,
) -> Summary:
    """Return everything but the outcome of the checks."""
    channels = {}
    for channel, i in track.channels.items():
        past = history.channels[channel]
        last = past.last
        prediction, white_prediction, rmse, derivative_rmse = digest.errors(i)
        channels[channel] = {
            "measures": "rate" if last.rate else "position",
            "verdict": past.verdict,
            "concern": past.concern or None,
            "causes": past.causes,
            "tests": past.tests,
            "tests_white": past.passed,
            "white_filter_tests_white": past.white_filter_passed,
            "last_p_value": last.test.p_value if last.status in (WHITE, NOT_WHITE) else None,
            "nis": past.nis / past.tests if past.tests else None,
            "gamma": list(last.gamma),
            "poles": [[pole.real, pole.imag] for pole in last.poles],
            "process_noise_std": [coloring.std for coloring in last.colorings],
            "measurement_noise_std": last.noise_std,
            "measurement_noise_pole": last.report.noise.pole,
            "measurement_noise_share": last.report.noise.share,
            "measurement_noise_ringing": last.report.noise.ringing,
            "sample_period": last.period,
            "mean_rate": float(digest.samples[i] / digest.seconds) if digest.seconds else None,
            "longest_gap": float(digest.longest_gap[i]),
            "repeated": float(digest.repeats[i] / max(digest.samples[i], 1)),
            "stamps_snapped": last.snapped,
            "prediction_rmse": prediction,
            "white_filter_prediction_rmse": white_prediction,
            "rmse": rmse,
            "velocity_rmse": rmse if last.rate else derivative_rmse,
            "counts": {
                "samples": int(digest.samples[i]),
                "missing_value": int(digest.missing[i]),
                **last.counts,
            },
        }
    verdicts = {channel["verdict"] for channel in channels.values()}
    counts = estimator.counts()
    notes = list(source.notes)
    expected = dict.fromkeys([*history.channels, *estimator.settings["measurement.channels"]])
    if empty := [channel for channel in expected if channel not in channels]:
        notes.append(f"No valid value ever came for {', '.join(empty)}.")
    return {
        **outputs.heading(FORMAT, FORMAT_VERSION),
        "input": {
            "name": name,
            "topic": source.topic,
            "type": source.type_name,
            "time": source.time,
            "left_out": source.left_out,
            "checksum": digest.checksum,
        },
        "verdict": next(v for v in (NOT_WHITE, LEARNING, WHITE, STILL) if v in verdicts),
        "samples": track.rows,
        "seconds": digest.seconds,
        "dropped": digest.dropped,
        "channels": channels,
        "counts": dict(counts),
        "warnings": [describe(event, n) for event, n in counts.items() if n] + notes,
    }


def failures(summary: Summary, require_white: bool, max_rmse: float | None) -> list[str]:
    """Return the reason for each threshold that the run misses."""
    found = []
    if require_white and summary["verdict"] == STILL:
        found.append("no channel moves, so whiteness cannot be shown")
    for name, channel in summary["channels"].items():
        if require_white and channel["verdict"] == NOT_WHITE:
            found.append(
                f"{name} is not white: it passed {channel['tests_white']} of "
                f"{channel['tests']} tests"
            )
        elif require_white and channel["verdict"] == LEARNING:
            found.append(f"{name} has too few samples to show that it is white")
        if max_rmse is not None and (channel["rmse"] or 0.0) > max_rmse:
            found.append(f"{name} has an RMSE of {channel['rmse']:.4g}, above {max_rmse:g}")
    return found


def learned(estimator: Estimator) -> dict[str, Any]:
    """Return the settings of this run, with what it learned as the starting point."""
    values = ESTIMATOR.changed(estimator.settings)
    if found := estimator.learned():
        values["initial.channels"] = list(found)
        values["initial.gamma"] = [number for item in found.values() for number in item.gamma]
        for name in NOISE_KEYS:
            values[f"initial.{name}"] = [getattr(item, name) for item in found.values()]
    periods = [group.cadence.period for group in estimator.groups]
    if max(periods) < 1.01 * min(periods):
        values["sample_period"] = estimator.period
    return values
