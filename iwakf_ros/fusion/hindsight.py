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
from iwakf_ros.fusion.readings import ANGULAR, LINEAR, Pose, Reading, tick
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
        self._head, self._keep = Filter(setup), keep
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


class _Requested(NamedTuple):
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
    """The frame of the steps from before a state was initialized, within that of the later ones."""

    frame: FrameOffset = FrameOffset()
    variances: Array = np.zeros(MOTION_SIZE)
    """What the uncertainty of that frame adds to the variance of each state."""
    pivot: tuple[float, ...] = ()
    """The position about which an error of the heading turns those steps, if it does."""
    turn: float = 0.0
    """Radians that are added to their heading alone, where fixes had given their position."""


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
            if not np.isfinite(filtered.mixture.covariance).all():
                continue  # A breakdown ends a pass, and must not spoil the steps before it.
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
            if later is not None and not _has_jumped(later.filtered):
                at_end = _difference(_motion_of(later.mixture), later.filtered.prediction)
            elif later is not None and (states := _newly_initialized(filtered, later.filtered)):
                before, _ = _corrected(later.filtered.prediction, at_start)
                self._anchor_earlier_steps(filtered, before, later, states)
            P = self._covariance(filtered, mixture, bank.has_heading_hypotheses)
            step = self._later = _Smoothed(filtered, mixture, P)
            for row in reversed(rows):
                yield self._pose(row, step, later or step, at_start, at_end)

    def _anchor_earlier_steps(
        self, filtered: Filter, before: Transform, later: _Smoothed, states: list[int]
    ) -> None:
        """Attach all earlier steps to one that initialized some states, from the pose `before`."""
        (frame, variances, pivot, turn), after = self._anchor, later.mixture.transform
        if X in states:
            frame = frame.cancelling(_turned(after, [0.0] * 6, turn)[0], before, states)
            pivot, turn = frame.apply(before).shift[:2], 0.0
        else:
            frame = frame.cancelling(after, before, {Z}.intersection(states))
            turn += rotation.heading_between(before.turn, after.turn) * (YAW in states)
        # The forward filter's variance bounds the drift since any earlier step.
        variances = variances.copy()
        variances[states] = later.covariance[states, states]
        variances[states] += filtered.mixture.covariance[states, states]
        self._anchor = _Anchor(frame, variances, pivot, turn)

    def _covariance(self, filtered: Filter, mixture: Mixture, has_hypotheses: bool) -> Array:
        (frame, variances, pivot, _), final = self._anchor, self._last.situation()
        situation = filtered.situation()._replace(
            initialization=final.initialization,
            awaits_fix=final.awaits_fix,
            has_heading_hypotheses=has_hypotheses,
        )
        P = covariance.published_covariance(mixture, FrameOffset(), situation)
        if variances.any():
            P = covariance.turned(P, frame.angle) + np.diag(variances)
        if pivot:
            distance = math.dist(frame.apply(mixture.transform).shift[:2], pivot)
            P[HORIZONTAL_STATES, HORIZONTAL_STATES] += variances[YAW] * distance**2
        return P

    def _pose(
        self, row: _Requested, step: _Smoothed, later: _Smoothed, at_start: Array, at_end: Array
    ) -> Pose:
        duration, last = later.filtered.time - step.filtered.time, self._last
        share = min(max((row.time - step.filtered.time) / duration, 0.0), 1.0) if duration else 0.0
        pose, twist = _corrected(row.motion, at_start + share * (at_end - at_start))
        if self._anchor.turn:
            pose, twist = _turned(pose, twist, self._anchor.turn)
        pose = output.published_pose(pose, twist, last.rate_latency, self._anchor.frame)
        if last.attitude_only:
            initialization = last.situation().initialization
            pose, twist = output.without_translation(pose, twist, last.setup.start, initialization)
        P = step.covariance + share * (later.covariance - step.covariance)
        return Pose(row.stamp, pose, tuple(twist), P, 0, False)


def _steps_of(segment: Segment) -> list[tuple[Filter, list[_Requested]]]:
    """Run a segment again, and return the filter after each step with the rows that follow it."""
    steps: list[tuple[Filter, list[_Requested]]] = [(segment.start, [])]
    head = segment.start.copy()
    head.start_tape()
    for event in segment.events:
        if isinstance(event, int):
            time = head.seconds(event)
            steps[-1][1].append(_Requested(event, time, head.extrapolate(time)))
        elif head.take(event):
            steps.append((head.copy(), []))
            head.start_tape()
    return steps


def _turned(pose: Transform, twist: list[float], angle: float) -> tuple[Transform, list[float]]:
    """Return a pose turned in place about the vertical, with the same velocity in the world."""
    attitude = rotation.product(rotation.exp((0.0, 0.0, angle)), pose.turn)
    velocity = rotation.rotate(
        rotation.inverse(attitude), rotation.rotate(pose.turn, twist[LINEAR])
    )
    return Transform(pose.shift, attitude), [*velocity, *twist[ANGULAR]]


def _has_jumped(step: Filter) -> bool:
    """Return whether a step has initialized, reset or set any state."""
    return any(isinstance(operation, Displacement) for operation in step.bank.tape or ())


def _newly_initialized(earlier: Filter, later: Filter) -> list[int]:
    """Return the pose states whose frame has changed in a step that has jumped."""
    states = [Z] if later.has_height and not earlier.has_height else []
    was_known = earlier.located and earlier.has_heading
    is_found = (later.located, later.has_heading) != (earlier.located, earlier.has_heading)
    if not was_known and (is_found or later.bank.rows > earlier.bank.rows):
        states += [YAW] if earlier.located else [X, Y, YAW]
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
