"""Chooses the motion model, and how the rates that no sensor measures are modelled.

Twist axis k is the rate of pose state k, so the two kinds of index are compared directly here.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.kalman import UNCONSTRAINED, Constraints
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import (
    AX,
    AY,
    FORCE_AXES,
    SPEED_AXES,
    TURN_AXES,
    TWIST_AXES,
    VX,
    VY,
    WZ,
    Kind,
)
from iwakf_ros.fusion.state import HORIZONTAL_STATES, YAW, X


class Mode(NamedTuple):
    """How the filter predicts. It depends on which sensors have been heard and which are live."""

    flat: bool
    """Whether the motion is confined to the plane."""
    measured_axes: frozenset[int]
    """The axes of the rates that have ever been measured, or given in the initial state."""
    free: dict[int, float]
    """See `Step.free`."""
    stopping: frozenset[int] = frozenset()
    """The free axes whose sensor is silent with no aid left, so that the robot is taken to stop."""
    has_wheels: bool = False
    """Whether wheels have ever given a speed."""
    gravity: float = 0.0
    """See `Step.gravity`."""
    inertial: bool = False
    """Whether the inertial motion model is in use, instead of the wheeled one."""
    coasting: bool = False
    """Whether that model has lost its accelerometer, or the gyro that removes gravity from it. The
    velocity in the world's axes is then constant but for noise."""
    ever_inertial: bool = False
    has_velocity_aid: bool = False
    """Whether a measured velocity has ever been used as an aid."""
    has_tilt_aid: bool = False
    """Whether a sensor of roll and pitch is active."""
    constraints: Constraints = UNCONSTRAINED


def initial_mode(flat: bool, twist: tuple[float, ...]) -> Mode:
    """Return the mode before any reading."""
    return Mode(flat, frozenset(axis for axis in TWIST_AXES if twist[axis]), {})


def next_mode(
    mode: Mode,
    rates: Rates,
    aids: Collection[Aid],
    initialized: frozenset[int],
    time: float,
    constants: Constants,
) -> Mode:
    """Return the mode of the next step. `initialized` holds the pose states that aids have set."""
    live = {c.axis for c in rates.channels.values() if c.live}
    active = [aid.model for aid in aids if aid.is_active(time, constants)]
    aided = {k for model in active for k in model.observed}
    measured_axes = mode.measured_axes | live
    kinds = {model.kind for model in active}
    inertial = _uses_accelerometer(mode, live, measured_axes, aided, Kind.TILT in kinds)
    # A robot without wheels need not move along its nose, so the wheeled model would not fit it.
    coasting = (
        mode.inertial
        and not (inertial or mode.has_wheels)
        and (X in aided or Kind.VELOCITY in kinds)
    )
    inertial |= coasting
    ever_inertial = mode.ever_inertial or inertial

    free, stopping = {}, set()
    estimated = measured_axes | _observable_axes(mode.flat, ever_inertial, live, initialized)
    if mode.has_wheels and not inertial and not any(c.has_moved(-math.inf) for c in rates.on(VY)):
        estimated -= {VY}  # Wheels that have never slid sideways do not when they fall silent.
    for axis in TURN_AXES if inertial else TWIST_AXES:
        if axis in estimated and axis not in live:
            lost = (axis in measured_axes or ever_inertial) and aided.isdisjoint((axis, X))
            lost |= coasting and axis != WZ  # A roll or a pitch does not go on for long.
            free[axis] = constants.stopping_time if lost else constants.free_rate_decay_time
            if lost and not inertial:
                stopping.add(axis)

    has_velocity_aid = any(aid.model.kind is Kind.VELOCITY for aid in aids)
    return mode._replace(
        measured_axes=measured_axes,
        free=free,
        stopping=frozenset(stopping),
        inertial=inertial,
        coasting=coasting,
        ever_inertial=ever_inertial,
        has_velocity_aid=has_velocity_aid,
        has_tilt_aid=Kind.TILT in kinds,
        constraints=(
            _inertial_constraints(mode, rates, initialized, has_velocity_aid)
            if inertial
            else UNCONSTRAINED
        ),
    )


def _uses_accelerometer(
    mode: Mode,
    live: set[int],
    measured_axes: frozenset[int],
    aided: set[int],
    has_tilt_aid: bool,
) -> bool:
    """Return whether the accelerometer is to drive the prediction."""
    can_remove_gravity = not mode.gravity or live.issuperset(TURN_AXES) or has_tilt_aid
    if not (can_remove_gravity and live.issuperset((AX, AY) if mode.flat else FORCE_AXES)):
        return False
    # Wheels measure distance better. The accelerometer takes over only when they are silent and
    # fixes bound its drift.
    prefers_speed = mode.has_wheels or (mode.flat and VX in measured_axes and not mode.inertial)
    return not prefers_speed or (VX not in live and X in aided)


def _observable_axes(
    flat: bool, ever_inertial: bool, live: set[int], initialized: frozenset[int]
) -> set[int]:
    """Return the twist axes that can be estimated without a rate sensor of their own."""
    axes = set(initialized)
    if VX in live:
        if not initialized.isdisjoint(HORIZONTAL_STATES):
            axes.add(WZ)  # The curvature of the path shows the turn rate.
        axes.discard(VY)  # Wheels that report no sideways speed are nonholonomic.
    elif ever_inertial:
        axes.update((VX, VY) if flat else SPEED_AXES)
    return axes


def _inertial_constraints(
    mode: Mode, rates: Rates, initialized: frozenset[int], has_velocity_aid: bool
) -> Constraints:
    """Return the observability constraints under the inertial motion model."""
    located = not initialized.isdisjoint(HORIZONTAL_STATES)
    biases: tuple[int, ...] = ()
    if mode.gravity and not located and YAW not in initialized:
        gyro = [rates.on(axis) for axis in TURN_AXES]
        if all(gyro):
            biases = tuple(channels[0].calibration.bias for channels in gyro)
    return Constraints(world_velocity=located and not has_velocity_aid, gyro_biases=biases)
