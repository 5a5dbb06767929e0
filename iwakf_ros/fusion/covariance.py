"""The published covariance: the mixture's, plus the errors that the bank does not model."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.mode import Mode
from iwakf_ros.fusion.output import FrameOffset, is_attitude_only, unaided_states
from iwakf_ros.fusion.start import Initialization
from iwakf_ros.fusion.state import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    HORIZONTAL_STATES,
    MOTION,
    MOTION_SIZE,
    POSE,
    POSITION,
    POSITION_STATES,
    SIDE_SLIP,
    TWIST,
    VELOCITY,
    VELOCITY_STATES,
    YAW,
)
from iwakf_ros.geometry import batch, rotation

# The variance that is published for a state that is not estimated.
UNKNOWN_VARIANCE = 1e6
# The variance of an angle that is uniform on the circle.
_UNIFORM_ANGLE_VARIANCE = math.pi**2 / 3
# Keeps the published covariance invertible, which its users need.
_REGULARIZATION = 1e-9 * np.eye(MOTION_SIZE)
# The least share of a reading's variance that remains after the low-pass filter.
_LEAST_KEPT = 0.1
_VX, _VY, _ = VELOCITY_STATES
_WITH_SIDE_SLIP = slice(SIDE_SLIP + 1)


class Situation(NamedTuple):
    """What the covariance depends on beside the mixture."""

    mode: Mode
    initialization: Initialization
    active_aids: Collection[Aid]
    has_heading_hypotheses: bool
    awaits_fix: bool
    """Whether the position in the published frame has yet to be given."""
    lowpass_reduction: list[float]
    """See `step.lowpass_variance_reduction`. The state has the variance of the raw readings."""
    constants: Constants


def published_covariance(mixture: Mixture, offset: FrameOffset, situation: Situation) -> Array:
    """Return the covariance of pose and twist at the bank's last step, in the published frame."""
    mode, initialization = situation.mode, situation.initialization
    P, pose = _of_motion(mixture, mode), mixture.transform
    # The twist's rows and columns are scaled, since subtracting could make P indefinite.
    kept = np.ones(MOTION_SIZE)
    kept[TWIST] = 1 - situation.lowpass_reduction / P.diagonal()[TWIST]
    scale = np.sqrt(np.maximum(kept, _LEAST_KEPT))
    P *= scale * scale[:, None]
    if offset.angle:
        P = turned(P, offset.angle)
    # The withheld corrections are a known error of the published pose, so add their square.
    if unaided := unaided_states(mode, initialization):
        error = *rotation.minus(offset.apply(pose).shift, pose.shift), 0.0, 0.0, offset.angle
        withheld = np.array([value if k in unaided else 0.0 for k, value in enumerate(error)])
        P[POSE, POSE] += withheld[:, None] * withheld
    # A constant bias of an aid is unobservable, so its variance is a floor on P.
    for k in initialization.states:
        measuring = (aid for aid in situation.active_aids if k in aid.model.observed)
        floors = (aid.noise.bias_variance(situation.constants) for aid in measuring)
        P[k, k] = max(P[k, k], min(floors, default=0.0))

    in_map = initialization.located or situation.awaits_fix
    if in_map and YAW not in initialization.states and not situation.has_heading_hypotheses:
        P[YAW, YAW] += _UNIFORM_ANGLE_VARIANCE
    unknown = list(HORIZONTAL_STATES) if situation.awaits_fix else []
    if is_attitude_only(mode, initialization):
        unknown = [k for k in POSITION_STATES + VELOCITY_STATES if k not in initialization.states]
    if unknown:
        P[unknown], P[:, unknown] = 0.0, 0.0
        P[unknown, unknown] = UNKNOWN_VARIANCE
    return P


def turned(P: Array, angle: float) -> Array:
    """Return a covariance of pose and twist in a frame that is turned about the vertical."""
    T, cosine, sine = np.eye(MOTION_SIZE), math.cos(angle), math.sin(angle)
    T[POSITION, POSITION] = T[ATTITUDE, ATTITUDE] = [cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]
    return T @ P @ T.T


class Growth(NamedTuple):
    """A covariance between the bank's steps, as a polynomial in the time since the last one."""

    constant: Array
    linear: Array
    quadratic: Array

    def at(self, dt: float) -> Array:
        """Return the covariance `dt` seconds after the step."""
        return (self.quadratic * dt + self.linear) * dt + self.constant if dt else self.constant


def growth(P: Array, noise_rate: Array, mixture: Mixture, offset: FrameOffset) -> Growth:
    """Return how a published covariance grows. `noise_rate` is the process noise per second."""
    # P(dt) = (I + A dt) P (I + A dt)ᵀ + Q dt, where p' = R v and R' = R [ω]×
    R = batch.matrix(np.array([offset.apply(mixture.transform).turn]))[0]
    A = np.zeros((MOTION_SIZE, MOTION_SIZE))
    A[POSITION, VELOCITY] = A[ATTITUDE, ANGULAR_VELOCITY] = R
    A[POSITION, ATTITUDE] = -batch.skew(R @ mixture.mean[VELOCITY])
    A[:, P.diagonal() >= UNKNOWN_VARIANCE] = 0.0  # A state that is not estimated moves no other.
    AP = A @ P
    linear = AP + AP.T
    linear[POSE, POSE] += noise_rate[POSE, POSE]
    return Growth(P, linear, AP @ A.T)


def _of_motion(mixture: Mixture, mode: Mode) -> Array:
    """Return the mixture's covariance of pose and published twist, as a new matrix."""
    if mode.inertial:
        return mixture.covariance[MOTION, MOTION] + _REGULARIZATION
    # The published vy is the state's plus side slip times vx.
    J = np.eye(MOTION_SIZE, SIDE_SLIP + 1)
    J[_VY, SIDE_SLIP], J[_VY, _VX] = mixture.mean[_VX], mixture.mean[SIDE_SLIP]
    return J @ mixture.covariance[_WITH_SIDE_SLIP, _WITH_SIDE_SLIP] @ J.T + _REGULARIZATION
