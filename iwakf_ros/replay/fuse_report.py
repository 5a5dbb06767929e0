"""What `iwakf fuse` shows: a map with plain words about each sensor, as a page and as text."""

import math
from html import escape
from typing import Any

import numpy as np

from iwakf_ros.fusion.filter import Pose
from iwakf_ros.replay.chart import BLUE, GRAY, GREEN, ORANGE, Series, chart
from iwakf_ros.replay.report import page
from iwakf_ros.replay.summary import Summary, figure, printable

_POINTS, _ELLIPSES = 2000, 30
# The radius of the 95% ellipse, in sigmas.
_RADIUS = 2.448


class _Thinned:
    """Evenly spaced items of a sequence of any length, in bounded memory."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self.count, self._stride = 0, 1

    def add(self, item: Any) -> None:
        if self.count % self._stride == 0:
            self.items.append(item)
        self.count += 1
        if len(self.items) > _POINTS:
            self.items, self._stride = self.items[::2], 2 * self._stride


class Sketch:
    """Enough of a run to draw it."""

    def __init__(self) -> None:
        self.poses, self.fixes, self.rows = _Thinned(), _Thinned(), 0
        self.add_fix = self.fixes.add

    def add(self, pose: Pose, truth: complex | None) -> None:
        """Take a row."""
        self.rows += 1
        if pose.located:
            self.poses.add((pose, complex(math.nan, math.nan) if truth is None else truth))


def text(summary: Summary) -> str:
    """Return the lines for a terminal."""
    source = summary["input"]
    lines = ["No --config was given, so the inputs were picked by their type:"] * source["guessed"]
    for name, sensor in summary["sensors"].items():
        lines.append(f"{name}: {_heading(sensor)}")
        lines += [f"  {sentence}" for sentence in sensor["findings"]]
    lines += [f"Not needed, and ignored: {'; '.join(summary['ignored'])}"] * bool(
        summary["ignored"]
    )
    lines += [_outcome(summary), *(f"warning: {item}" for item in summary["warnings"])]
    return "\n".join(map(printable, lines))


def render(summary: Summary, sketch: Sketch) -> str:
    """Return the page."""
    body = "".join(
        f'<h2>{escape(name)}</h2><p class="note">{escape(_heading(sensor))}</p>'
        + "".join(f"<p>{escape(sentence)}</p>" for sentence in sensor["findings"])
        for name, sensor in summary["sensors"].items()
    )
    if sketch.poses.items:
        body = f'<div class="wide">{"".join(_charts(sketch))}</div>{body}'
    headline = f"Fused {', '.join(summary['sensors'])} in the frame {summary['input']['frame']}"
    return page(summary["input"]["name"], headline, _outcome(summary), "", summary, body)


def _heading(sensor: Summary) -> str:
    nis = "" if sensor["nis"] is None else f", NIS {figure(sensor['nis'])}"
    return (
        f"{sensor['topic']} gives {', '.join(sensor['variables']) or 'nothing'}; "
        f"{sensor['counts']['received']:,} messages; {sensor['verdict']}{nis}"
    )


def _outcome(summary: Summary) -> str:
    if summary["rmse"] is None:
        return f"{summary['rows']:,} poses. With --truth, their error is given too."
    return (
        f"{summary['rows']:,} poses, {figure(summary['rmse'])} m RMS from the truth, which lies "
        f"inside the 95% ellipse {summary['inside95']:.0%} of the time."
    )


def _charts(sketch: Sketch) -> list[str]:
    poses = [pose for pose, _ in sketch.poses.items]
    path = np.array([complex(pose.x, pose.y) for pose in poses])
    truth, fixes = (
        np.array([true for _, true in sketch.poses.items]),
        np.array(sketch.fixes.items, complex),
    )
    series = [
        Series("fixes", GRAY, fixes.real, fixes.imag, dots=True),
        Series("truth", GREEN, truth.real, truth.imag),
        Series("estimate", BLUE, path.real, path.imag),
    ]
    circle = np.exp(1j * np.linspace(0, math.tau, 25))
    sizes, axes = np.linalg.eigh(np.array([pose.covariance[:2, :2] for pose in poses]))
    radii = _RADIUS * np.sqrt(np.abs(sizes))
    for k in np.unique(np.linspace(0, len(poses) - 1, _ELLIPSES).astype(int)):
        x, y = axes[k] @ (radii[k, :, None] * [circle.real, circle.imag])
        series.append(
            Series("" if k else "95% ellipse", ORANGE, x + path[k].real, y + path[k].imag)
        )
    seconds = np.array([pose.stamp - poses[0].stamp for pose in poses]) / 1e9
    errors = [
        Series("95% ellipse's longer radius", ORANGE, seconds, radii[:, 1]),
        Series("distance from the truth", GREEN, seconds, np.abs(truth - path)),
    ]
    return [
        chart("Path, in metres", "x", series, map=True),
        chart("Uncertainty and error, in metres", "seconds", errors),
    ]
