"""Readings to epochs. Between the filter's steps rates are only summed, which makes it cheap."""

from __future__ import annotations

import cmath
import copy
import math
from typing import NamedTuple

from iwakf_ros.fusion.inputs import FORWARD, SET_POSE, TURN, Epoch, Fix, Path, Reading
from iwakf_ros.fusion.model import Model
from iwakf_ros.fusion.step import arc

# Nanoseconds between steps: at most this where messages come, and at least this for a fix.
_LONGEST, _SHORTEST = 250_000_000, 40_000_000
# A channel is silent after this many of its usual gaps, and no sooner than this many seconds.
_SILENT_GAPS, _SILENT_SECONDS = 4.0, 0.3
# Wheels read rest within their own scatter, between these bounds in m/s or rad/s.
_REST = 1e-3, 0.015
# In rad/s. A gyro that reads more than this is turning, whatever the wheels say or leave unsaid.
_TURNING, _TURNING_UNWITNESSED = 0.15, 0.02


class Channel(NamedTuple):
    """One rate's running integral, by the trapezoidal rule."""

    stamp: int = 0
    value: float = math.nan
    total: float = 0.0
    """Since the last epoch, up to `stamp`."""
    gap: float = math.inf
    scatter: float = 0.0

    def is_live(self, stamp: int, timeout: float) -> bool:
        """Return whether its last value still counts."""
        gap = min(self.gap, 1.0)
        return self.value == self.value and stamp - self.stamp <= 1e9 * max(
            _SILENT_GAPS * gap, timeout
        )

    def integral(self, stamp: int) -> float:
        """Return the integral since the last epoch, holding the last value."""
        return self.total + self.value * (stamp - self.stamp) / 1e9


class Collector:
    """The readings since the last epoch."""

    def __init__(self, model: Model, timeout: float) -> None:
        self._model, self._timeout = model, max(timeout, _SILENT_SECONDS)
        self.began: int | None = None
        self._keys = [(rate.sensor, rate.axis) for rate in model.rates]
        wheels = [i for i, s in enumerate(model.sensors) if s.rates and not s.inertial]
        self._wheels = [(i, axis) for i in wheels for axis in {*model.sensors[i].rates, TURN}]
        self._channels = dict.fromkeys([*self._keys, *self._wheels], Channel())
        self._axes = {i: [a for j, a in self._channels if j == i] for i, _ in self._channels}
        self._fixes: dict[int, tuple[Fix, int]] = {}
        self._headings: dict[int, tuple[float, int]] = {}
        self._placed: Reading | None = None

    def copy(self) -> Collector:
        """Return an independent one in the same state."""
        other = copy.copy(self)
        vars(other).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, dict)})
        return other

    def add(self, reading: Reading) -> None:
        """Take a reading that is no older than the last."""
        stamp, sensor, twist, fix, heading = reading
        if sensor == SET_POSE:
            self._placed, self._fixes, self._headings = reading, {}, {}
            return
        if fix is not None:
            self._fixes[sensor] = fix, stamp
        if heading is not None:
            self._headings[sensor] = heading, stamp
        for axis in self._axes.get(sensor, ()) if twist else ():
            value, old = twist[axis] if twist else math.nan, self._channels[sensor, axis]
            if value != value:
                continue
            dt = (stamp - old.stamp) / 1e9
            if old.is_live(stamp, self._timeout):
                gap = dt if old.gap == math.inf else old.gap + 0.1 * (dt - old.gap)
                scatter = old.scatter + 0.05 * (abs(value - old.value) - old.scatter)
                new = Channel(stamp, value, old.total + (value + old.value) / 2 * dt, gap, scatter)
            else:
                new = Channel(
                    stamp,
                    value,
                    value * (stamp - (stamp if self.began is None else self.began)) / 1e9,
                )
            self._channels[sensor, axis] = new

    def is_due(self, stamp: int) -> bool:
        """Return whether the filter should step now."""
        if self.began is None or self._placed is not None:
            return True
        return stamp - self.began >= (_SHORTEST if self._fixes else _LONGEST)

    def close(self, stamp: int) -> Epoch:
        """Return the epoch that ends now, and begin the next."""
        dt = 0.0 if self.began is None else (stamp - self.began) / 1e9
        means = self.means(stamp) if dt else dict.fromkeys(self._channels, math.nan)
        epoch = Epoch(
            stamp,
            dt,
            [means[key] for key in self._keys],
            self.is_resting(means, dt),
            {i: (fix, (stamp - at) / 1e9) for i, (fix, at) in self._fixes.items()},
            {i: (yaw, (stamp - at) / 1e9) for i, (yaw, at) in self._headings.items()},
            self._placed,
        )
        for key, c in self._channels.items():
            # What holding the last value got wrong is made up for in the next epoch.
            self._channels[key] = c._replace(total=-c.value * (stamp - c.stamp) / 1e9)
        self.began, self._fixes, self._headings, self._placed = stamp, {}, {}, None
        return epoch

    def means(self, stamp: int) -> dict[tuple[int, int], float]:
        """Return each channel's mean since the last epoch, or NaN if it is silent."""
        dt = (stamp - (self.began or 0)) / 1e9
        return {
            key: (c.integral(stamp) / dt if dt > 0 else c.value)
            if c.is_live(stamp, self._timeout)
            else math.nan
            for key, c in self._channels.items()
        }

    def latest(self, key: tuple[int, int]) -> float:
        """Return a channel's last value."""
        return self._channels[key].value

    def is_resting(self, means: dict[tuple[int, int], float], dt: float) -> bool:
        """Return whether the wheels stand still, and no gyro objects."""
        heard = set()
        for key in self._wheels:
            if (mean := means[key]) == mean:
                channel = self._channels[key]
                chance = 3.5 * channel.scatter / math.sqrt(max(dt / max(channel.gap, 1e-6), 1.0))
                if abs(mean) > min(max(chance, _REST[0]), _REST[1]):
                    return False
                heard.add(key[1])
        limit = _TURNING if TURN in heard else _TURNING_UNWITNESSED
        return FORWARD in heard and not any(abs(means[key]) > limit for key in self._keys)


def merge(epochs: list[Epoch], twists: list[list[float]]) -> Epoch:
    """Return one epoch for several, given the twist that the filter found in each."""
    last, dt = epochs[-1], sum(epoch.dt for epoch in epochs)
    if not dt:
        return last
    place = travel = 0j
    yaw = spin = 0.0
    for epoch, (forward, sideways, turn) in zip(epochs, twists, strict=True):
        velocity = complex(forward, sideways)
        place += cmath.exp(1j * yaw) * arc(velocity, turn, epoch.dt)
        travel, yaw, spin = (
            travel + velocity * epoch.dt,
            yaw + turn * epoch.dt,
            spin + turn**2 * epoch.dt,
        )
    moving = [epoch for epoch in epochs if epoch.dt]
    rates = [sum(e.rates[k] * e.dt for e in moving) / dt for k in range(len(last.rates))]
    recent = [(e, (last.stamp - e.stamp) / 1e9) for e in epochs if last.stamp - e.stamp <= _LONGEST]
    return Epoch(
        last.stamp,
        dt,
        rates,
        all(epoch.resting for epoch in moving),
        {i: (fix, age + more) for e, more in recent for i, (fix, age) in e.fixes.items()},
        {i: (value, age + more) for e, more in recent for i, (value, age) in e.headings.items()},
        last.placed,
        Path(place * cmath.exp(-0.5j * yaw) - travel, spin / dt, velocity, turn),
    )
