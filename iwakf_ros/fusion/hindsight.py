"""The smoothed path: the filter's steps from the last to the first, and the poses between them.

The forward pass keeps only a snapshot of the filter for each `Segment`. The backward pass runs each
segment again to recover its steps, so memory does not grow with the recording.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import covariance, output
from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.output import FrameOffset
from iwakf_ros.fusion.readings import Pose, Reading, tick
from iwakf_ros.fusion.smoother import Adjoint
from iwakf_ros.fusion.state import (
    ATTITUDE,
    HORIZONTAL_STATES,
    MOTION_SIZE,
    POSITION,
    TWIST,
    YAW,
    X,
    Y,
    Z,
)
from iwakf_ros.fusion.tape import Displacement
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform

# The steps of one segment. Each takes about half a megabyte while it is being smoothed.
_SEGMENT_STEPS = 50

# The readings of one stamp, or a stamp at which a pose is wanted.
Event = Sequence[Reading] | int
Motion = tuple[Transform, Sequence[float]]


class Segment(NamedTuple):
    """The filter just after a step, and what followed until the step that begins the next one."""

    start: Filter
    events: list[Event]


class ForwardPass:
    """Runs a filter on readings that are final, and hands on each segment once it is complete."""

    def __init__(self, setup: Setup, keep: Callable[[Segment], None]) -> None:
        self.setup, self._head, self._keep = setup, Filter(setup), keep
        self._segment: Segment | None = None
        self._steps = 0

    def add_readings(self, readings: Sequence[Reading]) -> None:
        """Take the readings of one stamp."""
        stepped = self._head.take(readings)
        self._steps += stepped
        if self._segment is None or self._steps == _SEGMENT_STEPS:
            self.finish()
            self._segment, self._steps = Segment(self._head.copy(), []), 0
        else:
            self._segment.events.append(readings)
        if stepped:
            self._head.start_tape()

    def add_stamp(self, stamp: int) -> None:
        """Ask for a pose at a stamp."""
        if stamp > self._head.stamp:
            self.add_readings([tick(stamp)])
        assert self._segment is not None
        self._segment.events.append(stamp)

    def finish(self) -> None:
        """Hand on the current segment."""
        if self._segment is not None:
            self._keep(self._segment)
        self._segment = None


class _Row(NamedTuple):
    """A wanted pose, as the forward filter has it."""

    stamp: int
    time: float
    motion: Motion


class _Smoothed(NamedTuple):
    """One step in hindsight."""

    filtered: Filter
    mixture: Mixture
    covariance: Array
    """The published one."""


class _Anchor(NamedTuple):
    """Places the steps from before a state was initialized, when they had a frame of their own."""

    frame: FrameOffset = FrameOffset()
    variances: Array = np.zeros(MOTION_SIZE)
    """What the placing adds to the variance of each state."""
    pivot: Sequence[float] = (0.0, 0.0)
    """The position about which an error of the heading turns those steps."""


class BackwardPass:
    """Takes the segments of one forward pass, from the last to the first."""

    def __init__(self, on_step: Callable[[Filter, Mixture], None]) -> None:
        """`on_step` is given each step's filter, and its mixture in hindsight."""
        self._on_step, self._anchor = on_step, _Anchor()
        self._later: _Smoothed | None = None
        self._last: Filter
        self._adjoint: Adjoint

    def poses(self, segment: Segment) -> Iterator[Pose]:
        """Yield a segment's smoothed poses, from the last to the first."""
        for filtered, rows in reversed(_steps_of(segment)):
            later = self._later
            if later is None:
                self._last, self._adjoint = filtered, Adjoint(filtered.bank)
            else:
                dt = later.filtered.time - filtered.time
                self._adjoint.step_back(later.filtered.bank, filtered.bank, dt)
            bank = self._adjoint.smoothed(filtered.bank)
            mixture = filtered.mixture_of(bank)
            self._on_step(filtered, mixture)

            # Between two steps, the correction of the forward filter's pose is interpolated.
            at_start = at_end = _difference(_motion_of(mixture), _motion_of(filtered.mixture))
            if later is not None and (placed := _placed_states(filtered, later.filtered)):
                self._place(
                    filtered, _corrected(later.filtered.prediction, at_start), later, placed
                )
            elif later is not None:
                at_end = _difference(_motion_of(later.mixture), later.filtered.prediction)
            P = self._covariance(filtered, mixture, bank.has_heading_hypotheses)
            step = self._later = _Smoothed(filtered, mixture, P)
            for row in reversed(rows):
                yield self._pose(row, step, later or step, at_start, at_end)

    def _place(self, filtered: Filter, before: Motion, later: _Smoothed, states: list[int]) -> None:
        """Attach all earlier steps to a later one, at which some states were initialized."""
        frame = self._anchor.frame.cancelling(later.mixture.transform, before[0], states)
        # The forward filter's variance bounds the drift since any earlier step.
        variances = self._anchor.variances.copy()
        variances[states] = later.covariance[states, states]
        variances[states] += filtered.mixture.covariance[states, states]
        self._anchor = _Anchor(frame, variances, frame.apply(before[0]).shift[: Y + 1])

    def _covariance(self, filtered: Filter, mixture: Mixture, has_hypotheses: bool) -> Array:
        (frame, variances, pivot), final = self._anchor, self._last.situation()
        situation = filtered.situation()._replace(
            initialization=final.initialization,
            awaits_fix=final.awaits_fix,
            has_heading_hypotheses=has_hypotheses,
        )
        P = covariance.published_covariance(mixture, FrameOffset(), situation)
        if variances.any():
            P = covariance.turned(P, frame.angle) + np.diag(variances)
            distance = math.dist(frame.apply(mixture.transform).shift[: Y + 1], pivot)
            P[HORIZONTAL_STATES, HORIZONTAL_STATES] += variances[YAW] * distance**2
        return P

    def _pose(
        self, row: _Row, step: _Smoothed, later: _Smoothed, at_start: Array, at_end: Array
    ) -> Pose:
        duration, last = later.filtered.time - step.filtered.time, self._last
        share = min(max((row.time - step.filtered.time) / duration, 0.0), 1.0) if duration else 0.0
        pose, twist = _corrected(row.motion, at_start + share * (at_end - at_start))
        pose = output.published_pose(pose, twist, last.rate_latency, self._anchor.frame)
        if last.attitude_only:
            initialization = last.situation().initialization
            pose, twist = output.without_translation(pose, twist, last.setup.start, initialization)
        P = step.covariance + share * (later.covariance - step.covariance)
        return Pose(row.stamp, pose, tuple(twist), P, 0, False)


