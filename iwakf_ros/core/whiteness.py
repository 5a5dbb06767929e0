"""Whether a sequence of innovations is white."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from iwakf_ros.core import checks
from iwakf_ros.core.checks import Array

# Low, because a robot repeats the test every second for hours.
SIGNIFICANCE = 1e-3


@dataclass(frozen=True)
class Whiteness:
    """The Ljung-Box test of one output's innovations."""

    samples: int
    autocorrelation: Array
    """At lags 1, 2, ..."""
    statistic: float
    p_value: float
    nis: float
    """The mean square: 1 for innovations divided by an honest standard deviation."""

    @property
    def white(self) -> bool:
        """Whether the test passes at the 0.1% level."""
        return self.p_value >= SIGNIFICANCE

    @property
    def band(self) -> float:
        """95% of a white sequence's autocorrelations lie within plus or minus this."""
        return 1.96 / math.sqrt(max(self.samples, 1))

    @property
    def cost(self) -> float:
        """J: the squared autocorrelations, summed with the squared miss of unit variance."""
        return float(self.autocorrelation @ self.autocorrelation) + (self.nis - 1) ** 2


def whiteness(innovations: ArrayLike, lags: int = 20) -> Whiteness:
    """Test a sequence, skipping NaNs. One that is constant or within `lags` long passes."""
    lags = checks.whole("lags", lags, 1, checks.MAX_LAGS)
    z = np.asarray(innovations, dtype=float)
    if z.ndim != 1 and z.shape[1:] != (1,):
        raise ValueError(f"innovations must be one sequence, but has shape {z.shape}")
    z = z[np.isfinite(z)]
    n = len(z)
    nis = float(z @ z) / n if n else 1.0
    if n <= lags or z.min() == z.max():
        return Whiteness(n, np.zeros(lags), 0.0, 1.0, nis)
    z = (z - z.mean()) / np.abs(z).max()
    sums = np.correlate(np.concatenate([z, np.zeros(lags)]), z, "valid")
    r = sums[1:] / sums[0]
    # Q = n (n + 2) sum_l r_l² / (n - l)
    statistic = n * (n + 2) * float(np.sum(r * r / (n - np.arange(1, lags + 1))))
    return Whiteness(n, r, statistic, float(chdtrc(lags, statistic)), nis)
