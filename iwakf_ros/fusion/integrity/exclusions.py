"""Which readings are withheld from the filter bank, as the monitor's findings imply.

Stamps are nanoseconds. The findings reach back in time, so the filter bank must then be run again.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from iwakf_ros.fusion.integrity.monitor import Monitor
from iwakf_ros.fusion.readings import QUANTITIES, Quantity, Reading, Source, tick

_FOREVER = 2**63
# A broken source of a quantity that is a key here is withheld only while there is a healthy source
# of one of the listed quantities. Without any, nothing would bound the error.
_STAND_INS = {
    Quantity.POSITION: (Quantity.POSITION,),
    Quantity.HEIGHT: (Quantity.HEIGHT,),
    Quantity.SPEED: (Quantity.SPEED, Quantity.POSITION, Quantity.ACCELERATION),
}


class Span(NamedTuple):
    """A source's readings after one stamp and up to another."""

    source: Source
    start: int
    end: int = _FOREVER


class Exclusions:
    """The spans that are withheld."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self._closed: list[Span] = []
        self._open: dict[Source, Span] = {}
        self._accused: dict[Source, int] = {}

    def withholds(self, source: Source) -> bool:
        """Return whether a source's new readings are withheld."""
        return source in self._open

    def admitted(self, readings: list[Reading]) -> list[Reading]:
        """Return those of the readings of one stamp that the bank may use, or else a tick."""
        if not (self._open or self._closed):
            return readings
        stamp, spans = readings[0].stamp, (*self._open.values(), *self._closed)
        withheld = {span.source for span in spans if span.start < stamp <= span.end}
        kept = [r for r in readings if (r.sensor, QUANTITIES.get(r.kind)) not in withheld]
        return kept or [tick(stamp)]

    def forget(self, before: int) -> None:
        """Drop the spans that ended before a stamp."""
        self._closed = [span for span in self._closed if span.end >= before]

    def step(self, readings: Iterable[Reading], start: int, end: int) -> int | None:
        """Give the monitor an epoch. If that changes the past, return the stamp to replay from."""
        monitor, suspected = self.monitor, self.monitor.suspect
        outliers, recovered = monitor.step(readings, start, end)
        accused = {s: fault.since for fault in monitor.accusations for s in fault.sources}
        wanted = self._noisy() | {
            # A stand-in that returns takes over from now on.
            source: end if source in self._accused else since
            for source, since in accused.items()
            if self._can_do_without(source, since)
        }
        self._accused = accused

        changes = [start for source in outliers if source not in self._open]
        self._closed += [Span(source, start, end) for source in outliers]
        for source in self._open.keys() - wanted.keys():
            span = self._open.pop(source)
            cleared = suspected and source in suspected.sources and source not in accused
            span = span._replace(end=span.start if cleared else recovered.get(source, end))
            self._closed.append(span)
            changes.append(span.end)
        for source in wanted.keys() - self._open.keys():
            self._open[source] = Span(source, wanted[source])
            changes.append(wanted[source])
        return min(changes, default=None)

    def _noisy(self) -> dict[Source, int]:
        """Return the noisy sources for which a quiet one of the same quantity stands in."""
        lead = round(self.monitor.limits.noise_onset_backdating * 1e9)
        return {
            source: since - lead
            for source, since in self.monitor.noisy().items()
            if self._has_stand_in(source, (source.quantity,))
        }

    def _can_do_without(self, source: Source, since: int) -> bool:
        if source.quantity not in _STAND_INS:
            return True
        stuck = source.quantity is not Quantity.SPEED and self.monitor.roster.was_stuck(
            source, since
        )
        return stuck or self._has_stand_in(source, _STAND_INS[source.quantity])

    def _has_stand_in(self, source: Source, quantities: Sequence[Quantity]) -> bool:
        monitor, roster = self.monitor, self.monitor.roster
        healthy = monitor.used - {source} - (monitor.suspect.sources if monitor.suspect else set())
        return any(
            other.quantity in quantities
            and roster.is_present(other, monitor.now)
            and roster.signals[other].noisy_since is None
            for other in healthy
        )
