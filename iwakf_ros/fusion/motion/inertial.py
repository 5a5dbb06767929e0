"""Motion by a gyro and an accelerometer, summed once for all members between the bank's steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.fusion.bank import ATTITUDE, MOTION, POSITION, SPIN, VELOCITY, Bank, Blend
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Quaternion, Vector, minus, plus, times

_POSE = np.arange(6)
_ZERO = (0.0, 0.0, 0.0)
_IN_PLANE = np.array([0.0, 0.0, 1.0, 1.0, 1.0, 0.0])


class Preintegral(NamedTuple):
    """The IMU's raw samples since the last step: composed, and plainly added."""

    turn: Quaternion = (0.0, 0.0, 0.0, 1.0)
    velocity: Vector = _ZERO
    angles: Vector = _ZERO
    forces: Vector = _ZERO

    def then(self, spin: Sequence[float], force: Sequence[float], dt: float) -> "Preintegral":
        """Return it with one more sample."""
        half, gained = rotation.exp(times(spin, dt / 2)), times(force, dt)
        midway = rotation.product(self.turn, half)
        return Preintegral(
            rotation.product(midway, half),
            plus(self.velocity, rotation.rotate(midway, gained)),
            plus(self.angles, times(spin, dt)),
            plus(self.forces, gained),
        )

    def corrections(self) -> tuple[Vector, Vector]:
        """Return coning and sculling, the latter in the axes of the step's middle."""
        turned = rotation.log(self.turn)
        midway = rotation.rotate(rotation.exp(times(turned, -0.5)), self.velocity)
        return minus(turned, self.angles), minus(midway, self.forces)


def predict(bank: Bank, step: Interval) -> None:
    """Move every member by its own calibration of the sums."""
    constants, dt, x = bank.constants, step.dt, bank.belief.mean
    sums, J, stated = step.linear(bank)
    fall = np.array([0.0, 0.0, -step.gravity * dt])

    # In the world's axes: v' = v + R exp(Δθ / 2) Δv + g dt, p' = p + (v + v') dt / 2
    half = batch.exp((sums[:, 3:6] + step.coning) / 2)
    midway = batch.product(bank.attitude, half)
    attitude = batch.product(midway, half)
    first, R, last = batch.matrix(bank.attitude), batch.matrix(midway), batch.matrix(attitude)
    back = last.swapaxes(1, 2)
    before, gained = (
        batch.apply(first, x[:, VELOCITY]),
        batch.apply(R, sums[:, 6:9] + step.sculling),
    )
    after = before + gained + fall
    mean = x.copy()
    mean[:, POSITION] += (before + after) * (dt / 2)
    # The velocity is kept in the robot's axes, where an aid that measures it cannot seem to show
    # the heading.
    mean[:, VELOCITY], mean[:, SPIN] = batch.apply(back, after), sums[:, 12:]

    # G is the Jacobian by Δθ, Δv and the final turn rate, and F follows by the chain rule.
    G = np.zeros((len(x), MOTION, 9))
    G[:, POSITION, :3], G[:, POSITION, 3:6] = batch.skew(gained * (-dt / 4)) @ R, R * (dt / 2)
    G[:, ATTITUDE, :3], G[:, SPIN, 6:] = R, np.eye(3)
    G[:, VELOCITY, :3], G[:, VELOCITY, 3:6] = back @ batch.skew(after - gained / 2) @ R, back @ R
    F = G @ np.concatenate([J[3:9], J[12:]])
    F[:, _POSE, _POSE] += 1.0
    F[:, POSITION, ATTITUDE] -= batch.skew((before + gained / 2) * dt)
    F[:, POSITION, VELOCITY] = first * dt
    F[:, VELOCITY, ATTITUDE], F[:, VELOCITY, VELOCITY] = back @ batch.skew(fall), back @ first

    # Without gravity's help nothing keeps a slope or a wrong tilt out of the accelerations.
    noise = constants.force_noise if step.gravity else constants.agility
    q = np.zeros((len(x), 9))
    q[:, :3] = bank.setting("turn", constants.gyro_noise)[:, None] ** 2 * dt
    q[:, 3:6] = bank.setting("travel", noise)[:, None] ** 2 * dt
    q[:, :6] *= _IN_PLANE if step.flat else 1.0
    free = step.agility(bank)[:, 3:]
    q[:, :3] += free * (dt**2 / 12)
    q[:, 6:] = free
    G[:, :9, 6:] = G[:, :9, :3] * (dt / 2)
    Q = (G * q[:, None]) @ G.swapaxes(1, 2)
    Q[:, SPIN, SPIN] += np.diag(stated[12:])
    bank.predict(mean, attitude, F, Q, dt)


def extrapolate(blend: Blend, step: Interval) -> tuple[Transform, list[float]]:
    """Return the mean pose and twist at the step's end."""
    (sums, rates), (place, turn) = step.scalar(blend.mean), blend.transform
    half = rotation.exp(times(plus(sums[3:6], step.coning), 0.5))
    midway = rotation.product(turn, half)
    before = rotation.rotate(turn, blend.mean[VELOCITY])
    gained = rotation.rotate(midway, plus(sums[6:], step.sculling))
    after = plus(plus(before, gained), (0.0, 0.0, -step.gravity * step.dt))
    end = Transform(
        plus(place, times(plus(before, after), step.dt / 2)), rotation.product(midway, half)
    )
    return end, [*rotation.rotate(rotation.inverse(end.turn), after), *rates[3:6]]
