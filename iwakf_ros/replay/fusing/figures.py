"""The figures of a drive that `--baseline` compares, with their margins.

The margins come from `benchmarks/baselines.py`, which counts false alarms and misses.
"""

import csv
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.replay import baseline
from iwakf_ros.replay.baseline import Figure, Margin
from iwakf_ros.reports.records import Summary

_RATE, _NO_MORE = Margin(0.8), Margin()
_DELIVERY, _REJECTED = Margin(2.0, 0.05), Margin(2.0, 0.03)
_VALID, _DIFFERENCE = Margin(0.85), Margin(2.0, 0.02)
_DISTANCE, _CLIPPED = Margin(3.0, 0.02), Margin(2.0, 0.002)
# An aid's noise is measured against the path, and a summary without statistics has only the
# filter's last estimate of it. Both vary more than a rate's.
_RATE_NOISE, _AID_NOISE, _LAST_NOISE = Margin(1.6, 1e-5), Margin(1.8, 1e-4), Margin(2.5, 1e-3)
# By the first letter of a rate or the end of another name: the unit, and the margin. Its slack is
# what changes by itself from one start to the next. A latency is drawn toward its prior's zero in
# both runs, so it differs by less than its standard deviations say.
_CALIBRATIONS = {
    "scale": ("%", Margin(1.0, 0.015, 2.0)),
    "v": ("m/s", Margin(1.0, 0.02, 2.0)),
    "w": ("rad/s", Margin(1.0, 0.005, 2.0)),
    "a": ("m/s²", Margin(1.0, 0.1, 2.0)),
    "latency": ("s", Margin(1.0, 0.03, 1.3)),
    "heading_latency": ("s", Margin(1.0, 0.03, 2.5)),
    "offset": ("rad", Margin(1.0, 0.15, 2.0)),
}
# The errors against a truth. Each has a margin between two recordings, and one on the same.
_POSITION_ERROR = Margin(2.5, 0.02), Margin(1.2, 0.005)
_HEADING_ERROR = Margin(3.0, 3.0), Margin(1.3, 0.5)
_UNITS = {"v": "m/s", "w": "rad/s", "a": "m/s²", "x": "m", "y": "m", "z": "m"}


def seconds_of(earlier: Summary, folder: Path) -> float | None:
    """Return an earlier run's length. A summary without one may have its trajectory beside it."""
    if isinstance(earlier.get("seconds"), float):
        return float(earlier["seconds"])
    try:
        with (folder / "trajectory.csv").open(encoding="utf-8-sig", newline="") as file:
            times = (float(row["time"]) for row in csv.DictReader(file))
            first = next(times)
            return max(times) - first
    except (OSError, ValueError, KeyError, TypeError, StopIteration, csv.Error):
        return None


def compared(earlier: Summary, earlier_seconds: float | None, summary: Summary) -> list[Summary]:
    """Return the rows of a comparison with an earlier run. Sensors are matched by their topics."""

    def before() -> Iterator[Figure]:
        new_names = _matched(earlier, summary)
        yield from _figures(earlier, earlier_seconds, new_names, False)
        # What was not a problem then counts as none.
        known = _problem_counts(earlier, new_names)
        for sensor, text in _problem_counts(summary, {}):
            yield Figure(sensor, text, known[sensor, text], "", _NO_MORE)

    def now() -> Iterator[Figure]:
        new_names = _matched(earlier, summary)
        yield from _figures(summary, summary["seconds"], {}, _is_same(earlier, summary, new_names))
        for (sensor, text), count in _problem_counts(summary, {}).items():
            if sensor or "reasons" in earlier:
                yield Figure(sensor, text, count, "", _NO_MORE)
        yield from _lost(earlier, summary, new_names)

    rows = baseline.compare(before, now())
    has_statistics = "reasons" in earlier
    return [row for row in rows if not (has_statistics and row["name"].startswith("last "))]


def _matched(earlier: Summary, summary: Summary) -> dict[str, str]:
    """Return each earlier input's new name: that of its topic, or else its own if that is free."""
    by_topic = {sensor["topic"].strip("/"): name for name, sensor in summary["sensors"].items()}
    found = {name: by_topic.get(s["topic"].strip("/")) for name, s in earlier["sensors"].items()}
    return {
        name: new or (f"the earlier {name}" if name in found.values() else name)
        for name, new in found.items()
    }


def _lost(earlier: Summary, summary: Summary, names: Mapping[str, str]) -> Iterator[Figure]:
    """Yield zeros for the sensors and variables that the new recording lacks.

    A configuration may leave them out on purpose, so those count only if it still selects them.
    """
    is_guessed = summary["input"]["guessed"]
    for old_name, old in earlier["sensors"].items():
        name, new = names[old_name], summary["sensors"].get(names[old_name])
        if new is None:
            yield from [Figure(name, "mean rate", 0.0, "Hz", _RATE)] * is_guessed
        elif is_guessed or new["variables"] == old["variables"]:
            had = old.get("statistics", {}).get("valid", {})
            for variable in sorted(had.keys() - new["statistics"]["valid"].keys()):
                yield Figure(name, f"share of usable {variable}", 0.0, "%", _VALID)


