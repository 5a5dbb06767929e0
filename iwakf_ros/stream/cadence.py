"""One model of the sensor's clock: it ticks evenly, and stamps report the ticks late.

A stamp is late by a bounded amount, which later stamps repay: jitter, rounding, a stall and its
burst. What is never repaid was dropped samples. Where the stamps leave the step in doubt, the
measured value decides.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.ndimage import minimum_filter1d

from iwakf_ros.core.checks import Array

_WINDOW = 512
# Lateness is repaid within this many samples, which bounds the bursts that can be understood.
_HORIZON = 128
# Stamps are whole nanoseconds, and often rounded on their way there.
_RESOLUTION = 2e-8
_SHORTEST, _LONGEST = 1e-6, 3600.0
# This many samples that no lateness explains mean a new rate.
_NEW_RATE = 24
# The nats by which a value must favor another reading of its stamp.
_OVERRULE = 3.0
# The evidence, in nats, at which `stamps.snap: auto` changes its mind.
_SNAP_EVIDENCE = 8.0

# The nats by which the sample misses after a step, if it was also taken this much later.
Misfit = Callable[[float, float], float]


class Cadence:
    """Turns the time between stamps into steps for the filter."""

    def __init__(self, period: float, snap: str) -> None:
        self.period = period
        """In seconds, and 0 until it is known."""
        self.count = 0
        self.dropped = 0
        """The ticks that the last stamp says were missed."""
        self._given, self._mode = period > 0, snap
        self._snap, self._uneven, self._evidence = snap != "never", snap == "always", 0.0
        self._steps: deque[float] = deque(maxlen=_WINDOW)
        self._lags: deque[float] = deque([0.0], maxlen=_HORIZON)
        self._usual_lag = self._jitter = 0.0
        self._unsettled = True

    @property
    def snapped(self) -> bool:
        """Whether uneven stamps are being put on the even ticks."""
        return self._snap and self._uneven

    def observe(self, elapsed: float) -> None:
        """Learn from the time since the last stamp."""
        self.count += 1
        if self._given:
            return
        self._steps.append(elapsed)
        seen = len(self._steps)
        self._unsettled |= abs(elapsed - self.period) > _RESOLUTION
        if self._unsettled and (seen in (1, 2, 4, 8) or self.count % 16 == 0):
            steps = np.array(self._steps)
            if self._rate_changed(steps):
                self._steps = deque(steps[-16:].tolist(), maxlen=_WINDOW)
                self._revise(steps[-16:])
            elif seen < _HORIZON or self.count % 256 == 0:
                self._revise(steps)

    def step(self, elapsed: float, stamped: bool, misfit: Misfit) -> float:
        """Return the step to take. Receive times, which are not `stamped`, are always snapped."""
        period, lag = self.period, self._lags[-1]
        self.dropped = 0
        if abs(elapsed - period) <= _RESOLUTION:
            self._lags.append(lag)
            self._usual_lag += 0.05 * (lag - self._usual_lag)
            self._jitter *= 0.95
            return period
        # Only a stamp that is later than any of the recent ones tells of dropped samples.
        if elapsed > 1.3 * period:
            beyond = lag + elapsed - max(self._lags)
            beyond *= beyond > 1.4 * period + 2 * self._jitter
            self.dropped = max(0, math.floor(beyond / period - 0.4))
        on_tick = (1 + self.dropped) * period
        self._uneven |= abs(elapsed - on_tick) > _RESOLUTION * (1 + self.dropped)
        step = on_tick if self._snap or not stamped or elapsed < _SHORTEST else elapsed
        if self._mode != "never":
            others = [s for s in (period, elapsed) if abs(s - step) > period / 2 and s >= _SHORTEST]
            if others:
                best = min(others, key=lambda other: misfit(other, 0.0))
                if misfit(best, 0.0) + _OVERRULE < misfit(step, 0.0):
                    step = on_tick = best
        lag += elapsed - on_tick
        self._lags.append(lag)
        offset = min(max(lag - self._usual_lag, -10 * period), 10 * period)
        self._usual_lag = lag - 0.95 * offset
        self._jitter += 0.05 * (min(abs(offset), period) - self._jitter)
        if self._mode == "auto" and stamped and self._uneven:
            gain = misfit(step, 0.0) - misfit(step, offset if self._snap else -offset)
            self._evidence = max(0.0, self._evidence + min(max(gain, -4.0), 1.0))
            if self._evidence > _SNAP_EVIDENCE:
                self._snap, self._evidence = not self._snap, 0.0
        return step

    def _rate_changed(self, steps: Array) -> bool:
        if len(steps) < 2 * _NEW_RATE:
            return False
        # No sample comes before its tick, and some come on the very next one.
        start = max(len(steps) - _HORIZON, 0)
        if steps.max() > _NEW_RATE * self.period:
            start = min(start, max(int(steps.argmax()) - 1, 0))  # a stall's burst is still owed
        lags = np.cumsum(steps[start:] - self.period)
        early = lags[-1] < lags[:_NEW_RATE].min() - _NEW_RATE * self.period
        return bool(early or steps[-_NEW_RATE:].min() > 1.3 * self.period)

    def _revise(self, steps: Array) -> None:
        found = min(max(round(find_period(steps), 8), _SHORTEST), _LONGEST)
        if abs(found - self.period) > 0.02 * found:
            self._lags = deque([0.0], maxlen=_HORIZON)
            self._usual_lag = 0.0
        self.period, self._unsettled = found, bool(np.ptp(steps) > _RESOLUTION)


def find_period(steps: Array) -> float:
    """Return the longest period for which the stamps are ticks, late by what is repaid."""
    times, ticks = np.r_[0.0, np.cumsum(steps)], np.arange(len(steps) + 1.0)
    ordered, counted = np.sort(steps), ticks
    if len(steps) < 8 or times[-1] < _SHORTEST:
        return float(ordered[(len(steps) - 1) // 2])
    period = _slope(ticks, times)
    # Long lateness shows as bunched stamps. Without those, only the next stamp can repay it.
    usual = float(ordered[len(steps) * 3 // 10])
    bunched = np.count_nonzero(steps < 0.1 * period) > 2 or np.mean(steps < 0.55 * usual) > 0.03
    horizon = _HORIZON if bunched else 1
    # Long steps that come so regularly that the line still fits are rounding, not losses.
    long = np.count_nonzero(steps > 1.4 * usual)
    if np.ptp(times - period * ticks) > 1.3 * period or (horizon == 1 and 0 < long < 4):
        if horizon == 1:
            period = usual
        for _ in range(20):
            lag = times / period - ticks
            lasting = minimum_filter1d(
                lag, horizon + 1, mode="nearest", origin=-((horizon + 1) // 2)
            )
            rises = np.diff(lasting)
            dropped = np.round(rises) * (rises > 0.5 + 0.3 * np.median(lag - lasting))
            counted = ticks + np.r_[0.0, np.cumsum(dropped)]
            period, before = _slope(counted, times), period
            if abs(period - before) < 1e-6 * period or period < ordered[len(steps) // 2] / 4:
                break
    exact = steps[np.abs(steps - period) < 0.02 * period]
    if len(exact) > len(steps) / 4 and np.ptp(np.percentile(exact, (10, 90))) < _RESOLUTION:
        return float(np.median(exact))
    return period


def _slope(ticks: Array, times: Array) -> float:
    ticks = ticks - ticks.mean()
    return float(ticks @ times / (ticks @ ticks))
