"""Changes of the state that are not Kalman updates: initialization, resets and `set_pose`.

Where fixes give the position but only motion can show the heading, the bank becomes a Gaussian
sum: each member holds several hypotheses of the heading until they agree.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import gating, kalman, noise
from iwakf_ros.fusion.aid import Aid, AidKey, AidModel
from iwakf_ros.fusion.mixture import Mixture, add_log_likelihood, model_probabilities
from iwakf_ros.fusion.motion.mode import Mode
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import (
    FORCE_AXES,
    HEADING_KINDS,
    POSITION_KINDS,
    VX,
    WZ,
    Kind,
    Reading,
)
from iwakf_ros.fusion.state import (
    ATTITUDE,
    HORIZONTAL_STATES,
    HORIZONTAL_VELOCITY_STATES,
    POSE,
    POSE_STATES,
    POSITION,
    TILT_STATES,
    TILT_X,
    VELOCITY_STATES,
    YAW,
    Bank,
    X,
    Y,
    Z,
    diagonal,
    select_rows,
)
from iwakf_ros.fusion.tape import Displacement, Propagation
from iwakf_ros.geometry import batch, rotation

Aids = Mapping[AidKey, Aid]


class Initialization(NamedTuple):
    """How much of the pose is known in the world."""

    states: frozenset[int] = frozenset()
    """The pose states that have been initialized from an aid."""
    aligned: bool = False
    """Whether the heading is known in the frame of the fixes. A compass alone does not say so."""
    was_set: bool = False
    """Whether a pose has been set."""

    @property
    def located(self) -> bool:
        """Whether x or y has been initialized."""
        return X in self.states or Y in self.states

    def after_first_reading(self, model: AidModel) -> "Initialization":
        """Return the record after an aid has initialized the states that it observes."""
        aligned = self.aligned or model.kind is Kind.HEADING
        return self._replace(states=self.states.union(model.observed), aligned=aligned)

    def after_jump(self, model: AidModel, others: Iterable[Aid]) -> "Initialization":
        """Return the record after a jump. If fixes jump, the heading is checked again."""
        if X in model.observed and not any(aid.model.kind in HEADING_KINDS for aid in others):
            return self._replace(aligned=False)
        return self

    def after_set_pose(self) -> "Initialization":
        """Return the record after a pose has been set. Beside fixes, it counts as a compass."""
        states = self.states | {YAW} if self.located else self.states
        return self._replace(states=states, was_set=True)

    def after_alignment(self) -> "Initialization":
        """Return the record after the heading hypotheses have converged."""
        return self._replace(states=self.states | {YAW}, aligned=True)


def start_inertial(
    bank: Bank, mode: Mode, rates: Rates, mixture: Mixture, initialization: Initialization
) -> Bank:
    """Prepare the first inertial step: an unknown velocity, and a tilt levelled by gravity."""
    constants = bank.constants
    if VX not in mode.measured_axes:
        speeds = HORIZONTAL_VELOCITY_STATES if mode.flat else VELOCITY_STATES
        bank = kalman.inflate_states(bank, speeds, constants.initial_speed_std**2)
    if mode.gravity and TILT_X not in initialization.states:
        force = [rates.on(axis)[0].smoothed for axis in FORCE_AXES]
        _, _, yaw = rotation.to_angles(mixture.transform.turn)
        level = rotation.from_angles(*rotation.tilt_of(force), yaw)
        # The correction is applied in the robot's axes, so that each row keeps its own heading.
        correction = rotation.product(rotation.inverse(mixture.transform.turn), level)
        attitude = batch.product(bank.attitude, np.tile(correction, (bank.rows, 1)))
        bank = bank._replace(attitude=attitude)
        bank = kalman.inflate_states(bank, TILT_STATES, constants.initial_tilt_std**2)
    return bank


def set_pose(
    bank: Bank, aids: Aids, reading: Reading, time: float
) -> tuple[Bank, dict[AidKey, Aid]]:
    """Replace every row's pose and its covariance by those of a reading of `Kind.SET_POSE`."""
    x, y, z, *quaternion = reading.value
    mean, P = bank.mean.copy(), bank.covariance.copy()
    mean[:, POSITION] = x, y, z
    P[:, POSE], P[:, :, POSE] = 0.0, 0.0
    diagonal(P)[:, POSE] = reading.variance
    bank = bank._replace(mean=mean, covariance=P, attitude=np.tile(quaternion, (bank.rows, 1)))
    bank = bank.recording(Displacement(), Propagation(POSE, POSE, np.zeros_like(P[:, POSE, POSE])))
    return bank, {
        key: aid._replace(timing=aid.timing._replace(reset=time)) for key, aid in aids.items()
    }


