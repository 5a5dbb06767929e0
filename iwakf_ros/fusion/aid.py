"""An aid: the immutable record of one aiding measurement, and its creation at the first reading.

To add a kind of aid, write its model in `sensors/`, and list it in `_TYPES` and `create_aid`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import kalman, noise
from iwakf_ros.fusion.calibrations import Estimated, estimated
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.noise import Noise, NoiseModel
from iwakf_ros.fusion.policies import JUMP_POLICIES, JumpPolicy
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import HEADING_KINDS, POSITION_KINDS, PSEUDO_KINDS, WZ, Kind, Reading
from iwakf_ros.fusion.sensors import agreement, heading, position, tilt, velocity
from iwakf_ros.fusion.state import TILT_STATES, VELOCITY_STATES, YAW, Bank, append_state
from iwakf_ros.geometry import batch
from iwakf_ros.geometry.rotation import Vector

# A sensor, a kind, and the measured axes. For an agreement, the last is its reference and axis.
AidKey = tuple[int, Kind, tuple[int, ...]]


class AidType(NamedTuple):
    """What all aids of one kind share."""

    name: str
    """The prefix of the names under which its noise is stored."""
    prior_name: str
    """The field of `Constants` that holds its `NoisePrior`."""
    latency_name: str = ""
    """The name under which its latency is stored, if it has one."""
    angular: bool = False
    """See `NoiseModel.angular`."""
    primary: bool = True
    """Whether its likelihood always counts toward the model probabilities. That of other aids
    counts only while no primary aid is active."""


_HEIGHT = AidType("height", "pose", "height_latency")
_HEADING = AidType("heading", "heading", "heading_latency", angular=True, primary=False)
_TYPES = {
    Kind.POSITION: AidType("position", "pose", "latency"),
    Kind.SATELLITE: AidType("position", "pose", "latency"),
    Kind.HEIGHT: _HEIGHT,
    Kind.SATELLITE_HEIGHT: _HEIGHT,
    Kind.BAROMETER: _HEIGHT,
    Kind.HEADING: _HEADING,
    Kind.COMPASS: _HEADING,
    Kind.MAGNETOMETER: _HEADING,
    Kind.TILT: AidType("tilt", "tilt", angular=True),
    Kind.GRAVITY: AidType("gravity", "tilt", angular=True),
    Kind.VELOCITY: AidType("velocity", "velocity"),
    Kind.HOVERING: AidType("hovering", "hovering"),
    Kind.AGREEMENT: AidType("agreement", "agreement", angular=True, primary=False),
}


class Parameter(NamedTuple):
    """A calibration state that is reported and stored once it is well observed."""

    name: str
    state: int
    prior_variance: float


class AidModel(NamedTuple):
    """What an aid measures. It never changes."""

    kind: Kind
    sensor: int
    axes: list[int]
    """The entries of a reading that are measured."""
    observed: tuple[int, ...]
    """The states that it measures directly, and that a reset sets from its reading."""
    measurement: Callable[[Bank, Reading], tuple[Array, Array]]
    """Its function from `sensors/`."""
    arm: Vector | None = None
    """The lever arm of its first reading."""
    latency: int | None = None
    """The state of its latency, if it has one."""
    offset: int | None = None
    """The state of its offset, if it measures only relative to an unknown zero."""
    sets_heading: bool = False
    """Whether it is a compass on which alone the heading rests, so that its jumps turn it."""
    parameters: tuple[Parameter, ...] = ()

    @property
    def primary(self) -> bool:
        """See `AidType.primary`."""
        return _TYPES[self.kind].primary

    @property
    def policy(self) -> JumpPolicy:
        """How its jumps are treated."""
        return JUMP_POLICIES[self.kind]

    def shares_quantity(self, other: "AidModel") -> bool:
        """Return whether two aids are sensors of the same states."""
        return self.observed == other.observed and PSEUDO_KINDS.isdisjoint((self.kind, other.kind))

    def linearize(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """Return the innovation and H, including the offset. A heading's innovation is wrapped."""
        innovation, H = self.measurement(bank, reading)
        if self.offset is not None:
            innovation = innovation - bank.mean[:, self.offset, None]
            H[:, 0, self.offset] = 1.0
        return batch.wrap(innovation) if self.kind in HEADING_KINDS else innovation, H

    def stated_variances(self, reading: Reading) -> list[float]:
        """Return the variances that a reading states for the measured axes."""
        return [reading.variance[axis] for axis in self.axes]


