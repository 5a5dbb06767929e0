"""One status record for each source. Diagnostics and reports read these, and not the filter."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.integrity.findings import Integrity
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.rates import Channel, Rates
from iwakf_ros.fusion.readings import (
    FORCE_AXES,
    PSEUDO_KINDS,
    QUANTITIES,
    SPEED_AXES,
    TURN_AXES,
    VX,
    Kind,
    Quantity,
    Source,
)
from iwakf_ros.fusion.state import HORIZONTAL, HORIZONTAL_STATES, TILT_STATES

_STATE_NAMES = "x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz"
_AXIS_QUANTITIES = {
    **dict.fromkeys(SPEED_AXES, Quantity.SPEED),
    **dict.fromkeys(TURN_AXES, Quantity.TURN_RATE),
    **dict.fromkeys(FORCE_AXES, Quantity.ACCELERATION),
}


class RateStatus(NamedTuple):
    """One axis of a source that drives the prediction."""

    axis: int
    """An index into `readings.AXES`."""
    live: bool
    """Whether its last reading has not timed out."""
    value: float
    """Its smoothed, uncalibrated reading."""
    period: float
    """The seconds between its readings, or 0 if that is not known yet."""


class AidStatus(NamedTuple):
    """One measurement of a source that corrects the state. Times are on `Filter.time`'s scale."""

    kind: Kind
    name: str
    """The prefix of its learned names, such as "position"."""
    period: float
    """The seconds between its readings, or 0 if that is not known yet."""
    last_received: float
    last_accepted: float
    rejections: int
    """The number of readings in a row that the gate has rejected."""
    last_jump: float
    """The last jump that was followed although it is a fault of this kind of sensor."""
    std: float
    """The standard deviation of its error on one axis: the learned one, or a larger stated one."""
    axes: tuple[str, ...]
    """The names of what it measures, such as "x" and "y"."""
    innovations: tuple[list[float], ...]
    """The recent normalized innovations, each with all axes."""
    distance_since: float | None
    """For a localizer on a robot that measures its speed, the metres from its last reading to the
    current position. None for all other aids."""

    @property
    def is_pseudo(self) -> bool:
        """Whether the filter derives it from the source, instead of receiving it."""
        return self.kind in PSEUDO_KINDS


class SourceStatus(NamedTuple):
    """The state of one quantity of one sensor."""

    source: Source
    rates: tuple[RateStatus, ...] = ()
    aids: tuple[AidStatus, ...] = ()
    """An accelerometer's are its gravity and hovering pseudo-measurements."""
    integrity: Integrity | None = None
    """None until the monitor has heard it."""


def collect_status(
    rates: Rates,
    aids: Iterable[Aid],
    mixture: Mixture,
    sensor: int,
) -> dict[Source, SourceStatus]:
    """Return the status of every source of one sensor that has been fused."""
    of_aids: dict[Source, list[Aid]] = defaultdict(list)
    for aid in aids:
        if aid.model.sensor == sensor and aid.model.kind is not Kind.AGREEMENT:
            quantity = QUANTITIES.get(aid.model.kind, Quantity.ACCELERATION)
            of_aids[Source(aid.model.sensor, quantity)].append(aid)
    of_rates: dict[Source, list[Channel]] = defaultdict(list)
    for channel in rates.channels.values():
        if channel.sensor == sensor:
            of_rates[Source(channel.sensor, _AXIS_QUANTITIES[channel.axis])].append(channel)

    return {
        source: SourceStatus(
            source,
            tuple(RateStatus(c.axis, c.live, c.smoothed, c.period) for c in of_rates[source]),
            tuple(
                _aid_status(aid, rates, mixture)
                for aid in sorted(of_aids[source], key=lambda aid: aid.model.observed[0])
            ),
        )
        for source in dict.fromkeys((*of_aids, *of_rates))
    }


def with_integrity(
    fused: Mapping[Source, SourceStatus], monitored: Mapping[Source, Integrity]
) -> list[SourceStatus]:
    """Join the filter's records with the monitor's. A withheld source may have only the latter."""
    return [
        fused.get(source, SourceStatus(source))._replace(integrity=monitored.get(source))
        for source in {**fused, **monitored}
    ]


def _axis_names(aid: Aid) -> tuple[str, ...]:
    states = aid.model.observed
    if states == TILT_STATES:
        states = tuple(TILT_STATES[axis] for axis in aid.model.axes)
    return tuple(_STATE_NAMES[state] for state in states)


def _aid_status(aid: Aid, rates: Rates, mixture: Mixture) -> AidStatus:
    distance = None
    if aid.model.kind is Kind.POSITION and aid.model.observed == HORIZONTAL_STATES and rates.on(VX):
        x, y, _ = mixture.transform.shift
        distance = math.dist(aid.track.value[HORIZONTAL], (x, y))
    learned = math.exp(mixture.probabilities @ np.log(aid.noise.total_variance))
    return AidStatus(
        kind=aid.model.kind,
        name=aid.noise.model.name,
        period=aid.timing.period,
        last_received=aid.timing.received,
        last_accepted=aid.timing.accepted,
        rejections=aid.gate.rejections,
        last_jump=aid.timing.jumped if aid.model.policy.reported else -math.inf,
        std=math.sqrt(max(learned, aid.noise.stated_variance)),
        axes=_axis_names(aid),
        innovations=aid.innovations,
        distance_since=distance,
    )
