"""Refits the noise figures to the recent past, so that the innovations come out white.

A pass runs the filter over the window again, beside one copy per figure in which that figure is a
little larger. Their innovations give one Gauss-Newton step on a Student-t likelihood.
"""

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.epochs import merge
from iwakf_ros.fusion.inputs import FORWARD, Epoch
from iwakf_ros.fusion.model import TWIST, UNKNOWN_HEADING, YAW, Model, X, Y
from iwakf_ros.fusion.step import Evidence, State, advance
from iwakf_ros.fusion.watch import Watch

# Seconds between the fixes that are learned from, at first and later. Closer ones mostly show the
# receiver's own smoothing, and make a wandering fix look like slipping wheels.
_SPACINGS = 1.0, 6.0
_YOUNG = 20
_WINDOW = 100
# Epochs from a relocation to the next pass.
_FEWEST = 10
# A rare fault is kept from the learner, but a frequent one is the sensor's noise. So each second
# of agreement earns this share of a second in which fixes may be left out, up to a limit.
_EARNED, _MOST_CREDIT = 0.3, 30.0
# Steps of a pass per epoch of the live filter, which bounds the time of one callback.
_SLICE = 10
# A pass starts once the data have grown by this share, or by this many epochs.
_GROWTH, _LONGEST_WAIT = 0.1, 60
_NUDGE = 0.05
_LARGEST_STEP = 1.0
_DEGREES = 20.0
# A frame's scale is corrected from the first apparent error on, and in full from the second.
_DISTORTED = 0.05, 0.07
# Radians. Until the window starts with a heading this good, each pass aligns it afresh.
_ALIGNED = 0.3
_ANYWHERE = 1e4


class Lesson(NamedTuple):
    """The outcome of a pass."""

    figures: Array
    state: State | None
    """The present state as it would have been with hindsight, while that is still worth having."""