def needs_initialization(model: AidModel, others: Iterable[Aid]) -> bool:
    """Return whether a new aid's first reading initializes states, instead of updating them.

    It does if the aid has an offset, or observes a pose state that no absolute aid observes.
    """
    if model.offset is not None:
        return True
    covered = {k for aid in others if aid.model.offset is None for k in aid.model.observed}
    return any(k in POSE_STATES and k not in covered for k in model.observed)


def reset_to_reading(
    bank: Bank, aid: Aid, reading: Reading, others: Iterable[Aid], time: float
) -> tuple[Bank, Aid]:
    """Move every row so that its innovation is zero, and make P diffuse in that direction."""
    innovation, H = aid.model.linearize(bank, reading)
    directions = reset_directions(aid.model, H, others)
    bank = kalman.move(bank, (innovation[:, None] @ directions)[:, 0])
    variance = aid.noise.total_variance * bank.constants.reset_std_factor**2
    return kalman.inflate_along(bank, directions, variance), aid._replace(
        noise=noise.restart_adaptation(aid.noise),
        gate=gating.after_reset(aid.gate),
        timing=aid.timing._replace(reset=time),
    )


def reset_after_jump(
    bank: Bank, aid: Aid, reading: Reading, others: Iterable[Aid], time: float, mode: Mode
) -> tuple[Bank, Aid]:
    """Reset to a reading that the gate has rejected."""
    model = aid.model
    if mode.inertial and model.kind in POSITION_KINDS and model.offset is None:
        # The cause may be a velocity error that has grown since the last accepted reading.
        horizontal = model.observed == HORIZONTAL_STATES
        speeds = HORIZONTAL_VELOCITY_STATES if horizontal else VELOCITY_STATES
        jump, duration = aid.gate.innovation, time - aid.timing.accepted
        bank = kalman.inflate_states(bank, speeds, jump @ jump * (2 / duration) ** 2)
    if aid.gate.abrupt:
        aid = aid._replace(timing=aid.timing._replace(jumped=time))
    explaining = aid._replace(model=explaining_jumps(model, mode))
    bank, aid = reset_to_reading(bank, explaining, reading, others, time)
    return bank, aid._replace(model=model)


def explaining_jumps(model: AidModel, mode: Mode) -> AidModel:
    """Return an aid's model for the purpose of `reset_directions` after a jump.

    While no sensor measures the turn rate, a compass's jump is taken for a turn of the robot.
    """
    if model.kind in HEADING_KINDS and WZ in mode.free:
        return model._replace(sets_heading=True)
    return model


def reset_directions(model: AidModel, H: Array, others: Iterable[Aid]) -> Array:
    """Return the change of state that explains a unit jump of each axis, shaped like H."""
    directions = np.zeros_like(H)
    if model.offset is not None and not model.sets_heading:
        # The offset absorbs the jump, so a gust on a barometer does not move the robot.
        directions[:, 0, model.offset] = 1.0
        return directions
    if model.observed == TILT_STATES:
        directions[..., ATTITUDE] = H[..., ATTITUDE]
        return directions
    if model.kind in HEADING_KINDS:
        directions[:, 0, YAW] = 1.0
    else:
        directions[..., model.observed] = H[..., model.observed]
    return _with_offsets(directions, others)


def needs_heading_hypotheses(initialization: Initialization, mode: Mode, rates: Rates) -> bool:
    """Return whether the heading is unknown, and fixes and measured motion can now show it."""
    if initialization.aligned or not initialization.states.issuperset(HORIZONTAL_STATES):
        return False
    return mode.inertial or any(channel.live for channel in rates.on(VX))


class _Hypothesis(NamedTuple):
    angle: float
    """Radians from the current heading."""
    std: float
    odds: float