def notes(earlier: Summary, summary: Summary) -> list[str]:
    """Return a warning for each kind of figure that could not be compared."""
    found = []
    if "reasons" not in earlier:
        found.append("The baseline has no gaps and no noise of rates. Write it again to get them.")
    if earlier.get("rmse") is not None and summary["rmse"] is None:
        found.append("The baseline has an error against a truth. Give --truth to compare that too.")
    return found


def _is_same(earlier: Summary, summary: Summary, names: Mapping[str, str]) -> bool:
    """Return whether two runs are of one recording."""
    pairs = [
        (sensor.get("statistics", {}).get("checksum"), summary["sensors"][names[name]])
        for name, sensor in earlier["sensors"].items()
        if names[name] in summary["sensors"]
    ]
    return bool(pairs) and all(old == new["statistics"]["checksum"] for old, new in pairs)


def _problem_counts(summary: Summary, names: Mapping[str, str]) -> Counter[tuple[str | None, str]]:
    """Count the problems by sensor and kind, and the failed checks of the whole run by name."""
    found: Counter[tuple[str | None, str]] = Counter()
    for problem in summary["problems"]:
        sensor = summary["sensors"][problem["sensor"]]
        # Outages of a position are normal, and its longest gap is compared instead.
        if problem["kind"] != ProblemKind.SILENCE.value or "x" not in sensor["variables"]:
            name = names.get(problem["sensor"], problem["sensor"])
            found[name, f"count of problems of the kind '{problem['kind']}'"] += 1
    for row in summary.get("reasons", ()):
        if not row["passed"] and row["name"] not in ("fault", "rival"):
            found[None, f"count of failed checks '{row['name']}'"] += 1
    return found


def _figures(
    summary: Summary, seconds: float | None, names: Mapping[str, str], same: bool
) -> Iterator[Figure]:
    for own_name, sensor in summary["sensors"].items():
        name, counts = names.get(own_name, own_name), sensor["counts"]
        if seconds:
            # Outages lower a position's mean rate.
            margin = Margin(0.5) if "x" in sensor["variables"] else _RATE
            yield Figure(name, "mean rate", counts["received"] / seconds, "Hz", margin)
        share = counts.get("outlier", 0) / max(counts["received"], 1)
        yield Figure(name, "share of rejected readings", share, "%", _REJECTED)
        yield from _calibrations(name, sensor)
        if "statistics" in sensor:
            yield from _statistics(name, sensor)
    if summary["rmse"] is not None:
        yield Figure(None, "error against the truth", summary["rmse"], "m", _POSITION_ERROR[same])
    for row in summary.get("reasons", ()):
        if row["name"] == "heading":
            yield Figure(
                None, "median error of the heading", row["figure"], "°", _HEADING_ERROR[same]
            )


def _calibrations(name: str, sensor: Summary) -> Iterator[Figure]:
    learned = sensor["learned"]
    stored: Summary = {key: {"value": value, "std": None} for key, value in learned.items()}
    for key, item in sensor.get("calibrations", stored).items():
        ending = key if key in _CALIBRATIONS else key.rpartition("_")[2]
        if found := _CALIBRATIONS.get(key[0] if ending == "bias" else ending):
            yield Figure(name, key, item["value"], *found, item["std"])
    for key in ("position_noise", "height_noise", "heading_noise"):
        if key in learned:
            unit = "rad" if key == "heading_noise" else "m"
            yield Figure(name, f"last {key}", learned[key], unit, _LAST_NOISE)


def _statistics(name: str, sensor: Summary) -> Iterator[Figure]:
    found, locates = sensor["statistics"], "x" in sensor["variables"]
    if rate := found["rate"]:
        yield Figure(name, "rate", rate, "Hz", _RATE)
        margin = Margin(2.0, 3 / rate + (3.0 if locates else 0.3))
        yield Figure(name, "longest gap", found["longest_gap"], "s", margin)
        yield Figure(name, "delay of delivery", found["delay"], "s", _DELIVERY)
    for variable, share in found["valid"].items():
        yield Figure(name, f"share of usable {variable}", share, "%", _VALID)
    for other, differences in found.get("differences", {}).items():
        for variable, difference in differences.items():
            text = f"largest difference from {other} in {variable}"
            yield Figure(name, text, difference, _UNITS[variable[0]], _DIFFERENCE)
    noise = dict(found["noise"])
    if {"x", "y"} <= noise.keys():
        noise["x and y"] = math.hypot(noise.pop("x"), noise.pop("y")) / math.sqrt(2)
    for variable, std in noise.items():
        is_rate = variable[0] in "vwa"
        unit = "rad" if variable in ("roll", "pitch", "yaw") else _UNITS[variable[0]]
        yield Figure(
            name, f"noise in {variable}", std, unit, _RATE_NOISE if is_rate else _AID_NOISE
        )
    for quantity, distance in found["distance"].items():
        yield Figure(name, f"{quantity}'s distance from the path", distance, "m", _DISTANCE)
    for quantity, share in found.get("clipped", {}).items():
        yield Figure(name, f"share of clipped {quantity}s", share, "%", _CLIPPED)
