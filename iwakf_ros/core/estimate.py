"""What a filter returns for one step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief, blend
from iwakf_ros.core.checks import MAX_VALUE, Array


class Mixture(NamedTuple):
    """Several filters' beliefs about each channel, (channels, members, ...)."""

    mean: Array
    covariance: Array
    scale: Array
    """What each covariance is to be multiplied by."""
    weights: Array

    def collapse(self, states: int) -> Belief:
        """Return the one Gaussian that stands for the first `states` states."""
        covariance = self.covariance[..., :states, :states] * self.scale[..., None, None]
        return blend(Belief(self.mean[..., :states], covariance), self.weights)


class Step(NamedTuple):
    """Everything about one step, by channel."""

    state: Array
    measured: Array
    noise: Array
    """The covariance of each member's white sensor noise."""
    unseen: Array
    """The variance of each output's error that no filter can see."""
    prior: Mixture
    posterior: Mixture


class Estimate:
    """One step's result. With `channels`, every array has a leading channel axis.

    Filters build these. Covariances are computed when they are read.
    """

    __slots__ = ("_C", "_pick", "_step", "state")

    def __init__(self, step: Step, C: Array, pick: int | slice) -> None:
        self._step, self._C, self._pick = step, C, pick
        self.state: Array = step.state[pick]
        """The plant's state after the measurement, (states,)."""

    @classmethod
    def stack(cls, estimates: Sequence[Estimate]) -> Estimate:
        """Return one plant's estimates in a row along the channel axis, to read them at once."""

        def steps(estimate: Estimate) -> Step:
            return estimate._step  # noqa: SLF001

        *arrays, prior, posterior = zip(*map(steps, estimates), strict=True)
        mixtures = (Mixture(*map(np.concatenate, zip(*m, strict=True))) for m in (prior, posterior))
        whole = Step._make([*map(np.concatenate, arrays), *mixtures])
        return cls(whole, estimates[0]._C, slice(None))  # noqa: SLF001

    @property
    def covariance(self) -> Array:
        """The covariance of `state`, (states, states)."""
        P = self._step.posterior.collapse(self._C.shape[1]).covariance
        if np.count_nonzero(self._step.unseen):
            inverse = _inverse(self._C.tobytes(), len(self._C))
            P += (inverse * self._step.unseen[:, None]) @ inverse.T
        return P[self._pick]

    @property
    def std(self) -> Array:
        """The standard deviation of each state, (states,)."""
        return np.sqrt(np.abs(np.diagonal(self.covariance, axis1=-2, axis2=-1)))

    @property
    def prediction(self) -> Array:
        """The measurement that the filter expected, (outputs,)."""
        prior = self._step.prior
        return ((prior.weights[:, None] @ prior.mean)[:, 0] @ self._rows().T)[self._pick]

    @property
    def white_prediction(self) -> Array:
        """The same from the best filter that takes all noise as white, for comparison."""
        return (self._step.prior.mean[:, -1] @ self._rows().T)[self._pick]

    @property
    def innovation(self) -> Array:
        """The measurement less its prediction, (outputs,). NaN where there was none."""
        y = self._step.measured[self._pick]
        return np.where(np.abs(y) <= MAX_VALUE, y - self.prediction, np.nan)

    @property
    def innovation_covariance(self) -> Array:
        """The covariance that the filter expects of `innovation`, (outputs, outputs)."""
        prior, rows = self._step.prior, self._rows()
        covariance = rows @ prior.covariance @ rows.T + self._step.noise
        outputs = Mixture(prior.mean @ rows.T, covariance, prior.scale, prior.weights)
        return outputs.collapse(len(rows)).covariance[self._pick]

    def _rows(self) -> Array:
        """Return C over the whole state. Only the adaptive filter's ends in sensor errors."""
        (outputs, states), (_, members, size) = self._C.shape, self._step.prior.mean.shape
        rows = np.zeros((outputs, size))
        rows[:, :states] = self._C
        if members > 1:
            rows[:, -outputs:] = np.eye(outputs)
        return rows


@lru_cache(maxsize=16)
def _inverse(C: bytes, outputs: int) -> Array:
    return np.linalg.pinv(np.frombuffer(C).reshape(outputs, -1))
