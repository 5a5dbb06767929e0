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
    each = moments[:, :, :states, :states] + spread[..., None] * spread[..., None, :]
    P = (weights[:, None] @ each.reshape(*weights.shape, -1)).reshape(-1, states, states)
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
        self.state: Array = (weights[:, None] @ moments[:, :, : C.shape[1], -1])[pick, 0]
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

    They are copied as bytes, because thousands of live arrays would crowd the processor's cache.
    """

    def __init__(self, first: Estimate) -> None:
        self._first = first
        self._columns = [bytearray() for _ in _arrays(first)]

    def add(self, estimate: Estimate) -> None:
        """Append a step."""
        for column, array in zip(self._columns, _arrays(estimate), strict=True):
            column += array.tobytes()

    def joined(self) -> Estimate:
        """Return all the steps, one after another along the channel axis."""
        *mixtures, y, R = (
            np.frombuffer(column).reshape(-1, *array.shape[1:])
            for column, array in zip(self._columns, _arrays(self._first), strict=True)
        )
        before, after = (mixtures[0], mixtures[1]), (mixtures[2], mixtures[3])
        return Estimate(before, after, y, self._first._C, R, slice(None))


def _arrays(estimate: Estimate) -> tuple[Array, ...]:
    return estimate._before + estimate._after + (estimate._y, estimate._R)
