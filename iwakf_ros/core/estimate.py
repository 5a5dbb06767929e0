"""What a filter returns for one step."""

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE, Array

# Moments (channels, members, N, N + 1), each [P | x], and their weights (channels, members).
Mixture = tuple[Array, Array]


def _collapse(mixture: Mixture, states: int) -> tuple[Array, Array]:
    """Return the mean and covariance of a mixture's first `states` states."""
    moments, weights = mixture
    x = moments[:, :, :states, -1]
    spread = x - x[:, :1]
    shift = weights[:, None] @ spread
    spread = spread - shift
    within = weights[:, None] @ moments[:, :, :states].reshape(*weights.shape, -1)
    P = (spread.swapaxes(1, 2) * weights[:, None]) @ spread
    P += within.reshape(len(P), states, -1)[..., :states]
    return x[:, 0] + shift[:, 0], (P + P.swapaxes(1, 2)) * 0.5


class Estimate:
    """One step's result. With `channels`, every array has a leading channel axis.

    Filters build these. Covariances are computed when they are read.
    """

    __slots__ = ("_C", "_R", "_after", "_before", "_pick", "_y", "state")

    def __init__(
        self, before: Mixture, after: Mixture, y: Array, C: Array, R: Array, pick: int | slice
    ) -> None:
        self._before, self._after, self._pick = before, after, pick
        self._y, self._C, self._R = y, C, R
        moments, weights = after
        if len(weights) == 1:  # `dot` costs half as much as a stacked product
            state = weights.dot(moments[0, :, : C.shape[1], -1])[pick]
        else:
            state = (weights[:, None] @ moments[:, :, : C.shape[1], -1])[pick, 0]
        self.state: Array = state
        """The plant's state after the measurement, (states,)."""

    @property
    def covariance(self) -> Array:
        """The covariance of `state`, (states, states)."""
        return _collapse(self._after, self._C.shape[1])[1][self._pick]

    @property
    def std(self) -> Array:
        """The standard deviation of each state, (states,)."""
        return np.sqrt(np.abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))

    @property
    def innovation(self) -> Array:
        """The measurement less its forecast, (outputs,). NaN where there was none."""
        miss = np.where(np.abs(self._y) <= MAX_VALUE, self._y - self._forecast(), np.nan)
        return miss[self._pick]

    @property
    def innovation_covariance(self) -> Array:
        """The covariance that the filter expects of `innovation`, (outputs, outputs)."""
        P = _collapse(self._before, self._C.shape[1])[1]
        return (self._C @ P @ self._C.T + self._R)[self._pick]

    def _forecast(self, member: int | None = None) -> Array:
        """Return the outputs that the mixture or one member expected, (channels, outputs)."""
        moments, weights = self._before
        x = moments[:, :, : self._C.shape[1], -1]
        return ((weights[:, None] @ x)[:, 0] if member is None else x[:, member]) @ self._C.T


class Pile:
    """One filter's estimates, collected to compute on many steps at once.

    They are copied into space that is used again, because fresh memory and thousands of live
    arrays both cost more than the copy.
    """

    def __init__(self, first: Estimate, capacity: int) -> None:
        self._C, self._count = first._C, 0
        arrays = *first._before, *first._after, first._y, first._R
        self._columns = [np.empty((capacity, *array.shape)) for array in arrays]

    def add(self, estimate: Estimate) -> None:
        """Append a step."""
        i, (prior, prior_weights, posterior, weights, y, R) = self._count, self._columns
        prior[i], prior_weights[i] = estimate._before
        posterior[i], weights[i] = estimate._after
        y[i], R[i] = estimate._y, estimate._R
        self._count += 1

    def take(self) -> Estimate:
        """Return the steps in a row along the channel axis, valid until the next `add`."""
        prior, prior_weights, posterior, weights, y, R = (
            column[: self._count].reshape(-1, *column.shape[2:]) for column in self._columns
        )
        self._count = 0
        return Estimate((prior, prior_weights), (posterior, weights), y, self._C, R, slice(None))
