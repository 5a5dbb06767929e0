"""The sensors that drive the prediction: speeds, turn rates and accelerations.

A message only adds to its channels' sums, in scalar code. The bank reads those at its steps.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from iwakf_ros.fusion.bank import Bank, Blend
from iwakf_ros.fusion.constants import Constants, RatePrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.snapshot import snapshot

AXES = ("vx", "vy", "vz", "wx", "wy", "wz", "ax", "ay", "az")
FORWARD, SIDEWAYS, TURN = 0, 1, 5


class Channel:
    """One axis of one sensor. The truth is (1 + gain) times its reading, less the bias."""

    def __init__(
        self, bank: Bank, sensor: int, axis: int, prior: RatePrior, known: Mapping[str, float]
    ) -> None:
        self.constants, self.sensor, self.axis, self.prior = bank.constants, sensor, axis, prior
        scale, bias = (known.get(f"{AXES[axis]}_{name}", 0.0) for name in ("scale", "bias"))
        # Gyros range from raw to calibrated, whatever the other sensors are like.
        trait = "bias" if prior.inertial and axis < 6 else "calibration"
        gains, biases = bank.setting("calibration", prior.gain), bank.setting(trait, prior.bias)
        self.gain = bank.grow(gains**2, 1 / (1 + scale) - 1, bank.constants.gain_walk)
        self.bias = bank.grow(biases**2, bias / (1 + scale), prior.walk)
        members = bank.constants.members
        self.doubts = [gains[:members] ** 2, biases[:members] ** 2]
        """Each member's prior variances of gain and bias."""
        self.live = self.faulty = self.rested = self.biased = False
        self.time = self.moved = -math.inf
        """Seconds of the last reading, and of the last that was not zero."""
        self.value = self.smooth = self.period = self.noise = 0.0
        self.count = self.spikes = 0
        self.total = self.mark = 0.0
        """The integral up to `time`, and that up to the bank's last step."""
        self.stated = self.usual = self.worst = 0.0
        """Variances: as last stated, as usually stated, and the highest since the last step."""
        self._trend = self._swing = 0.0

    @property
    def expiry(self) -> float:
        """The time up to which its last reading stands."""
        seconds, periods = self.constants.hold
        return self.time + max(seconds, periods * self.period)

    def take(self, time: float, value: float, stated: float, span: float) -> None:
        """Add a reading, unless it is a spike."""
        constants, dt, change = self.constants, time - self.time, value - self.value
        gain = max(constants.tracking, 1 / max(self.count, 1))
        if self.live:
            possible = self.prior.fastest * max(dt, self.period)
            if abs(change) > possible + constants.spike * math.sqrt(2 * self.noise):
                self.spikes += 1
                return
            ahead = dt / 2 if span else (self.prior.lead - 0.5) * min(dt, self.period or dt)
            self.total += self.value * dt + change * (dt / 2 + ahead)
            self.noise += gain * (change * change / 2 - self.noise)
            self.worst = max(self.worst, stated, self._staleness(time))
            self._smoothen(value)
        else:
            covered = self.value * (self.expiry - self.time) if span and self.count else 0.0
            self.total, self.mark = value * span - covered, 0.0
            self.live, self.smooth, self.worst = True, value, stated
        if self.count:
            self.period += gain * (min(dt, 3 * self.period or dt) - self.period)
        self.period = self.period or span
        if abs(value) > constants.standing or abs(self.value) > constants.standing:
            self.moved = time
        if stated:
            usual = self.usual or stated
            self.usual = usual + constants.tracking * (min(stated, 1.02 * usual) - usual)
        self.time, self.value, self.stated, self.count = time, value, stated, self.count + 1

    def swept(self, time: float) -> float:
        """Return the integral since the bank's last step."""
        return self.total + self.value * (time - self.time) - self.mark

    def moves(self, since: float) -> bool:
        """Return whether it has been anything but zero since a time."""
        return self.moved > since or abs(self.value) > self.constants.standing

    def weight(self, time: float) -> float:
        """Return its say among the channels of one axis."""
        stale = self._staleness(time)
        variance = max(self.noise, self.worst, stale) + self.constants.quietest
        say = self.constants.precedence if self.prior.inertial and not stale else 1.0
        return say / (variance * (self.period or self.constants.step))

    def excess(self) -> float:
        """Return the variance that it states beyond its usual, which the bank has not learned."""
        return max(self.worst - 2 * self.usual, 0.0)

    def learned(self, blend: Blend) -> dict[str, float]:
        """Return the calibration that the data have shown: it reads (1 + scale) truth + bias."""
        gain = max(1 + blend.mean[self.gain], 0.1)
        values = {"scale": 1 / gain - 1, "bias": blend.mean[self.bias] / gain}
        return {
            f"{AXES[self.axis]}_{name}": value
            for (name, value), state, prior in zip(
                values.items(), (self.gain, self.bias), self.doubts, strict=True
            )
            if blend.covariance[state, state] < self.constants.shown * blend.average(prior)
        }

    def _staleness(self, time: float) -> float:
        """Return the variance of a reading that is held past its time."""
        overdue = time - self.time - 3 * (self.period or self.constants.step)
        return (self.prior.fastest * overdue) ** 2 * (overdue > 0)

    def _smoothen(self, value: float) -> None:
        # Trigg and Leach's tracking signal: misses that keep their sign are motion, not noise.
        miss, gain = value - self.smooth, self.constants.smoothing
        self._trend += gain * (miss - self._trend)
        self._swing += gain * (abs(miss) - self._swing)
        self.smooth += miss * max(abs(self._trend) / (self._swing + 1e-30), gain)


