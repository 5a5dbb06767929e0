"""A path's error against a truth, by evo's measures, beside that of its rivals."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization.place import FARTHEST
from iwakf_ros.recordings.drive import Stream
from iwakf_ros.replay.thinned import Thinned

# True poses that are scored at most, evenly spread.
_MOST = 50_000
# The 95% point of a chi-squared of two degrees.
_ELLIPSE = 5.991
# Metres of travel over which drift is measured, or a fifth of a shorter drive.
_STRETCH = 10.0
# Metres. A shorter drive does not show a heading.
_LEAST_TRAVEL = 1.0


def poses_of(stream: Stream, datum: Datum | None) -> Iterator[tuple[int, Sequence[float]]]:
    """Yield stamps with x, y, z, roll, pitch and yaw. An absurd value counts as missing.

    Fixes are brought into the map of a datum. Without one, the first fix is the origin.
    """
    for measured, _ in stream.read(Counter()):
        place = measured.position
        if stream.kind == "gps" and measured.quantity:
            latitude, longitude, altitude = measured.quantity
            if abs(latitude) <= 90 and abs(longitude) <= 360:
                datum = datum or Datum(latitude, longitude, 0.0, altitude)
                place = datum.to_map(latitude, longitude, altitude)
        values = [v if abs(v) < FARTHEST else math.nan for v in (*place, *measured.angles)]
        if not math.isnan(values[0] + values[1]):
            yield measured.stamp, values


class Instants:
    """The times of a stream's poses, at which all paths are compared."""

    def __init__(self, stream: Stream) -> None:
        self.start, kept = 0, Thinned(1, _MOST)
        for stamp, _ in poses_of(stream, None):
            self.start = self.start or stamp
            kept.add(((stamp - self.start) / 1e9,))
        self._order = kept.rows[:, 0].argsort(kind="stable")
        self._stream, self.time = stream, kept.rows[self._order, 0]
        """Seconds from the stamp `start`, in order."""

    def own_poses(self, datum: Datum | None) -> Array:
        """Return the stream's x, y, z and yaw at those times."""
        kept = Thinned(4, _MOST)
        for _, (x, y, z, _, _, yaw) in poses_of(self._stream, datum):
            kept.add((x, y, z, yaw))
        poses = kept.rows[self._order]
        if not poses[:, 3].any():
            poses[:, 3] = np.nan  # An orientation that is never filled in reads as zero.
        return poses


class Samples:
    """A path at some instants: x, y, z, yaw and any further values, or NaN."""

    def __init__(self, instants: Instants, width: int = 4, held: bool = False) -> None:
        """A path is interpolated, unless each of its rows is `held` until the next."""
        self._times, self._start, self._held = (
            [*instants.time.tolist(), math.inf],
            instants.start,
            held,
        )
        self.rows, self._done = np.full((len(instants.time), width), np.nan), 0
        self._last: tuple[float, Sequence[float]] | None = None

    def add(self, stamp: int, row: Sequence[float]) -> None:
        """Take the path's next row."""
        time, last = (stamp - self._start) / 1e9, self._last
        while (wanted := self._times[self._done]) <= time:
            if wanted == time:
                self.rows[self._done] = row
            elif last is not None and wanted >= last[0]:
                change = np.subtract(row, last[1])
                change[3] = np.remainder(change[3] + math.pi, math.tau) - math.pi
                share = (wanted - last[0]) / (time - last[0])
                self.rows[self._done] = last[1] if self._held else last[1] + share * change
            self._done += 1
        self._last = time, row


def moved(poses: Array, turn: float, shift: Array) -> Array:
    """Return poses after a turn about the vertical and a shift."""
    plane = (poses[:, 0] + 1j * poses[:, 1]) * np.exp(1j * turn)
    return np.column_stack([plane.real, plane.imag, poses[:, 2], poses[:, 3] + turn]) + [*shift, 0]


