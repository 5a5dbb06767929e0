"""The errors that the monitor allows a healthy source, from its budget and the robot's motion."""

import math

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity.constants import BUDGETS, Limits
from iwakf_ros.fusion.integrity.kinematics import TURN_RATE, VELOCITY, YAW_RATE
from iwakf_ros.fusion.integrity.measurements import Measurement
from iwakf_ros.fusion.integrity.signals import Observation
from iwakf_ros.fusion.readings import QUANTITIES, Kind, Quantity

_PLACES = Quantity.POSITION, Quantity.HEIGHT
# The variance of a heading over that of the field's direction, which dips by 65° in mid-latitudes.
_DIP_FACTOR = 5.0


def norms(vectors: Array) -> Array:
    """Return the length of each row."""
    return np.sqrt((vectors * vectors).sum(1))


def rate_variance(observation: Observation, measurement: Measurement, x: Array, dt: float) -> Array:
    """Return the variance of a rate's mean over an epoch of `dt` seconds, for each filter."""
    budget = BUDGETS[observation.reading.kind]
    # Reading and prediction count alike, so that neither a zero nor a huge value hides its fault.
    size = (math.hypot(*measurement.z.tolist()) + norms(measurement.h)) / 2
    relative: Array | float = budget.relative_std
    if observation.reading.kind is Kind.ACCELEROMETER:
        relative = relative + norms(x[:, TURN_RATE]) * dt / 6  # its axes turn within the epoch
    # A turn rate that varies within the epoch does not add up to its mean, as turns do not commute.
    coning = observation.spread * (size + observation.spread) * dt / 12
    return _own_variance(observation) + (relative * size) ** 2 + coning**2


def aid_variance(observation: Observation, x: Array, spread: float, limits: Limits) -> Array:
    """Return the white variance of an aid's reading, for each filter. See `Observation.spread`."""
    if QUANTITIES[observation.reading.kind] in _PLACES:
        return _own_variance(observation) + (limits.timing_std * norms(x[:, VELOCITY])) ** 2
    # The model's turn rate is constant within an epoch, so it misses a quicker swing.
    swing = spread * limits.epoch / 4
    return _own_variance(observation) + (limits.timing_std * norms(x[:, TURN_RATE])) ** 2 + swing**2


def aid_wander(observation: Observation, x: Array, peak_speed: float, limits: Limits) -> float:
    """Return the variance that a second adds to an aid's offset, beyond its budget's least."""
    budget, quantity = BUDGETS[observation.reading.kind], QUANTITIES[observation.reading.kind]
    if not budget.has_unknown_offset:
        return 0.0
    # The slowest filter's motion counts, since a broken rate sensor must not widen its own test.
    rate = peak_speed if quantity in _PLACES else float(norms(x[:, TURN_RATE]).min())
    wander = _own_variance(observation) / limits.wander_time + (budget.relative_std * rate) ** 2
    unstated = quantity is Quantity.POSITION and not observation.stated
    return wander * limits.unstated_wander**2 if unstated else wander


def sideways_variance(x: Array, limits: Limits) -> Array:
    """Return the variance of the sideways speed of a robot that rolls along its nose."""
    slip, swing = (
        limits.sideslip_std * norms(x[:, VELOCITY]),
        limits.axle_distance_std * x[:, YAW_RATE],
    )
    return BUDGETS[Kind.SPEED].std ** 2 + slip**2 + swing**2


def _own_variance(observation: Observation) -> float:
    kind = observation.reading.kind
    factor = _DIP_FACTOR if kind is Kind.MAGNETOMETER else 1.0
    return BUDGETS[kind].std ** 2 + factor * observation.variance
