"""The coordinates in which γ is learned: every point in them is stable and minimum phase.

A source is white noise through a coloring: first each disturbance, then each sensor's colored
error. It takes 2p numbers: atanh of the denominator's p reflection coefficients, the same for the
numerator's p - 1, and the log of the squared gain. Each sensor's log white variance comes last.
"""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring

SHAPE_LIMIT, LOG_LIMIT = 6.0, 160.0
# The log variance of a noise that is absent.
ABSENT = -400.0


def polynomial(reflections: Array) -> Array:
    """Return monic polynomials (..., p + 1) from reflection coefficients (..., p)."""
    order = reflections.shape[-1]
    a = np.ones((*reflections.shape[:-1], order + 1))
    a[..., 1:] = reflections
    for i in range(1, order):
        a[..., 1 : i + 1] += reflections[..., i : i + 1] * a[..., i:0:-1]
    return a


def _reflections(a: Array) -> Array:
    found, limit = [], np.tanh(SHAPE_LIMIT)
    while len(a) > 1:
        found.append(k := np.clip(a[-1], -limit, limit))
        a = (a - k * a[::-1])[:-1] / (1 - k * k)
    return np.array(found[::-1])


class Layout:
    """Where each quantity sits in a parameter vector θ."""

    def __init__(self, order: int, disturbances: int, outputs: int) -> None:
        self.order, self.disturbances, self.outputs = order, disturbances, outputs
        width, self.sources = 2 * order, disturbances + outputs
        middle, end = width * disturbances, width * self.sources
        self.size = end + outputs
        self.motion, self.gains = slice(middle), slice(width - 1, middle, width)
        """The disturbances' parameters, and their gains."""
        self.errors, self.colors = slice(middle, end), slice(middle + width - 1, end, width)
        """The same for the sensors' colored errors."""
        self.noises = slice(end, None)
        self.is_level = np.zeros(self.size, dtype=bool)
        """True for gains and noises, False for what shapes the spectrum."""
        self.is_level[self.gains] = self.is_level[self.colors] = self.is_level[self.noises] = True

    def split(self, theta: Array) -> tuple[Array, Array]:
        """Return views (..., count, 2p) of the disturbances and of the colored errors."""
        shape = (*theta.shape[:-1], -1, 2 * self.order)
        return theta[..., self.motion].reshape(shape), theta[..., self.errors].reshape(shape)

    def colored_variance(self, theta: Array) -> Array:
        """Return the variance of each sensor's colored error."""
        errors = self.split(theta)[1]
        return np.exp(errors[..., -1]) * np.cosh(errors[..., : self.order]).prod(axis=-1) ** 2

    def sensor_variance(self, theta: Array) -> Array:
        """Return each sensor's whole noise variance."""
        return np.exp(theta[..., self.noises]) + self.colored_variance(theta)

    def reflections(self, theta: Array) -> Array:
        """Return (..., sources, 2, p): the denominator's, and the numerator's then a 0."""
        k = np.tanh(theta[..., : self.noises.start]).reshape(*theta.shape[:-1], -1, 2, self.order)
        k[..., 1, -1] = 0.0
        return k

    def transfer(self, theta: Array) -> tuple[Array, Array]:
        """Return denominators (..., sources, p + 1) and numerators (..., sources, p)."""
        both = polynomial(self.reflections(theta))
        gains = np.exp(theta[..., self.is_level][..., : self.sources, None] / 2)
        return both[..., 0, :], both[..., 1, :-1] * gains

    def gamma(self, theta: Array) -> Array:
        """Return γ as (..., disturbances, 2p)."""
        denominator, numerator = self.transfer(theta)
        both = np.concatenate([denominator[..., :0:-1], numerator[..., ::-1]], axis=-1)
        return both[..., : self.disturbances, :] + 0.0

    def encode(self, coloring: Coloring) -> Array:
        """Return the 2p numbers of the minimum-phase coloring with the same spectrum."""
        zeros, numerator = coloring.zeros, np.trim_zeros(coloring.gamma[coloring.order :], "b")
        outside = np.abs(zeros) > 1
        gain = abs(numerator[-1]) * np.abs(zeros[outside]).prod()
        zeros[outside] = 1 / zeros[outside]
        below = _reflections(np.array([1.0, *coloring.gamma[coloring.order - 1 :: -1]]))
        above = _reflections(np.atleast_1d(np.poly(zeros)).real)
        theta = np.zeros(2 * self.order)
        theta[: len(below)] = np.arctanh(below)
        theta[self.order : self.order + len(above)] = np.arctanh(above)
        theta[-1] = np.clip(2 * np.log(gain), -LOG_LIMIT, LOG_LIMIT)
        return theta