class Timing(NamedTuple):
    """The times of an aid's last events, in the filter's seconds."""

    received: float = -math.inf
    """The last reading that passed the spacing test, even if it was stale."""
    tested: float = -math.inf
    """The last reading that reached the innovation gate."""
    accepted: float = -math.inf
    """The last reading that passed the gate."""
    reset: float = -math.inf
    """The last reset of the states that it observes, or the end of its last outage."""
    jumped: float = -math.inf
    """The last jump of its own that was followed."""
    period: float = 0.0
    """The running mean of the time between tested readings, or 0 before the second."""
    resumed: bool = False
    """Whether the last tested reading was the first after an outage."""


class Gate(NamedTuple):
    """What `gating.py` remembers of an aid's innovations."""

    innovation: Array
    """(axes,). The last innovation of the most likely row."""
    mean_innovation: Array
    """(rows, axes). A short running mean of the accepted innovations."""
    rejections: int = 0
    """The number of readings in a row that have been rejected."""
    consistent: int = 0
    """The number of those that have agreed with each other since the last jump."""
    consistent_since: float = math.inf
    """The time of the first of these."""
    abrupt: bool = False
    """Whether those rejections began with a jump of the sensor, and not with a drift."""
    bursts: float = 0.0
    """A fading count of the sensor's jumps that were rejected and then ended by themselves."""


class Track(NamedTuple):
    """An aid's own course, which shows whether it is consistent in itself."""

    value: tuple[float, ...] = ()
    """Its last value."""
    time: float = -math.inf
    """The time at which that first came."""
    repeats: int = 0
    """The number of readings since then."""
    rate: tuple[float, ...] = ()
    """For a position, the change per second of its last two values, on the measured axes."""
    squared_deviation: float = math.inf
    """For a position, the squared distance of its last value from the two before, extrapolated."""


class Aid(NamedTuple):
    """One aiding measurement of one sensor."""

    model: AidModel
    noise: Noise
    gate: Gate
    timing: Timing = Timing()
    track: Track = Track()
    innovations: tuple[list[float], ...] = ()
    """The recent normalized innovations, each with all axes, for the whiteness test."""

    def is_active(self, time: float, constants: Constants) -> bool:
        """Return whether one of its readings has been accepted recently."""
        timeout = max(constants.aid_timeout, constants.aid_timeout_periods * self.timing.period)
        return time - self.timing.accepted <= timeout

    def select_rows(self, rows: Array) -> "Aid":
        """Return the aid for a bank of the given rows."""
        gate = self.gate._replace(mean_innovation=self.gate.mean_innovation[rows])
        return self._replace(noise=noise.select_rows(self.noise, rows), gate=gate)

    def calibrations(self, mixture: Mixture, constants: Constants) -> dict[str, Estimated]:
        """Return its latency and offset, by their stored names."""
        found = {
            name: estimated(mixture, state, prior_variance, constants.learned_variance_ratio)
            for name, state, prior_variance in self.model.parameters
        }
        if self.model.sets_heading:
            del found["heading_offset"]  # It is zero by definition.
        return found

    def learned_noise(self, bank: Bank, mixture: Mixture) -> dict[str, float]:
        """Return its well-observed noise parameters, by their stored names."""
        if len(self.innovations) < bank.constants.min_innovations_to_report:
            return {}
        return noise.learned(bank, self.noise, mixture.probabilities)


def key_of(reading: Reading) -> AidKey:
    """Return the key of the aid that a reading belongs to."""
    if reading.kind is Kind.AGREEMENT:
        pair = agreement.rate_pair(reading)
        return reading.sensor, reading.kind, (pair.reference_sensor, pair.axis)
    return reading.sensor, reading.kind, tuple(_measured_axes(reading))


def create_aid(
    bank: Bank,
    reading: Reading,
    rates: Rates,
    known: Mapping[str, float],
    has_heading: bool,
    others: Iterable[Aid] = (),
) -> tuple[Bank, Aid]:
    """Return the bank with a new aid's states, and that aid.

    `known` is what an earlier run learned of the sensor, and `has_heading` says that the heading
    has been initialized.
    """
    aid_type, axes = _TYPES[reading.kind], _measured_axes(reading)
    prior = getattr(bank.constants, aid_type.prior_name)
    stated = [reading.variance[axis] for axis in axes]
    noise_model = NoiseModel(aid_type.name, prior, aid_type.angular, reading.kind in POSITION_KINDS)
    bank, first_noise = noise.initialize(bank, noise_model, stated, known)
    if reading.kind in POSITION_KINDS:
        bank, model = _position_model(bank, reading, known, others)
    elif reading.kind in HEADING_KINDS:
        bank, model = _heading_model(bank, reading, known, has_heading)
    elif reading.kind is Kind.AGREEMENT:
        bank, model = _agreement_model(bank, reading, rates)
    else:
        model = _plain_model(reading)
    gate = Gate(np.zeros(len(axes)), np.zeros((bank.rows, len(axes))))
    return bank, Aid(model, first_noise, gate)


