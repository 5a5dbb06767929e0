"""What is known of each channel's noise, and when it is fitted again."""

from collections.abc import Iterator

import numpy as np

from iwakf_ros.core.change import BLOCK
from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array, Indices, Mask
from iwakf_ros.core.fit import KINDS, ROUGH, SMOOTH, Problem, SpectrumFit
from iwakf_ros.core.parameters import Layout
from iwakf_ros.core.spectrum import WINDOW, periodogram
from iwakf_ros.core.weighing import significant

# Samples between periodograms: a quarter window loses almost nothing to the taper.
_HOP = WINDOW // 4
# The most samples between fits.
_LONGEST_WAIT = 2048
# How many samples a given γ counts for.
_CREDIT = 2000.0
# A burst counts as at most this many times louder than the rest, so it cannot decide γ alone.
_LOUDEST = 3.0
# Early windows were seen through rough fits, so they fade faster than in a plain mean.
_FADING = 1.5


class Learner(PerChannel):
    """Keeps the residuals' spectrum, and refits the colorings to it at growing intervals."""

    def __init__(self, layout: Layout, fit: SpectrumFit, channels: int, memory: int) -> None:
        self.layout, self.fit, self.memory = layout, fit, memory
        self.frozen = self.plain = False
        self.job: Iterator[None] | None = None
        """The fit in progress, advanced once per sample."""
        self.explanations = np.zeros((channels, KINDS, layout.size))
        """The best parameters of each kind."""
        self.kind = np.full(channels, ROUGH)
        self.fitted = np.zeros(channels, dtype=bool)
        self.given = np.zeros((channels, layout.size), dtype=bool)
        """Parameters that are trusted until a full window of data is in."""
        self.noise_given = np.zeros((channels, layout.outputs), dtype=bool)
        self.age = np.zeros(channels)
        """Samples since learning began, or began again."""
        self._tick = 0
        self._result: tuple[Indices, Array, Array] | None = None
        self._residuals = np.zeros((channels, layout.outputs, WINDOW))
        self._power = np.ones_like(fit.model(self.theta)[0])
        self._credit, self._coverage = np.zeros(channels), np.ones(channels)
        self._anchor = np.full((channels, layout.outputs), np.nan)

    @property
    def theta(self) -> Array:
        """The parameters in use."""
        return self.explanations[np.arange(len(self.kind)), self.kind]

    def assume(self, which: Mask, theta: Array) -> None:
        """Take these channels' parameters from elsewhere."""
        layout = self.layout
        colored = (theta[:, layout.colors] > theta[:, layout.noises] - 20).any(axis=1)
        self.explanations[which], self.kind[which] = (
            theta[:, None],
            np.where(colored, SMOOTH, ROUGH),
        )
        self.cancel()

    def trust(self, which: Mask) -> None:
        """Go on from these channels' present models, as if they had been learned from data."""
        self.given[which] = self.fitted[which] = True
        self.age[which] = 0
        self.cancel()

    def begin_again(self) -> None:
        """Drop all data, but keep the present models until there are new ones."""
        self.age[:] = self._credit[:] = 0
        self.cancel()

    def forget(self, since: Array) -> None:
        """Start over from each channel's last `since` samples, where that is not 0."""
        which = since > 0
        self._anchor[which] = self.explanations[which, ROUGH, self.layout.noises]
        self.age[which], self.given[which], self._credit[which] = since[which], False, 0.0

    def cancel(self) -> None:
        """Drop the fit in progress."""
        self.job = self._result = None

    def collect(self) -> Mask:
        """Take up a finished fit. Return the channels that it has changed."""
        refitted = np.zeros_like(self.fitted)
        if self._result is not None:
            which, self.explanations[which], self.kind[which] = self._result
            self.fitted[which] = refitted[which] = True
        self.cancel()
        return refitted

    def observe(self, residuals: Array, share: Array, standing: Array) -> None:
        """Take a block of residuals, and start a fit where one is due.

        `share` of the samples were there. `standing` is the learned filter's weight.
        """
        live = share > 0
        self._coverage += live * (share - self._coverage) / 4
        moved = np.concatenate([self._residuals[..., BLOCK:], residuals], axis=2)
        self._residuals = np.where(live[:, None, None], moved, self._residuals)
        self.age += BLOCK * live
        self._tick += BLOCK
        if live.any() and (self._tick % _HOP == 0 or self.age[live].min() < WINDOW):
            self.job = self._refit(self._tick, live, standing)

    def _refit(self, tick: int, live: Mask, standing: Array) -> Iterator[None]:
        age, free = self.age.copy(), ~self.given
        # Powers of two, so that channels of different ages share their fits.
        span = np.minimum(age, min(self.memory, 4 * _LONGEST_WAIT))
        interval = 2 ** np.floor(np.log2(np.maximum(span / 4, BLOCK)))
        hop = np.minimum(interval, _HOP)
        # A filter that is losing to the others is out of date.
        interval = np.where(standing < 0.5, np.minimum(interval, 2 * _HOP), interval)
        due = live & (tick % hop == 0)
        grown = due & (age >= WINDOW)
        if self.frozen:
            self.given[grown] = True
        else:
            warm = grown & self.given[:, self.layout.gains].all(axis=1)
            if warm.any():
                self._power[warm] = self.fit.model(self.theta[warm])[0]
                self._credit[warm] = _CREDIT
            self.given[grown], free[grown] = False, True
        free[:, self.layout.noises] &= ~self.noise_given
        which = np.flatnonzero(due & free[:, : self.layout.noises.stop].any(axis=1))
        if not len(which):
            return
        yield

        samples = np.minimum(age + self._credit, self.memory)
        # Until a window is full, the latest periodogram already covers all the data.
        span = np.minimum((age + self._credit - WINDOW / 2) / _FADING, self.memory)
        rate = np.where(samples < WINDOW, 1.0, hop / np.maximum(span, hop))
        self._average(which, np.minimum(age[which], WINDOW), rate[which, None])
        which = which[(tick % interval[which] == 0) & (self._power[which].mean(axis=1) > 1e-70)]
        if not len(which):
            return
        yield

        colorable = np.asarray(free.all(axis=1) & (not self.plain))
        whole = Problem(
            *(self.explanations, self.kind, free, colorable, self._coverage < 0.6),
            *(self._power, samples, self._anchor, tick // interval),
        )
        job = self.fit.run(Problem._make(field[which] for field in whole))
        self._result = (which, *(yield from job))

    def _average(self, which: Indices, lengths: Array, rate: Array) -> None:
        latest, power = periodogram(self._residuals[which], lengths) + 1e-200, self._power[which]
        loudness = np.exp(np.log(latest / power).mean(axis=1, keepdims=True))
        excess = significant(loudness, _LOUDEST)
        power = (power * (1 - rate) + latest / excess * rate) * excess**rate
        self._power[which] = power + 1e-14 * power.mean(axis=1, keepdims=True)
