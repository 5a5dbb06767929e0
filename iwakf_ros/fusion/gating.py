"""Decides which of an aid's readings are used, and when a jump in them is followed."""

import math
from collections.abc import Iterable

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import noise
from iwakf_ros.fusion.aid import Aid, Gate, Repeats
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import model_probabilities
from iwakf_ros.fusion.motion.step import Step
from iwakf_ros.fusion.readings import HEADING_KINDS, VX, VY, WZ, Kind, Reading
from iwakf_ros.fusion.state import HORIZONTAL_STATES, Bank


def is_too_soon(aid: Aid, time: float, constants: Constants) -> bool:
    """Return whether a reading follows the aid's last one so closely that it is skipped."""
    return time - aid.timing.received < constants.aid_min_spacing


def check_repeat(
    aid: Aid, reading: Reading, step: Step, time: float, constants: Constants
) -> tuple[Repeats, bool]:
    """Return the aid's record of repeats after a reading, and whether the reading is usable.

    A fix or a heading that repeats its last value is usable only if the robot is not moving.
    """
    last = aid.repeats
    if reading.kind is Kind.AGREEMENT:
        return last, True
    if reading.value != last.value:
        return Repeats(reading.value, changed=time, checked=time), True
    if reading.kind in HEADING_KINDS:
        axes: tuple[int, ...] = (WZ,)
        max_rate, max_motion = constants.repeat_max_turn_rate, constants.frozen_angle
    elif aid.model.observed == HORIZONTAL_STATES:
        axes, max_rate, max_motion = (VX, VY), constants.repeat_max_speed, constants.frozen_distance
    else:
        return last._replace(streak=last.streak + 1), True

    parts = (part for part in step.driving() if part.channel.axis in axes)
    rate = math.hypot(*(part.weight * part.channel.smoothed for part in parts))
    moving = rate > max_rate
    motion = last.motion + rate * (time - last.checked) if moving else last.motion
    frozen = last.frozen or (
        motion > max_motion and time - last.changed > constants.frozen_duration
    )
    repeats = last._replace(streak=last.streak + 1, checked=time, motion=motion, frozen=frozen)
    return repeats, not (moving or frozen)


def is_abrupt(innovation: Array, change: Array) -> bool:
    """Return whether an innovation differs from the previous one by over half its own size."""
    return bool(4 * change @ change > innovation @ innovation)


def is_outlier(aid: Aid, nis: Array, constants: Constants) -> bool:
    """Return whether a reading fails the χ² gate, given each row's NIS.

    It normally passes if any row explains it. After a jump of an aid that is not trusted, half
    the rows must, or multipath would pass as soon as the least certain row's P had grown enough.
    """
    after_jump = aid.gate.rejections and aid.gate.abrupt and not aid.noise.model.prior.trusted
    return bool((np.median(nis) if after_jump else nis.min()) > constants.gate_sigmas**2)


def after_rejection(aid: Aid, innovation: Array, abrupt: bool, time: float) -> Aid:
    """Return the aid after a rejected reading. `innovation` is that of the most likely row."""
    gate = aid.gate._replace(innovation=innovation, rejections=aid.gate.rejections + 1)
    if abrupt or not aid.gate.rejections:
        gate = gate._replace(consistent_since=time, abrupt=abrupt)
    if abrupt and aid.gate.rejections:
        # Rejected readings that also disagree with each other mean that the noise has grown.
        return aid._replace(gate=gate, noise=noise.scaled(aid.noise, 2.0))
    return aid._replace(gate=gate)


def after_acceptance(gate: Gate, innovations: Array, best_row: int) -> Gate:
    """Return the gate's record after an accepted reading, given every row's innovation."""
    return Gate(innovations[best_row], (gate.mean_innovation + innovations) / 2)


def after_reset(gate: Gate) -> Gate:
    """Return the gate's record after a reset, which makes the past innovations irrelevant."""
    return gate._replace(mean_innovation=np.zeros_like(gate.mean_innovation))


def persistent_excess(gate: Gate, innovations: Array, S: Array, constants: Constants) -> Array:
    """Return the part of each row's squared innovation that persists and that S cannot explain.

    White noise does not correlate with the recent innovations, so this part is the state's error.
    """
    correlation = (innovations * gate.mean_innovation).sum(1)
    persistent = np.minimum(correlation, (innovations * innovations).sum(1))
    expected = constants.persistent_innovation_threshold * np.einsum("mii->m", S)
    return np.maximum(persistent - expected, 0.0)


def should_follow_jump(
    bank: Bank, aid: Aid, others: Iterable[Aid], time: float, inertial: bool
) -> bool:
    """Return whether rejected readings have agreed for long enough, and no other aid objects."""
    constants, gate = bank.constants, aid.gate
    if gate.rejections < constants.jump_min_rejections:
        return False
    if time - gate.consistent_since < _patience(aid, inertial, constants):
        return False
    if aid.model.offset is not None:
        return True
    jump = math.hypot(*gate.innovation.tolist())
    return not any(
        other.model.observed == aid.model.observed
        and other.model.offset is None
        and other.is_active(time, constants)
        and not other.gate.rejections
        and jump > constants.jump_veto_sigmas * _typical_std(bank, other, inertial)
        for other in others
    )


def _patience(aid: Aid, inertial: bool, constants: Constants) -> float:
    """Return the seconds for which rejected readings must agree before they are followed."""
    timing = aid.timing
    if inertial and aid.gate.consistent_since - timing.accepted > constants.jump_outage:
        return 0.0  # Inertial dead reckoning through an outage is the likelier to be wrong.
    # A reset that has held only briefly, such as one to a bad first fix, is given up sooner.
    by_age = constants.jump_patience_per_age * (timing.accepted - timing.reset)
    return min(aid.noise.model.prior.patience, max(constants.jump_min_patience, by_age))


def _typical_std(bank: Bank, aid: Aid, inertial: bool) -> float:
    """Return the geometric mean over the rows of an aid's total standard deviation."""
    probabilities = model_probabilities(bank, inertial)
    return math.exp(probabilities @ np.log(aid.noise.total_variance(bank)) / 2)
