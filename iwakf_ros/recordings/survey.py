"""What the beginning of a stream shows of its sensor."""

from collections import Counter
from itertools import islice

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.localization.place import FARTHEST
from iwakf_ros.localization.settings import VARIABLES
from iwakf_ros.recordings.drive import Stream

# Messages that are read at a time, and at most. A robot may stand for minutes.
_BATCH, _MOST = 3000, 30_000
# Seconds over which two turns are compared, and the radians that they need in all.
_SPAN, _TURNED = 3.0, 0.3


class Survey:
    """The first messages, up to where the sensor has shown motion."""

    def __init__(self, stream: Stream) -> None:
        self.stream, messages = stream, stream.read(Counter())
        self.frame = self.child = ""
        self.time, self.values = np.empty(0), np.empty((0, len(VARIABLES)))
        while batch := [measured for measured, _ in islice(messages, _BATCH)]:
            self.frame, self.child = batch[0].frame, batch[0].child
            self.time = np.r_[self.time, [m.stamp / 1e9 for m in batch]]
            self.values = np.r_[self.values, np.reshape([m[1:6] for m in batch], (len(batch), -1))]
            self.values[np.abs(self.values) >= FARTHEST] = np.nan
            turning = self.varying("yaw", "vyaw") and self.time[-1] - self.time[0] > 60
            if turning or len(self.time) >= _MOST or stream.kind in ("gps", "mag", "pressure"):
                break

    def column(self, variable: str) -> Array:
        """Return a variable's values."""
        return self.values[:, VARIABLES.index(variable)]

    def present(self, *variables: str) -> list[str]:
        """Return those of the variables that it gives."""
        return [name for name in variables if np.isfinite(self.column(name)).any()]

    def filled(self, *variables: str) -> list[str]:
        """Return those that are not always zero."""
        return [n for n in self.present(*variables) if np.nanmax(np.abs(self.column(n))) > 0]

    def varying(self, *variables: str) -> list[str]:
        """Return those that change."""
        found = ((name, self.column(name)) for name in self.present(*variables))
        return [name for name, values in found if np.nanmax(values) > np.nanmin(values)]

    def up(self) -> Array | None:
        """Return the direction of gravity's pull on an accelerometer that feels it."""
        force = self.values[:, 12:]
        if not len(force := force[np.isfinite(force).all(1)]):
            return None
        mean: Array = np.median(force, axis=0)
        return mean / size if (size := np.linalg.norm(mean)) > 0.8 else None

    def size_of_force(self) -> float:
        """Return the usual size of its acceleration, which is 1 if that is in g."""
        return float(np.nanmedian(np.linalg.norm(self.values[:, 12:], axis=1)))

    def speed_over_pose(self) -> float:
        """Return the way that its speeds add up to over that of its pose, or NaN if it stood."""
        dt = np.diff(self.time, prepend=self.time[:1])
        driven = np.nansum(np.hypot(self.column("vx"), self.column("vy")) * dt.clip(0, _SPAN))
        place = (self.column("x") + 1j * self.column("y"))[:: len(dt) // 200 + 1]
        moved = np.nansum(np.abs(np.diff(place)))
        return float(driven / moved) if moved > 1 else np.nan

    def turned(self, variable: str) -> tuple[Array, Array]:
        """Return times, and the angle that a yaw or a turn rate adds up to by them."""
        known = np.isfinite(self.column(variable))
        time, values = self.time[known], self.column(variable)[known]
        if variable == "yaw":
            return time, np.unwrap(values)
        return time, np.cumsum(values * np.clip(np.diff(time, prepend=time[:1]), 0, _SPAN))


def agreement(a: tuple[Array, Array], b: tuple[Array, Array]) -> float:
    """Return how much one angle turns for each radian of another, or NaN if that is too little."""
    if not (len(a[0]) and len(b[0])):
        return np.nan
    start, end = max(a[0][0], b[0][0]), min(np.median(a[0][-3:]), np.median(b[0][-3:]))
    grid = np.arange(start, min(end, start + 3600), _SPAN)
    if len(grid) < 4:
        return np.nan
    first, second = (np.diff(np.interp(grid, *angles)) for angles in (a, b))
    # Medians over its briskest turns, since either may jump or have an offset.
    first, second = first - np.median(first), second - np.median(second)
    brisk = np.argsort(-np.abs(second))[: max(len(second) // 10, 3)]
    if np.abs(second[brisk]).sum() < _TURNED or not second[brisk].all():
        return np.nan
    ratios = first[brisk] / second[brisk]
    return float(np.median(np.abs(ratios)) * np.sign(np.median(ratios)))
