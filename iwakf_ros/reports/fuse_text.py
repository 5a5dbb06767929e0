"""A drive's result in words, for the terminal and for its page."""

import math

from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.reports.records import DOUBTFUL, GOOD, SMOOTHED, UNCHECKED, Summary
from iwakf_ros.reports.text import Table, aligned, baseline_lines, bound, figure, printable

HEADLINES = {
    GOOD: "The result looks good",
    UNCHECKED: "The result is unchecked",
    DOUBTFUL: "The result is doubtful",
}


def text(summary: Summary) -> str:
    """Return the lines for a terminal."""
    source = summary["input"]
    lines = ["No --config was given, so the inputs were chosen by content:"] * source["guessed"]
    for name, sensor in summary["sensors"].items():
        lines.append(f"{name}: {heading(sensor)}")
        lines += [f"  {sentence}" for sentence in sensor["findings"]]
    unusable = source["of_other_types"]
    lines += [f"Left out {k}: {why}" for k, why in source["left_out"].items() if k not in unusable]
    lines += [f"Left out, being of no input's type: {', '.join(unusable)}"] * bool(unusable)
    if summary["ignored"]:
        lines.append(f"Not needed, and ignored: {'; '.join(summary['ignored'])}")
    lines += [f"warning: {item}" for item in summary["warnings"]]
    lines += [*aligned(scores(summary)), outcome(summary), *baseline_lines(summary)]
    lines.append(f"{HEADLINES[summary['verdict']]}. {summary['reason']}")
    return "\n".join(map(printable, lines))


def when(problem: Summary) -> str:
    """Return the time of a problem, unless it is one of the set-up."""
    lasting = ProblemKind(problem["kind"]) in (ProblemKind.SETUP, ProblemKind.START)
    return "" if lasting else f" (seen from {problem['from']:.0f} to {problem['to']:.0f} s)"


def heading(sensor: Summary) -> str:
    """Return what an input is."""
    gives = f" gives {', '.join(sensor['variables'])}" if sensor["variables"] else ""
    return f"{sensor['topic']}{gives}; {sensor['counts']['received']:,} messages"


def reasons(summary: Summary) -> Table:
    """Return a row for each check behind the verdict, the failed ones first."""
    rows = [
        [
            row["text"].rstrip(","),
            figure(row["figure"], row["unit"]),
            bound(row),
            "passed" if row["passed"] else "FAILED",
        ]
        for row in sorted(summary["reasons"], key=lambda row: row["passed"])
    ]
    return [["check", "figure", "limit", ""], *rows]


def scores(summary: Summary) -> Table:
    """Return a row for each path that was scored."""
    rows = [
        [
            name,
            *(figure(score[key]) for key in ("rmse", "max")),
            "-" if score["drift"] is None else f"{score['drift']:.2%}",
            figure(score["heading"] and math.degrees(score["heading"])),
        ]
        for name, score in summary["errors"].items()
    ]
    first = "from the smoothed path" if summary["reference"] == SMOOTHED else "error of"
    return [[first, "RMS, m", "worst, m", "drift", "heading, °"], *rows] if rows else []


def outcome(summary: Summary) -> str:
    """Return the sentence on the poses and their error."""
    poses = f"{summary['rows']:,} poses"
    if summary["reference"] == SMOOTHED:
        return (
            f"{poses}. Without a truth, the reference is our own smoothed path, which favors ours."
        )
    if summary["rmse"] is None:
        return f"{poses}. With --truth, their error is given too."
    return (
        f"{poses}, {figure(summary['rmse'])} m RMS from the truth, which lies "
        f"inside the 95% ellipse {summary['inside95']:.0%} of the time."
    )
