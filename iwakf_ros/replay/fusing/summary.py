"""summary.json of a fusion run."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from iwakf_ros.core.whiteness import Whiteness
from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.findings import findings
from iwakf_ros.localization.health import NO_POSITION, health
from iwakf_ros.localization.settings import VARIABLES
from iwakf_ros.recordings.drive import Drive, Unread
from iwakf_ros.replay import outputs
from iwakf_ros.replay.fusing.contest import Scores
from iwakf_ros.replay.fusing.logbook import Logbook
from iwakf_ros.replay.fusing.smoothing import Smoother
from iwakf_ros.reports.fuse_text import when
from iwakf_ros.reports.records import FUSED, TRUTH, Summary
from iwakf_ros.stream.sample import describe

FORMAT, FORMAT_VERSION = "iwakf_ros.fusion_summary", 1


def build(
    drive: Drive, fusion: Fusion, logbook: Logbook, guessed: bool, left_out: dict[str, str]
) -> Summary:
    """Return all but the scores, the verdict and the checks.

    `left_out` has the reason in words for each topic or file that is not fused.
    """
    unread = drive.unread
    counts, head, datum = +fusion.counts(), fusion.filter, fusion.place.datum
    sensors: dict[str, Summary] = {}
    for source, item, log in zip(fusion.inputs, health(fusion), logbook.sensors, strict=True):
        sensors[item.name] = {
            "topic": item.topic,
            "variables": [variable for variable in VARIABLES if variable in source.variables],
            "verdict": item.status,
            "nis": item.test and item.test.nis,
            "learned": item.learned,
            "calibrations": _as_records(item.calibrations),
            "whiteness": {axis: _test_record(test) for axis, test in item.tests.items()},
            "findings": findings(item) if item.counts["received"] else [],
            "counts": item.counts,
            "statistics": log.statistics(logbook.seconds),
        }
    for (name, log), (other, other_log) in combinations(
        zip(sensors, logbook.sensors, strict=True), 2
    ):
        if differences := log.differences(other_log):
            sensors[name]["statistics"].setdefault("differences", {})[other] = differences
    problems: list[dict[str, Any]] = [
        {
            "sensor": fusion.inputs[i].name,
            "kind": kind.value,
            "text": problem.text,
            "from": spans[0][0],
            "to": spans[-1][1],
            "spans": [list(span) for span in spans],
            "seconds": seconds,
        }
        for (i, kind), (problem, spans, seconds) in logbook.problems.items()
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
        **outputs.heading(FORMAT, FORMAT_VERSION),
        "input": {
            "name": drive.path.resolve().name,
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
        "seconds": logbook.seconds,
        "rmse": None,
        "inside95": None,
        "reference": None,
        "errors": {},
        "sensors": sensors,
        "problems": problems,
        "counts": dict(counts),
        "warnings": warnings + [f"The result is partial: {NO_POSITION}."] * head.attitude_only,
    }


def add_scores(summary: Summary, scores: Scores | None, smoother: Smoother | None) -> None:
    """Add the errors of the paths, and the calibrations in hindsight."""
    if scores:
        summary |= {"reference": scores.reference, "errors": scores.errors}
        if scores.reference == TRUTH:
            summary |= {"rmse": scores.errors[FUSED]["rmse"], "inside95": scores.inside}
    for index, sensor in enumerate(summary["sensors"].values()):
        if smoother:
            sensor["smoothed_calibrations"] = _as_records(smoother.calibrations(index))


def _as_records(calibrations: Mapping[str, Estimated]) -> dict[str, dict[str, Any]]:
    """Return calibrations as they are stored."""
    return {name: item._asdict() for name, item in calibrations.items()}


def _test_record(test: Whiteness) -> dict[str, float]:
    return {"samples": test.samples, "p_value": test.p_value, "nis": test.nis}
