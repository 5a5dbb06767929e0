"""summary.json of a fusion run, and its verdict."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iwakf_ros import __version__
from iwakf_ros.core.whiteness import Whiteness
from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.findings import findings
from iwakf_ros.localization.health import NO_POSITION, health
from iwakf_ros.localization.problems import MissingLink, ProblemKind
from iwakf_ros.localization.settings import VARIABLES
from iwakf_ros.recordings.drive import Unread
from iwakf_ros.replay.contest import FIXES, FUSED, RECKONED
from iwakf_ros.replay.logbook import Logbook
from iwakf_ros.stream.sample import describe

FORMAT, FORMAT_VERSION = "iwakf_ros.fusion_summary", 1
GOOD, UNCHECKED, DOUBTFUL = "good", "unchecked", "doubtful"
# The factor by which a rival must be better to count as that.
_CLEARLY = 1.2
# The share of an aid's readings that may be rejected in a good run.
_REJECTED = 0.1


def summarize(
    path: Path,
    fusion: Fusion,
    logbook: Logbook,
    guessed: bool,
    left_out: dict[str, str],
    unread: Mapping[str, Unread],
) -> dict[str, Any]:
    """Return all but the scores and the checks.

    `left_out` has the reason in words for each topic or file that is not fused, and `unread` the
    kind of that reason where it could not be read at all.
    """
    counts, head, datum, sensors = +fusion.counts(), fusion.filter, fusion.place.datum, {}
    for source, item in zip(fusion.inputs, health(fusion), strict=True):
        sensors[item.name] = {
            "topic": item.topic,
            "variables": [variable for variable in VARIABLES if variable in source.variables],
            "verdict": item.status,
            "nis": item.test and item.test.nis,
            "learned": item.learned,
            "calibrations": as_records(item.calibrations),
            "whiteness": {axis: _test_record(test) for axis, test in item.tests.items()},
            "findings": findings(item) if item.counts["received"] else [],
            "counts": item.counts,
        }
    problems: list[dict[str, Any]] = [
        {
            "sensor": fusion.inputs[i].name,
            "kind": kind.value,
            "text": problem.text,
            "from": first,
            "to": last,
        }
        for (i, kind), (problem, first, last) in logbook.problems.items()
    ]
    warnings = [describe(event, count) for event, count in counts.items()]
    warnings += [
        f"{p['sensor']} ({sensors[p['sensor']]['topic']}): {p['text']}{when(p)}" for p in problems
    ]
    warnings += [
        f"{name} was left out: {why}"
        for name, why in left_out.items()
        if unread.get(name) is Unread.CONVERTIBLE
    ]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "iwakf_ros_version": __version__,
        "input": {
            "name": path.resolve().name,
            "guessed": guessed,
            "frame": fusion.place.world,
            "datum": datum and datum[:2],
            "left_out": left_out,
            "of_other_types": [name for name in left_out if unread.get(name) is Unread.OTHER_TYPE],
            "planar": head.setup.flat,
            "located": head.located,
        },
        "samples": sum(fusion.received),
        "rows": logbook.rows,
        "rmse": None,
        "inside95": None,
        "errors": {},
        "sensors": sensors,
        "problems": problems,
        "counts": dict(counts),
        "warnings": warnings + [f"The result is partial: {NO_POSITION}."] * head.attitude_only,
    }


def as_records(calibrations: Mapping[str, Estimated]) -> dict[str, dict[str, Any]]:
    """Return calibrations as they are stored."""
    return {name: item._asdict() for name, item in calibrations.items()}


def _test_record(test: Whiteness) -> dict[str, float]:
    return {"samples": test.samples, "p_value": test.p_value, "nis": test.nis}


def when(problem: dict[str, Any]) -> str:
    """Return the time of a problem, unless it is one of the set-up."""
    lasting = ProblemKind(problem["kind"]) in (ProblemKind.SETUP, ProblemKind.START)
    return "" if lasting else f" (seen from {problem['from']:.0f} to {problem['to']:.0f} s)"


def verdict(
    summary: dict[str, Any], fusion: Fusion, logbook: Logbook, truth_elsewhere: bool
) -> tuple[str, str]:
    """Return whether the result can be trusted, and why. See `Contest.truth_elsewhere`."""
    errors, sensors = summary["errors"], summary["sensors"]
    for rival in (FIXES, RECKONED):
        if rival in errors and errors[FUSED]["rmse"] > _CLEARLY * errors[rival]["rmse"] + 0.01:
            return DOUBTFUL, f"It is further from the truth than {rival} alone."
    if truth_elsewhere:
        return DOUBTFUL, "The truth seems to have another origin. Run it again with --align."
    faulty = []
    for (index, kind), finding in logbook.problems.items():
        # Outages of fixes are normal, and a sensor without a mount is usually at the origin.
        source = fusion.inputs[index]
        outage = kind is ProblemKind.SILENCE and "x" in source.variables
        # Late messages were fused at their stamps. Only a delay that stays may be a wrong clock.
        repaid = (
            kind is ProblemKind.LATE and not fusion.heard[index].delay > fusion.time_limits.late
        )
        if not (outage or repaid) and finding.problem.missing_link is not MissingLink.MOUNT_ASSUMED:
            faulty.append(source.name)
    for name, sensor in sensors.items():
        counts = sensor["counts"]
        faulty += [name] * (counts.get("outlier", 0) > _REJECTED * counts["received"] + 3)
    if faulty:
        return DOUBTFUL, f"Look at {', '.join(dict.fromkeys(faulty))} before you trust it."
    if errors:
        return GOOD, "It was scored against the truth, and no sensor shows a fault."
    if summary["input"]["located"] and len(sensors) > 1:
        if not fusion.filter.has_heading:
            return UNCHECKED, "No sensor shows a fault, but nothing has shown the heading."
        return GOOD, "The sensors agree with each other. There was no truth to score it against."
    return UNCHECKED, "No sensor shows a fault, but nothing here can check the path itself."
