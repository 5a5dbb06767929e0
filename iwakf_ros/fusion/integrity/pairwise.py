"""Sensors that measure the same thing, held against each other.

Each gives a running total: the way driven as x + iy, or the angle turned. Whenever one of a pair
has gone far enough to tell, the two are compared. No filter state enters but the heading, so a
broken sensor cannot argue its own case.
"""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.step import Step
from iwakf_ros.fusion.rates import Channel, Rates
from iwakf_ros.fusion.readings import HEADING_KINDS, VX, VY, WZ, Kind, Quantity, Reading, Source
from iwakf_ros.fusion.sensors.agreement import rate_pair
from iwakf_ros.fusion.snapshot import snapshot
from iwakf_ros.fusion.state import HORIZONTAL_STATES
from iwakf_ros.fusion.status import FaultStatus
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform

SPEED, TURN, GYRO, POSITION, HEADING = "speed", "turn rate", "gyro", "position", "heading"
# The other sensor goes unnamed, so that a warning names only the one to look at.
_OTHERS = {
    SPEED: "another sensor",
    TURN: "another sensor",
    GYRO: "the gyro",
    POSITION: "the measured position",
    HEADING: "the measured heading",
}
# Factors between usual units.
_UNITS = {
    180 / math.pi: "degrees in place of radians",
    3.6: "km/h in place of m/s",
    100.0: "centimetres in place of metres",
    1000.0: "millimetres in place of metres",
}


class Witness(NamedTuple):
    """One quantity of one sensor."""

    sensor: int
    quantity: str


class Fault(NamedTuple):
    """What a sensor is blamed for."""

    against: Witness
    ratio: complex
    """What it said, over what the other did."""
    owed: complex
    """The other's total less its own, while they disagreed."""

    def cause(self, quantity: str) -> str:
        """Return the evidence and its likely cause. `{other}` stands for the other sensor."""
        size, angle = abs(self.ratio), abs(cmath.phase(self.ratio))
        what = f"its {TURN if quantity == GYRO else quantity}"
        if size < (0.1 if quantity in (POSITION, HEADING) else 0.02):
            if quantity in (POSITION, HEADING):
                return f"{what} stands still while {{other}} moves: frozen, or the wheels slip"
            return f"{what} is always zero while {{other}} moves: not filled in, or the wrong axis"
        if size > 300 and abs(math.log(size / 1000)) > 0.3:
            return f"{what} shows motion while {{other}} shows none: slip, or a frozen value"
        if angle > 2.5:
            return f"{what} is reversed against {{other}}: a wrong sign, or a mount missing in TF"
        for factor, unit in _UNITS.items():
            if abs(math.log(size / factor)) < 0.2 and (factor < 50 or factor > 60) == (
                quantity in (SPEED, POSITION)
            ):
                return f"{what} is {size:.3g} times that of {{other}}: {unit}"
        if angle > 0.5:
            return f"{what} points {math.degrees(angle):.0f}° off {{other}}: in the wrong frame"
        return (
            f"{what} is {size:.2g} times that of {{other}}: a wrong scale, slip, or a frozen value"
        )


class _Pair(NamedTuple):
    start: float
    totals: tuple[complex, complex]
    streak: int = 0
    """Comparisons in a row: above zero if they disagreed alike, and below if they agreed."""
    sums: tuple[complex, complex] = (0j, 0j)
    """Of the last comparison."""
    owed: complex = 0j
    agreed: bool = False
    """Whether they ever have."""
    usual: float = 0.0
    """Their usual mismatch."""


class Total(NamedTuple):
    """What a witness has added up, and how finely it can tell."""

    value: complex
    period: float
    error: float = 0.0
    stated: bool = False


