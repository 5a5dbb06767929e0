"""One aid's measurement update: innovation, covariance, gate, robust gain and adaptation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.robust import inlier_weight, log_likelihood
from iwakf_ros.fusion import gating, kalman, noise, start
from iwakf_ros.fusion.aid import Aid, Timing
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import add_log_likelihood
from iwakf_ros.fusion.motion.mode import Mode
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.state import TWIST, Bank, diagonal

# The number of normalized innovations that are kept for the whiteness test.
_KEPT_INNOVATIONS = 1000


class Context(NamedTuple):
    """What an update needs to know of the rest of the filter."""

    time: float
    mode: Mode
    others: Sequence[Aid]
    """All aids but the one that is being updated."""


class Measurement(NamedTuple):
    """A linearized reading, for all rows."""

    innovation: Array
    """(rows, axes)"""
    H: Array
    """(rows, axes, states)"""
    R: Array
    """(rows, axes). The white variances."""
    S: Array
    """(rows, axes, axes)"""
    nis: Array
    """(rows,)"""


def correct(
    bank: Bank, aid: Aid, reading: Reading, context: Context, adapt: bool
) -> tuple[Bank, Aid, bool]:
    """Return the bank and the aid after a reading, and whether the reading passed the gate.

    With `adapt`, the reading also updates the aid's noise and the model probabilities.
    """
    constants, time = bank.constants, context.time
    stated, dt = aid.model.stated_variances(reading), time - aid.timing.tested
    repeated = aid.track.repeats > 0
    bank, predicted_noise, driving_variance = noise.predict(bank, aid.noise, stated, dt, repeated)
    aid = aid._replace(noise=predicted_noise, timing=_after_test(aid.timing, time, constants))

    free_rates = [TWIST.start + k for k in aid.model.observed if k in context.mode.free]
    measured = _linearize(bank, aid, reading, stated, free_rates)
    best = int(bank.log_likelihood.argmax())
    squared_step = gating.squared_step(aid, measured.innovation[best])
    abrupt = gating.is_abrupt(measured.innovation[best], squared_step)
    if gating.is_outlier(aid, measured.nis, context.others, constants):
        if adapt and abrupt and aid.gate.rejections:
            # Rejected readings that also disagree with each other show that the noise has grown.
            aid = aid._replace(noise=noise.raise_to_scatter(aid.noise, squared_step, constants))
        inertial = context.mode.inertial
        return bank, gating.after_rejection(aid, measured.innovation[best], abrupt, inertial), False

    bank, inflated = _inflate_for_persistent_error(bank, aid, measured, free_rates, context)
    bank = _student_update(bank, aid, inflated, driving_variance, abrupt, context.mode.constraints)

    if aid.noise.model.bounded and gating.is_sole_reference(aid, context.others, time, constants):
        bank = _bound_colored_error(bank, aid, measured.H, context)

    # The first reading has no predecessor to compare with, and a repeated one is no new sample.
    if adapt and not repeated and aid.timing.accepted > -math.inf:
        aid = _adapt(bank, aid, inflated, squared_step, best, context)
        if _counts_toward_probabilities(aid, context, constants):
            bank = add_log_likelihood(bank, _log_likelihood(measured, constants))
    return bank, gating.after_acceptance(aid, measured.innovation, best, constants), True


def _after_test(timing: Timing, time: float, constants: Constants) -> Timing:
    """Return the timing after a reading that reaches the gate."""
    period, dt = timing.period, time - timing.tested
    resumed = dt > max(constants.aid_timeout, constants.aid_timeout_periods * period)
    if 0 < dt < math.inf:
        # An outage counts as at most a few periods.
        step = min(dt, constants.max_gap_periods * period or dt) - period
        period += step * (constants.aid_period_gain if period else 1.0)
    return timing._replace(tested=time, period=period, resumed=resumed)


def _linearize(
    bank: Bank, aid: Aid, reading: Reading, stated: list[float], free_rates: list[int]
) -> Measurement:
    """Linearize z = h(x) + colored noise + white noise."""
    innovation, H = aid.model.linearize(bank, reading)
    colored = aid.noise.colored_states
    innovation = innovation - bank.mean[:, colored]
    diagonal(H[:, :, colored])[...] = 1.0
    if free_rates and aid.model.latency is not None:
        H[:, :, aid.model.latency] = 0.0  # A latency is observable only against a measured rate.
    return _measurement(bank, innovation, H, aid.noise.white_variances(stated))


def _measurement(bank: Bank, innovation: Array, H: Array, R: Array) -> Measurement:
    S = kalman.innovation_covariance(bank, H, R)
    return Measurement(innovation, H, R, S, kalman.nis(innovation, S))


def _inflate_for_persistent_error(
    bank: Bank, aid: Aid, measured: Measurement, free_rates: list[int], context: Context
) -> tuple[Bank, Measurement]:
    """Add a persistent innovation's excess to P, and return the measurement under the new P.

    This applies where the state is the likelier to be wrong: the aid is trusted and states a
    credible variance, or no sensor measures the rate of what it observes.
    """
    constants = bank.constants
    trusted = aid.model.policy.trusted and aid.noise.is_stated_credible(constants)
    if not (free_rates or trusted):
        return bank, measured
    excess = gating.persistent_excess(aid.gate, measured.innovation, measured.S, constants)
    if not excess.any():
        return bank, measured
    variance = excess / len(aid.model.axes)
    model = start.explaining_jumps(aid.model, context.mode)
    directions = start.reset_directions(model, measured.H, context.others)
    bank = kalman.inflate_along(bank, directions, variance)
    if free_rates:
        bank = kalman.inflate_states(bank, free_rates, variance / (aid.timing.period or 1.0) ** 2)
    return bank, _measurement(bank, measured.innovation, measured.H, measured.R)


def _bound_colored_error(bank: Bank, aid: Aid, H: Array, context: Context) -> Bank:
    """Move whatever exceeds the bound on an aid's colored error into the pose.

    The aid's own innovations cannot tell the two apart, so without this a filter that drifts would
    take its drift for the sensor's, without end.
    """
    states = aid.noise.colored_states
    limit = aid.noise.max_colored_error(context.mode.inertial, bank.constants)
    colored = bank.mean[:, states]
    size = np.sqrt((colored * colored).sum(1))
    if (size <= limit).all():
        return bank
    beyond = np.maximum(size - limit, 0.0)
    directions = start.reset_directions(aid.model, H, context.others)
    diagonal(directions[:, :, states])[...] = -1.0
    excess = colored * (beyond / np.maximum(size, limit))[:, None]
    bank = kalman.inject(bank, (excess[:, None] @ directions)[:, 0], bank.covariance)
    return kalman.inflate_along(bank, directions, beyond**2)


def _student_update(
    bank: Bank,
    aid: Aid,
    measured: Measurement,
    driving_variance: Array,
    abrupt: bool,
    constraints: kalman.Constraints,
) -> Bank:
    """Update with Student-t noise: a large NIS inflates the white and the colored noise alike."""
    # The noise is multiplied by 1 + inflation = max(1, (degrees + NIS) / (degrees + axes)).
    degrees, colored = bank.constants.student_degrees, aid.noise.colored_states
    inflation = 1 / inlier_weight(degrees + measured.nis, degrees + len(aid.model.axes)) - 1
    bank = kalman.inflate_states(bank, colored, inflation * driving_variance)
    if abrupt:
        # Inflating by S instead of R limits the gain for a lone outlier, however large P is.
        R = measured.R + diagonal(measured.S) * inflation[:, None]
    else:
        R = measured.R * (1 + inflation)[:, None]
    return kalman.update(bank, measured.innovation, measured.H, R, constraints)


def _adapt(
    bank: Bank, aid: Aid, measured: Measurement, squared_step: float, best: int, context: Context
) -> Aid:
    """Adapt the aid's noise, and log the most likely row's normalized innovation."""
    normalized = measured.innovation / np.sqrt(diagonal(measured.S))
    adapted = noise.adapt(aid.noise, measured.nis, squared_step, bank.constants)
    peers = [
        other.noise
        for other in context.others
        if aid.model.shares_quantity(other.model) and other.is_active(context.time, bank.constants)
    ]
    if peers:
        adapted = noise.recolor(bank, adapted, normalized, peers, aid.timing.period)
    logged = aid.innovations[1 - _KEPT_INNOVATIONS :] + (normalized[best].tolist(),)
    return aid._replace(noise=adapted, innovations=logged)


def _counts_toward_probabilities(aid: Aid, context: Context, constants: Constants) -> bool:
    return aid.model.primary or not any(
        other.model.primary and other.is_active(context.time, constants) for other in context.others
    )


def _log_likelihood(measured: Measurement, constants: Constants) -> Array:
    """Return each row's Student-t log likelihood of a reading, up to a constant."""
    log_determinant, axes = np.linalg.slogdet(measured.S)[1], measured.innovation.shape[1]
    return log_likelihood(measured.nis, log_determinant, constants.student_degrees, axes)
