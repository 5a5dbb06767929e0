"""The coordinates in which γ is learned: every point in them is stable and minimum phase.

One disturbance takes 2p numbers: atanh of the denominator's p reflection coefficients, the
same for the numerator's p - 1, and the log of the squared gain. After all the disturbances
come each sensor's log white variance, then its log colored variance, then atanh of its pole.
"""

from dataclasses import dataclass

import numpy as np

from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.coloring import Coloring

SHAPE_LIMIT = 6.0
LOG_LIMIT = 160.0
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
    limit = np.tanh(SHAPE_LIMIT)
    found = []
    while len(a) > 1:
        k = np.clip(a[-1], -limit, limit)
        found.append(k)
        a = (a - k * a[::-1])[:-1] / (1 - k * k)
    return np.array(found[::-1])


@dataclass(frozen=True)
class Layout:
    """Where each quantity sits in a parameter vector."""

    order: int
    disturbances: int
    outputs: int

    @property
    def size(self) -> int:
        """The length of a parameter vector."""
        return 2 * self.order * self.disturbances + 3 * self.outputs

    @property
    def gains(self) -> slice:
        """The log squared gains."""
        return slice(2 * self.order - 1, self.noises.start, 2 * self.order)

    @property
    def noises(self) -> slice:
        """The log variances of the sensors' white noise."""
        return slice(-3 * self.outputs, -2 * self.outputs)

    @property
    def colors(self) -> slice:
        """The log variances of the sensors' colored noise."""
        return slice(-2 * self.outputs, -self.outputs)

    @property
    def noise_poles(self) -> slice:
        """The poles of the sensors' colored noise."""
        return slice(-self.outputs, None)

    @property
    def first_poles(self) -> slice:
        """Each denominator's first reflection."""
        return slice(0, self.noises.start, 2 * self.order)

    def sensor_variance(self, theta: Array) -> Array:
        """Return each sensor's whole noise variance."""
        return np.exp(theta[..., self.noises]) + np.exp(theta[..., self.colors])

    @property
    def is_level(self) -> Mask:
        """True for gains and noises, False for what shapes the spectrum."""
        mask = np.zeros(self.size, dtype=bool)
        mask[self.gains] = mask[self.noises] = mask[self.colors] = True
        return mask

    def reflections(self, theta: Array) -> Array:
        """Return (..., disturbances, 2, p): the denominator's, and the numerator's then a 0."""
        shape = (*theta.shape[:-1], self.disturbances, 2, self.order)
        k = np.tanh(theta[..., : self.noises.start]).reshape(shape)
        k[..., 1, -1] = 0.0
        return k

    def transfer(self, theta: Array) -> tuple[Array, Array]:
        """Return denominators (..., disturbances, p + 1) and numerators (..., p)."""
        both = polynomial(self.reflections(theta))
        return both[..., 0, :], both[..., 1, :-1] * np.exp(theta[..., self.gains, None] / 2)

    def gamma(self, theta: Array) -> Array:
        """Return γ as (..., disturbances, 2p)."""
        denominator, numerator = self.transfer(theta)
        return np.concatenate([denominator[..., :0:-1], numerator[..., ::-1]], axis=-1) + 0.0

    def encode(self, coloring: Coloring) -> Array:
        """Return the 2p numbers of the minimum-phase coloring with the same spectrum."""
        zeros = coloring.zeros
        outside = np.abs(zeros) > 1
        gain = (
            abs(np.trim_zeros(coloring.gamma[coloring.order :], "b")[-1])
            * np.abs(zeros[outside]).prod()
        )
        zeros[outside] = 1 / zeros[outside]
        below = _reflections(np.array([1.0, *coloring.gamma[coloring.order - 1 :: -1]]))
        above = _reflections(np.atleast_1d(np.poly(zeros)).real)
        theta = np.zeros(2 * self.order)
        theta[: len(below)] = np.arctanh(below)
        theta[self.order : self.order + len(above)] = np.arctanh(above)
        theta[-1] = np.clip(2 * np.log(gain), -LOG_LIMIT, LOG_LIMIT)
        return theta
