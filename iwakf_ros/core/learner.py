"""What is known of each channel's noise, and when it is fitted again."""

from collections.abc import Iterator

import numpy as np

from iwakf_ros.core.bank import LEARNED, MEMBERS, TWIN, WHITE
from iwakf_ros.core.change import BLOCK, RECENT, ChangeDetector
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.fit import Problem, SpectrumFit
from iwakf_ros.core.parameters import Layout
from iwakf_ros.core.spectrum import WINDOW, periodogram

HISTORY = 1024
# Stand-ins for innovations that are missing or untrusted. Zeros would read as a quieter
# disturbance, while white noise reads as "the model is right".
FILLER = np.random.RandomState(0).standard_normal(4099)
# Samples between periodograms: a quarter window loses almost nothing to the taper.
_HOP = WINDOW // 4
# The most samples between fits.
_LONGEST_WAIT = 2048
# How many samples a given γ counts for.
_CREDIT = 2000.0
# Samples after a start or a change that the whiteness test leaves out.
_ROUGH = 200
# Below this share of the output, the learned filter counts as losing.
_STANDING = 0.5
_LOSING_BLOCKS = 4


def ring(length: int, *shape: int) -> Array:
    """Return zeros (*shape, length), laid out so that one step's values are side by side."""
    return np.moveaxis(np.zeros((length, *shape)), 0, -1)


