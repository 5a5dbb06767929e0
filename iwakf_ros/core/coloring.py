"""The coloring filter H(q) that turns unit white noise w into the disturbance v."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_discrete_lyapunov

from iwakf_ros.core import checks
from iwakf_ros.core.checks import Array


@dataclass(frozen=True, init=False)
class Coloring:
    """H(q) = (γ3 q + γ2) / (q² + γ1 q + γ0), driven by white noise of unit variance.

    For order p, `gamma` holds the denominator's p coefficients and then the numerator's p,
    each from the constant term up.
    """

    gamma: tuple[float, ...]

    def __init__(self, gamma: ArrayLike) -> None:
        values = checks.numbers("gamma", gamma)
        if values.ndim != 1 or values.size % 2 or not 0 < values.size <= 2 * checks.MAX_ORDER:
            raise ValueError(
                f"gamma must hold two numbers per order, for an order of 1 to "
                f"{checks.MAX_ORDER}, but has shape {values.shape}"
            )
        object.__setattr__(self, "gamma", tuple(values.tolist()))
        if not self._numerator.any():
            raise ValueError("gamma must have a numerator that is not all zero")
        radius = np.abs(self.poles).max()
        if radius >= 1:
            raise ValueError(f"gamma must be stable, but has a pole of radius {radius:.6g}")

    @classmethod
    def from_poles(
        cls, poles: Sequence[complex], zeros: Sequence[complex] = (), *, std: float = 1.0
    ) -> Coloring:
        """Return the coloring with these poles and zeros whose output has deviation `std`."""
        if len(zeros) >= len(poles):
            raise ValueError("zeros must be fewer than poles")
        if not np.all(np.abs(poles) < 1):
            raise ValueError("poles must lie inside the unit circle")
        below, above = (np.atleast_1d(np.poly(np.array(roots))) for roots in (poles, zeros))
        for name, polynomial in (("poles", below), ("zeros", above)):
            if np.abs(polynomial.imag).max() > 1e-9:
                raise ValueError(f"{name} must be real or come in conjugate pairs")
        denominator = below.real[:0:-1]
        numerator = np.pad(above.real[::-1], (0, len(poles) - len(above)))
        gain = checks.positive("std", std) / cls(np.r_[denominator, numerator]).std
        return cls(np.r_[denominator, gain * numerator])

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.gamma) // 2

    @cached_property
    def _poles(self) -> NDArray[np.complex128]:
        return np.linalg.eigvals(self.realization()[0]).astype(complex)

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The roots of the denominator."""
        return self._poles.copy()

    @property
    def zeros(self) -> NDArray[np.complex128]:
        """The roots of the numerator."""
        return np.roots(self._numerator).astype(complex)

    @property
    def std(self) -> float:
        """The standard deviation of v, the paper's σv."""
        A, B, C = self.realization()
        return float(np.sqrt(abs((C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T).item())))

    def spectrum(self, frequencies: ArrayLike) -> Array:
        """Return |H|² at frequencies in radians per sample."""
        q = np.exp(1j * np.asarray(frequencies, dtype=float))
        return np.abs(np.polyval(self._numerator, q) / np.polyval(self._denominator, q)) ** 2

    def realization(self) -> tuple[Array, Array, Array]:
        """Return A_H, B_H and C_H in controllable canonical form."""
        A = np.eye(self.order, k=-1)
        A[0] = -self._denominator[1:]
        return A, np.eye(self.order, 1), self._numerator[None]

    @property
    def _denominator(self) -> Array:
        return np.array([1.0, *self.gamma[: self.order][::-1]])

    @property
    def _numerator(self) -> Array:
        return np.array(self.gamma[self.order :][::-1])


def colorings(name: str, value: Coloring | Sequence[Coloring], count: int) -> list[Coloring]:
    """Return one coloring per disturbance input. A single one serves them all."""
    found = list(value) if isinstance(value, Sequence) else [value] * count
    if len(found) != count or not all(isinstance(item, Coloring) for item in found):
        raise ValueError(f"{name} must be a Coloring, or {count}: one per disturbance input")
    return found
