"""Decides which of an aid's readings are used, and when the filter is reset to them.

A run of rejected readings has one of two causes. If the sensor's own values have jumped, its kind's
policy says when the jump is followed. If they are consistent in themselves, the filter is what has
drifted, and it is reset to them within a second.
"""

import math
from collections.abc import Iterable

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.aid import Aid, Gate, Track
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import model_probabilities
from iwakf_ros.fusion.motion.step import Step
from iwakf_ros.fusion.readings import HEADING_KINDS, POSITION_KINDS, VX, VY, WZ, Kind, Reading
from iwakf_ros.fusion.state import HORIZONTAL_STATES, Bank
from iwakf_ros.geometry import batch


def is_too_soon(aid: Aid, time: float, constants: Constants) -> bool:
    """Return whether a reading follows the aid's last one so closely that it is skipped."""
    return time - aid.timing.received < constants.aid_min_spacing


def follow_track(aid: Aid, reading: Reading, time: float) -> Track:
    """Return the aid's track after a reading."""
    last = aid.track
    if reading.kind is Kind.AGREEMENT:
        return last
    if last.value and all(
        a == b or math.isnan(a) for a, b in zip(reading.value, last.value, strict=True)
    ):
        return last._replace(repeats=last.repeats + 1)
    if reading.kind not in POSITION_KINDS or not last.value or time == last.time:
        return Track(reading.value, time)
    dt = time - last.time
    rate = tuple((reading.value[k] - last.value[k]) / dt for k in aid.model.axes)
    deviation = (math.dist(rate, last.rate) * dt) ** 2 if last.rate else math.inf
    return Track(reading.value, time, 0, rate, deviation)


def is_stale(aid: Aid, step: Step, constants: Constants) -> bool:
    """Return whether a fix or a heading repeats its last value although the robot moves."""
    if not aid.track.repeats:
        return False
    if aid.model.kind in HEADING_KINDS:
        axes: tuple[int, ...] = (WZ,)
        max_rate = constants.repeat_max_turn_rate
    elif aid.model.observed == HORIZONTAL_STATES:
        axes, max_rate = (VX, VY), constants.repeat_max_speed
    else:
        return False
    parts = (part for part in step.driving() if part.channel.axis in axes)
    return math.hypot(*(part.weight * part.channel.smoothed for part in parts)) > max_rate


def squared_step(aid: Aid, innovation: Array) -> float:
    """Return the squared change of the sensor's error since its last reading.

    A change of the innovation alone may be the filter's, and a jump in the sensor's own track alone
    may be motion. So the smaller of the two counts.
    """
    change = innovation - aid.gate.innovation
    if aid.model.kind in HEADING_KINDS:
        change = batch.wrap(change)
    return min(float(change @ change), aid.track.squared_deviation)


def is_abrupt(innovation: Array, squared_step: float) -> bool:
    """Return whether the change of the sensor's error makes up over half of an innovation."""
    return bool(4 * squared_step > innovation @ innovation)


def is_outlier(aid: Aid, nis: Array, others: Iterable[Aid], constants: Constants) -> bool:
    """Return whether a reading fails the χ² gate, given each row's NIS.

    It normally passes if any row explains it. After a jump of an aid that is not trusted, or that
    another aid contradicts, half the rows must. Otherwise the jump would pass as soon as the least
    certain row's P had grown enough.
    """
    strict = aid.gate.rejections and aid.gate.abrupt
    if strict and aid.model.policy.trusted:
        strict = bool(_other_references(aid, others, aid.timing.tested, constants))
    return bool((np.median(nis) if strict else nis.min()) > constants.gate_sigmas**2)


def after_rejection(aid: Aid, innovation: Array, abrupt: bool, inertial: bool) -> Aid:
    """Return the aid after a rejected reading, given the most likely row's innovation."""
    gate = aid.gate
    if inertial and aid.timing.resumed:
        abrupt = False  # Inertial dead reckoning through an outage is the likelier to be wrong.
    if abrupt or not gate.rejections:
        gate = gate._replace(consistent=0, consistent_since=aid.timing.tested, abrupt=abrupt)
    gate = gate._replace(
        innovation=innovation, rejections=gate.rejections + 1, consistent=gate.consistent + 1
    )
    return aid._replace(gate=gate)


