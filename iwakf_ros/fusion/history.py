"""The recent past: readings in order, and snapshots from which the filter can take them again.

Stamps are nanoseconds.
"""

import copy
import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from operator import attrgetter

from iwakf_ros.fusion.filter import Filter
from iwakf_ros.fusion.integrity.exclusions import Exclusions
from iwakf_ros.fusion.readings import Reading

# Between the snapshots that only a repair needs. Each holds the bank's covariances.
_SPARSE_INTERVAL = 10**9
# Between the snapshots that are taken without a step.
_SHORTEST_INTERVAL = 20_000_000
_SENSOR = attrgetter("sensor")


class ReadingLog:
    """Readings, sorted by stamp and then by sensor."""

    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._groups: list[list[Reading]] = []
        """The readings of each stamp."""

    @property
    def oldest(self) -> int:
        """The first stamp."""
        return self._stamps[0]

    @property
    def newest(self) -> int:
        """The last stamp."""
        return self._stamps[-1]

    def add(self, reading: Reading) -> None:
        """Insert a reading."""
        at = bisect_left(self._stamps, reading.stamp)
        if at < len(self._stamps) and self._stamps[at] == reading.stamp:
            insort(self._groups[at], reading, key=_SENSOR)
        else:
            self._stamps.insert(at, reading.stamp)
            self._groups.insert(at, [reading])

    def first_after(self, stamp: int) -> int | None:
        """Return the next stamp, if there is one."""
        at = bisect_right(self._stamps, stamp)
        return self._stamps[at] if at < len(self._stamps) else None

    def between(self, after: int, until: int) -> list[list[Reading]]:
        """Return the readings of each stamp after one and up to another."""
        return self._groups[bisect_right(self._stamps, after) : bisect_right(self._stamps, until)]

    def forget(self, until: int) -> list[list[Reading]]:
        """Remove and return the readings of each stamp up to one."""
        count = bisect_right(self._stamps, until)
        removed = self._groups[:count]
        del self._groups[:count], self._stamps[:count]
        return removed


class FilterHistory:
    """A filter with a snapshot of every recent step, and of a few older ones."""

    def __init__(self, first: Filter, dense: int, reach: int) -> None:
        """Every step is kept for `dense` nanoseconds, and some for `reach`."""
        self.filter, self._dense, self._reach = first, dense, reach
        self._recent, self._older = deque([first.copy()]), deque[Filter]()
        self.missed: int | None = None
        """The oldest stamp that the filter has passed before all its readings were there."""

    @property
    def oldest(self) -> int:
        """The stamp of the oldest snapshot."""
        return (self._older or self._recent)[0].stamp

    def copy(self) -> "FilterHistory":
        """Return an independent copy. Snapshots never change, so they are shared."""
        other = copy.copy(self)
        vars(other).update(
            filter=self.filter.copy(), _recent=self._recent.copy(), _older=self._older.copy()
        )
        return other

    def note_reading(self, stamp: int) -> None:
        """Record that the log has a new reading, which the filter may have passed."""
        if stamp <= self.filter.stamp:
            self.missed = stamp if self.missed is None else min(stamp, self.missed)

    def rewind(self, stamp: int) -> int:
        """Go back to a stamp or before it, or as far as the snapshots reach. Return how far."""
        if (before := self.filter.stamp) <= stamp:
            return 0
        while self._recent[-1].stamp > stamp and (len(self._recent) > 1 or self._older):
            self._recent.pop()
            if not self._recent:
                self._recent.append(self._older.pop())
        self.filter = self._recent[-1].copy()
        if self.missed is not None and self.missed > self.filter.stamp:
            self.missed = None
        return before - (self.filter.stamp if self.filter.started else stamp)

    def keep_present(self) -> None:
        """Take a snapshot between two steps, so that slightly late readings redo little."""
        if self.filter.stamp - self._recent[-1].stamp >= _SHORTEST_INTERVAL:
            self._keep(self.filter.copy())

    def advance(
        self, log: ReadingLog, exclusions: Exclusions, until: int, most_work: float = math.inf
    ) -> float:
        """Take the admitted readings up to a stamp, or until enough work is done. Return the work.

        Each reading counts as 1, and so does each row of the bank in a step. Work is counted and
        not timed, so that a replay repeats exactly.
        """
        head, work = self.filter, 0.0
        for group in log.between(head.stamp, until):
            if work >= most_work:
                break
            readings = exclusions.admitted(group)
            work += len(readings)
            if head.take(readings):
                self._keep(head.copy())
                work += head.bank.rows
        return work

    def _keep(self, snapshot: Filter) -> None:
        recent, older = self._recent, self._older
        recent.append(snapshot)
        while recent[1].stamp < snapshot.stamp - self._dense:
            aged = recent.popleft()
            if not older or aged.stamp - older[-1].stamp >= _SPARSE_INTERVAL:
                older.append(aged)
        while len(older) > 1 and older[1].stamp < snapshot.stamp - self._reach:
            older.popleft()