class Share(NamedTuple):
    """A channel's part in a step."""

    channel: Channel
    share: float
    swept: float
    exposed: bool
    """Whether its bias counts. Wheels that stand have none."""


class Rates:
    """All channels, by sensor and axis."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.channels: dict[tuple[int, int], Channel] = {}
        self.marked = 0.0
        """The time of the bank's last step."""

    def copy(self) -> "Rates":
        """Return a snapshot."""
        other = snapshot(self)
        other.channels = {key: snapshot(channel) for key, channel in self.channels.items()}
        return other

    def is_new(self, reading: Reading, prior: RatePrior) -> bool:
        """Return whether a reading has an axis whose channel is not live."""
        for axis, value in enumerate(reading.value, prior.first_axis):
            if value == value:
                channel = self.channels.get((reading.sensor, axis))
                if channel is None or not channel.live:
                    return True
        return False

    def take(
        self,
        bank: Bank,
        reading: Reading,
        prior: RatePrior,
        time: float,
        known: Mapping[str, float],
    ) -> None:
        """Add a reading to its channels, which its first makes."""
        for k, value in enumerate(reading.value):
            if value == value:
                key = reading.sensor, prior.first_axis + k
                if (channel := self.channels.get(key)) is None:
                    channel = self.channels[key] = Channel(bank, *key, prior, known)
                # What a channel measured while others stood in for it must not count twice.
                alone = channel.live or not any(c.live for c in self.on(key[1]))
                channel.take(time, value, reading.variance[k], reading.span * alone)

    def on(self, axis: int) -> list[Channel]:
        """Return the channels of an axis."""
        return [channel for channel in self.channels.values() if channel.axis == axis]

    def shares(self, time: float) -> list[Share]:
        """Return what the working channels have measured since the last step."""
        working = [c for c in self.channels.values() if c.live and not c.faulty]
        weights, sums = [channel.weight(time) for channel in working], [0.0] * len(AXES)
        for channel, weight in zip(working, weights, strict=True):
            sums[channel.axis] += weight
        return [
            Share(c, w / sums[c.axis], c.swept(time), c.prior.inertial or c.moves(self.marked))
            for c, w in zip(working, weights, strict=True)
        ]

    def mark(self, time: float) -> None:
        """Begin the next step."""
        self.marked = time
        for channel in self.channels.values():
            if channel.live:
                channel.mark += channel.swept(time)
                channel.worst, channel.live = channel.stated, time < channel.expiry