def fitted(poses: Array, onto: Array) -> Array:
    """Return poses turned about the vertical and shifted, to lie nearest to others."""
    both = np.isfinite(poses[:, 0] + onto[:, 0])
    a, b = (p[both, 0] + 1j * p[both, 1] for p in (poses, onto))
    turn = float(np.angle(np.vdot(a - a.mean(), b - b.mean())))
    shift = np.nan_to_num((onto[:, :3] - moved(poses, turn, np.zeros(3))[:, :3])[both]).mean(0)
    return moved(poses, turn, shift)


def joined(poses: Array, onto: Array) -> Array:
    """Return poses moved so that they begin where others do, or fitted if a heading is lacking."""
    both = np.flatnonzero(np.isfinite(poses[:, [0, 3]] + onto[:, [0, 3]]).all(1))
    if not len(both):
        return fitted(poses, onto)
    turn = float(onto[both[0], 3] - poses[both[0], 3])
    shift = np.nan_to_num(onto[both[0], :3] - moved(poses[both[:1]], turn, np.zeros(3))[0, :3])
    return moved(poses, turn, shift)


def measures(path: Array, truth: Array, axes: int) -> dict[str, Any]:
    """Return the absolute error in metres, the drift per metre and the heading error in rad."""
    both = np.isfinite(path[:, 0] + truth[:, 0])
    path, truth = path[both], truth[both]
    errors = np.linalg.norm(np.nan_to_num(path[:, :axes] - truth[:, :axes]), axis=1)
    turned = np.angle(np.exp(1j * (path[:, 3] - truth[:, 3])))
    return {
        "rmse": _rms(errors),
        "max": float(errors.max()) if len(errors) else None,
        "drift": _drift(path, truth) if len(errors) else None,
        "heading": _rms(turned),
    }


def median_heading_error(path: Array, truth: Array) -> float | None:
    """Return the median over the distance driven, since a heading may be unknown at rest."""
    both = np.isfinite(path[:, 3] + truth[:, 3])
    path, truth = path[both], truth[both]
    if len(path) < 2:
        return None
    errors = np.abs(np.angle(np.exp(1j * (path[1:, 3] - truth[1:, 3]))))
    travel = np.hypot(*np.diff(truth[:, :2], axis=0).T)[errors.argsort()].cumsum()
    if travel[-1] < _LEAST_TRAVEL:
        return None
    return float(np.sort(errors)[np.searchsorted(travel, travel[-1] / 2)])


def inside(path: Array, truth: Array, widened: float = 1.0) -> float | None:
    """Return the share of true places in the 95% ellipse of rows that end with its three terms."""
    both = np.isfinite(path[:, 0] + truth[:, 0])
    (x, y), (xx, yy, xy) = (path[both, :2] - truth[both, :2]).T, path[both, 4:].T
    hits = yy * x * x - 2 * xy * x * y + xx * y * y < widened**2 * _ELLIPSE * (xx * yy - xy * xy)
    return float(hits.mean()) if len(hits) else None


def _drift(path: Array, truth: Array) -> float | None:
    """Return the error of stretches of travel, each as seen from its own start, per metre."""
    places = [p[:, 0] + 1j * p[:, 1] for p in (path, truth)]
    travel = np.r_[0, np.abs(np.diff(places[1])).cumsum()]
    if not (stretch := min(_STRETCH, travel[-1] / 5)):
        return None
    start = np.flatnonzero(travel <= travel[-1] - stretch)
    end = np.searchsorted(travel, travel[start] + stretch).clip(max=len(travel) - 1)
    turn = np.exp(1j * np.nan_to_num(truth[start, 3] - path[start, 3]))
    ours, true = (place[end] - place[start] for place in places)
    return (_rms(np.abs(ours * turn - true)) or 0.0) / stretch


def _rms(values: Array) -> float | None:
    values = values[np.isfinite(values)]
    return math.sqrt(values @ values / len(values)) if len(values) else None
