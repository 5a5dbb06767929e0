"""What `iwakf fuse` shows: is it good, what is wrong with the robot, and where did it go."""

import math
from html import escape

from iwakf_ros.localization.findings import with_std
from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.replay.contest import Contest
from iwakf_ros.replay.fuse_summary import DOUBTFUL, GOOD, UNCHECKED, when
from iwakf_ros.replay.logbook import Logbook
from iwakf_ros.replay.summary import Summary, figure, printable
from iwakf_ros.reports import fuse_charts
from iwakf_ros.reports.page import page, table

_HEADLINES = {
    GOOD: ("The result looks good", "good"),
    UNCHECKED: ("The result is unchecked", ""),
    DOUBTFUL: ("The result is doubtful", "bad"),
}
# By kind of problem, the chart that shows it.
_EVIDENCE = {
    ProblemKind.GYRO.value: "turn",
    ProblemKind.TURN_RATE.value: "turn",
    ProblemKind.SPEED.value: "speed",
    ProblemKind.SILENCE.value: "gap",
    ProblemKind.CLOCK.value: "gap",
    ProblemKind.POSITION.value: "innovation",
    ProblemKind.HEADING.value: "innovation",
    ProblemKind.HEIGHT.value: "innovation",
    ProblemKind.TILT.value: "innovation",
    ProblemKind.JUMP.value: "innovation",
    ProblemKind.REJECTED.value: "innovation",
    ProblemKind.FROZEN.value: "innovation",
}


def text(summary: Summary) -> str:
    """Return the lines for a terminal."""
    source = summary["input"]
    lines = ["No --config was given, so the inputs were chosen by content:"] * source["guessed"]
    for name, sensor in summary["sensors"].items():
        lines.append(f"{name}: {_heading(sensor)}")
        lines += [f"  {sentence}" for sentence in sensor["findings"]]
    unusable = source["of_other_types"]
    lines += [f"Left out {k}: {why}" for k, why in source["left_out"].items() if k not in unusable]
    lines += [f"Left out, being of no input's type: {', '.join(unusable)}"] * bool(unusable)
    if summary["ignored"]:
        lines.append(f"Not needed, and ignored: {'; '.join(summary['ignored'])}")
    lines += [f"warning: {item}" for item in summary["warnings"]]
    rows = _scores(summary)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [_outcome(summary), f"{_HEADLINES[summary['verdict']][0]}. {summary['reason']}"]
    return "\n".join(map(printable, lines))


def render(summary: Summary, logbook: Logbook, contest: Contest | None) -> str:
    """Return the page."""
    body = f"<h2>Is it good?</h2><p>{escape(_outcome(summary))}</p>{table(_scores(summary))}"
    if contest:
        body += (
            '<p class="note">Lower is better. Dead reckoning adds up the raw speed and turn rate '
            "from the true start. Drift is the error gained per metre driven.</p>"
        )
    body += _wide(fuse_charts.errors(logbook, contest))
    body += "<h2>What is wrong with my robot?</h2>"
    charts = fuse_charts.sensors(
        logbook, [_EVIDENCE.get(p["kind"], "") for p in summary["problems"]]
    )
    for problem in summary["problems"]:
        body += f'<p class="problem"><b>{escape(problem["sensor"])}</b>: '
        body += f"{escape(problem['text'] + when(problem))}.</p>"
        body += _wide([charts.pop(_EVIDENCE.get(problem["kind"], ""), "")])
    body += "" if summary["problems"] else "<p>No sensor shows a fault.</p>"
    for name, sensor in summary["sensors"].items():
        body += f'<h3>{escape(name)}</h3><p class="note">{escape(_heading(sensor))}</p>'
        body += "".join(f"<p>{escape(sentence)}</p>" for sentence in sensor["findings"])
        if sensor["calibrations"]:
            rows = table(_calibrations(sensor))
            body += f"<details><summary>Calibrations, in SI units</summary>{rows}</details>"
    body += f'<div class="charts">{"".join(charts.values())}</div>'
    body += (
        '<h2>Where did it go?</h2><p class="note">Ctrl and the wheel zoom a chart, dragging '
        "moves it, and a double click resets it.</p>"
    )
    body += fuse_charts.path(logbook, contest)
    body += _wide(fuse_charts.motion(logbook, summary["input"]["planar"]))
    if left_out := summary["input"]["left_out"]:
        body += "<h2>Left out</h2>" + table([["name", "why"], *map(list, left_out.items())])
    headline, mood = _HEADLINES[summary["verdict"]]
    title = f"{summary['input']['name']}, in the frame {summary['input']['frame']}"
    return page(title, headline, summary["reason"], mood, summary, body, zoom=True)


def _wide(charts: list[str]) -> str:
    return f'<div class="wide">{"".join(charts)}</div>' if any(charts) else ""


def _heading(sensor: Summary) -> str:
    gives = f" gives {', '.join(sensor['variables'])}" if sensor["variables"] else ""
    return f"{sensor['topic']}{gives}; {sensor['counts']['received']:,} messages"


def _calibrations(sensor: Summary) -> list[list[str]]:
    """Return a row for each calibration and delay, with its standard deviation."""
    columns = {"at the end": sensor["calibrations"]}
    if "smoothed_calibrations" in sensor:
        columns["in hindsight"] = sensor["smoothed_calibrations"]

    def cell(item: Summary | None) -> str:
        return with_std(item["value"], item["std"]) if item and item["shown"] else "not shown"

    return [
        ["name", *columns],
        *(
            [name, *(cell(c.get(name)) for c in columns.values())]
            for name in sensor["calibrations"]
        ),
    ]


def _scores(summary: Summary) -> list[list[str]]:
    rows = [
        [
            name,
            *(figure(score[key]) for key in ("rmse", "max")),
            "-" if score["drift"] is None else f"{score['drift']:.2%}",
            figure(score["heading"] and math.degrees(score["heading"])),
        ]
        for name, score in summary["errors"].items()
    ]
    return [["error of", "RMS, m", "worst, m", "drift", "heading, °"], *rows] if rows else []


def _outcome(summary: Summary) -> str:
    if summary["rmse"] is None:
        return f"{summary['rows']:,} poses. With --truth, their error is given too."
    return (
        f"{summary['rows']:,} poses, {figure(summary['rmse'])} m RMS from the truth, which lies "
        f"inside the 95% ellipse {summary['inside95']:.0%} of the time."
    )
