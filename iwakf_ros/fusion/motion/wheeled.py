"""Dead reckoning from speeds and turn rates, in the plane or in space. Each step is one arc."""

import math
from collections.abc import Sequence

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.kalman import Transition
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.motion.algebra import BATCH, SCALAR, Algebra, Operand
from iwakf_ros.fusion.motion.step import (
    Linearized,
    Step,
    calibrated,
    free_rate_variance,
    linearized,
)
from iwakf_ros.fusion.readings import ANGULAR, LINEAR, TWIST_AXES, VX, VY, WZ, Reading
from iwakf_ros.fusion.state import (
    ATTITUDE,
    MOTION_SIZE,
    POSE,
    POSE_STATES,
    POSITION,
    TWIST,
    Bank,
    Hyperparameter,
)
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform

# The model's twelve inputs: the arc (its `LINEAR` and `ANGULAR` increments), and the final twist.
_ARC, _FINAL_TWIST, _INPUTS = slice(0, 6), slice(6, 12), 12
_IN_PLANE = np.array([float(axis in (VX, VY, WZ)) for axis in TWIST_AXES])
_POSE_DIAGONAL, _IDENTITY = np.array(POSE_STATES), np.eye(len(TWIST_AXES))


def arc_motion(
    algebra: Algebra, attitude: Operand, distance: Operand, angle: Operand, chord_ratio: float
) -> tuple[Operand, Operand, Operand]:
    """Return the displacement in the world, the final attitude, and the rotator at mid-arc."""
    # Δp = chord_ratio R exp(Δθ / 2) Δs, R' = R exp(Δθ)
    half_turn = algebra.exp(algebra.times(angle, 0.5))
    midway = algebra.product(attitude, half_turn)
    R = algebra.rotator(midway)
    displacement = algebra.rotate_and_scale(R, distance, chord_ratio)
    return displacement, algebra.product(midway, half_turn), R


def along(start: Transform, arc: Sequence[float]) -> Transform:
    """Return the pose at the end of an arc, which is a twist times its duration."""
    angle = arc[ANGULAR]
    chord_ratio = _chord_ratio(math.hypot(*angle))
    displacement, attitude, _ = arc_motion(SCALAR, start.turn, arc[LINEAR], angle, chord_ratio)
    return Transform(rotation.plus(start.shift, displacement), attitude)


def extrapolate(mixture: Mixture, step: Step) -> tuple[Transform, list[float]]:
    """Return the mixture's mean pose and twist at the end of a step."""
    increments, rates = calibrated(step, mixture.mean)
    return along(mixture.transform, increments), rates[: len(TWIST_AXES)]


def transition(bank: Bank, step: Step) -> Transition:
    """Return every row's motion over a step, with its Jacobian and process noise."""
    inputs = linearized(step, bank)
    distance, angle = inputs.increments[:, LINEAR], inputs.increments[:, ANGULAR]
    # The first row's arc sets the chord ratio and the noise for all, which need only its size.
    driven, turned = math.hypot(*distance[0].tolist()), math.hypot(*angle[0].tolist())
    chord_ratio = _chord_ratio(turned)
    displacement, attitude, R = arc_motion(BATCH, bank.attitude, distance, angle, chord_ratio)
    mean = bank.mean.copy()
    mean[:, POSITION] += displacement
    mean[:, TWIST] = inputs.twist

    # G is the Jacobian by the inputs. F follows by the chain rule, plus the direct terms.
    by_attitude = -batch.skew(displacement)
    G = np.zeros((bank.rows, MOTION_SIZE, _INPUTS))
    G[:, POSITION, LINEAR] = R * chord_ratio
    G[:, POSITION, ANGULAR] = by_attitude @ R / 2
    G[:, ATTITUDE, ANGULAR] = R
    G[:, TWIST, _FINAL_TWIST] = _IDENTITY
    F = G @ np.concatenate([inputs.increments_jacobian[_ARC], inputs.twist_jacobian])
    F[:, _POSE_DIAGONAL, _POSE_DIAGONAL] += 1.0
    F[:, POSITION, ATTITUDE] += by_attitude
    return Transition(mean, attitude, F, _process_noise(bank, step, inputs, G, driven, turned))


def speed_at_origin(reading: Reading, pose: Transform, turn_rate: Sequence[float]) -> Reading:
    """Return a speed reading as the speed of the robot's origin, in the robot's axes."""
    speed: Sequence[float] = [0.0 if math.isnan(value) else value for value in reading.value]
    if reading.in_world:
        half_turn_back = rotation.exp(rotation.times(turn_rate, -reading.span / 2))
        midway = rotation.product(pose.turn, half_turn_back)
        speed = rotation.rotate(rotation.inverse(midway), speed)
    # v = v_sensor - ω × arm
    speed = rotation.minus(speed, rotation.cross(turn_rate, reading.arm or (0.0, 0.0, 0.0)))
    pairs = zip(speed, reading.value, strict=True)
    return reading._replace(value=tuple(old if math.isnan(old) else new for new, old in pairs))


def _process_noise(
    bank: Bank, step: Step, inputs: Linearized, G: Array, driven: float, turned: float
) -> Array:
    """Return Q = G diag(q) Gᵀ, where q grows with the distance driven and the angle turned."""
    constants, dt = bank.constants, step.dt
    travel_noise = bank.hyperparameter(Hyperparameter.TRANSLATION_NOISE, constants.travel_noise)
    turn_noise = bank.hyperparameter(Hyperparameter.ROTATION_NOISE, constants.turn_noise)
    metres = driven + constants.travel_noise_min_speed * dt
    seconds = 0.0 if step.resting else dt + constants.turn_noise_per_angle * turned
    q = np.empty((bank.rows, _INPUTS))
    q[:, LINEAR] = travel_noise[:, None] ** 2 * metres
    q[:, ANGULAR] = turn_noise[:, None] ** 2 * seconds
    if step.flat:
        q[:, _ARC] *= _IN_PLANE
    q[:, _ARC] += inputs.increments_variance[_ARC]
    q[:, _FINAL_TWIST] = inputs.twist_variance
    Q = (G * q[:, None]) @ G.swapaxes(1, 2)
    if step.free:
        # A random walk w of a rate adds w dt / 2 to its increment, plus an independent part with
        # the variance var(w) dt² / 12.
        walk, G = free_rate_variance(step, bank), G.copy()
        G[:, POSE, _FINAL_TWIST] = G[:, POSE, _ARC] * (dt / 2)
        q = np.concatenate([walk * dt**2 / 12, walk], axis=1)
        Q += (G * q[:, None]) @ G.swapaxes(1, 2)
    return Q


def _chord_ratio(angle: float) -> float:
    """Return the length of an arc's chord divided by the length of the arc."""
    return math.sin(angle / 2) / (angle / 2) if angle > 1e-9 else 1.0
