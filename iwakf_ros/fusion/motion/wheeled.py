"""Motion by measured speeds and turn rates, in the plane or in space: one arc for each step."""

import math
from collections.abc import Sequence

import numpy as np

from iwakf_ros.fusion.bank import ATTITUDE, MOTION, POSITION, TWIST, Bank, Blend
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform

_POSE = np.arange(6)
_IN_PLANE = np.array([1.0, 1.0, 0.0, 0.0, 0.0, 1.0])


def predict(bank: Bank, step: Interval) -> None:
    """Move every member along its own arc."""
    constants, dt, x = bank.constants, step.dt, bank.belief.mean
    sums, J, stated = step.linear(bank)
    turned = math.hypot(*sums[0, 3:6].tolist())

    # p' = p + R exp(Δθ / 2) Δp, R' = R exp(Δθ)
    half = batch.exp(sums[:, 3:6] / 2)
    midway = batch.product(bank.attitude, half)
    R = batch.matrix(midway)
    chord = R * _chord(turned)
    shift = batch.apply(chord, sums[:, :3])
    mean = x.copy()
    mean[:, POSITION] += shift
    mean[:, TWIST] = sums[:, 9:]

    # G is the Jacobian by the arc and by the final twist, and F follows by the chain rule.
    swing, G = -batch.skew(shift), np.zeros((len(x), MOTION, MOTION))
    G[:, POSITION, :3], G[:, POSITION, 3:6], G[:, ATTITUDE, 3:6] = chord, swing @ R / 2, R
    G[:, TWIST, TWIST] = np.eye(6)
    F = G @ np.concatenate([J[:6], J[9:]])
    F[:, _POSE, _POSE] += 1.0
    F[:, POSITION, ATTITUDE] += swing

    travel = math.hypot(*sums[0, :3].tolist()) + constants.crawl * dt
    turning = (dt + constants.turning * turned) * (not step.resting)
    q = np.empty((len(x), MOTION))
    q[:, :3] = bank.setting("travel", constants.travel_noise)[:, None] ** 2 * travel
    q[:, 3:6] = bank.setting("turn", constants.turn_noise)[:, None] ** 2 * turning
    q[:, :6] *= _IN_PLANE if step.flat else 1.0
    q[:, :6] += stated[:6]
    q[:, 6:] = stated[9:]
    Q = (G * q[:, None]) @ G.swapaxes(1, 2)
    if step.free:
        # A rate's change acts on the pose for half the step.
        free = step.agility(bank)
        G[:, :6, 6:] = G[:, :6, :6] * (dt / 2)
        Q += (G * np.concatenate([free * dt**2 / 12, free], 1)[:, None]) @ G.swapaxes(1, 2)
    bank.predict(mean, batch.product(midway, half), F, Q, dt)


def extrapolate(blend: Blend, step: Interval) -> tuple[Transform, list[float]]:
    """Return the mean pose and twist at the step's end."""
    sums, rates = step.scalar(blend.mean)
    return along(blend.transform, sums), rates[:6]


def at_origin(reading: Reading, pose: Transform, spin: list[float]) -> Reading:
    """Return a speed as that of the robot's origin, along the robot's axes."""
    speed: Sequence[float] = [value if value == value else 0.0 for value in reading.value]
    if reading.in_world:
        midway = rotation.product(pose.turn, rotation.exp(rotation.times(spin, -reading.span / 2)))
        speed = rotation.rotate(rotation.inverse(midway), speed)
    speed = rotation.minus(speed, rotation.cross(spin, reading.arm or (0.0, 0.0, 0.0)))
    pairs = zip(speed, reading.value, strict=True)
    return reading._replace(value=tuple(new if old == old else old for new, old in pairs))


def along(start: Transform, arc: list[float]) -> Transform:
    """Return the end of an arc, which is a twist times its duration."""
    half = rotation.exp((arc[3] / 2, arc[4] / 2, arc[5] / 2))
    midway, chord = rotation.product(start.turn, half), _chord(math.hypot(arc[3], arc[4], arc[5]))
    (x, y, z), (a, b, c) = start.shift, rotation.rotate(midway, arc[:3])
    return Transform((x + a * chord, y + b * chord, z + c * chord), rotation.product(midway, half))


def _chord(angle: float) -> float:
    return math.sin(angle / 2) / (angle / 2) if angle > 1e-9 else 1.0