def _steps_of(segment: Segment) -> list[tuple[Filter, list[_Row]]]:
    """Run a segment again, and return the filter after each step with the rows that follow it."""
    steps: list[tuple[Filter, list[_Row]]] = [(segment.start, [])]
    head = segment.start.copy()
    head.start_tape()
    for event in segment.events:
        if isinstance(event, int):
            time = head.seconds(event)
            steps[-1][1].append(_Row(event, time, head.extrapolate(time)))
        elif head.take(event):
            steps.append((head.copy(), []))
            head.start_tape()
    return steps


def _placed_states(earlier: Filter, later: Filter) -> list[int]:
    """Return the pose states whose frame a step has changed by initializing something."""
    if not any(isinstance(operation, Displacement) for operation in later.bank.tape or ()):
        return []
    states = [Z] if later.has_height and not earlier.has_height else []
    if (later.located or later.has_heading) and not (earlier.located and earlier.has_heading):
        states += [X, Y, YAW]
    return states


def _motion_of(mixture: Mixture) -> Motion:
    return mixture.transform, mixture.mean[TWIST]


def _difference(a: Motion, b: Motion) -> Array:
    """Return the error state that takes b to a."""
    ((p, q), twist), ((r, s), other) = a, b
    angle = rotation.log(rotation.product(q, rotation.inverse(s)))
    return np.array([*rotation.minus(p, r), *angle, *np.subtract(twist, other)])


def _corrected(motion: Motion, error: Array) -> tuple[Transform, list[float]]:
    ((position, attitude), twist), values = motion, error.tolist()
    turn = rotation.product(rotation.exp(values[ATTITUDE]), attitude)
    pose = Transform(rotation.plus(position, values[POSITION]), turn)
    return pose, [rate + change for rate, change in zip(twist, values[TWIST], strict=True)]
