"""What the monitor knows of the sources apart from its filters, and the ties that this breaks."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from iwakf_ros.fusion.integrity.constants import Limits
from iwakf_ros.fusion.integrity.conventions import is_upside_down
from iwakf_ros.fusion.integrity.model import GYROS
from iwakf_ros.fusion.integrity.signals import Observation, Signal
from iwakf_ros.fusion.readings import QUANTITIES, Kind, Quantity, Reading, Source

# Wheels that read this many times a gyro's turn rate may be skid steering, so the gyro is credible.
_SKID_RATIO = 1.25


class Roster:
    """Every source that has been heard. Stamps are nanoseconds."""

    def __init__(self, max_slews: Mapping[Kind, float], limits: Limits) -> None:
        self._max_slews, self._limits = max_slews, limits
        self.signals: dict[Source, Signal] = {}
        self.latest: dict[Source, Observation] = {}
        self.exclusions: Counter[Source] = Counter()
        """How often each source has been excluded."""
        self._wheels = self._sideways = False
        self._implausible: dict[Source, int] = {}
        self._stuck: dict[Source, int] = {}
        """The stamps at which each source was last implausible, and last stuck."""
        self._agreed: defaultdict[Source, float] = defaultdict(float)

    @property
    def rolls(self) -> bool:
        """Whether the robot has wheels, and no sensor has ever given a sideways speed."""
        return self._wheels and not self._sideways

    def observe(self, readings: Iterable[Reading], middle: int) -> dict[Source, Observation]:
        """Take an epoch's readings, and return what each source has observed."""
        groups = defaultdict(list)
        for reading in readings:
            groups[reading.sensor, QUANTITIES.get(reading.kind)].append(reading)
        found = {}
        for (sensor, quantity), group in groups.items():
            if quantity is None or not _has_model(group[-1]):
                continue
            source = Source(sensor, quantity)
            if source not in self.signals:
                max_slew = self._max_slews.get(group[0].kind, math.inf)
                self.signals[source] = Signal(group[0], max_slew, self._limits)
            if observation := self.signals[source].observe(group, middle):
                self.latest[source] = found[source] = observation
                self._note(source, observation)
        return found

    def credit(self, sources: Iterable[Source], seconds: float) -> None:
        """Note that some sources have agreed with each other."""
        for source in filter(self.is_excited, sources):
            self._agreed[source] += seconds

    def is_present(self, source: Source, now: int) -> bool:
        """Return whether a source has sent a reading recently."""
        return now - self.signals[source].stamp < self._limits.silence * 1e9

    def is_excited(self, source: Source) -> bool:
        """Return whether its agreement means anything. At rest even a reversed rate agrees."""
        signal = self.signals[source]
        large = signal.size > self._limits.excitation * signal.budget.std
        return not signal.repeats and (large or not signal.is_rate)

    def was_stuck(self, source: Source, since: int) -> bool:
        """Return whether it has failed the test for repeated values since a stamp."""
        return self._stuck.get(source, -math.inf) >= since

    def exclusion_cost(self, sources: Collection[Source], since: int) -> float:
        """Return the negative log prior of a fault that began at a stamp, in units of misfit."""
        own = sum(self._own_cost(source, since) for source in sources)
        return own + self._limits.further_source_cost * (len(sources) - 1)

    def _own_cost(self, source: Source, since: int) -> float:
        limits, signal = self._limits, self.signals[source]
        cost = signal.budget.exclusion_cost
        if self._implausible.get(source, -math.inf) >= since:
            cost += limits.implausible_cost
        cost += limits.relapse_cost * min(self.exclusions[source], 2)
        if signal.kind in GYROS and self._agreed[source] < limits.proving_time:
            turns = (
                s.size for other, s in self.signals.items() if other.quantity is source.quantity
            )
            cost += limits.unproven_cost * (max(turns) < _SKID_RATIO * signal.size)
        return cost

    def _note(self, source: Source, observation: Observation) -> None:
        signal, reading = self.signals[source], observation.reading
        if source.quantity is Quantity.SPEED:
            self._wheels |= reading.kind is Kind.SPEED
            self._sideways |= abs(reading.value[1]) > 0
        # Repeated wheel readings are normal. A position that barely moves while the rates show
        # motion is implausible, unless it states a variance: then the wheels may be slipping.
        frozen = signal.repeats and not (signal.is_rate and signal.budget.may_repeat)
        unstated = source.quantity is Quantity.POSITION and not observation.stated
        holding = unstated and signal.size < self._limits.frozen_position_max_speed
        if ((frozen or holding) and self._seems_to_move()) or is_upside_down(reading):
            self._implausible[source] = signal.stamp
        if observation.stuck or (frozen and self._seems_to_move()):
            self._stuck[source] = signal.stamp

    def _seems_to_move(self) -> bool:
        rates = (s for s in self.signals if s.quantity in (Quantity.SPEED, Quantity.TURN_RATE))
        return any(map(self.is_excited, rates))


def _has_model(reading: Reading) -> bool:
    """Return False for a speed along a sensor's own world axes, or a roll without a pitch."""
    partial_tilt = reading.kind is Kind.TILT and math.isnan(sum(reading.value))
    return not (reading.in_world or partial_tilt)
