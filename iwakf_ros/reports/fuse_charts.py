"""The charts of a fusion run."""

import math
from collections.abc import Container
from itertools import cycle

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.replay.contest import FIXES, FUSED, RECKONED, SMOOTHED, Contest
from iwakf_ros.replay.logbook import Logbook
from iwakf_ros.reports.chart import BLUE, GRAY, GREEN, ORANGE, PINK, Series, chart

_POINTS, _ELLIPSES, _ARROWS = 4000, 25, 12
# The radius of the 95% ellipse, in sigmas.
_RADIUS = 2.448
_GOLD, _BLACK = "#e69f00", "#000"
_COLORS = {FUSED: BLUE, "truth": GREEN, FIXES: GRAY, RECKONED: PINK, SMOOTHED: _BLACK}
_TITLES = {
    "turn": "Turn rate by each sensor, rad/s",
    "speed": "Speed by each sensor, m/s",
    "innovation": "Innovations: a reading's miss, in expected deviations",
    "gap": "Longest wait for a message, s",
    "scale": "Learned scale error",
    "w bias": "Learned offset of turn rates, rad/s",
    "v bias": "Learned offset of speeds, m/s",
    "a bias": "Learned offset of accelerations, m/s²",
    "latency": "Learned delay, s",
}


def errors(logbook: Logbook, contest: Contest | None) -> list[str]:
    """Return the error over time, beside what the filter itself expects."""
    rows = logbook.poses.rows
    series = [Series("95% ellipse's longer radius", ORANGE, rows[:, 0], _ellipses(rows)[0][:, 1])]
    if contest is None:
        return [chart("Stated uncertainty, m", "seconds", series, wide=True)]
    time = _thin(contest.truth.time) + (contest.truth.start - (logbook.start or 0)) / 1e9
    drawn = {name: _thin(poses) for name, poses in contest.drawn.items()}
    truth = drawn.pop("truth")
    # Dead reckoning is mostly so far off that it would flatten the rest.
    misses = [
        Series(name, _COLORS.get(name, _GOLD), time, np.hypot(*(p[:, :2] - truth[:, :2]).T))
        for name, p in reversed(drawn.items())
        if name != RECKONED or FIXES not in drawn
    ]
    return [chart("Distance from the truth, m", "seconds", misses + series, wide=True)]


def sensors(logbook: Logbook, wide: Container[str]) -> dict[str, str]:
    """Return by subject the charts of what the sensors did."""
    found = {}
    for subject, title in _TITLES.items():
        own = [
            (label, rows.rows) for (what, label), rows in logbook.series.items() if what == subject
        ]
        colors, dots = (
            cycle((BLUE, ORANGE, GREEN, PINK, _GOLD, GRAY)),
            subject == "innovation",
        )
        if series := [
            Series(label, next(colors), rows[:, 0], rows[:, 1], dots=dots) for label, rows in own
        ]:
            found[subject] = chart(title, "seconds", series, wide=subject in wide)
    return found


def path(logbook: Logbook, contest: Contest | None) -> str:
    """Return the map."""
    rows, fixes = logbook.poses.rows, logbook.fixes.rows
    place = rows[:, 1] + 1j * rows[:, 2]
    series = [Series("fixes", GRAY, fixes[:, 1], fixes[:, 2], dots=True)]
    for name, poses in contest.drawn.items() if contest else ():
        if name not in (FUSED, FIXES, RECKONED):
            shown = _thin(poses[np.isfinite(contest.drawn[FUSED][:, 0])] if contest else poses)
            series.append(Series(name, _COLORS.get(name, _GOLD), shown[:, 0], shown[:, 1]))
    (radii, axes), circle = _ellipses(rows), np.exp(1j * np.linspace(0, math.tau, 25))
    size = max(np.ptp(place.real), np.ptp(place.imag), 0.1)
    for k in _spread(len(rows), _ELLIPSES)[1:]:
        if radii[k, 1] < 2 * size:
            x, y = axes[k] @ (radii[k, :, None] * [circle.real, circle.imag])
            label = "" if any(s.color == ORANGE for s in series) else "95% ellipse"
            series.append(Series(label, ORANGE, x + place[k].real, y + place[k].imag))
    series.append(Series(FUSED, BLUE, place.real, place.imag))
    for k in _spread(len(rows), _ARROWS)[1:-1]:
        arrow = place[k] + size / 70 * np.exp(1j * rows[k, 6]) * np.array([-1 + 0.6j, 0, -1 - 0.6j])
        series.append(Series("", BLUE, arrow.real, arrow.imag))
    for label, color, end in (("start", GREEN, place[:1]), ("end", _BLACK, place[-1:])):
        series.append(Series(label, color, end.real, end.imag, dots=True, weight=4))
    return chart("Path, in metres. Arrows show the heading", "x", series, map=True)


def motion(logbook: Logbook, planar: bool) -> list[str]:
    """Return speed and heading over time, and in 3D also height and tilt."""
    time, _, _, z, *angles, speed = logbook.poses.rows[:, :8].T
    roll, pitch, yaw = np.degrees(angles)
    shown = {"Speed, m/s": [("", speed)], "Heading, °": [("", np.unwrap(yaw, period=360))]}
    if not planar:
        shown |= {"Height, m": [("", z)], "Tilt, °": [("roll", roll), ("pitch", pitch)]}
    return [
        chart(
            title,
            "seconds",
            [Series(n, c, time, y) for (n, y), c in zip(lines, cycle((BLUE, ORANGE)))],
        )
        for title, lines in shown.items()
    ]


def _ellipses(rows: Array) -> tuple[Array, Array]:
    sizes, axes = np.linalg.eigh(rows[:, [8, 10, 10, 9]].reshape(-1, 2, 2))
    return _RADIUS * np.sqrt(np.abs(sizes)), axes


def _spread(count: int, most: int) -> list[int]:
    return sorted({round(k) for k in np.linspace(0, count - 1, most).tolist()})


def _thin(values: Array) -> Array:
    return values[:: len(values) // _POINTS + 1]
