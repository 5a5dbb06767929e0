"""Turns the estimate into what is published: its frame, and the odom frame's continuity."""

import math
from collections.abc import Container
from typing import NamedTuple

from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.mode import Mode
from iwakf_ros.fusion.motion.wheeled import along
from iwakf_ros.fusion.readings import ANGULAR, LINEAR, Pose
from iwakf_ros.fusion.start import Initialization
from iwakf_ros.fusion.state import (
    POSITION_STATES,
    VELOCITY,
    YAW,
    X,
    Y,
    Z,
)
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector, minus, plus, times

# The states that drift without an aid. Gravity keeps the tilt observable.
_DRIFTING = frozenset((X, Y, Z, YAW))


class FrameOffset(NamedTuple):
    """The bank's world frame within the published one: a turn about the vertical, and a shift.

    Learning a calibration corrects the whole past path, and so moves the current pose. Where no
    aid measures the pose, this offset cancels that move, and learning affects only future motion.
    """

    angle: float = 0.0
    shift: Vector = (0.0, 0.0, 0.0)

    def apply(self, pose: Transform) -> Transform:
        """Return a pose of the bank in the published frame."""
        if self.angle:
            turn = rotation.exp((0.0, 0.0, self.angle))
            pose = Transform(rotation.rotate(turn, pose.shift), rotation.product(turn, pose.turn))
        return Transform(plus(pose.shift, self.shift), pose.turn)

    def cancelling(
        self, before: Transform, after: Transform, states: Container[int]
    ) -> "FrameOffset":
        """Return the offset that cancels a correction of the pose in some of x, y, z and yaw."""
        published, angle = self.apply(before), self.angle
        if YAW in states:
            angle = rotation.heading_between(after.turn, published.turn)
        needed = minus(published.shift, FrameOffset(angle).apply(after).shift)
        x, y, z = (needed[k] if k in states else self.shift[k] for k in POSITION_STATES)
        return FrameOffset(angle, (x, y, z))

    def cleared(self, states: frozenset[int]) -> "FrameOffset":
        """Return the offset after an aid has initialized some states in the world."""
        x, y, z = (0.0 if k in states else self.shift[k] for k in POSITION_STATES)
        return FrameOffset(self.angle if states.isdisjoint((X, Y, YAW)) else 0.0, (x, y, z))


class Continuity(NamedTuple):
    """What relates one published pose to the next."""

    offset: FrameOffset = FrameOffset()
    resets: int = 0
    """See `Pose.resets`."""

    def after_reset(self) -> "Continuity":
        """Return the record after the pose has been initialized."""
        return Continuity(self.offset, self.resets + 1)

    def after_set_pose(self) -> "Continuity":
        """Return the record after a pose has been set in the published frame."""
        return Continuity(FrameOffset(), self.resets + 1)


class Correction(NamedTuple):
    """What the aids did to the pose in one step."""

    predicted: Transform
    """The mean pose before the aids."""
    predicted_twist: list[float]
    initialized: frozenset[int]
    """The pose states that were initialized in this step."""
    jumped: bool
    """Whether the position or the heading was reset to follow a jump."""
    was_set: bool
    """Whether a pose was set."""


def is_attitude_only(mode: Mode, initialization: Initialization) -> bool:
    """Return whether an IMU is the only source of position, so that none is published."""
    feels_gravity = mode.inertial and bool(mode.gravity)
    return feels_gravity and not (initialization.located or mode.has_velocity_aid)


def unaided_states(mode: Mode, initialization: Initialization) -> frozenset[int]:
    """Return the dead-reckoned pose states, whose corrections are withheld from the output."""
    states = _DRIFTING - initialization.states
    if initialization.located:
        states -= {YAW}
    if mode.inertial and not mode.has_velocity_aid:
        states -= {X, Y, Z}
    return states


def keep_continuous(
    continuity: Continuity,
    correction: Correction,
    mixture: Mixture,
    mode: Mode,
    initialization: Initialization,
    *,
    odom_frame: bool,
    has_heading_hypotheses: bool,
    constants: Constants,
) -> Continuity:
    """Withhold a step's correction of the unaided states, and in the odom frame also a jump."""
    before, after = correction.predicted, mixture.transform
    velocity_aided = mode.inertial and mode.has_velocity_aid and not initialization.located
    if correction.was_set:
        before = after
    elif velocity_aided and not correction.jumped:
        before = _with_velocity_correction(correction, mixture, constants)

    offset, resets = continuity
    if initialized := correction.initialized & _DRIFTING:
        offset, resets = offset.cleared(initialized), resets + 1
    elif has_heading_hypotheses:
        turned = abs(rotation.heading_between(before.turn, after.turn))
        resets += turned > constants.hypothesis_switch_angle

    if correction.jumped and odom_frame:
        withheld = _DRIFTING - initialized
    else:
        withheld = unaided_states(mode, initialization)
    return Continuity(offset.cancelling(before, after, withheld), resets)


def published_pose(
    pose: Transform, twist: list[float], lead: float, offset: FrameOffset
) -> Transform:
    """Return a pose of the bank, advanced by `lead` seconds, in the published frame."""
    if lead:
        pose = along(pose, [rate * lead for rate in twist])
    return offset.apply(pose)


def without_translation(
    pose: Transform, twist: list[float], start: Transform, initialization: Initialization
) -> tuple[Transform, list[float]]:
    """Return the pose at the start position and with no speed. A measured height is kept."""
    x, y, z = start.shift
    height = pose.shift[Z] if Z in initialization.states else z
    return Transform((x, y, height), pose.turn), [0.0, 0.0, 0.0, *twist[ANGULAR]]


def limit_motion(last: Pose, target: Pose, constants: Constants) -> Pose:
    """Return the pose nearest to a target that the published twist can reach from the last one."""
    if target.resets != last.resets:
        return target
    dt = abs(target.stamp - last.stamp) / 1e9
    speed = max(math.hypot(*last.twist[LINEAR]), math.hypot(*target.twist[LINEAR]))
    turn_rate = max(math.hypot(*last.twist[ANGULAR]), math.hypot(*target.twist[ANGULAR]))
    max_distance = dt * constants.catch_up_factor * speed
    max_angle = dt * constants.catch_up_factor * turn_rate
    if not target.resting:
        max_distance += dt * constants.catch_up_speed
        max_angle += dt * constants.catch_up_turn_rate

    position, attitude = target.transform
    displacement = minus(position, last.transform.shift)
    if (distance := math.hypot(*displacement)) > max_distance:
        position = plus(last.transform.shift, times(displacement, max_distance / distance))
    angle = rotation.heading_between(last.transform.turn, attitude)
    if abs(angle) > max_angle:
        turn_back = rotation.exp((0.0, 0.0, math.copysign(max_angle, angle) - angle))
        attitude = rotation.product(turn_back, attitude)
    return target._replace(transform=Transform(position, attitude))


def _with_velocity_correction(
    correction: Correction, mixture: Mixture, constants: Constants
) -> Transform:
    """Return the predicted pose plus the part of its correction that is published.

    That is the part which the velocity's correction explains, if that error was recent. The rest
    revises the distant past, and is withheld.
    """
    before, after = correction.predicted, mixture.transform
    velocity_change = math.dist(
        rotation.rotate(after.turn, mixture.mean[VELOCITY]),
        rotation.rotate(before.turn, correction.predicted_twist[LINEAR]),
    )
    displacement = minus(after.shift, before.shift)
    explained = constants.velocity_error_duration * velocity_change
    share = min(1.0, explained / (math.hypot(*displacement) + 1e-12))
    return Transform(plus(before.shift, times(displacement, share)), before.turn)
