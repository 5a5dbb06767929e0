"""One topic of a bag as a recording, with ground truth and control from other topics."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE, Array
from iwakf_ros.messages.layouts import JOINT_STATE
from iwakf_ros.messages.reader import MessageReader, all_channels, read_control
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import CONTROL_TYPES, MESSAGE_TYPES, Settings
from iwakf_ros.recordings.bags.reader import Bag
from iwakf_ros.recordings.source import Truth
from iwakf_ros.stream.control import Control
from iwakf_ros.stream.sample import Sample

# Ground truth may be received this much earlier or later than what it describes.
_TRUTH_SKEW = 5 * 10**9


def _read(bag: Bag, topic: str, reader: MessageReader) -> Iterator[Sample]:
    samples = (reader.read(message, at) for at, message in bag.messages(topic, reader.type_name))
    first = list(islice(samples, 2))
    if len(first) == 2 and first[0].stamp is None and 0 < (first[1].stamp or 0) < 10**9:
        first[0].stamp = 0  # a simulation's first stamp, not a missing one
    return chain(first, samples)


class BagSource:
    """See `Recording`."""

    def __init__(
        self,
        path: Path,
        stack: ExitStack,
        settings: Settings,
        events: Counter[str],
        topic: str | None,
        truth: list[str],
        control: str | None,
    ) -> None:
        self._bag = bag = Bag(path, stack)
        topic, type_name = bag.choose(topic, MESSAGE_TYPES, "--topic")
        self.topic: str | None = topic
        self.type_name: str | None = type_name
        self.notes: list[str] = []
        self.time = f"{topic}'s stamps, or else its receive times"
        self.left_out = {
            name: "another topic"
            for name, _ in bag.counts
            if name != topic and name not in (*truth, control)
        }
        self._total, self._done = bag.counts[topic, type_name], 0
        self._samples = _read(bag, topic, MessageReader(type_name, settings, events))

        self._controls: Iterator[tuple[int, Any]] = iter(())
        if control is not None:
            control, self._control_type = bag.choose(control, CONTROL_TYPES, "--control")
            self._controls = bag.messages(control, self._control_type)
        self._truths: Iterator[Sample] | None = None
        self._nearby: deque[Sample] = deque()
        if len(truth) > 1:
            raise InputError("--truth names one topic for a bag")
        if truth:
            name, kind = bag.choose(truth[0], MESSAGE_TYPES, "--truth")
            everything = settings | {"measurement.channels": all_channels(kind)}
            self._truths = _read(bag, name, MessageReader(kind, everything, Counter()))
            self._joint_truth = kind == JOINT_STATE

    def samples(self, control: Control) -> Iterator[Sample]:
        """See `Recording`."""
        upcoming = next(self._controls, None)
        for sample in self._samples:
            while upcoming is not None and upcoming[0] < (sample.received or 0):
                control.hold(*read_control(self._control_type, upcoming[1]), upcoming[0])
                upcoming = next(self._controls, None)
            self._done += 1
            yield sample
        self.notes += self._bag.notes()

    def truth(self, samples: list[Sample], stamps: list[int], channels: list[str]) -> Truth:
        """See `Recording`. It is interpolated in time, and never extrapolated."""
        if self._truths is None:
            return {}
        nearby, received = self._nearby, [sample.received or 0 for sample in samples]
        oldest, newest = min(received) - _TRUTH_SKEW, max(received) + _TRUTH_SKEW
        while True:
            while len(nearby) > 1 and (nearby[1].received or 0) < oldest:
                nearby.popleft()
            if nearby and (nearby[-1].received or 0) > newest:
                break
            if (following := next(self._truths, None)) is None:
                break
            nearby.append(following)

        origin = stamps[0]
        at = np.array([stamp - origin for stamp in stamps], dtype=float)
        points: dict[str, list[tuple[float, float, float]]] = {name: [] for name in channels}
        for sample in nearby:
            time = ((sample.received or 0) if sample.stamp is None else sample.stamp) - origin
            slopes = (
                sample.message.velocity.tolist() if self._joint_truth and not sample.rates else []
            )
            slopes += [math.nan] * len(sample.names)
            # With one channel on each side, the names need not agree.
            names = channels if len(channels) == len(sample.names) == 1 else sample.names
            for name, value, slope in zip(names, sample.values, slopes, strict=False):
                if name in points and abs(value) <= MAX_VALUE:
                    points[name].append(
                        (time, value, slope if abs(slope) <= MAX_VALUE else math.nan)
                    )
        angles = nearby[0].angles if nearby else frozenset()
        return {
            name: _interpolate(at, np.array(sorted(found)), name in angles)
            for name, found in points.items()
            if found
        }

    def progress(self) -> float:
        """See `Recording`."""
        return self._done / self._total


def _interpolate(at: Array, points: Array, angle: bool) -> tuple[Array, Array]:
    times, values, slopes = points.T
    values = np.unwrap(values) if angle else values
    return np.interp(at, times, values, np.nan, np.nan), np.interp(
        at, times, slopes, np.nan, np.nan
    )
