"""Ready-made plants. In each, the disturbance is the change of the rate per period."""

import math

import numpy as np

from iwakf_ros.core import checks
from iwakf_ros.core.checks import Array
from iwakf_ros.core.plant import ContinuousPlant, Plant


def constant_velocity(period: float) -> Plant:
    """Return a plant with state (position, velocity) whose position is measured.

    Its control input is an acceleration.
    """
    return ContinuousPlant([[0, 1], [0, 0]], [0, 1], [1, 0], [0, 1], period=period, kicks=True)


def constant_rate(period: float) -> Plant:
    """Return a plant whose one state is a measured rate, as from a gyro or a wheel."""
    return ContinuousPlant([[0]], [1], [1], [1], period=period, kicks=True)


def pendulum(
    period: float = 0.01,
    *,
    length: float = 1.0,
    mass: float = 1.0,
    damping: float = 0.5,
    gravity: float = 9.81,
    nonlinear: bool = False,
) -> Plant:
    """Return the paper's damped pendulum, with state (angle, rate) and the angle measured.

    Its control input is a torque. `nonlinear` keeps sin(angle) for large swings.
    """
    inertia = checks.positive("mass", mass) * checks.positive("length", length) ** 2
    stiffness = checks.positive("gravity", gravity, or_zero=True) / length
    friction = checks.positive("damping", damping, or_zero=True) / inertia
    kind = _SinePendulum if nonlinear else ContinuousPlant
    A = [[0.0, 1.0], [-stiffness, -friction]]
    return kind(A, [0, 1], [1, 0], [0, 1 / inertia], period=period, kicks=True)


class _SinePendulum(ContinuousPlant):
    linear = False

    def propagate(self, x: Array, u: Array, dt: float) -> tuple[Array, Array]:
        spring, drag, _, per_torque = self._generator[1]
        push = per_torque * u[..., 0]
        # Runge-Kutta is accurate only over a fraction of a swing. The cap bounds the work.
        pieces = min(max(1, math.ceil(2 * self._fastest * dt)), 16)
        h = min(dt / pieces, 1 / max(self._fastest, 1e-9))

        def acceleration(angle: Array, rate: Array) -> Array:
            return spring * np.sin(angle) + drag * rate + push

        angle, rate = x[..., 0], x[..., 1]
        eye = np.eye(2)
        jacobian = eye
        for _ in range(pieces):
            a1 = acceleration(angle, rate)
            r2 = rate + h / 2 * a1
            middle = angle + h / 2 * rate
            a2 = acceleration(middle, r2)
            r3 = rate + h / 2 * a2
            a3 = acceleration(angle + h / 2 * r2, r3)
            r4 = rate + h * a3
            a4 = acceleration(angle + h * r3, r4)
            angle = angle + h / 6 * (rate + 2 * (r2 + r3) + r4)
            rate = rate + h / 6 * (a1 + 2 * (a2 + a3) + a4)

            F = np.empty((*x.shape, 2))
            F[...] = [[0, h], [0, drag * h]]
            F[..., 1, 0] = spring * h * np.cos(middle)
            jacobian = (eye + F + F @ F / 2) @ jacobian
        return np.stack([angle, rate], axis=-1), jacobian
