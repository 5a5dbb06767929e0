"""Readings in the order of their stamps, however they arrive, and the filter that they lead to.

A late reading rewinds the filter to a snapshot. So does the integrity monitor when it withholds
readings in hindsight, which undoes the damage that a broken sensor has done. A rewind that reaches
far back is a repair: it runs beside the published filter, a little in each call, until it has
caught up. Late readings may redo only a fixed multiple of the time that passes, so those of a
sensor that is always late are taken in batches. Stamps are nanoseconds.
"""

from collections.abc import Callable, Sequence
from itertools import chain

from iwakf_ros.fusion.filter import Filter
from iwakf_ros.fusion.history import FilterHistory, ReadingLog
from iwakf_ros.fusion.integrity.exclusions import Exclusions
from iwakf_ros.fusion.integrity.findings import integrity_of
from iwakf_ros.fusion.integrity.monitor import Monitor
from iwakf_ros.fusion.output import limit_motion
from iwakf_ros.fusion.readings import Pose, Reading
from iwakf_ros.fusion.status import SourceStatus, with_integrity

# Readings that may wait for the next estimate.
_BACKLOG = 100
# The work budget of one call, in the units of `FilterHistory.advance`. It takes about 10 ms.
_CALL_WORK = 150.0
# The most work that a repair may defer to later calls before it exceeds that budget.
_MOST_DEFERRED = 1000.0
# The share of the longest delay that is kept from one of the monitor's epochs to the next.
_DELAY_DECAY_PER_EPOCH = 0.99
# That delay at most doubles with each reading, plus this, so one stale reading hardly raises it.
_DELAY_STEP = 100_000_000
# The time that late readings may redo: a multiple of the time that passes, and the most saved up.
_REDO_FACTOR, _MOST_REDO_SAVED = 2, 500_000_000
# Readings that are at most this late rewind the published filter itself.
_LONGEST_DIRECT_REWIND = 300_000_000
# The time for which every step has a snapshot.
_DENSE_HISTORY = 3_000_000_000


