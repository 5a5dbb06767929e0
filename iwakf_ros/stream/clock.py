"""The order of the samples: which to keep, and the stamps that their estimates carry."""

from typing import NamedTuple

from iwakf_ros.stream.sample import Sample

# A stamp further than this many periods ahead needs a witness, as does any that goes back.
FAR = 10
# Nanoseconds. A longer step back is no correction of the clock: time has restarted.
_LONGEST_CORRECTION = 5 * 10**9
# Stamps that run this much slower than the receive clock, for this many samples, are frozen.
_FROZEN_RATE, _FROZEN_RUN = 1e-3, 20


class Tick(NamedTuple):
    """What to do with a sample."""

    sample: Sample
    stamp: int
    elapsed: float | None
    """Seconds since the last sample, or `DROP`, `RESTART` or `NEXT`."""
    event: str = ""


DROP = None
RESTART = -1.0
NEXT = -2.0
"""The stamp says nothing, so the sample is taken as the next one."""


class Clock:
    """The timeline of channels that arrive together."""

    def __init__(self) -> None:
        self.last: int | None = None
        """The stamp of the latest estimate."""
        self._first = self._input = 0
        self._kept: Sample | None = None
        self._seen: Sample | None = None
        self._held: tuple[Sample, int] | None = None
        self._stalled = 0
        self._repeats = 0.0

    def advance(self, sample: Sample, period: float) -> list[Tick]:
        """Return the samples that can now be decided: this one, one held back, both or none."""
        far = 1e9 * (FAR * period if period else 1.0)
        seen, self._seen = self._seen, sample
        stamp, event = sample.stamp, ""
        if seen is not None and stamp is not None:
            if seen.stamp is None and not period and 0 < stamp < far:
                self.last = self._input = self._first = 0  # a true zero, as in a simulation
            waited = (sample.received or 0) - (seen.received or 0)
            stalled = 0 <= stamp - (seen.stamp or 0) <= _FROZEN_RATE * min(waited, 1e9 * period)
            self._stalled = self._stalled + (waited > 0) if stalled else 0
        if stamp is None or self._stalled >= _FROZEN_RUN:
            event = "zero_stamp" if stamp is None else "frozen_stamp"
            stamp = sample.received or 0

        ticks = [] if self._held is None else [self._resolve(stamp, period)]
        tick = self._decide(sample, stamp, event, far)
        return ticks if tick is None else [*ticks, tick]

    def flush(self) -> list[Tick]:
        """At the end of the input, drop a sample that nothing will confirm."""
        held, self._held = self._held, None
        return [] if held is None else [Tick(*held, DROP, "wild_stamp")]

    def _decide(self, sample: Sample, stamp: int, event: str, far: float) -> Tick | None:
        if self._kept is None:
            return self._accept(sample, stamp, RESTART, event)
        change = stamp - self._input
        self._repeats *= 0.99
        if change == 0 and not event and sample.stamped:
            # Once is a message sent twice. Again and again, the clock is coarser than the data.
            self._repeats += sample.values != self._kept.values or self._repeats > 2
            if self._repeats <= 2:
                return Tick(sample, stamp, DROP, "duplicate_stamp")
            event = "coarse_stamp"
        waited = (sample.received or 0) - (self._kept.received or 0)
        if 0 <= change <= max(far, 1.5 * waited if self._input != self._first else 0):
            return self._accept(sample, stamp, change / 1e9, event)
        self._held = sample, stamp
        return None

    def _resolve(self, following: int, period: float) -> Tick:
        """Believe the held stamp if the following one continues from it."""
        assert self._held is not None
        (sample, stamp), self._held = self._held, None
        change = stamp - self._input
        resumes = following > self._input if change < 0 else False
        if resumes or following < stamp or abs(following - self._input) < following - stamp:
            late = -FAR * period <= change / 1e9 < 0
            return Tick(sample, stamp, DROP, "late_stamp" if late else "wild_stamp")
        if change > 0:
            first_step = not period and change > FAR * (following - stamp) > 0
            return self._accept(sample, stamp, RESTART if first_step else change / 1e9, "")
        if change < -_LONGEST_CORRECTION or stamp <= self._first + 1e9 * period:
            return self._accept(sample, stamp, RESTART, "time_reset")
        return self._accept(sample, stamp, NEXT, "clock_step")

    def _accept(self, sample: Sample, stamp: int, elapsed: float, event: str) -> Tick:
        self._input, self._kept = stamp, sample
        if elapsed == RESTART or self.last is None:
            self._first = self.last = stamp
        else:
            self.last = max(stamp, self.last + 1)
        return Tick(sample, self.last, elapsed, event)
