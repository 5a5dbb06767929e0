"""Tell a second publisher's samples from the first one's.

Neither a bag nor every rclpy says who sent a message, so the data must: two publishers show as
two tracks, each steady in itself, that take turns. A count that dithers between two values looks
the same, but all its samples come on the ticks of one clock.
"""

import math
from dataclasses import dataclass

from iwakf_ros.stream.sample import Sample

# Two tracks are apart if the gap between them is this many of their own steps.
_APART = 20.0
# Changes of track, each within the patience of the last, that prove a second publisher.
_TURNS = 6
# Samples in a row that the slower publisher can have.
_BRIEF = 2
# Samples without a word from a track, after which it has ended.
_PATIENCE = 200
# Steps that differ by less than this share are even.
_EVEN = 0.2


@dataclass
class _Track:
    values: list[float]
    frame: str
    heard: int
    step: float = 0.0
    """Its usual change from one sample to the next, where it changes at all."""
    slope: list[float] | None = None
    before: list[float] | None = None

    def distance(self, sample: Sample) -> float:
        """Return how far a sample is from where the track was heading."""
        if sample.frame != self.frame:
            return math.inf
        heading = map(sum, zip(self.values, self.slope or [0.0] * len(self.values), strict=True))
        return math.dist(sample.values, list(heading))


class Sources:
    """Follows the main track, and the latest one that has departed from it."""

    def __init__(self) -> None:
        self._main: _Track | None = None
        self._other: _Track | None = None
        self._names: tuple[str, ...] = ()
        self._count = self._turns = 0
        self._on_other = False
        self._runs = [0, 0]
        self._time = self._interval = self._even = 0
        self._one_clock = -_PATIENCE
        """When the tracks last showed that they share a clock."""

    def is_foreign(self, sample: Sample) -> bool:
        """Return whether the sample belongs to a second publisher."""
        self._count += 1
        time, usual = sample.stamp or sample.received or 0, self._interval
        self._time, self._interval = time, time - self._time
        self._even = self._even + 1 if abs(self._interval - usual) < _EVEN * usual else 1
        main, other, values = self._main, self._other, sample.values
        if main is None or sample.names != self._names:
            self._main, self._names = _Track(values, sample.frame, self._count), sample.names
            self._other, self._turns = None, 0
            return False
        gap = math.dist(values, main.values) if sample.frame == main.frame else math.inf
        if gap != gap:
            main.values = [a if a == a else b for a, b in zip(main.values, values, strict=True)]
            return False
        if other is None and gap <= _APART * main.step:
            self._extend(main, values, gap, sloped=False)
            return False

        nearer = other is not None and other.distance(sample) < main.distance(sample)
        if other is None or (not nearer and gap > _APART * main.step > 0 and self._turns < _TURNS):
            self._other, self._on_other = _Track(values, sample.frame, self._count), True
            self._turns, self._runs = 0, [1, 1]
            return False
        track = other if nearer else main
        self._extend(track, values, math.dist(values, track.values), sloped=True)
        step = max(main.step, other.step)
        apart = main.frame != other.frame or 0 < _APART * step < _gap(main.values, other.values)
        changed = nearer != self._on_other
        # Two clocks can give even steps only in strict alternation.
        if changed and apart and main.frame == other.frame and 2 < sum(self._runs) <= self._even:
            self._one_clock = self._count
        self._runs = [self._runs[1], 1] if changed else [self._runs[0], self._runs[1] + 1]
        if self._count - self._one_clock < _PATIENCE:
            self._turns = 0
        elif self._turns < _TURNS:
            # Long stays on both tracks are one signal that steps.
            self._turns = (self._turns + changed) * (apart and min(self._runs) <= _BRIEF)
            if self._turns == _TURNS and not main.step and other.step:
                # One that never moves is a placeholder, as from joint_state_publisher.
                self._main, self._other, nearer = other, main, not nearer
        self._on_other = nearer
        silent = self._count - min(main.heard, other.heard)
        proven = self._turns >= _TURNS
        if silent > _PATIENCE or (not proven and step and not apart):
            self._main, self._other, self._turns = track, None, 0
            return False
        return proven and nearer

    def _extend(self, track: _Track, values: list[float], gap: float, sloped: bool) -> None:
        # A running median, of the nearer of two samples, so that an intruder cannot inflate it.
        gap = min(gap, math.dist(values, track.before or track.values)) or gap
        if 0 < gap < math.inf:
            track.step = (
                min(gap, 1.1 * track.step) if gap > track.step else max(gap, track.step / 1.1)
            ) or gap
        track.before = track.values
        track.slope = [a - b for a, b in zip(values, track.values, strict=True)] if sloped else None
        track.values, track.heard = values, self._count


def _gap(a: list[float], b: list[float]) -> float:
    """Return the distance between two samples, of which an angle's seam is no part."""
    sizes = (abs(x - y) for x, y in zip(a, b, strict=True))
    return math.hypot(*(min(abs(d - turn) for turn in (0, math.pi, math.tau, 360)) for d in sizes))