class Learner:
    """Keeps a window of long epochs, with the state before each."""

    def __init__(self, model: Model, figures: Array, start: State, watch: Watch) -> None:
        self._model, self.figures, self._watch = model, figures, watch
        self._prior = figures
        self.frozen = False
        self.count = self.passes = 0
        self._window: deque[tuple[Epoch, State]] = deque(maxlen=_WINDOW)
        self._origin: State | None = start
        self._fine: list[Epoch] = []
        self._twists: list[list[float]] = []
        self._before = start
        self._job: Iterator[Lesson | None] | None = None
        self._due = 3
        self._credit, self._disputed = 0.0, False

    @property
    def spacing(self) -> float:
        """The present length of its epochs, in seconds."""
        return _SPACINGS[self.count >= _YOUNG]

    def observe(self, epoch: Epoch, state: State, evidence: list[Evidence]) -> Lesson | None:
        """Take a live epoch that can no longer change, and work on the pass."""
        positions = [item for item in evidence if item.quantity == "position"]
        faulty = {item.sensor for item in positions if item.disputed}
        relocated, excused = any(item.relocated for item in positions), self._credit > 0
        self._disputed = bool(faulty) if positions else self._disputed
        earned = -epoch.dt if self._disputed else _EARNED * epoch.dt
        self._credit = 0.0 if relocated else min(max(self._credit + earned, 0.0), _MOST_CREDIT)
        if faulty and excused:
            epoch = epoch._replace(fixes={i: f for i, f in epoch.fixes.items() if i not in faulty})
        if epoch.placed is not None or (relocated and excused):
            self._window.clear()
            self._due = self.count + min(self.count + 1, _FEWEST)
            self._fine, self._twists, self._before = [], [], state
            self._job = self._origin = None
            return None
        self._fine.append(epoch)
        self._twists.append(state.belief.mean[0, TWIST : TWIST + 3].tolist())
        length = sum(item.dt for item in self._fine)
        patience = 0.95 if epoch.fixes or not self._model.positions else 1.5
        if length >= patience * self.spacing or (epoch.fixes and not self.count):
            if len(self._window) == _WINDOW:
                self._origin = None
            self._window.append((merge(self._fine, self._twists), self._before))
            self._fine, self._twists, self._before = [], [], state
            self.count += 1
            if self._job is None and self.count >= self._due:
                self._job = self._pass()
                self._due = self.count + min(max(1, int(_GROWTH * self.count)), _LONGEST_WAIT)
        for _ in range(_SLICE if self._job is not None else 0):
            assert self._job is not None
            if (lesson := next(self._job)) is not None:
                self._job = None
                return lesson
        return None

    def distortion(self, state: State) -> tuple[float, complex]:
        """Return by how much to stretch the fixes' frame, and about which point.

        A map that is too large looks just like wheels that read too little. But wheels are seldom
        far off, while ranges to beacons often are, within the small area that those cover.
        """
        model, mean = self._model, state.belief.mean[0]
        wheels = [rate for rate in model.rates if rate.axis == FORWARD]
        places = np.array(
            [fix.place for epoch, _ in self._window for fix, _ in epoch.fixes.values()]
        )
        if len(places) < 10 or not wheels or any(model.sensors[i].metric for i in model.positions):
            return 0.0, 0j
        speed = np.mean([abs(s.belief.mean[0, TWIST]) for _, s in self._window])
        scale = min((mean[r.scale] + mean[r.bias] / max(speed, 0.1) for r in wheels), key=abs)
        slow = next(iter(model.positions.values()))
        error = math.hypot(self.figures[slow.noise], self.figures[slow.color])
        extent, travel = places.std(), speed * sum(epoch.dt for epoch, _ in self._window)
        local = abs(scale) * extent < 6 * error and 5.5 * extent < travel and extent < 50
        return float(scale * local * np.interp(abs(scale), _DISTORTED, (0, 1))), complex(
            places.mean()
        )

    def _pass(self) -> Iterator[Lesson | None]:
        model, count = self._model, self.count
        epochs, start = [epoch for epoch, _ in self._window], self._window[0][1]
        unaligned = model.needs_alignment and start.belief.covariance[0, YAW, YAW] > _ALIGNED**2
        hindsight = bool(model.positions) and (unaligned or self._origin is not None)
        if self.frozen and not hindsight:
            yield Lesson(self.figures, None)
        start = _with_colors(model, start, self.figures) if self._origin is not None else start
        if unaligned:
            start = yield from self._align(start, epochs)
        if not self.frozen:
            self.figures = yield from self._improve(start, epochs)
            self.passes += 1
        if not hindsight:
            yield Lesson(self.figures, None)

        state = _with_colors(model, start, self.figures) if self._origin is not None else start
        while epochs:
            for epoch in epochs:
                state = advance(model, state, self.figures[None], epoch)[0]
                yield None
            epochs, count = (
                [e for e, _ in self._window][len(self._window) - (self.count - count) :],
                self.count,
            )
        if self._fine:
            state = advance(model, state, self.figures[None], merge(self._fine, self._twists))[0]
        yield Lesson(self.figures, state)

    def _improve(self, start: State, epochs: list[Epoch]) -> Generator[None, None, Array]:
        model, size = self._model, len(self.figures)
        figures = self.figures * np.exp(_NUDGE * np.eye(size + 1, size, k=-1))
        state = State(
            Belief(*(np.repeat(a, size + 1, axis=0) for a in start.belief)), start.disputes
        )
        state = _unplaced(model, state, figures)
        values: list[Array] = []
        variances: list[Array] = []
        for epoch in epochs:
            state, evidence = advance(model, state, figures, epoch)
            values += [item.innovation.value for item in evidence]
            variances += [item.innovation.variance for item in evidence]
            yield
        if not values:
            return self.figures
        z, S = np.array(values), np.array(variances)
        dz, dS = (
            (z[:, 1:] - z[:, :1]) / np.sqrt(S[:, :1]) / _NUDGE,
            np.log(S[:, 1:] / S[:, :1]) / _NUDGE,
        )
        e = z[:, 0] / np.sqrt(S[:, 0])
        weight = (_DEGREES + 1) / (_DEGREES + e * e)
        stiffness = np.array([figure.width**-2 for figure in model.figures])
        gradient = (
            (weight * e) @ dz
            + (1 - weight * e * e) @ dS / 2
            + stiffness * np.log(self.figures / self._prior)
        )
        curvature = (dz.T * weight) @ dz + dS.T @ dS / 2.5 + np.diag(stiffness + 0.3)
        change = np.clip(-np.linalg.solve(curvature, gradient), -_LARGEST_STEP, _LARGEST_STEP)
        highest = [figure.highest for figure in model.figures]
        figures = np.clip(self.figures * np.exp(np.nan_to_num(change)), 1e-6, highest)
        return self._watch.bounded(figures)

    def _align(self, start: State, epochs: list[Epoch]) -> Generator[None, None, State]:
        """Turn the start so that dead reckoning lies best on the first fixes."""
        model, state, reckoned, fixed = self._model, start, [], []
        angle, spread = 0.0, math.inf
        scatter = min(self.figures[slow.noise] for slow in model.positions.values())
        for epoch in epochs:
            state = advance(model, state, self.figures[None], epoch._replace(fixes={}))[0]
            for fix, _ in epoch.fixes.values():
                mean = state.belief.mean[0]
                reckoned.append(complex(mean[X], mean[Y]) + fix.arm * np.exp(1j * mean[YAW]))
                fixed.append(fix.place)
            if epoch.fixes and len(fixed) >= 3 and not epoch.resting:
                found = _rotation(np.array(reckoned), np.array(fixed), scatter)
                angle, spread = found if found[1] < spread else (angle, spread)
                if spread < _ALIGNED / 4 and len(fixed) >= 8:
                    break
            yield
        if spread > UNKNOWN_HEADING / 2:
            return start
        mean, covariance = start.belief.mean.copy(), start.belief.covariance.copy()
        offsets = [slow.shift for slow in model.headings.values()]
        # With a compass it is the offset that is found, and the heading follows from that.
        turned = offsets or [YAW]
        mean[:, YAW] += angle
        mean[:, offsets] -= angle
        covariance[:, turned] = covariance[:, :, turned] = 0.0
        covariance[:, turned, turned] = max(2 * spread, _ALIGNED) ** 2
        return State(Belief(mean, covariance), start.disputes)


