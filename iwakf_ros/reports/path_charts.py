"""The charts of a drive's path."""

import math
from itertools import cycle

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.reports.chart import BLACK, BLUE, GOLD, GRAY, GREEN, ORANGE, PINK, Series, chart
from iwakf_ros.reports.records import FIXES, FUSED, RECKONED, SMOOTHED, TRUTH, DriveRecord, Path

_ELLIPSES, _ARROWS = 60, 12
# The radius of the 95% ellipse, in sigmas.
_RADIUS = 2.448
# An ellipse is drawn if its longer radius is within this share of the path's extent.
_LARGEST_ELLIPSE = 0.2
_COLORS = {FUSED: BLUE, TRUTH: GREEN, FIXES: GRAY, RECKONED: PINK, SMOOTHED: BLACK}


def errors(record: DriveRecord) -> str:
    """Return the error over time, beside what the filter itself expects."""
    path, others = record.path, dict(record.scored)
    stated = Series("95% ellipse's longer radius", ORANGE, path.time, _ellipses(path)[0][:, 1])
    if not others:
        return chart("Stated uncertainty, m", "seconds", [stated], wide=True)
    time, reference = others.pop(record.reference)
    # Dead reckoning and stray fixes are mostly so far off that they would flatten the rest.
    series = [
        Series(
            name,
            _COLORS.get(name, GOLD),
            time,
            np.hypot(*(line.y - reference).T),
            fitted=name != FIXES,
        )
        for name, line in reversed(others.items())
        if name != RECKONED or FIXES not in others
    ]
    series.append(Series("", BLUE, np.zeros(1), np.zeros(1)))
    what = "the truth" if record.reference == TRUTH else "the smoothed path"
    return chart(f"Distance from {what}, m", "seconds", [*series, stated], wide=True)


def map_of(record: DriveRecord) -> str:
    """Return the map. Its axes fit the fused path and its reference, and not stray fixes."""
    path, series = record.path, []
    for (name, sensor), color in zip(
        ((n, s) for n, s in record.sensors.items() if "position" in s.says), cycle((GRAY, PINK))
    ):
        x, y, _ = sensor.says["position"].y.T
        series.append(Series(f"fixes of {name}", color, x, y, dots=True, fitted=False))
    for name, line in record.scored.items():
        if name not in (FUSED, FIXES, RECKONED):
            x, y = line.y[np.isfinite(record.scored[FUSED].y[:, 0])].T
            series.append(
                Series(name, _COLORS.get(name, GOLD), x, y, fitted=name == record.reference)
            )
    place = path.position[:, 0] + 1j * path.position[:, 1]
    size = max(np.ptp(place.real), np.ptp(place.imag), 0.1)
    series += _ellipse_series(path, place, size)
    series.append(Series(FUSED, BLUE, place.real, place.imag))
    for k in _spread(len(place), _ARROWS)[1:-1]:
        barbs = np.array([-1 + 0.6j, 0, -1 - 0.6j])
        arrow = place[k] + size / 70 * np.exp(1j * path.angles[k, 2]) * barbs
        series.append(Series("", BLUE, arrow.real, arrow.imag))
    for label, color, end in (("start", GREEN, place[:1]), ("end", BLACK, place[-1:])):
        series.append(Series(label, color, end.real, end.imag, dots=True, weight=4))
    return chart("Path, in metres. Arrows show the heading", "x", series, map=True)


def motion(record: DriveRecord) -> list[str]:
    """Return speed and heading over time, and in 3D also height and tilt."""
    path = record.path
    speed, (roll, pitch, yaw) = np.linalg.norm(path.twist[:, :3], axis=1), np.degrees(path.angles.T)
    shown = {"Speed, m/s": {"": speed}, "Heading, °": {"": np.unwrap(yaw, period=360)}}
    if not record.summary["input"]["planar"]:
        shown |= {"Height, m": {"": path.position[:, 2]}, "Tilt, °": {"roll": roll, "pitch": pitch}}
    return [
        chart(
            title,
            "seconds",
            [
                Series(n, c, path.time, y)
                for (n, y), c in zip(lines.items(), (BLUE, ORANGE), strict=False)
            ],
        )
        for title, lines in shown.items()
    ]


def _ellipse_series(path: Path, place: Array, size: float) -> list[Series]:
    """Return ellipses along the path that neither overlap each other nor cover the map."""
    (radii, axes), circle = _ellipses(path), np.exp(1j * np.linspace(0, math.tau, 33))
    drawn, found = list[int](), list[Series]()
    for k in _spread(len(place), _ELLIPSES)[::-1]:
        clear = np.abs(place[drawn] - place[k]) > radii[drawn, 1] + radii[k, 1]
        if radii[k, 1] < _LARGEST_ELLIPSE * size and clear.all():
            x, y = axes[k] @ (radii[k, :, None] * [circle.real, circle.imag])
            label = "" if drawn else "95% ellipse"
            found.append(
                Series(
                    label, ORANGE, x + place[k].real, y + place[k].imag, weight=0.5, fitted=False
                )
            )
            drawn.append(k)
    return found


def _ellipses(path: Path) -> tuple[Array, Array]:
    sizes, axes = np.linalg.eigh(path.covariance)
    return _RADIUS * np.sqrt(np.abs(sizes)), axes


def _spread(count: int, most: int) -> list[int]:
    return sorted({round(k) for k in np.linspace(0, count - 1, most).tolist()})
