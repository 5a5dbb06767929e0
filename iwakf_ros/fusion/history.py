"""The recent past: readings in order, and snapshots from which the filter can take them again.

Stamps are nanoseconds.
"""

import copy
import math
from bisect import bisect_right
from collections import deque

from iwakf_ros.fusion.filter import Filter
from iwakf_ros.fusion.integrity.exclusions import Exclusions
from iwakf_ros.fusion.readings import Reading, tick

# Between the snapshots that only a repair needs. Each holds the bank's covariances.
_SPARSE_INTERVAL = 10**9


class ReadingLog:
    """Readings, sorted by stamp and then by sensor."""

    def __init__(self) -> None:
        self._readings: list[Reading] = []
        self._keys: list[tuple[int, float]] = []

    @property
    def oldest(self) -> int:
        """The first stamp."""
        return self._keys[0][0]

    @property
    def newest(self) -> int:
        """The last stamp."""
        return self._keys[-1][0]

    def add(self, reading: Reading) -> None:
        """Insert a reading."""
        at = bisect_right(self._keys, key := (reading.stamp, reading.sensor))
        self._keys.insert(at, key)
        self._readings.insert(at, reading)

    def first_after(self, stamp: int) -> int | None:
        """Return the next stamp, if there is one."""
        at = self._index_after(stamp)
        return self._keys[at][0] if at < len(self._keys) else None

    def between(self, after: int, until: int) -> list[Reading]:
        """Return the readings after one stamp and up to another."""
        return self._readings[self._index_after(after) : self._index_after(until)]

    def forget(self, until: int) -> list[Reading]:
        """Remove and return the readings up to a stamp."""
        count = self._index_after(until)
        removed = self._readings[:count]
        del self._readings[:count], self._keys[:count]
        return removed

    def _index_after(self, stamp: int) -> int:
        return bisect_right(self._keys, (stamp, math.inf))


class FilterHistory:
    """A filter with a snapshot of every recent step, and of a few older ones."""

    def __init__(self, first: Filter, dense: int, reach: int) -> None:
        """Every step is kept for `dense` nanoseconds, and some for `reach`."""
        self.filter, self._dense, self._reach = first, dense, reach
        self._recent, self._older = deque([first.copy()]), deque[Filter]()

    @property
    def settled(self) -> int:
        """The stamp up to which no reading may be added."""
        return self._recent[0].stamp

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

    def rewind(self, stamp: int) -> None:
        """Go back to a stamp or before it, or else as far as the snapshots reach."""
        if self.filter.stamp <= stamp:
            return
        while self._recent[-1].stamp > stamp and (len(self._recent) > 1 or self._older):
            self._recent.pop()
            if not self._recent:
                self._recent.append(self._older.pop())
        self.filter = self._recent[-1].copy()

    def advance(
        self, log: ReadingLog, exclusions: Exclusions, until: int, most_work: float = math.inf
    ) -> float:
        """Take the admitted readings up to a stamp, or until enough work is done. Return the work.

        Each reading counts as 1, and so does each row of the bank in a step. Work is counted and
        not timed, so that a replay repeats exactly.
        """
        head, work = self.filter, 0.0
        while work < most_work and (stamp := log.first_after(head.stamp)) is not None:
            if stamp > until:
                break
            readings = exclusions.admitted(log.between(head.stamp, stamp))
            work += len(readings) or 1
            if head.take(readings or [tick(stamp)]):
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