class Timeline:
    """The readings, the monitor that judges them, and the filter that takes the good ones."""

    def __init__(self, first: Filter, longest_delay: int) -> None:
        """`longest_delay` is the time by which a reading may be behind the newest."""
        limits = first.constants.integrity
        gravity = 0.0 if first.setup.flat else first.constants.gravity
        slews = {kind: prior.max_slew for kind, prior in first.rates.priors.items()}
        self._log, self._exclusions = ReadingLog(), Exclusions(Monitor(gravity, slews, limits))
        undone = round((limits.undone_time + limits.decision_time + limits.epoch) * 1e9)
        self._current = FilterHistory(first, _DENSE_HISTORY, longest_delay + undone)
        self._longest_delay = longest_delay
        self._just_missed: int | None = None
        """The oldest stamp of the slightly late readings that the filter has not taken yet."""
        self._rewind_allowance = self._repair_allowance = _MOST_REDO_SAVED
        """The time that slightly late readings may redo, and that later ones may. They are apart,
        so that a slow localizer does not hold up the wheels."""
        self._now = first.stamp
        self._repair: FilterHistory | None = None
        self._deferred_work = 0.0
        self._epoch = round(limits.epoch * 1e9)
        self._monitored: int | None = None
        """The stamp up to which the monitor has taken the readings."""
        self._delay = 0.0
        """The longest that a reading has recently been late. The monitor waits that long."""
        self._waiting = 0
        """The readings since the filter last ran, and at least 1 while any is not filtered."""
        self._published: Pose | None = None
        self.on_settled: Callable[[Sequence[Reading]], None] | None = None
        """If set, it is given each stamp's admitted readings once they are final."""

    def add(self, reading: Reading) -> bool:
        """Take a reading. Return False if it is too late to be fused."""
        stamp, head = reading.stamp, self._current.filter.stamp
        if stamp < head - self._longest_delay:
            return False
        self._log.add(reading)
        if stamp <= head:
            if head - stamp > _LONGEST_DIRECT_REWIND:
                self._current.note_reading(stamp)
            elif self._just_missed is None or stamp < self._just_missed:
                self._just_missed = stamp
            if self._repair:
                self._repair.note_reading(stamp)
        if (delay := self._log.newest - stamp) > self._delay:
            self._delay = min(delay, 2 * self._delay + _DELAY_STEP)
        self._waiting += 1
        if self._waiting > _BACKLOG and not delay:
            self._run(stamp - 1)
        return True

    @property
    def filter(self) -> Filter:
        """The filter after every reading."""
        if self._waiting:
            self._run(self._log.newest)
        return self._current.filter

    def status(self, sensor: int) -> list[SourceStatus]:
        """Return the status of each source of one sensor."""
        return with_integrity(self.filter.status(sensor), integrity_of(self._exclusions, sensor))

    def estimate(self, stamp: int) -> Pose:
        """Return the pose to publish, at the newest stamp or a later one."""
        self._pass_time(stamp)
        head = self.filter
        pose = head.estimate(max(stamp, head.stamp))
        if head.setup.continuous and self._published is not None:
            pose = limit_motion(self._published, pose, head.constants)
        self._published = pose
        return pose

    def catch_up(self) -> None:
        """Finish all repairs and take all late readings now, whatever that costs."""
        if self._repair:
            self._repair.advance(self._log, self._exclusions, self._current.filter.stamp)
            self._adopt_repair(self._repair)
        for missed in (self._current.missed, self._just_missed):
            if missed is not None:
                self._current.rewind(missed - 1)
                self._waiting += 1
        self._just_missed = None

    def close(self) -> None:
        """Take all readings as final. None may be added after this."""
        if self.filter.started:
            self._forget(self._log.newest)

    def _run(self, until: int) -> None:
        self._pass_time(until)
        self._waiting = int(until < self._log.newest)
        self._run_monitor(until - round(self._delay))
        self._redo_late_readings()
        work = self._current.advance(self._log, self._exclusions, until)
        if self._repair:
            self._run_repair(self._repair, until, work)
        if self._delay:
            self._current.keep_present()

    def _pass_time(self, now: int) -> None:
        """Earn allowance for late readings, and let unfinished work go on, even in a silence."""
        if now > self._now:
            earned, self._now = _REDO_FACTOR * (now - self._now), now
            self._rewind_allowance = min(self._rewind_allowance + earned, _MOST_REDO_SAVED)
            self._repair_allowance = min(self._repair_allowance + earned, _MOST_REDO_SAVED)
            unfinished = self._repair, self._current.missed, self._just_missed
            self._waiting += any(item is not None for item in unfinished)

    def _redo_late_readings(self) -> None:
        """Rewind to the oldest readings that were missed, as far as the allowances last."""
        current = self._current
        if self._just_missed is not None and self._rewind_allowance > 0:
            self._rewind_allowance -= current.rewind(self._just_missed - 1)
            self._just_missed = None
        if current.missed is not None and self._repair_allowance > 0 and not self._repair:
            self._repair = current.copy()
            self._repair_allowance -= self._repair.rewind(current.missed - 1)

    def _run_monitor(self, until: int) -> None:
        """Give the monitor every epoch that is complete, and start the repairs that it asks for."""
        start = self._log.oldest - 1 if self._monitored is None else self._monitored
        while (end := self._log.first_after(start + self._epoch - 1)) is not None and end < until:
            readings = chain.from_iterable(self._log.between(start, end))
            changed = self._exclusions.step(readings, start, end)
            if changed is not None and changed < self._current.filter.stamp:
                self._repair = self._repair or self._current.copy()
                self._repair.rewind(changed)
            start = self._monitored = end
            self._delay *= _DELAY_DECAY_PER_EPOCH
            self._forget(min((self._repair or self._current).oldest, self._current.oldest, end))

    def _forget(self, until: int) -> None:
        """Drop the readings up to a stamp, which no rewind can reach any more."""
        groups = self._log.forget(until)
        if self.on_settled:
            for readings in groups:
                self.on_settled(self._exclusions.admitted(readings))
        self._exclusions.forget(until)

    def _run_repair(self, repair: FilterHistory, until: int, work_done: float) -> None:
        """Advance a repair within this call's budget, and adopt it once it has caught up."""
        # To catch up it must do twice the published filter's work, even if all calls are busy.
        self._deferred_work += 2 * work_done
        allowed = max(_CALL_WORK - work_done, self._deferred_work - _MOST_DEFERRED)
        done = repair.advance(self._log, self._exclusions, until, allowed)
        self._deferred_work = max(self._deferred_work - done, 0.0)
        if repair.filter.stamp >= self._current.filter.stamp:
            self._adopt_repair(repair)

    def _adopt_repair(self, repair: FilterHistory) -> None:
        if self._published is not None:
            # The repaired pose is no new beginning, so the odom frame moves to it gradually.
            resets = repair.filter.resets - self._current.filter.resets
            self._published = self._published._replace(resets=self._published.resets + resets)
        self._current, self._repair = repair, None
