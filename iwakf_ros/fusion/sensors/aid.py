"""How any aid corrects the bank, and learns its own error while it does."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.robust import inlier_weight, log_likelihood
from iwakf_ros.fusion.bank import VELOCITY, YAW, Bank, Blend, inverse
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.error import SensorError
from iwakf_ros.geometry import batch

# Innovations kept for the whiteness test.
_KEPT = 1000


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
    """One quantity of one sensor. A subclass says what that measures, in `innovation`."""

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
        stated = self._stated(reading)
        self.error = SensorError(bank, self.name, self.prior, self.traits, stated, context.known)
        self.time = self.used = self.since = -math.inf
        """Seconds of the last reading, of the last that was used, and of the last placing."""
        self.seen = self.changed = self.compared = -math.inf
        """Seconds of the last that came, of the last new value, and of its last check."""
        self.value: tuple[float, ...] = ()
        self.period, self.repeats, self.frozen = 0.0, 0, False
        self.missed = 0.0
        """How far the robot has moved while the value was repeated."""
        self.doubted = 0
        """Readings in a row that no member could explain."""
        self.insists = math.inf
        """The time since which those have agreed with each other."""
        self.miss, self._abrupt = np.zeros(len(self.axes)), False
        self.innovations: tuple[float, ...] = ()
        """Normalized, of its first axis."""
        self._recent = np.zeros((len(bank.member), len(self.axes)))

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
        self.error.level, self._recent = self.error.level[rows], self._recent[rows]

    def place(self, bank: Bank, reading: Reading, time: float, context: Context) -> None:
        """Move the members to a reading, and forget what they knew in that direction."""
        miss, H = self._innovation(bank, reading)
        directions = self.opening(H, context)
        bank.move((miss[:, None] @ directions)[:, 0])
        bank.widen(directions, self.error.whole(bank) * self.constants.unknown**2)
        self.since, self._recent = time, 0 * self._recent
        self.error.count = min(self.error.count, 1.0)

    def update(
        self, bank: Bank, reading: Reading, time: float, context: Context, learning: bool
    ) -> bool:
        """Correct the bank, unless no member can explain the reading. Return whether it did."""
        constants, count, error = self.constants, len(self.axes), self.error
        stated, dt, self.time = self._stated(reading), time - self.time, time
        if dt < math.inf:
            self.period += (dt - self.period) * (constants.tracking if self.period else 1.0)
        fresh, white = error.advance(bank, stated, dt, bool(self.repeats)), error.white(stated)
        miss, H = self._innovation(bank, reading)
        miss, H[:, :, error.states] = miss - bank.belief.mean[:, error.states], np.eye(count)
        free = [k + VELOCITY.start for k in self.places if k in context.free]
        if free and self.latency is not None:
            H[:, :, self.latency] = 0.0  # only a measured rate can show a delay
        S, distance = _expected(bank, miss, H, white)
        best = int(bank.evidence.argmax())
        change, self.miss = miss[best] - self.miss, miss[best]
        novel = bool(4 * change @ change > self.miss @ self.miss)
        # A satellite's jump stays one, even once the least sure member could explain it.
        held = self.doubted and not self.prior.trusted and self._abrupt
        if (np.median(distance) if held else distance.min()) > constants.gate**2:
            self._doubt(time, novel)
            return False

        evidence = log_likelihood(distance, np.linalg.slogdet(S)[1], constants.freedom, count)
        if self._blame_motion(bank, miss, H, S, context, free):
            S, distance = _expected(bank, miss, H, white)
        # Student-t: a surprise widens the white and the colored error in the member's own ratio.
        surprise = 1 / inlier_weight(constants.freedom + distance, constants.freedom + count) - 1
        bank.loosen(range(error.states.start, error.states.stop), surprise * fresh)
        noise = white * (1 + surprise)[:, None]
        if novel:
            # However unsure the pose is, a surprise needs a second reading to be believed.
            noise = white + np.einsum("mii->mi", S) * surprise[:, None]
        bank.update(miss, H, noise)
        self._recent = (self._recent + miss) / 2

        if learning and not self.repeats and self.used > -math.inf:
            error.learn(distance, change)
            if self.witness or not any(aid.witness and aid.alive(time) for aid in context.others):
                bank.evidence = bank.evidence + evidence
            normalized = float(miss[best, 0]) / math.sqrt(S[best, 0, 0])
            self.innovations = (*self.innovations[1 - _KEPT :], normalized)
        self.used, self.doubted, self.insists = time, 0, math.inf
        return True

    def deviation(self, bank: Bank) -> float:
        """Return the typical size of its whole error."""
        return math.exp(bank.weights() @ np.log(self.error.whole(bank)) / 2)

    def learned(self, bank: Bank, blend: Blend) -> dict[str, float]:
        """Return what its readings have shown."""
        found = {
            name: blend.mean[state]
            for name, (state, prior) in self.calibration.items()
            if blend.covariance[state, state] < self.constants.shown * prior
        }
        enough = len(self.innovations) >= 2 * self.constants.readings
        return found | self.error.learned(bank, blend) if enough else found

    def calibrate(self, bank: Bank, name: str, deviation: float, mean: float = 0.0) -> int:
        """Append a state of its own to the bank, and return its index."""
        self.calibration[name] = bank.grow(deviation**2, mean), deviation**2
        return self.calibration[name][0]

    def _innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        miss, H = self.innovation(bank, reading)
        if self.offset is not None:
            miss, H[:, 0, self.offset] = miss - bank.belief.mean[:, self.offset, None], 1.0
        return batch.wrap(miss) if self.places == (YAW,) else miss, H

    def _stated(self, reading: Reading) -> list[float]:
        return [reading.variance[axis] for axis in self.axes]

    def _blame_motion(
        self, bank: Bank, miss: Array, H: Array, S: Array, context: Context, free: list[int]
    ) -> bool:
        """The part of a miss that repeats the last few is no noise. Widen what may explain it."""
        if not (free or (self.prior.trusted and self.error.credible)):
            return False
        repeated = np.minimum((miss * self._recent).sum(1), (miss * miss).sum(1))
        lasting = np.maximum(repeated - self.constants.lasting * np.einsum("mii->m", S), 0.0)
        if not lasting.any():
            return False
        bank.widen(self.opening(H, context), lasting / len(self.axes))
        if free:  # A rate that nothing measures may have changed at any time.
            bank.loosen(free, lasting / len(self.axes) / (self.period or 1.0) ** 2)
        return True

    def _doubt(self, time: float, novel: bool) -> None:
        if novel or not self.doubted:
            self.insists, self._abrupt = time, novel
            if self.doubted:  # Misses that do not even agree: the noise has grown.
                self.error.level, self.error.scatter = 2 * self.error.level, 2 * self.error.scatter
        self.doubted += 1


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
