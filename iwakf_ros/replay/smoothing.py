"""The best path in hindsight: the same filter run backwards too, and the two weighed together.

Readings and poses wait on disk, so memory stays flat.
"""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.rates import PRIOR_NAMES
from iwakf_ros.fusion.readings import Kind, Pose, Reading
from iwakf_ros.fusion.timeline import Timeline
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization.estimator import Fusion

_BATCH = 2000
# Seconds by which a reading of the backward run may be late.
_HISTORY = 10.0
# The kinds that change sign when time runs backwards.
_ODD = Kind.SPEED, Kind.VELOCITY, Kind.TURN_RATE, Kind.GYRO, Kind.FLYING_GYRO


class _Spool:
    """A list on disk, which is read back to front."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._starts, self._batch = list[int](), list[Any]()

    def add(self, item: Any) -> None:
        self._batch.append(item)
        if len(self._batch) == _BATCH:
            self._starts.append(self._file.tell())
            pickle.dump(self._batch, self._file)
            self._batch = []

    def __reversed__(self) -> Iterator[Any]:
        yield from reversed(self._batch)
        for start in reversed(self._starts):
            self._file.seek(start)
            yield from reversed(pickle.load(self._file))


class Smoother:
    """Takes a run's readings and poses as they come."""

    def __init__(self, fusion: Fusion, stack: ExitStack) -> None:
        self._fusion, self._stack, self._run = fusion, stack, _Spool(stack)

    def add_readings(self, readings: list[Reading]) -> None:
        """Take what was fused."""
        for reading in readings:
            self._run.add(reading)

    def add_pose(self, pose: Pose) -> None:
        """Take a row."""
        self._run.add(pose if self._fusion.filter.located else pose._replace(resets=-1))

    def poses(self) -> Iterator[Pose]:
        """Yield a smoothed pose for each row."""
        fusion, both = self._fusion, _Spool(self._stack)
        head = fusion.filter
        # Backwards, a rate stands for the interval after its stamp.
        priors = {k: getattr(fusion.constants, k) for k in PRIOR_NAMES.values()}
        constants = replace(
            fusion.constants,
            **{k: p._replace(backward_share=1 - p.backward_share) for k, p in priors.items()},
        )
        known = {i: _mirrored(head.learned(i)) for i in range(len(fusion.inputs))}
        end = fusion.estimate(0)
        assert end is not None
        setup = Setup(
            head.setup.flat,
            False,
            end.transform,
            known=known,
            constants=constants,
            output_lead=-head.output_lead,
        )
        timeline = Timeline(Filter(setup), _HISTORY)
        for item in reversed(self._run):
            if isinstance(item, Reading):
                timeline.add(_reversed(item))
            elif not timeline.filter.started or head.located > timeline.filter.located:
                both.add(item)
            else:
                back = timeline.estimate(-item.stamp)
                back = back._replace(stamp=item.stamp, twist=tuple(-v for v in back.twist))
                both.add(_weighed(item, back) if head.located else back)
        origin: Transform | None = None if not head.located else Transform()
        for pose in reversed(both):
            # Without fixes, hindsight is the calibration of the end, used from the start.
            origin = origin or head.setup.start.then(pose.transform.inverse())
            yield pose._replace(transform=origin.then(pose.transform))


def _reversed(reading: Reading) -> Reading:
    value = tuple(-v for v in reading.value) if reading.kind in _ODD else reading.value
    return reading._replace(stamp=round(reading.span * 1e9) - reading.stamp, value=value)


def _mirrored(learned: dict[str, float]) -> dict[str, float]:
    """Return the figures as they are when time runs backwards."""
    return {
        name: -value if name.endswith("latency") or (name[0] in "vw" and "bias" in name) else value
        for name, value in learned.items()
    }


def _weighed(ahead: Pose, back: Pose) -> Pose:
    """Return the mean of two estimates, with position and attitude each by its own variances."""
    if ahead.resets < 0:
        return back
    (p, q), (r, s) = ahead.transform, back.transform
    covariance, parts = ahead.covariance.copy(), []
    covariance[:3, 3:], covariance[3:, :3] = 0.0, 0.0
    differences = rotation.minus(r, p), rotation.log(rotation.product(s, rotation.inverse(q)))
    for axes, difference in zip((slice(3), slice(3, 6)), differences, strict=True):
        a, b = ahead.covariance[axes, axes], back.covariance[axes, axes]
        gain = np.linalg.solve(a + b + 1e-12 * np.eye(3), a).T
        parts.append((gain @ difference).tolist())
        # The two share the sensors' slow errors, so the mean is no surer than the better one.
        covariance[axes, axes] = a if a.trace() < b.trace() else b
    transform = Transform(rotation.plus(p, parts[0]), rotation.product(rotation.exp(parts[1]), q))
    twist = tuple((u + v) / 2 for u, v in zip(ahead.twist, back.twist, strict=True))
    return ahead._replace(transform=transform, twist=twist, covariance=covariance)
