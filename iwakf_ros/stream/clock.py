"""The rules for stamps that are missing, repeated, late or wild."""

import copy
from typing import NamedTuple

from iwakf_ros.stream.period import Period
from iwakf_ros.stream.sample import Sample

# A stamp further than this many periods from the last needs a witness.
_FAR = 10
# This many late stamps in a row mean that time itself went back.
_LATE_RUN = 5
# This many equal stamps in a row mean that the publisher no longer sets them.
_FROZEN_RUN = 20


class Tick(NamedTuple):
    """What to do with a sample."""

    sample: Sample
    stamp: int
    dt: float | None
    """The step to take. 0 starts the state afresh, and None drops the sample."""
    event: str = ""


class Clock:
    """The timeline of channels that arrive together."""

    def __init__(self, period: float, snap: bool) -> None:
        self.period = Period(period)
        self.snap = snap
        self.last: int | None = None
        self._received: int | None = None
        self._held: tuple[Sample, int] | None = None
        self._late = 0
        self._header: int | None = None
        self._repeats = 0

    def advance(self, sample: Sample) -> list[Tick]:
        """Return the samples that can now be decided: this one, one held back, both or none."""
        stamp, event = sample.stamp, ""
        unstamped_start = self._header is None and self.last is not None and not self.period.count
        self._repeats = self._repeats + 1 if stamp == self._header else 0
        self._header = stamp
        if stamp is None or (self._repeats >= _FROZEN_RUN and sample.received is not None):
            event = "zero_stamp" if stamp is None else "frozen_stamp"
            stamp = sample.received or 0
            if self.last is not None and 0 <= self.last - stamp < self._far():
                stamp = self.last + 1  # a coarse clock gives several messages one time
        elif unstamped_start and 0 < stamp < self._far():
            self.last = 0  # the first stamp was a true zero, as in a simulation

        ticks = [] if self._held is None else [self._resolve(stamp)]
        tick = self._decide(sample, stamp, event)
        return ticks if tick is None else [*ticks, tick]

    def flush(self) -> list[Tick]:
        """At the end of the input, drop a sample that nothing will confirm."""
        held, self._held = self._held, None
        return [] if held is None else [Tick(*held, None, "wild_stamp")]

    def copy(self) -> "Clock":
        """Return an independent clock in the same state."""
        other = copy.copy(self)
        other.period = copy.deepcopy(self.period)
        return other

    def _far(self) -> float:
        period = self.period.seconds
        return 1e9 * (_FAR * period if period else 1.0)

    def _decide(self, sample: Sample, stamp: int, event: str) -> Tick | None:
        if self.last is None:
            return self._accept(sample, stamp, 0.0, event)
        change = stamp - self.last
        if abs(change) > self._far():
            waited = (sample.received or 0) - (self._received or 0)
            if not (self.period.seconds and 0 < change < 1.5 * waited):
                self._held = sample, stamp
                return None
            return self._accept(sample, stamp, self._step(change), "gap")
        if change > 0:
            return self._accept(sample, stamp, self._step(change, bool(event)), event)
        self._late += change < 0
        if self._late >= _LATE_RUN:
            return self._accept(sample, stamp, 0.0, "time_reset")
        return Tick(sample, stamp, None, "late_stamp" if change else "duplicate_stamp")

    def _resolve(self, following: int) -> Tick:
        """Believe the held stamp if the following one continues from it."""
        assert self._held is not None and self.last is not None
        (sample, stamp), self._held = self._held, None
        change = stamp - self.last
        if following < stamp or abs(following - self.last) < following - stamp:
            return Tick(sample, stamp, None, "wild_stamp")
        if change < 0:
            return self._accept(sample, stamp, 0.0, "time_reset")
        if self.period.seconds:
            return self._accept(sample, stamp, self._step(change), "gap")
        if change > _FAR * (following - stamp):
            return self._accept(sample, stamp, 0.0, "gap")
        return self._accept(sample, stamp, self._step(change), "")  # just a slow sensor

    def _step(self, change: int, receive_time: bool = False) -> float:
        return self.period.step(change / 1e9, self.snap or receive_time)

    def _accept(self, sample: Sample, stamp: int, dt: float, event: str) -> Tick:
        self.last, self._received, self._late = stamp, sample.received, 0
        return Tick(sample, stamp, dt, event)