def after_acceptance(aid: Aid, innovations: Array, best_row: int, constants: Constants) -> Aid:
    """Return the aid after an accepted reading, given every row's innovation."""
    gate, timing = aid.gate, aid.timing
    bursts = gate.bursts * math.exp((timing.accepted - timing.tested) / constants.burst_memory)
    bursts += bool(gate.rejections and gate.abrupt)
    gate = Gate(innovations[best_row], (gate.mean_innovation + innovations) / 2, bursts=bursts)
    # After an outage the state rests on this one reading, as it does after a reset.
    reset = timing.tested if timing.resumed else timing.reset
    return aid._replace(gate=gate, timing=timing._replace(accepted=timing.tested, reset=reset))


def after_reset(gate: Gate) -> Gate:
    """Return the gate's record after a reset, which makes the past innovations irrelevant."""
    return gate._replace(mean_innovation=np.zeros_like(gate.mean_innovation), rejections=0)


def persistent_excess(gate: Gate, innovations: Array, S: Array, constants: Constants) -> Array:
    """Return the part of each row's squared innovation that persists and that S cannot explain.

    White noise does not correlate with the recent innovations, so this part is the state's error.
    """
    correlation = (innovations * gate.mean_innovation).sum(1)
    persistent = np.minimum(correlation, (innovations * innovations).sum(1))
    expected = constants.persistent_innovation_threshold * np.einsum("mii->m", S)
    return np.maximum(persistent - expected, 0.0)


def should_reset(bank: Bank, aid: Aid, others: Iterable[Aid], time: float, inertial: bool) -> bool:
    """Return whether rejected readings have agreed for long enough, and no other aid objects."""
    constants, gate = bank.constants, aid.gate
    if gate.consistent < constants.jump_min_rejections:
        return False
    if time - gate.consistent_since < _hold(aid, constants):
        return False
    if aid.model.offset is not None:
        return True
    jump = math.hypot(*gate.innovation.tolist())
    return not any(
        jump > constants.jump_veto_sigmas * _typical_std(bank, other, inertial)
        for other in _other_references(aid, others, time, constants)
    )


def is_sole_reference(aid: Aid, others: Iterable[Aid], time: float, constants: Constants) -> bool:
    """Return whether nothing but this aid ties the states that it observes to the world."""
    return aid.model.offset is None and not _other_references(aid, others, time, constants)


def _other_references(
    aid: Aid, others: Iterable[Aid], time: float, constants: Constants
) -> list[Aid]:
    """Return the other aids of the same states that have no offset, and that are being accepted."""
    return [
        other
        for other in others
        if other.model.observed == aid.model.observed
        and other.model.offset is None
        and other.is_active(time, constants)
        and not other.gate.rejections
    ]


def _hold(aid: Aid, constants: Constants) -> float:
    """Return the seconds for which rejected readings must agree before they are followed."""
    timing, gate = aid.timing, aid.gate
    if not gate.abrupt:
        return constants.drift_hold
    # A reset that has lasted only briefly, such as one to a bad first fix, is given up sooner.
    by_age = constants.jump_hold_per_age * (timing.accepted - timing.reset)
    # A sensor whose jumps have often ended by themselves is given longer.
    hold = min(
        aid.model.policy.hold * (1 + gate.bursts),
        max(constants.jump_max_hold, aid.model.policy.hold),
    )
    return min(hold, max(constants.jump_min_hold, by_age))


def _typical_std(bank: Bank, aid: Aid, inertial: bool) -> float:
    """Return the geometric mean over the rows of an aid's total standard deviation."""
    probabilities = model_probabilities(bank, inertial)
    return math.exp(probabilities @ np.log(aid.noise.total_variance) / 2)
