"""A drive's verdict, from every figure that the run has. It is good only on positive evidence."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import MissingLink, ProblemKind
from iwakf_ros.replay.fusing.contest import Scores
from iwakf_ros.replay.fusing.logbook import Finding, Logbook
from iwakf_ros.reports.records import DOUBTFUL, FIXES, FUSED, GOOD, RECKONED, UNCHECKED, Summary
from iwakf_ros.reports.text import bound, figure

# The share of a drive for which an aid may have been left out, if it has recovered. Multipath and
# magnetic disturbances pass, and the filter is made to ride them out.
_MOST_DISTURBED = 0.15
_DISTURBANCES = ProblemKind.POSITION, ProblemKind.HEIGHT, ProblemKind.HEADING, ProblemKind.REJECTED
# The share of an aid's readings that may be rejected, and the number that always may.
_MOST_REJECTED, _FEW_REJECTED = 0.1, 3
# The path's distance from a position, in that sensor's standard deviations plus some metres.
_MOST_SIGMAS, _NEAR = 5.0, 0.05
# The estimate's standard deviation over that of the fixes. It may well exceed a smooth receiver's.
_MOST_STD_RATIO = 10.0
# By rate, the share by which an odometry's twist may differ from its own pose. The pose's heading
# is often a gyro's, and skidding wheels then turn more.
_MOST_MISMATCH = {"speed": 0.25, "turn rate": 0.5}
# The share of the drive that fixes or a truth must check.
_LEAST_CHECKED = 0.6
# Seconds. A shorter recording shows too little.
_SHORTEST = 5.0
# The error per distance against a truth, of a path without fixes, and the metres that it must span.
_MOST_DRIFT, _LEAST_EXTENT = 0.1, 2.0
# Degrees, as the median error against a truth.
_MOST_HEADING_ERROR = 20.0
# The share of the truth in twice the 95% ellipse. Real fixes have offsets that nothing can show.
_LEAST_INSIDE = 0.5
# The factors by which the raw fixes and another path must be better to count as that, and metres.
# Such a path may have been placed at the true start, which ours was not.
_FIXES_FACTOR, _PATH_FACTOR, _TIE_METRES = 1.2, 2.0, 0.01


class Reason(NamedTuple):
    """One check. It is stored in summary.json under these names, with `passed`."""

    name: str
    sensor: str | None
    text: str
    """What the figure is."""
    figure: float
    limit: float
    unit: str = ""
    at_least: bool = False
    otherwise: str = DOUBTFUL
    """The verdict that its failure leads to."""

    @property
    def passed(self) -> bool:
        """Whether the figure is within its limit."""
        return bool(self.figure >= self.limit if self.at_least else self.figure <= self.limit)


def judge(summary: Summary, fusion: Fusion, logbook: Logbook, scores: Scores | None) -> Summary:
    """Return the summary's `verdict`, `reason` and `reasons`. `scores` are against a truth."""
    reasons = [
        *_faults(fusion, logbook),
        *_of_sensors(summary, logbook),
        *(_against_truth(scores) if scores else ()),
        *_evidence(summary, fusion, logbook, scores),
    ]
    rows = [reason._asdict() | {"passed": reason.passed} for reason in reasons]
    failed = [row for row in rows if not row["passed"]]
    verdict = next(
        (v for v in (DOUBTFUL, UNCHECKED) if any(r["otherwise"] == v for r in failed)), GOOD
    )
    if verdict == GOOD:
        checker = "a truth" if scores else "the fixes. There was no truth to score it against"
        reason = f"It passes all {len(rows)} checks, against {checker}."
    else:
        reason = " ".join(_sentence(row) for row in failed if row["otherwise"] == verdict)
    return {"verdict": verdict, "reason": reason, "reasons": rows}


def _sentence(row: Summary) -> str:
    if row["name"] == "fault":
        return f"Look at {row['sensor']} before you trust it."
    found = f"{row['text']} is {figure(row['figure'], row['unit'])}, and should be {bound(row)}."
    advice = " Run it again with --align." * (row["name"] == "origin")
    return found[0].upper() + found[1:] + advice


def _faults(fusion: Fusion, logbook: Logbook) -> Iterator[Reason]:
    for index, source in enumerate(fusion.inputs):
        own = (finding for (owner, _), finding in logbook.problems.items() if owner == index)
        count = sum(not _is_harmless(index, finding, fusion, logbook) for finding in own)
        yield Reason("fault", source.name, f"the count of {source.name}'s faults", count, 0)


