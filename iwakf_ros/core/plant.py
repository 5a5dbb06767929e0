"""Plants: what moves, what disturbs it and what is measured."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from iwakf_ros.core import checks
from iwakf_ros.core.checks import Array

Dynamics = Callable[[Array, Array, float], ArrayLike]

_POWERS = np.arange(14.0)


class Plant:
    """The discrete linear plant x' = A x + B v + G u, y = C x + n.

    A is (states, states), B (states, disturbances), C (outputs, states) and G, which is
    optional, (states, controls). `period` is the time that one step takes.
    """

    linear = True

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        G: ArrayLike | None = None,
        *,
        period: float = 1.0,
    ) -> None:
        square = checks.numbers("A", A)
        states = len(square) if square.ndim == 2 else 1
        self.A = checks.matrix("A", square, states, states)
        self.B = checks.matrix("B", B, states, None)
        self.C = checks.matrix("C", C, None, states)
        self.G = np.zeros((states, 0)) if G is None else checks.matrix("G", G, states, None)
        self.period = checks.positive("period", period)
        for name, array in (("A", self.A), ("B", self.B), ("C", self.C), ("G", self.G)):
            if max(array.shape) > checks.MAX_STATES:
                raise ValueError(
                    f"{name} has shape {array.shape}: at most {checks.MAX_STATES} rows and "
                    "columns are supported"
                )

    @staticmethod
    def continuous(
        A: ArrayLike, B: ArrayLike, C: ArrayLike, G: ArrayLike | None = None, *, period: float
    ) -> Plant:
        """Return the plant dx/dt = A x + B v + G u, with v and u held over each step."""
        return ContinuousPlant(A, B, C, G, period=period)

    def transition(self, dt: float) -> tuple[Array, Array, Array]:
        """Return A, B and G for a step of `dt`. A discrete plant knows only whole steps."""
        return self.A, self.B, self.G

    def propagate(self, x: Array, u: Array, dt: float) -> tuple[Array, Array]:
        """Return the undisturbed next states (..., n) and their Jacobians (..., n, n)."""
        A, _, G = (self.A, self.B, self.G) if dt == self.period else self.transition(dt)
        return x @ A.T + u @ G.T, np.broadcast_to(A, x.shape + x.shape[-1:])


class ContinuousPlant(Plant):
    """A plant that is discretized exactly for any step.

    With `kicks`, B is the state's jump per nominal period, as in the paper.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        G: ArrayLike | None = None,
        *,
        period: float,
        kicks: bool = False,
    ) -> None:
        super().__init__(A, B, C, G, period=period)
        self._kicks = self.B if kicks else None
        top = np.hstack([self.A, self.B, self.G])
        self._generator = np.vstack([top, np.zeros((top.shape[1] - len(top), top.shape[1]))])
        self._fastest = float(np.abs(np.linalg.eigvals(self.A)).max())
        # exp(M dt) = exp(M T) sum_k (M T)^k (dt/T - 1)^k / k!, tabulated since expm is too
        # slow to call for every jittered stamp.
        step = self._generator * self.period
        with np.errstate(all="ignore"):
            terms = [expm(step)[: len(self.A)]]
            for k in _POWERS[1:]:
                terms.append(terms[-1] @ step / k)
        self._series = np.reshape(terms, (len(terms), -1))
        if not np.isfinite(self._series).all():
            raise ValueError(f"A overflows within one period of {self.period:g} s")
        self.A, self.B, self.G = self.transition(self.period)
        for array in (self.A, self.B, self.G):
            array.flags.writeable = False

    def transition(self, dt: float) -> tuple[Array, Array, Array]:
        states, disturbances = self.B.shape
        ratio = dt / self.period
        if self._fastest * math.fabs(dt - self.period) < 0.5:
            top = ((ratio - 1) ** _POWERS).dot(self._series).reshape(states, -1)
        else:
            top = expm(self._generator * dt)[:states]
        edge = states + disturbances
        B = top[:, states:edge] if self._kicks is None else self._kicks * ratio
        return top[:, :states], B, top[:, edge:]


class NonlinearPlant(Plant):
    """The plant x' = function(x, u, dt) + B v, y = C x + n, run as an extended Kalman filter.

    `linearization` supplies B, C, the period and a typical A, on which learning is planned.
    `jacobian(x, u, dt)` returns d function / dx. Without it, differences are taken.
    """

    linear = False

    def __init__(
        self, function: Dynamics, linearization: Plant, jacobian: Dynamics | None = None
    ) -> None:
        near = linearization
        super().__init__(near.A, near.B, near.C, period=near.period)
        self.G = near.G
        self._near, self._function, self._jacobian = near, function, jacobian

    def transition(self, dt: float) -> tuple[Array, Array, Array]:
        return self._near.transition(dt)

    def propagate(self, x: Array, u: Array, dt: float) -> tuple[Array, Array]:
        u = np.broadcast_to(u, x.shape[:-1] + u.shape[-1:])
        moved, slopes = np.empty_like(x), np.empty(x.shape + x.shape[-1:])
        for at in np.ndindex(x.shape[:-1]):
            moved[at] = self._move(x[at].copy(), u[at], dt)
            slopes[at] = self._slope(x[at].copy(), u[at], dt)
        return moved, slopes

    def _move(self, x: Array, u: Array, dt: float) -> Array:
        return checks.matrix("function's result", self._function(x, u, dt), len(x), 1)[:, 0]

    def _slope(self, x: Array, u: Array, dt: float) -> Array:
        if self._jacobian is not None:
            return checks.matrix("jacobian's result", self._jacobian(x, u, dt), len(x), len(x))
        sizes = 1e-6 * np.maximum(np.abs(x), 1.0)
        changes = [self._move(x + h, u, dt) - self._move(x - h, u, dt) for h in np.diag(sizes)]
        return np.transpose(changes) / (2 * sizes)