class Learner:
    """Keeps the residuals' spectrum, and refits γ to it at growing intervals."""

    PER_CHANNEL = (
        *("theta", "white", "fitted", "given", "noise_given", "age", "changes", "tested_from"),
        *(
            "history",
            "deviations",
            "shares",
            "valid",
            "_losing",
            "_anchor",
            "_power",
            "_credit",
            "_detector",
        ),
    )

    def __init__(self, layout: Layout, fit: SpectrumFit, channels: int, memory: int) -> None:
        self.layout, self.fit, self.memory = layout, fit, memory
        self.frozen = False
        self.tick = 0
        self.job: Iterator[bool | None] | None = None
        """The fit in progress, advanced once per sample. It yields True when γ is new."""
        self.theta = np.zeros((channels, layout.size))
        self.white = self.theta.copy()
        self.fitted = np.zeros(channels, dtype=bool)
        """Whether the model's scale is real, which gating and hedging need."""
        self.given = np.zeros(self.theta.shape, dtype=bool)
        """Parameters that are trusted until a full window of data is in."""
        self.noise_given = np.zeros((channels, layout.outputs), dtype=bool)
        self.age = np.zeros(channels)
        """Samples since learning began, or began again."""
        self.changes = np.zeros(channels, dtype=int)
        self.tested_from = np.full(channels, _ROUGH)
        self.history = ring(HISTORY, channels, layout.outputs, MEMBERS)
        """A ring of normalized innovations. The twin's row holds its residuals."""
        self.deviations = ring(HISTORY, channels, layout.outputs, MEMBERS)
        self.shares = ring(HISTORY, channels, MEMBERS)
        """The members' weights in each forecast."""
        self.valid = np.ones((channels, layout.outputs, HISTORY), dtype=bool)
        self._power = np.ones_like(fit.model(self.theta)[0])
        self._credit = np.zeros(channels)
        self._losing = np.zeros(channels)  # blocks in a row
        self._anchor = np.full((channels, layout.outputs), np.nan)
        self._detector = ChangeDetector(channels, layout.outputs)

    def begin(self, which: Mask) -> None:
        """Count these channels' data from the next sample on."""
        self.age[which] = -((self.tick + 1) % BLOCK or BLOCK)
        self.tested_from[which] = self.tick + _ROUGH

    def trust(self, which: Mask) -> None:
        """Go on from these channels' present models, as if they had been learned from data."""
        self.given[which] = self.fitted[which] = True
        self.age[which] = 0
        self.job = None

    def recent(self, channel: int, output: int, member: int | None = None) -> Array:
        """Return the normalized innovations to test, of one member or of the blend."""
        first = max(self.tested_from[channel], self.tick - HISTORY + BLOCK)
        slots = np.arange(first, self.tick) % HISTORY
        slots = slots[self.valid[channel, output, slots]]
        if member is not None:
            return self.history[channel, output, member, slots]
        shares = self.shares[channel, :WHITE].T[slots]
        deviations = self.deviations[channel, output, :WHITE].T[slots]
        each = self.history[channel, output, :WHITE].T[slots] * deviations
        blend = np.einsum("km,km->k", shares, each)
        spread = deviations**2 + (each - blend[:, None]) ** 2
        return blend / np.sqrt(np.einsum("km,km->k", shares, spread))

    def end_block(self, quantum: Array, standing: Array) -> None:
        """Look for a change in the block just finished, and start a fit where one is due.

        `standing` is the learned filter's share of the output.
        """
        end = (self.tick - 1) % HISTORY + 1
        valid = self.valid[:, :, end - BLOCK : end]
        live = np.asarray(valid.any(axis=(1, 2)))
        if np.count_nonzero(valid) < valid.size:
            filler = FILLER.take(np.arange(self.tick - BLOCK, self.tick), mode="wrap")
            np.copyto(self.history[:, :, LEARNED, end - BLOCK : end], filler, where=~valid)
        self.valid[:, :, end % HISTORY : end % HISTORY + BLOCK] = True
        self.age += BLOCK * live
        changed = None
        if not self.frozen:
            lagged = self.history[:, :, LEARNED, RECENT + end]
            changed = self._detector.update(lagged, self.age, self.noise_given | (quantum > 0))
            self._losing += 1
            self._losing *= standing < _STANDING
            if self._losing.max() >= _LOSING_BLOCKS:
                # Too mild for the detector, but old data no longer fits: keep only a window.
                stale = (self._losing >= _LOSING_BLOCKS) & (self.age > 2 * WINDOW)
                self.age[stale], self._credit[stale], self._losing[stale] = WINDOW - _HOP, 0, 0
        if changed is not None:
            self._forget((changed > 0) & live, changed)
        if self.tick % _HOP == 0 or self.age.min() < WINDOW:
            self.job = self._refit(self.tick, live, quantum, standing)

    def _forget(self, which: Mask, since: Array) -> None:
        self.changes += which
        # Changes in quick succession leave the test running, or it would never give a verdict.
        self.tested_from[which & (self.tick > self.tested_from + WINDOW)] = self.tick + _ROUGH
        known = which & (self.age + self._credit >= _ROUGH)
        self._anchor[known] = self.theta[known, self.layout.noises]
        self.age[which] = since[which]
        self.given[which] = False
        self._credit[which] = 0.0

    def _refit(
        self, tick: int, live: Mask, quantum: Array, standing: Array
    ) -> Iterator[bool | None]:
        age = self.age.copy()
        free = ~self.given
        # Powers of two, so that channels of different ages share their fits.
        span = np.minimum(age, min(self.memory, 4 * _LONGEST_WAIT))
        interval = 2 ** np.floor(np.log2(np.maximum(span / 4, BLOCK)))
        hop = np.minimum(interval, _HOP)
        # A filter that is losing to its hedges is out of date.
        interval = np.where(standing < _STANDING, hop, interval)
        due = live & (age >= BLOCK / 2) & (tick % hop == 0)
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
        which = np.flatnonzero(due & free.any(axis=1))
        if not len(which):
            return
        yield None

        end = tick % HISTORY
        twin = self.history[:, :, TWIN]
        if end >= WINDOW:
            residuals = twin[which, :, end - WINDOW : end]
        else:
            residuals = np.concatenate(
                [twin[which, :, end - WINDOW :], twin[which, :, :end]], axis=2
            )
        latest = periodogram(residuals, np.minimum(age[which], WINDOW))
        samples = np.minimum(age + self._credit, self.memory)
        # Until a window is full, the latest periodogram already covers all the data.
        rate = np.where(samples < WINDOW, 1.0, hop / np.maximum(samples - WINDOW / 2, hop))
        power = self._power[which] * (1 - rate[which, None]) + latest * rate[which, None]
        self._power[which] = power + 1e-14 * power.mean(axis=1, keepdims=True)
        which = which[(tick % interval[which] == 0) & (power.mean(axis=1) > 1e-70)]
        if not len(which):
            return
        yield None

        # Rounding to a quantum is sensor noise, however quiet the signal is between steps.
        least = np.log(quantum**2 / 12 + 1e-300)
        turn = tick // interval
        whole = Problem(
            self.theta, self.white, free, self._power, samples, least, self._anchor, turn
        )
        job = self.fit.run(Problem._make(field[which] for field in whole))
        self.theta[which], self.white[which] = yield from job
        self.fitted[which] = True
        yield True
