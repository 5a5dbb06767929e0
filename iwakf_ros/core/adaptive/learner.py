"""What is known of each channel's noise, and when it is fitted again."""

from collections.abc import Iterator

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import BLOCK, CONSTANTS, WINDOW
from iwakf_ros.core.adaptive.fit import DRIFTING, HYPOTHESES, RINGING, ROUGH, Problem, SpectrumFit
from iwakf_ros.core.adaptive.parameters import Layout
from iwakf_ros.core.adaptive.spectrum import periodogram
from iwakf_ros.core.checks import Array, Indices, Mask

# Samples between periodograms: a quarter window loses almost nothing to the taper.
_HOP = WINDOW // 4


class Learner(PerChannel):
    """Keeps the residuals' spectrum, and refits the colorings to it at growing intervals."""

    def __init__(self, layout: Layout, fit: SpectrumFit, channels: int) -> None:
        self.layout, self.fit, self.memory = layout, fit, WINDOW
        self.frozen = self.plain = False
        self.job: Iterator[None] | None = None
        """The fit in progress, advanced once per sample."""
        self.models = np.zeros((channels, HYPOTHESES, layout.size))
        self.chosen = np.full(channels, ROUGH)
        self.fitted = np.zeros(channels, dtype=bool)
        self.given = np.zeros((channels, layout.size), dtype=bool)
        """Parameters that are held until a full window of data is in."""
        self.noise_given = np.zeros((channels, layout.outputs), dtype=bool)
        self.age = np.zeros(channels)
        """Samples since learning last began."""
        self._tick = 0
        self.result: tuple[Indices, Array, Array] | None = None
        """The channels of a finished fit, with their models and choices."""
        self._residuals = np.zeros((channels, layout.outputs, WINDOW))
        self._power = np.ones_like(fit.model(self.theta)[0])

    @property
    def theta(self) -> Array:
        """The parameters in use."""
        return self.models[np.arange(len(self.chosen)), self.chosen]

    def assume(self, which: int | slice, theta: Array, given: Mask) -> None:
        """Take these channels' parameters from elsewhere."""
        layout = self.layout
        self.models[which], self.chosen[which] = theta, ROUGH
        if (theta[layout.colors] > theta[layout.noises] - 20).any():
            rings = layout.split(theta)[1][:, 1 : layout.order].any()
            self.chosen[which] = RINGING if rings else DRIFTING
        self.given[which], self.fitted[which] = given, given.all()
        self.cancel()

    def forget(self, which: Mask, since: Array | float = 0.0) -> None:
        """Keep only the last `since` samples, and the present models until there are new ones."""
        self.age = np.where(which, since, self.age)
        self.cancel()

    def cancel(self) -> None:
        """Drop the fit in progress."""
        self.job = self.result = None

    def collect(self) -> Mask:
        """Take up a finished fit. Return the channels that it has changed."""
        refitted = np.zeros_like(self.fitted)
        assert self.result is not None
        which, self.models[which], self.chosen[which] = self.result
        self.fitted[which] = refitted[which] = True
        self.cancel()
        return refitted

    def observe(self, residuals: Array, live: Mask) -> None:
        """Take a block of the `live` channels' residuals, and start a fit where one is due."""
        moved = np.concatenate([self._residuals[..., BLOCK:], residuals], axis=2)
        self._residuals = np.where(live[:, None, None], moved, self._residuals)
        self.age += BLOCK * live
        self._tick += BLOCK
        if live.any() and (self._tick % _HOP == 0 or self.age[live].min() < WINDOW):
            self.job = self._refit(self._tick, live)

    def _refit(self, tick: int, live: Mask) -> Iterator[None]:
        layout, age, free = self.layout, self.age.copy(), ~self.given
        # Powers of two, so that channels of different ages share their fits.
        wait = np.clip(np.minimum(age, self.memory) / 4, BLOCK, CONSTANTS.longest_wait)
        interval = 2 ** np.log2(wait).astype(int)
        hop = np.minimum(interval, _HOP)
        due = live & (tick % hop == 0)
        grown = due & (age >= WINDOW)
        free[grown] |= not self.frozen
        self.given[grown] = self.frozen
        free[:, layout.noises] &= ~self.noise_given
        which = np.flatnonzero(due & free[:, layout.is_level].any(axis=1))
        if not len(which):
            return
        yield

        samples = np.minimum(age, self.memory)
        # Until a window is full, the latest periodogram already covers all the data.
        span = np.minimum((age - WINDOW / 2) / CONSTANTS.fading, self.memory)
        rate = np.where(samples < WINDOW, 1.0, hop / np.maximum(span, hop))
        self._average(which, np.minimum(age[which], WINDOW), rate[which, None])
        which = which[(tick % interval[which] == 0) & (self._power[which].mean(axis=1) > 1e-70)]
        if not len(which):
            return
        yield

        colorable = np.asarray(free.all(axis=1) & (not self.plain))
        turn = tick // interval
        problem = Problem(self.models, self.chosen, free, colorable, self._power, samples, turn)
        job = self.fit.run(Problem._make(field[which] for field in problem))
        self.result = (which, *(yield from job))

    def _average(self, which: Indices, lengths: Array, rate: Array) -> None:
        latest, power = periodogram(self._residuals[which], lengths) + 1e-200, self._power[which]
        # A burst raises the level for a while, and must not take over the shape.
        loudness = np.exp(np.log(latest / power).mean(axis=1, keepdims=True))
        excess = loudness / loudness.clip(1 / CONSTANTS.loudest, CONSTANTS.loudest)
        power = (power * (1 - rate) + latest / excess * rate) * excess**rate
        self._power[which] = power + 1e-14 * power.mean(axis=1, keepdims=True)