def spread_heading_hypotheses(
    bank: Bank, aids: Aids, has_heading: bool
) -> tuple[Bank, dict[AidKey, Aid]]:
    """Repeat each member at headings around the circle.

    With `has_heading`, as from a compass, the current heading is one more and far likelier one.
    """
    constants, members = bank.constants, bank.constants.members
    spacing = math.tau / constants.heading_hypotheses
    # The current heading has twice the odds, so that the output does not turn without data.
    hypotheses = [
        _Hypothesis(
            math.remainder(k * spacing, math.tau),
            constants.heading_hypothesis_std * spacing,
            1.0 if k else 2.0,
        )
        for k in range(constants.heading_hypotheses)
    ]
    if has_heading:
        odds = 1 / constants.compass_error_probability
        hypotheses.insert(0, _Hypothesis(0.0, constants.compass_heading_std, odds))
    angles, stds, prior_odds = np.repeat(hypotheses, members, axis=0).T
    bank, aids = _select_rows(bank, aids, np.tile(np.arange(members), len(hypotheses)))

    direction = bank.zero_jacobian(1)
    direction[:, 0, YAW] = 1.0
    direction = _with_offsets(direction, aids.values())
    # Turn about the antenna, since the fixes have initialized its position and not the origin's.
    arm = _antenna_arm(aids.values())
    arm_before = batch.matrix(bank.attitude) @ arm
    bank = kalman.move(bank, angles[:, None] * direction[:, 0])
    arm_after = batch.matrix(bank.attitude) @ arm
    shift = np.zeros_like(bank.mean)
    shift[:, POSITION] = arm_before - arm_after
    direction[:, 0, POSITION] = np.cross(arm_after, (0.0, 0.0, 1.0))
    bank = kalman.inflate_along(kalman.move(bank, shift), direction, stds**2)
    # The model probabilities temper the log likelihoods, which must not weaken the prior.
    return add_log_likelihood(bank, np.log(prior_odds) / constants.hypothesis_tempering), aids


def has_heading_converged(bank: Bank, mixture: Mixture, inertial: bool) -> bool:
    """Return whether the hypotheses that disagree with the mean heading have become improbable."""
    constants = bank.constants
    disagrees = _heading_distance(bank, mixture) > constants.alignment_angle
    return bool(model_probabilities(bank, inertial) @ disagrees < constants.alignment_probability)


def collapse_heading_hypotheses(
    bank: Bank, aids: Aids, mixture: Mixture
) -> tuple[Bank, dict[AidKey, Aid]]:
    """Keep each member's likeliest hypothesis that agrees with the mean, or else its nearest."""
    members = bank.constants.members
    excess = _heading_distance(bank, mixture) - bank.constants.alignment_angle
    score = np.where(excess > 0, -1e30 * excess, bank.log_likelihood).reshape(-1, members)
    bank, kept = _select_rows(bank, aids, score.argmax(0) * members + np.arange(members))
    # Members that came from different hypotheses may hold one compass offset a full turn apart.
    for aid in kept.values():
        if aid.model.kind in HEADING_KINDS and aid.model.offset is not None:
            offsets = bank.mean[:, aid.model.offset]
            reference = batch.wrap(offsets[bank.log_likelihood.argmax()])
            offsets[...] = reference + batch.wrap(offsets - reference)
    # The motion has shown the heading, so from now on a compass that jumps is the one to be wrong.
    return bank, {
        key: aid._replace(model=aid.model._replace(sets_heading=False)) for key, aid in kept.items()
    }


def restart_rows(
    bank: Bank, aids: Aids, diverged: Array, mixture: Mixture
) -> tuple[Bank, dict[AidKey, Aid]]:
    """Give some members the likeliest one's state, from which their likelihood can recover."""
    rows = np.where(diverged, mixture.probabilities.argmax(), np.arange(bank.rows))
    return select_rows(bank, rows)._replace(log_likelihood=bank.log_likelihood), {
        key: aid._replace(noise=noise.adopt_total_variance(aid.noise, rows))
        for key, aid in aids.items()
    }


def _with_offsets(directions: Array, aids: Iterable[Aid]) -> Array:
    """Extend directions, in place, by the offsets that keep these aids' predictions unchanged."""
    for aid in aids:
        if aid.model.offset is not None:
            directions[..., aid.model.offset] = -directions[..., aid.model.observed[0]]
    return directions


def _antenna_arm(aids: Collection[Aid]) -> Array:
    """Return the lever arm of the first fix that has one."""
    arms = (aid.model.arm for aid in aids if X in aid.model.observed and aid.model.arm)
    return np.array(next(arms, (0.0, 0.0, 0.0)))


def _heading_distance(bank: Bank, mixture: Mixture) -> Array:
    """Return the absolute angle about the vertical between each row and the mixture's mean."""
    inverse_mean = np.array(mixture.transform.turn) * batch.CONJUGATE
    return np.abs(batch.log(batch.product(bank.attitude, inverse_mean))[:, Z])


def _select_rows(bank: Bank, aids: Aids, rows: Array) -> tuple[Bank, dict[AidKey, Aid]]:
    return select_rows(bank, rows), {key: aid.select_rows(rows) for key, aid in aids.items()}