class Checks:
    """The totals, the comparisons under way, and the faults that stand."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self.totals: dict[Witness, Total] = {}
        self.faults: dict[Witness, Fault] = {}
        self.pairs: dict[tuple[Witness, Witness], _Pair] = {}

    def copy(self) -> "Checks":
        """Return a snapshot."""
        other = snapshot(self)
        other.totals, other.faults, other.pairs = {**self.totals}, {**self.faults}, {**self.pairs}
        return other

    def statuses(self) -> dict[Source, FaultStatus]:
        """Return the faults that stand."""
        found = {}
        for (sensor, quantity), fault in self.faults.items():
            cause = fault.cause(quantity).format(other=_OTHERS[fault.against.quantity])
            source = Source(sensor, Quantity(TURN if quantity == GYRO else quantity))
            found[source] = FaultStatus(quantity, cause, excluded=quantity != POSITION)
        return found

    def add_rates(
        self, rates: Rates, time: float, dt: float, mixture: Mixture, end: Transform
    ) -> None:
        """Take a step of every channel, in use or not."""
        live = set()
        for channel in rates.channels.values():
            if (witness := _witness_of(channel)) is None or not channel.live:
                continue
            # Uncalibrated, or a sensor's fault could be learned before it is named.
            increment: complex = channel.increment(time)
            if channel.axis != WZ:
                length = increment.real
                way = (length, 0.0, 0.0) if channel.axis == VX else (0.0, length, 0.0)
                ends = (rotation.rotate(turn, way) for turn in (mixture.transform.turn, end.turn))
                increment = complex(*rotation.plus(*ends)[:2]) / 2
            elif channel.prior.inertial:
                increment -= mixture.mean[channel.calibration.bias] * dt
            self.totals[witness] = Total(self.value(witness) + increment, channel.period)
            live.add(witness)
        for witness in {_witness_of(channel) for channel in rates.channels.values()} - live:
            if witness is not None:
                self.forget(witness)
        for witness in sorted(live):
            self.compare(witness, time, True)

    def admits(
        self,
        aid: Aid,
        reading: Reading,
        pose: Transform,
        time: float,
        rates: Rates,
        others: Iterable[Aid],
    ) -> bool:
        """Take an aid's reading that has a new value, and return whether it is to be used."""
        if reading.kind is Kind.AGREEMENT:
            # A sensor must not be calibrated against one that may be broken.
            value = rate_pair(reading)
            sensors = value.reference_sensor, reading.sensor
            pair = {_witness_of(rates.channels[sensor, value.axis]) for sensor in sensors}
            return None in pair or any(
                set(k) == pair and p.streak < 0 for k, p in self.pairs.items()
            )
        turning = reading.kind in HEADING_KINDS
        if not turning and aid.model.observed != HORIZONTAL_STATES:
            return True
        witness = Witness(reading.sensor, HEADING if turning else POSITION)
        if turning:
            if time - aid.repeats.changed > self.constants.pairwise.max_heading_gap:
                self.forget(witness)  # it may have gone round meanwhile
            east, north, _ = rotation.rotate(rotation.without_heading(pose.turn), reading.value[1:])
            total, angle = self.value(witness).real, reading.value[0] - math.atan2(north, east)
            place = complex(total + math.remainder(angle - total, math.tau))
        else:
            x, y, _ = rotation.rotate(pose.turn, reading.arm or (0.0, 0.0, 0.0))
            place = complex(reading.value[0] - x, reading.value[1] - y)
        stated, scatter = aid.noise.stated_variance, aid.noise.scatter
        error = math.sqrt(max(scatter, stated))
        self.totals[witness] = Total(place, aid.timing.period, error, stated > 0)
        oriented = any(
            other.model.kind is Kind.HEADING
            and other.is_active(time, self.constants)
            and not other.gate.rejections
            for other in others
        )
        self.compare(witness, time, oriented)
        # Without its position a robot is lost, and following it costs at most its error.
        return not turning or witness not in self.faults

    def exclude_faulty(self, rates: Rates, step: Step) -> None:
        """Take the faulty channels out of the next step, and let the others back in."""
        # The turn that was lost while a broken sensor led is handed to the one that takes over.
        for channel, weight, _, _ in step.contributions if self.faults else ():
            fault = self.faults.get(_witness_of(channel) or Witness(-1, ""))
            if fault and not channel.faulty and fault.against.quantity in (TURN, GYRO):
                rates.channels[fault.against.sensor, WZ].add_to_increment(weight * fault.owed.real)
        rates.mark_faulty(lambda channel: bool(self.faults) and _witness_of(channel) in self.faults)

    def value(self, witness: Witness) -> complex:
        """Return a witness's total so far."""
        return self.totals[witness].value if witness in self.totals else 0j

    def forget(self, witness: Witness) -> None:
        """Drop a witness whose total has a gap, with the comparisons under way."""
        if self.totals.pop(witness, None) is not None:
            for key, pair in self.pairs.items():
                if witness in key:
                    self.pairs[key] = pair._replace(start=-math.inf)
            self.faults = {w: fault for w, fault in self.faults.items() if fault.against != witness}

    def compare(self, witness: Witness, time: float, oriented: bool) -> None:
        """Compare a witness with every rate that is its like.

        Unless it is `oriented`, the direction of travel is not known well enough to count.
        """
        turning = witness.quantity not in (SPEED, POSITION)
        for rate in self.totals:
            alike = rate.quantity in ((TURN, GYRO) if turning else (SPEED,))
            if alike and (witness.quantity in (POSITION, HEADING) or rate < witness):
                self._compare((rate, witness), time, turning, oriented or turning)

    def _compare(
        self, key: tuple[Witness, Witness], time: float, turning: bool, oriented: bool
    ) -> None:
        limits, (first, second) = self.constants.pairwise, (self.totals[w] for w in key)
        totals = first.value, second.value
        pair = self.pairs.get(key) or _Pair(-math.inf, totals)
        a, b = totals[0] - pair.totals[0], totals[1] - pair.totals[1]
        standing = [
            w for w, o in (key, key[::-1]) if w in self.faults and self.faults[w].against == o
        ]
        shortest = max(limits.min_duration, limits.min_periods * max(first.period, second.period))
        if time - pair.start > limits.max_duration + shortest:
            self.pairs[key] = pair._replace(start=time, totals=totals, streak=0)
            # A sensor that once was right gets the benefit of the doubt.
            for witness in standing if pair.agreed or key[1].quantity == POSITION else ():
                del self.faults[witness]
            return
        least = max(
            limits.min_angle if turning else limits.min_distance,
            limits.min_sigmas * (second.error + pair.usual),
        )
        if max(abs(a), abs(b)) < least or time - pair.start < shortest:
            return
        if not oriented:
            a = abs(a) * b / abs(b) if b else a
        ratio = (a + 1e-12) / (b + 1e-12)
        usual = pair.usual + limits.mismatch_gain * (min(abs(a - b), least) / 2 - pair.usual)
        tolerated = limits.max_turn_ratio if turning else limits.max_distance_ratio
        if abs(cmath.log(ratio)) < math.log(tolerated):
            pair = _Pair(time, totals, min(pair.streak, 0) - 1, (a, b), 0j, True, usual)
        elif pair.streak > 0 and self._alike(pair.sums, (a, b), turning):
            owed = pair.owed + b - a
            pair = _Pair(time, totals, pair.streak + 1, (a, b), owed, pair.agreed, pair.usual)
        else:
            usual = usual if pair.streak > 0 else pair.usual
            pair = _Pair(time, totals, 1, (a, b), b - a, pair.agreed, usual)
        self.pairs[key] = pair
        # A fix that states no error may wander for a while, so wheels that were right get longer.
        patient = pair.agreed and key[1].quantity == POSITION and not second.stated
        if pair.streak >= limits.verdict * (1 + 2 * patient) and self.faults.keys().isdisjoint(key):
            if self._blame(key, pair):
                self.faults[key[1]] = Fault(key[0], 1 / ratio, -pair.owed)
            else:
                self.faults[key[0]] = Fault(key[1], ratio, pair.owed)
        elif pair.streak <= -limits.verdict:
            for witness in standing:
                del self.faults[witness]

    def _alike(
        self, old: tuple[complex, complex], new: tuple[complex, complex], turning: bool
    ) -> bool:
        """Return whether two disagreements have one cause. A sensor's noise differs each time."""
        before, now = (math.atan2(abs(a), abs(b)) for a, b in (old, new))
        turned = (old[0] * old[1].conjugate() * new[0].conjugate() * new[1]).real < 0
        lopsided = min(now, math.pi / 2 - now) < self.constants.pairwise.alike
        # A position that wanders does not keep its direction.
        wanders = not turning and now < math.pi / 4 and (old[1] * new[1].conjugate()).real < 0
        return (
            abs(now - before) < self.constants.pairwise.alike
            and (lopsided or not turned)
            and not wanders
        )

    def _blame(self, key: tuple[Witness, Witness], pair: _Pair) -> int:
        """Return which of two that disagree is the likelier to be wrong."""
        sizes = [abs(total) for total in pair.sums]
        backed = [
            any(w in k and k != key and p.agreed and p.streak <= 0 for k, p in self.pairs.items())
            for w in key
        ]
        if backed[0] != backed[1]:
            return backed.index(False)
        if key[1].quantity in (POSITION, HEADING):
            # Receivers hold their fix, so only one that states its error may call motion slip.
            return int(
                sizes[1] < self.constants.pairwise.alike * sizes[0]
                and not self.totals[key[1]].stated
            )
        if min(sizes) < 1e-9 or (not pair.agreed and min(sizes) < max(sizes) / 150):
            return sizes.index(min(sizes))
        gyros = [witness.quantity == GYRO for witness in key]
        # A gyro can be misconfigured, but only wheels go wrong on the way.
        if any(gyros) and not all(gyros):
            return gyros.index(not pair.agreed and not 0.1 < _share(pair, gyros.index(True)) < 1)
        return sizes.index(max(sizes))


def _share(pair: _Pair, index: int) -> float:
    """Return the signed turn of one over the other's. Skidding wheels make a gyro's less than 1."""
    return (pair.sums[index] / pair.sums[1 - index]).real


def _witness_of(channel: Channel) -> Witness | None:
    if channel.axis in (VX, VY):
        return Witness(channel.sensor, SPEED)
    turning = GYRO if channel.prior.inertial else TURN
    return Witness(channel.sensor, turning) if channel.axis == WZ else None
