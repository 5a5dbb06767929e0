"""Readings in order of their stamps, however they arrive: a late one rewinds the filter."""

from bisect import bisect_right
from collections import deque

from iwakf_ros.fusion.filter import Filter
from iwakf_ros.fusion.output import limit_motion
from iwakf_ros.fusion.readings import Pose, Reading

# Readings that may wait for the next estimate.
_BACKLOG = 100


class Timeline:
    """A filter, its recent snapshots, and the readings since the oldest of those."""

    def __init__(self, first: Filter, history: float) -> None:
        self._head, self._history = first, round(history * 1e9)
        self._snapshots = deque([first.copy()])
        self._readings: list[Reading] = []
        self._keys: list[tuple[int, int]] = []
        self._done = 0
        self._published: Pose | None = None

    def add(self, reading: Reading) -> bool:
        """Take a reading. Return False if it is older than the history."""
        if reading.stamp <= self._snapshots[0].stamp:
            return False
        if reading.stamp <= self._head.stamp:
            while reading.stamp <= self._snapshots[-1].stamp:
                self._snapshots.pop()
            self._head = self._snapshots[-1].copy()
            self._done = self._after(self._head.stamp)
        at = bisect_right(self._keys, key := (reading.stamp, reading.sensor))
        self._keys.insert(at, key)
        self._readings.insert(at, reading)
        if len(self._readings) - self._done > _BACKLOG and at == len(self._readings) - 1:
            self._run(self._after(reading.stamp - 1))
        return True

    @property
    def filter(self) -> Filter:
        """The filter after every reading."""
        self._run(len(self._readings))
        return self._head

    def estimate(self, stamp: int) -> Pose:
        """Return the pose to publish, at the newest stamp or a later one."""
        head = self.filter
        pose = head.estimate(max(stamp, head.stamp))
        if head.setup.continuous and self._published is not None:
            pose = limit_motion(self._published, pose, head.constants)
        self._published = pose
        return pose

    def _after(self, stamp: int) -> int:
        return bisect_right(self._keys, (stamp, 2**31))

    def _run(self, end: int) -> None:
        head, snapshots = self._head, self._snapshots
        while self._done < end:
            start, self._done = self._done, self._after(self._readings[self._done].stamp)
            if head.take(self._readings[start : self._done]):
                snapshots.append(head.copy())
        if len(snapshots) > 1 and snapshots[1].stamp < head.stamp - self._history:
            while len(snapshots) > 1 and snapshots[1].stamp < head.stamp - self._history:
                snapshots.popleft()
            settled = self._after(snapshots[0].stamp)
            del self._readings[:settled], self._keys[:settled]
            self._done -= settled
