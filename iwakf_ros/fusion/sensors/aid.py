"""How any aid corrects the bank, and learns its own error while it does."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import VELOCITY, YAW, Bank, Blend, inverse
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.geometry import batch

# Innovations kept for the whiteness test.
_KEPT = 1000
# The mean logarithm of a chi-squared over its degrees, by degrees.
_MEAN_LOG = {k: float(digamma(k / 2)) - math.log(k / 2) for k in (1, 2, 3)}


class Context(NamedTuple):
    """What an aid may know of the rest."""

    placed: frozenset[int]
    """The position and attitude states that some aid has placed."""
    others: list[Aid]
    known: Mapping[str, float]
    """Its sensor's figures from an earlier run."""
    rates: Rates
    free: Container[int]
    """The axes of the twist that no sensor gives."""


class Aid:
    """One quantity of one sensor. A subclass says what that measures, in `innovation`.

    The error is white plus first-order colored. Members differ in the ratio and the correlation
    time, and each follows the level that makes its own innovations as large as it expects.
    """

    name = ""
    """Of the quantity, as it begins the names of what is learned."""
    traits = "ratio", "seconds"
    witness = True
    """Whether its likelihood always weighs the members, and else only where no such aid is."""
    planar = False
    """For one that takes whole messages, whether it is of use in the plane."""
    latency: int | None = None
    """The state of its delay, if it has one."""
    offset: int | None = None
    """The state of its own zero, if it has one. That then takes up its jumps."""

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        self.constants, self.sensor, self.arm = bank.constants, reading.sensor, reading.arm
        self.prior = self.prior_of(bank.constants)
        self.axes = self.axes_of(reading)
        self.places: tuple[int, ...] = ()
        """The states that its readings place, if it is an absolute aid."""
        self.calibration: dict[str, tuple[int, float]] = {}
        """Its states by name, with their prior variances."""
        self.stated = self._stated(reading)
        first = context.known.get(f"{self.name}_noise", math.sqrt(self.stated) or self.prior.first)
        self.level = np.full(len(bank.member), first**2)
        """Each member's white variance."""
        self.scatter = math.inf
        """The variance from one reading to the next, which no member's model can hide."""
        self.color = slice(len(bank.walk), len(bank.walk) + len(self.axes))
        for _ in self.axes:
            bank.grow(0.0)
        self.time = self.used = self.since = -math.inf
        """Seconds of the last reading, of the last that was used, and of the last placing."""
        self.period = self.count = 0.0
        self.repeats, self.missed, self.frozen = 0, 0.0, False
        self.seen = self.changed = self.compared = -math.inf
        self.value: tuple[float, ...] = ()
        self.doubted = 0
        """Readings in a row that no member could explain."""
        self.insists = math.inf
        """The time since which those have agreed with each other."""
        self.miss, self._abrupt = np.zeros(len(self.axes)), False
        self.innovations: tuple[float, ...] = ()
        """Normalized, of its first axis."""
        self._recent = np.zeros((len(bank.member), len(self.axes)))
        self._recall(bank, context.known, first)

    @classmethod
    def readings(cls, raw: Reading) -> list[Reading]:
        """Return what it makes of a message of one quantity, in the robot's axes."""
        return [raw]

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """Return what is expected of its error."""
        raise NotImplementedError

    @classmethod
    def axes_of(cls, reading: Reading) -> list[int]:
        """Return the entries of a reading that it compares."""
        return [k for k, value in enumerate(reading.value) if value == value]

    @classmethod
    def identity(cls, reading: Reading) -> tuple[float, ...]:
        """Return what tells apart the aids of one class and sensor."""
        return tuple(cls.axes_of(reading))

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """Return the reading less its prediction, (members, axes), and that one's Jacobian H."""
        raise NotImplementedError

    def opening(self, H: Array, context: Context) -> Array:
        """Return the directions in which a jump of the reading moves the state, shaped as H."""
        directions = np.zeros_like(H)
        if self.offset is not None:
            directions[:, 0, self.offset] = 1.0
            return directions
        directions[..., self.places] = H[..., self.places]
        return unnoticed(directions, context.others)

    def is_first(self, context: Context) -> bool:
        """Return whether its first reading is taken as it is, there being nothing to check it."""
        others = (aid for aid in context.others if aid.offset is None)
        defined = {state for aid in others for state in aid.places}
        return self.offset is not None or not defined.issuperset(self.places)

    def alive(self, time: float) -> bool:
        """Return whether it is still being used."""
        seconds, periods = self.constants.hold
        return time - self.used <= max(seconds, periods * self.period)

    def select(self, rows: Array) -> None:
        """Follow `Bank.select`."""
        self.level, self._recent = self.level[rows], self._recent[rows]

    def place(self, bank: Bank, reading: Reading, time: float, context: Context) -> None:
        """Move the members to a reading, and forget what they knew in that direction."""
        miss, H = self._innovation(bank, reading)
        directions = self.opening(H, context)
        bank.move((miss[:, None] @ directions)[:, 0])
        whole = self.level * (1 + self._ratios(bank))
        bank.widen(directions, whole * self.constants.unknown**2)
        self.since, self.count, self._recent = time, min(self.count, 1.0), 0 * self._recent

    def update(
        self, bank: Bank, reading: Reading, time: float, context: Context, learning: bool
    ) -> bool:
        """Correct the bank, unless no member can explain the reading. Return whether it did."""
        constants, count = self.constants, len(self.axes)
        fresh = self._advance(bank, reading, time)
        miss, H = self._innovation(bank, reading)
        miss = miss - bank.belief.mean[:, self.color]
        H[:, :, self.color] = np.eye(count)
        white = self.level[:, None] * self._shape(reading)
        free = [k + VELOCITY.start for k in self.places if k in context.free]
        if free and self.latency is not None:
            H[:, :, self.latency] = 0.0  # only a measured rate can show a delay
        S, distance = _expected(bank, miss, H, white)
        best = int(bank.evidence.argmax())
        change, self.miss = miss[best] - self.miss, miss[best]
        # A satellite's jump stays one, even once the least sure member could explain it.
        held = self.doubted and not self.prior.trusted and self._abrupt
        if (np.median(distance) if held else distance.min()) > constants.gate**2:
            self._doubt(time, change)
            return False

        misfit = np.linalg.slogdet(S)[1] + (constants.freedom + count) * np.log1p(
            distance / constants.freedom
        )
        if self._blame_motion(bank, miss, H, S, context, free):
            S, distance = _expected(bank, miss, H, white)
        # Student-t: a surprise widens the white and the colored error in the member's own ratio.
        weight = (constants.freedom + count) / (constants.freedom + distance)
        surprise = np.maximum(1 / weight - 1, 0.0)
        bank.loosen(range(self.color.start, self.color.stop), surprise * fresh)
        noise = white * (1 + surprise)[:, None]
        if 4 * change @ change > self.miss @ self.miss:
            # However unsure the pose is, a surprise needs a second reading to be believed.
            noise = white + np.einsum("mii->mi", S) * surprise[:, None]
        bank.update(miss, H, noise)
        self._recent = (self._recent + miss) / 2

        if learning and not self.repeats and self.used > -math.inf:
            self._learn(distance, change)
            if self.witness or not any(aid.witness and aid.alive(time) for aid in context.others):
                bank.evidence = bank.evidence - misfit / 2
            normalized = float(miss[best, 0]) / math.sqrt(S[best, 0, 0])
            self.innovations = (*self.innovations[1 - _KEPT :], normalized)
        self.used, self.doubted, self.insists = time, 0, math.inf
        return True

    def error(self) -> float:
        """Return a deviation that no member's model has had a say in."""
        return math.sqrt(max(self.scatter, self.stated))

    def deviation(self, bank: Bank) -> float:
        """Return the typical size of its whole error."""
        return math.exp(bank.weights() @ np.log(self.level * (1 + self._ratios(bank))) / 2)

    def steady_variance(self) -> float:
        """Return a floor for what it places: only its word tells of an error that never changes."""
        scatter = self.scatter if self.scatter < math.inf else 0.0
        return self.constants.floor * max(self.stated - 2 * scatter, 0.0)

    def learned(self, bank: Bank, blend: Blend) -> dict[str, float]:
        """Return what its readings have shown."""
        found = {
            name: blend.mean[state]
            for name, (state, prior) in self.calibration.items()
            if blend.covariance[state, state] < self.constants.shown * prior
        }
        noise = math.exp(blend.weights @ np.log(self.level) / 2)
        if len(self.innovations) >= 2 * self.constants.readings and noise > 1.5 * self.prior.least:
            found[f"{self.name}_noise"] = noise
            ratio = np.log(self._ratios(bank)) / 2
            seconds = np.log(self._seconds(bank))
            for label, values, unit in (("color", ratio, noise), ("seconds", seconds, 1.0)):
                mean = blend.weights @ values
                if blend.weights @ (values - mean) ** 2 < self.constants.shown * values.var():
                    found[f"{self.name}_{label}"] = unit * math.exp(mean)
        return found

    def calibrate(self, bank: Bank, name: str, deviation: float, mean: float = 0.0) -> int:
        """Append a state of its own to the bank, and return its index."""
        self.calibration[name] = bank.grow(deviation**2, mean), deviation**2
        return self.calibration[name][0]

    def _recall(self, bank: Bank, known: Mapping[str, float], noise: float) -> None:
        """Favor the members that are like an earlier run's."""
        own = {"color": noise * np.sqrt(self._ratios(bank)), "seconds": self._seconds(bank)}
        for label, values in own.items():
            if earlier := known.get(f"{self.name}_{label}"):
                bank.evidence = bank.evidence - np.log(values / earlier) ** 2 / 2

    def _innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        miss, H = self.innovation(bank, reading)
        if self.offset is not None:
            miss, H[:, 0, self.offset] = miss - bank.belief.mean[:, self.offset, None], 1.0
        return batch.wrap(miss) if self.places == (YAW,) else miss, H

    def _ratios(self, bank: Bank) -> Array:
        return bank.setting(self.traits[0], self.prior.ratio) ** 2

    def _seconds(self, bank: Bank) -> Array:
        shorter = bank.inertial and self.name in ("position", "height")
        return bank.setting(self.traits[1], self.prior.seconds) * self.constants.brief**shorter

    def _stated(self, reading: Reading) -> float:
        stated = [reading.variance[axis] for axis in self.axes]
        return sum(stated) / len(stated) if all(stated) else 0.0

    def _shape(self, reading: Reading) -> Array:
        """Return each axis's share of the stated variance, which may be very unequal."""
        if not (stated := self._stated(reading)):
            return np.ones(len(self.axes))
        return np.array([reading.variance[axis] / stated for axis in self.axes])

    def _advance(self, bank: Bank, reading: Reading, time: float) -> Array:
        """Bring level and colored error up to a reading, and return the variance added to that."""
        constants, ratios, dt = self.constants, self._ratios(bank), time - self.time
        before, stated = self.level, self._stated(reading) or self.stated
        if self.stated and stated != self.stated:
            self.level = self.level * (stated / self.stated)
            self.scatter *= stated / self.stated
            self.count *= min(stated / self.stated, self.stated / stated)
        self.stated = stated
        if self._credible():
            most = stated * bank.setting("understated", constants.understated) ** 2
            self.level = np.minimum(self.level, most / (1 + ratios))
        if stated and self.scatter == math.inf:
            # A value that has never changed shows no scatter, so far. Only the floor is left.
            quieter = self.level * (1 - constants.smoothing)
            self.level = quieter if self.repeats else np.maximum(self.level, stated / (1 + ratios))
        self.level = np.maximum(self.level, self.prior.least**2)
        if dt < math.inf:
            self.period += (dt - self.period) * (constants.tracking if self.period else 1.0)
        self.time = time

        # c = a c + w. What exceeds the sensor's present error is dropped, and blamed on the pose.
        x, P = bank.belief
        colored = self.level * ratios
        a = np.exp(-dt / self._seconds(bank))
        fresh = colored * (1 - a * a) + a * a * np.maximum(colored - before * ratios, 0.0)
        held = np.einsum("mii->mi", P)[:, self.color].max(1)
        kept = np.ones_like(x)
        kept[:, self.color] = (a * np.minimum(1.0, constants.outgrown * colored / (held + 1e-30)))[
            :, None
        ]
        P = P * (kept[:, :, None] * kept[:, None, :])
        np.einsum("mii->mi", P)[:, self.color] += fresh[:, None]
        bank.belief = Belief(x * kept, P)
        return fresh

    def _blame_motion(
        self, bank: Bank, miss: Array, H: Array, S: Array, context: Context, free: list[int]
    ) -> bool:
        """The part of a miss that repeats the last few is no noise. Widen what may explain it."""
        if not (free or (self.prior.trusted and self._credible())):
            return False
        repeated = np.minimum((miss * self._recent).sum(1), (miss * miss).sum(1))
        lasting = np.maximum(repeated - self.constants.lasting * np.einsum("mii->m", S), 0.0)
        if not lasting.any():
            return False
        bank.widen(self.opening(H, context), lasting / len(self.axes))
        if free:  # A rate that nothing measures may have changed at any time.
            bank.loosen(free, lasting / len(self.axes) / (self.period or 1.0) ** 2)
        return True

    def _credible(self) -> bool:
        """Return whether it states a variance that its scatter does not belie."""
        least = self.scatter / self.constants.credible if self.scatter < math.inf else 0.0
        return self.stated > least

    def _doubt(self, time: float, change: Array) -> None:
        if not self.doubted or 4 * change @ change > self.miss @ self.miss:
            self.insists, self._abrupt = time, 4 * change @ change > self.miss @ self.miss
            if self.doubted:  # Misses that do not even agree: the noise has grown.
                self.level, self.scatter = 2 * self.level, 2 * self.scatter
        self.doubted += 1

    def _learn(self, distance: Array, change: Array) -> None:
        constants, count = self.constants, len(self.axes)
        self.count = min(self.count + 1, constants.readings)
        gain = 1 / (self.count + 1)
        # In logarithms, so that a level which is far too high is left in a few readings.
        size = np.log(np.maximum(distance / count, 1e-3)) - _MEAN_LOG[count]
        self.level = self.level * np.exp(gain * size)
        scatter = float(change @ change) / (2 * count) + self.prior.least**2
        self.scatter = min(self.scatter, scatter) if self.scatter == math.inf else self.scatter
        self.scatter *= math.exp(gain * (math.log(scatter / self.scatter) - _MEAN_LOG[count]))


def _expected(bank: Bank, miss: Array, H: Array, white: Array) -> tuple[Array, Array]:
    """Return the innovations' covariances, and their squared Mahalanobis distances."""
    S = H @ bank.belief.covariance @ H.swapaxes(1, 2)
    np.einsum("mii->mi", S)[...] += white
    return S, (miss * batch.apply(inverse(S), miss)).sum(1)


def unnoticed(directions: Array, aids: list[Aid]) -> Array:
    """Return the directions with the zeros of these aids moved along, so that those see nothing."""
    for aid in aids:
        if aid.offset is not None:
            directions[..., aid.offset] = -directions[..., aid.places[0]]
    return directions
