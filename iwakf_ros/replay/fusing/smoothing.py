"""`--smooth`: follows a run, and then gives its path and calibrations in hindsight.

Segments and poses wait on disk, so memory stays flat.
"""

import math
import pickle
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.hindsight import BackwardPass, ForwardPass
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.readings import Pose, Reading
from iwakf_ros.localization.estimator import Fusion

# Marks the end of a forward pass in the spool. The filter starts over after a breakdown, say.
_END = None
# Seconds between the steps at which the calibrations are sampled.
_SAMPLE_PERIOD = 1.0


class _Spool:
    """A list on disk, which is read back to front."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._starts: list[int] = []

    def add(self, item: Any) -> None:
        self._starts.append(self._file.tell())
        pickle.dump(item, self._file)

    def __reversed__(self) -> Iterator[Any]:
        for start in reversed(self._starts):
            self._file.seek(start)
            yield pickle.load(self._file)


class Smoother:
    """Takes the readings once the integrity monitor can no longer withhold them."""

    def __init__(self, fusion: Fusion, stack: ExitStack) -> None:
        self._fusion, self._stack, self._segments = fusion, stack, _Spool(stack)
        self._forward: ForwardPass | None = None
        self._stamps: deque[int] = deque()
        """Of the rows whose readings are not final yet."""
        self._sums: dict[tuple[int, str], Array] = defaultdict(lambda: np.zeros(4))
        """By sensor and name: the samples, and the sums of value, variance and `shown`."""
        self._sampled = math.inf
        fusion.follow_settled(self._add_settled)

    def add_pose(self, pose: Pose) -> None:
        """Ask for a smoothed pose at this one's stamp."""
        self._stamps.append(pose.stamp)

    def poses(self) -> Iterator[Pose]:
        """End the run, and yield a smoothed pose for each row."""
        self._fusion.settle()
        batches = _Spool(self._stack)
        for segment in reversed(self._segments):
            if segment is _END:
                backward = BackwardPass(self._sample_calibrations)
            else:
                batches.add(list(backward.poses(segment)))
        for batch in reversed(batches):
            yield from reversed(batch)

    def calibrations(self, sensor: int) -> dict[str, Estimated]:
        """After `poses`, return a sensor's smoothed calibrations, averaged over the run."""
        means = {name: s[1:] / s[0] for (owner, name), s in self._sums.items() if owner == sensor}
        return {
            name: Estimated(float(value), math.sqrt(variance), bool(shown > 0.5))
            for name, (value, variance, shown) in means.items()
        }

    def _add_settled(self, setup: Setup, readings: Sequence[Reading]) -> None:
        """Take the readings of one stamp, or none once this filter has had its last."""
        forward = self._forward = self._forward or ForwardPass(setup, self._segments.add)
        until = readings[0].stamp if readings else math.inf
        while self._stamps and self._stamps[0] < until:
            forward.add_stamp(self._stamps.popleft())
        if readings:
            forward.add_readings(readings)
        else:
            forward.finish()
            self._segments.add(_END)
            self._forward = None

    def _sample_calibrations(self, filtered: Filter, mixture: Mixture) -> None:
        if abs(self._sampled - filtered.time) < _SAMPLE_PERIOD:
            return
        self._sampled = filtered.time
        for sensor in range(len(self._fusion.inputs)):
            for name, (value, std, shown) in filtered.calibrations(sensor, mixture).items():
                self._sums[sensor, name] += 1, value, std**2, shown
