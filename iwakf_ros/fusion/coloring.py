"""Each aid's own coloring, adapted online so that its innovations are white.

This is the paper's principle, applied to the colored noise of a sensor. A member's hyperparameters
set the coloring that all aids of one quantity have on average, and whitening moves each aid away
from that. It may not change the average: to whiteness, odometry that drifts looks just like fixes
that all wander, so the bank must go on spanning both. Whiteness can tell which of two sensors is
the more colored.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.constants import Constants

# The columns of a coloring: the logarithms of the colored over the white standard deviation, and
# of the correlation time in seconds.
RATIO, TIME = 0, 1


class Whitening(NamedTuple):
    """The state of one aid's adaptation, for each row of the bank."""

    remembered: Array
    """(2,). The coloring that an earlier run learned, less the prior's middle."""
    shift: Array
    """(rows, 2). The sum of its steps. Only its differences from other aids' take effect."""
    previous: Array
    """(rows, axes). The last normalized innovation."""
    earlier: Array
    """(rows, axes). A running mean of those before it."""
    steps: int = 0

    def select_rows(self, rows: Array) -> "Whitening":
        """Return the state for a bank of the given rows."""
        return self._replace(
            shift=self.shift[rows], previous=self.previous[rows], earlier=self.earlier[rows]
        )


def start_whitening(rows: int, axes: int, remembered: Sequence[float]) -> Whitening:
    """Return the state before any innovation."""
    zeros = np.zeros((rows, axes))
    return Whitening(np.array(remembered), np.zeros((rows, 2)), zeros, zeros)


def whiten(
    state: Whitening, normalized: Array, peers: Sequence[Whitening], constants: Constants
) -> Whitening:
    """Take one stochastic gradient step on the autocorrelation of normalized innovations.

    `peers` are the other aids of the same quantity, of which there is at least one.
    """
    # log ratio += gain ν(k) · ν(k-1), and log time += gain ν(k) · mean of earlier ν
    limit, memory = constants.whitening_max_innovation, constants.whitening_lags
    nu = np.clip(normalized, -limit, limit)
    # A running mean over n white samples has the variance 1 / (2 n - 1).
    lagged = np.stack([state.previous, state.earlier * math.sqrt(2 * memory - 1)], axis=1)
    autocorrelation = (lagged * nu[:, None]).mean(2)
    boost = 1 + constants.whitening_boost / (1 + state.steps / constants.whitening_boost_readings)

    # The steps that all aids share add up without end. So an aid starts from the others' sum, and
    # only its distance from that is bounded.
    others, bound = sum(peer.shift for peer in peers) / len(peers), constants.whitening_max_shift
    shift = state.shift if state.steps else others
    shift = shift + autocorrelation * boost * constants.whitening_gains
    return Whitening(
        state.remembered,
        np.clip(shift, others - bound, others + bound),
        nu,
        state.earlier + (state.previous - state.earlier) / memory,
        state.steps + 1,
    )


def with_fixed_average(average: Array, own: Whitening, peers: Sequence[Whitening]) -> Array:
    """Return an aid's coloring, (rows, 2), given the average and the other aids of its quantity."""
    totals = [state.remembered + state.shift for state in (own, *peers)]
    return average + totals[0] - sum(totals) / len(totals)


def innovation_over_white(coloring: Array, dt: float) -> Array:
    """Return the steady innovation variance of a noise with this coloring, over its white variance.

    The white variance is divided by the change of this, so that a new coloring keeps the NIS.
    """
    # The Riccati equation of c' = a c + w, z = c + v with var(v) = 1: P = a² P / (P + 1) + q
    a2 = np.exp(-2 * dt * np.exp(-coloring[:, TIME]))
    q = np.exp(2 * coloring[:, RATIO]) * (1 - a2)
    b = q + a2 - 1
    return 1 + (b + np.sqrt(b * b + 4 * q)) / 2