def _measured_axes(reading: Reading) -> list[int]:
    if reading.kind in HEADING_KINDS or reading.kind is Kind.AGREEMENT:
        return [0]
    return [axis for axis, value in enumerate(reading.value) if not math.isnan(value)]


def _plain_model(reading: Reading) -> AidModel:
    """Return the model of a tilt or a velocity, which have no states of their own."""
    kind, sensor, axes = reading.kind, reading.sensor, _measured_axes(reading)
    if kind in (Kind.TILT, Kind.GRAVITY):
        return AidModel(kind, sensor, axes, TILT_STATES, partial(tilt.linearize, axes=axes))
    observed = tuple(VELOCITY_STATES[axis] for axis in axes)
    return AidModel(kind, sensor, axes, observed, partial(velocity.linearize, axes=axes))


def _position_model(
    bank: Bank, reading: Reading, known: Mapping[str, float], others: Iterable[Aid]
) -> tuple[Bank, AidModel]:
    axes, offset = _measured_axes(reading), None
    # One sensor's position and height are of one instant, so they share their latency.
    own = (aid.model for aid in others if aid.model.sensor == reading.sensor)
    if sibling := next((model for model in own if model.kind in POSITION_KINDS), None):
        latency = sibling.parameters[0]._replace(name=_TYPES[reading.kind].latency_name)
    else:
        bank, latency = _append_latency(bank, reading.kind, known)
    if reading.kind is Kind.BAROMETER:
        bank, offset = append_state(bank, 0.0, walk=bank.constants.barometer_offset_walk)
    return bank, AidModel(
        reading.kind,
        reading.sensor,
        axes,
        observed=tuple(axes),
        measurement=partial(position.linearize, axes=axes, latency=latency.state),
        arm=reading.arm,
        latency=latency.state,
        offset=offset,
        parameters=(latency,),
    )


def _heading_model(
    bank: Bank, reading: Reading, known: Mapping[str, float], has_heading: bool
) -> tuple[Bank, AidModel]:
    bank, latency = _append_latency(bank, reading.kind, known)
    magnetic = reading.kind is Kind.MAGNETOMETER
    linearize = heading.linearize_magnetometer if magnetic else heading.linearize
    model = AidModel(
        reading.kind,
        reading.sensor,
        _measured_axes(reading),
        observed=(YAW,),
        measurement=partial(linearize, latency=latency.state),
        latency=latency.state,
        parameters=(latency,),
    )
    if reading.kind is Kind.HEADING:
        return bank, model
    # The first compass defines the heading. A later one has an unknown offset from it.
    variance = math.pi**2 if has_heading else 0.0
    bank, offset = append_state(bank, variance)
    # Once motion checks the first compass's heading, its offset gets the prior of a hypothesis.
    prior_variance = variance or bank.constants.compass_heading_std**2
    parameters = latency, Parameter("heading_offset", offset, prior_variance)
    return bank, model._replace(offset=offset, sets_heading=not has_heading, parameters=parameters)


def _agreement_model(bank: Bank, reading: Reading, rates: Rates) -> tuple[Bank, AidModel]:
    constants, pair = bank.constants, agreement.rate_pair(reading)
    reference = rates.channels[pair.reference_sensor, pair.axis]
    own = rates.channels[reading.sensor, pair.axis]
    bank, veer = append_state(bank, constants.veer_std**2 if pair.axis == WZ else 0.0)
    if reference.prior.inertial and not own.prior.inertial:
        # With a gyro to calibrate against, the wheels' scale may be as wrong as skid steering's.
        bank = kalman.inflate_states(bank, [own.calibration.scale], constants.skid_scale_std**2)
        own.widen_scale_prior(constants.skid_scale_std**2)
    measurement = partial(
        agreement.linearize, reference=reference.calibration, own=own.calibration, veer=veer
    )
    return bank, AidModel(reading.kind, reading.sensor, _measured_axes(reading), (), measurement)


def _append_latency(bank: Bank, kind: Kind, known: Mapping[str, float]) -> tuple[Bank, Parameter]:
    name, variance = _TYPES[kind].latency_name, bank.constants.latency_std**2
    bank, state = append_state(bank, variance, known.get(name, 0.0))
    return bank, Parameter(name, state, variance)