def _with_colors(model: Model, start: State, figures: Array) -> State:
    """Return the very first state, with colored errors of the size that has been learned."""
    covariance = start.belief.covariance.copy()
    for slow in model.slows:
        covariance[:, slow.errors, slow.errors] = figures[..., slow.color, None] ** 2
    return State(Belief(start.belief.mean, covariance), start.disputes)


def _unplaced(model: Model, start: State, figures: Array) -> State:
    """Return a state that has forgotten what of the fixes was position, and what was error.

    Otherwise a stray pose or a wrong calibration would pass for a large error of the fixes.
    """
    mean, covariance = (part.copy() for part in start.belief)
    errors = [state for slow in model.slows for state in slow.errors]
    mean[:, errors] = covariance[:, errors] = covariance[:, :, errors] = 0.0
    covariance += np.diag(model.reopened)
    covariance[:, [X, Y], [X, Y]] += _ANYWHERE * bool(model.positions)
    return _with_colors(model, State(Belief(mean, covariance), start.disputes), figures)


def _rotation(reckoned: Array, fixed: Array, scatter: float) -> tuple[float, float]:
    """Return the angle from one path to the other, and its deviation."""
    a, b = reckoned - reckoned.mean(), fixed - fixed.mean()
    angle = float(np.angle(np.vdot(a, b)))
    left = np.sum(np.abs(b - a * np.exp(1j * angle)) ** 2) / (len(a) - 2)
    # The fixes' errors are correlated, so they count as a few at most.
    return angle, math.sqrt(
        (left + scatter**2) / (abs(np.vdot(a, b)) / len(a) + 1e-12) / min(len(a), 6)
    )