def _is_harmless(index: int, finding: Finding, fusion: Fusion, logbook: Logbook) -> bool:
    kind, has_ended = finding.problem.kind, finding.spans[-1][1] < logbook.seconds
    if kind is ProblemKind.SILENCE:
        return "x" in fusion.inputs[index].variables  # Outages are judged by `checked`.
    if kind in _DISTURBANCES:
        return has_ended and finding.seconds <= _MOST_DISTURBED * logbook.seconds
    if kind is ProblemKind.LATE:
        return has_ended  # The messages were fused at their stamps. A lasting delay may be a clock.
    # A sensor without a mount is usually at the origin.
    return finding.problem.missing_link is MissingLink.MOUNT_ASSUMED


def _of_sensors(summary: Summary, logbook: Logbook) -> Iterator[Reason]:
    """Yield the checks of the path against each sensor, and of each sensor in itself."""
    stds = {key: np.median(kept.rows, axis=0).tolist() for key, kept in logbook.deviations.items()}
    for index, (name, sensor) in enumerate(summary["sensors"].items()):
        counts, statistics = sensor["counts"], sensor["statistics"]
        if sensor["whiteness"] or counts.get("outlier"):
            received = max(counts["received"], 1)
            share, limit = (
                counts.get("outlier", 0) / received,
                _MOST_REJECTED + _FEW_REJECTED / received,
            )
            yield Reason(
                "rejected",
                name,
                f"the share of {name}'s readings that were rejected",
                share,
                limit,
                "%",
            )
        for (owner, quantity), (own_std, _) in stds.items():
            if (
                owner == index
                and (distance := statistics["distance"].get(quantity.value)) is not None
            ):
                text = f"the path's distance from the nearest 80% of {name}'s {quantity.value}s"
                yield Reason("distance", name, text, distance, _MOST_SIGMAS * own_std + _NEAR, "m")
        for rate, share in statistics["pose_against_twist"].items():
            text = f"the difference between {name}'s {rate} and that of its own pose"
            yield Reason("pose_against_twist", name, text, share, _MOST_MISMATCH[rate], "%")
    for (index, quantity), (own_std, fused_std) in stds.items():
        name = list(summary["sensors"])[index]
        text = f"the stated σ of the {quantity.value} while {name} gives it"
        yield Reason("stated_std", name, text, fused_std, _MOST_STD_RATIO * own_std + _NEAR, "m")


def _against_truth(scores: Scores) -> Iterator[Reason]:
    error = scores.errors[FUSED]["rmse"]
    if scores.aligned_limit is not None:
        text = "the error without --align"
        yield Reason("origin", None, text, error, scores.aligned_limit, "m")
    rivals = {FIXES: _FIXES_FACTOR, RECKONED: _PATH_FACTOR, scores.compared: _PATH_FACTOR}
    for rival, factor in rivals.items():
        if (error := scores.beside.get(rival)) is not None:
            limit = factor * scores.errors[rival]["rmse"] + _TIE_METRES
            name = "compared" if rival == scores.compared else "rival"
            yield Reason(name, None, f"the error, beside that of {rival},", error, limit, "m")
    drift, extent = (
        scores.errors[FUSED]["drift"],
        np.ptp(scores.paths[scores.reference][:, :2], axis=0),
    )
    if FIXES not in scores.errors and drift is not None and extent.max() > _LEAST_EXTENT:
        yield Reason("drift", None, "the error gained per distance driven", drift, _MOST_DRIFT, "%")
    if scores.heading is not None:
        text = "the median error of the heading"
        yield Reason("heading", None, text, math.degrees(scores.heading), _MOST_HEADING_ERROR, "°")
    if scores.inside_twice is not None:
        text = "the share of the truth inside twice the 95% ellipse"
        yield Reason("coverage", None, text, scores.inside_twice, _LEAST_INSIDE, "%", at_least=True)


def _evidence(
    summary: Summary, fusion: Fusion, logbook: Logbook, scores: Scores | None
) -> Iterator[Reason]:
    """Yield the checks that anything has checked the path at all."""

    def enough(name: str, text: str, value: float, least: float, unit: str = "") -> Reason:
        return Reason(name, None, text, value, least, unit, at_least=True, otherwise=UNCHECKED)

    time, by_fixes = logbook.checked.rows.T
    # One sensor alone cannot check itself.
    checked = (by_fixes > 0) & (len(fusion.heard) > 1)
    if scores:
        checked |= scores.covers(time + (logbook.start or 0) / 1e9)
    text = "the share of the drive that fixes or a truth have checked"
    share = float(checked.mean()) * (1 - logbook.blackout / (logbook.seconds or 1.0))
    yield enough("checked", text, share, _LEAST_CHECKED, "%")
    yield enough("length", "the length of the recording", logbook.seconds, _SHORTEST, "s")
    head = fusion.filter
    if head.located and not (scores and scores.heading is not None):
        text = "the count of sensors or motions that have shown the heading"
        yield enough("heading_shown", text, int(head.has_heading), 1)
