"""How one channel is doing, how much that matters, and why."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring
from iwakf_ros.core.iwakf import Report
from iwakf_ros.core.whiteness import Whiteness

LEARNING, WHITE, NOT_WHITE, STILL = "learning", "white", "not white", "still"

# Fewer innovations than this get no verdict.
_MIN_TESTED = 100
# Above this NIS, the stated σ is too small by more than 40%.
OVERCONFIDENT = 2.0
# A pattern matters if using it would cut the prediction error by this share. An adapting filter
# leaves small ones on purpose, where the sensor is to blame. A constrained one has no such excuse.
_COSTLY, _COSTLY_IF_CONSTRAINED = 0.4, 0.05


def status_of(test: Whiteness, still: bool = False) -> str:
    """Return the word for a test."""
    if still:
        return STILL
    if test.samples < max(_MIN_TESTED, 3 * len(test.autocorrelation)):
        return LEARNING
    return WHITE if test.white else NOT_WHITE


def predictable(test: Whiteness) -> float:
    """Return the share by which the innovations' own pattern could cut their size."""
    r = test.autocorrelation
    explained = r @ np.linalg.solve(toeplitz(np.r_[1 + 1e-6, r[:-1]]), r)
    return 1 - float(np.sqrt(np.clip(1 - explained + len(r) / max(test.samples, 1), 0, 1)))


@dataclass(frozen=True)
class Health:
    """A channel's verdict, with its evidence and what has been learned."""

    name: str
    rate: bool
    period: float
    snapped: bool
    constraint: str
    """The setting that keeps the filter from adapting fully, if any."""
    test: Whiteness
    report: Report
    colorings: list[Coloring]
    counts: dict[str, int]

    @property
    def status(self) -> str:
        """The outcome of the whiteness test."""
        return status_of(self.test, self.report.still)

    @property
    def noise_std(self) -> float:
        """The sensor noise, white and colored together."""
        return self.report.noise.std

    @property
    def gamma(self) -> tuple[float, ...]:
        """γ of every disturbance input, in a row."""
        return tuple(value for coloring in self.colorings for value in coloring.gamma)

    @property
    def poles(self) -> list[complex]:
        """The learned poles of every disturbance input."""
        return [complex(pole) for coloring in self.colorings for pole in coloring.poles]

    @cached_property
    def concern(self) -> str:
        """What a user should act on, or nothing."""
        if self.status in (WHITE, NOT_WHITE) and self.test.nis > OVERCONFIDENT:
            return "overconfident"
        limit = _COSTLY_IF_CONSTRAINED if self.constraint else _COSTLY
        costly = self.status == NOT_WHITE and predictable(self.test) > limit
        return "costs accuracy" if costly else ""

    @cached_property
    def causes(self) -> dict[str, str]:
        """By kind, what these data show that explains a failed test."""
        if self.status != NOT_WHITE and not self.concern:
            return {}
        report, found = self.report, {}
        z, deviations = report.evidence.innovations, report.evidence.deviations
        if self.constraint:
            found["constraint"] = f"{self.constraint} keeps the filter from adapting"
        if report.quantum:
            found["coarse"] = f"coarse steps of {report.quantum:.3g}"
        elif report.repeats > 0.7:
            found["held"] = f"held values, each sent about {1 + report.repeats:.0f} times"
        elif (cycles := _line(z)) and self.period:
            found["line"] = f"a vibration line at {cycles / self.period:.3g} Hz"
        white = report.noise.std * np.sqrt(1 - report.noise.share * (report.noise.pole > 0.3))
        if white < 0.25 * np.nanmedian(deviations):
            found["smoothed"] = "a smoothed input, with almost no white noise left in it"
        quiet, loud = np.nanpercentile(deviations, (10, 90))
        if loud > 2 * quiet:
            found["bursts"] = f"bursts, {loud / quiet:.2g} times as loud as the quiet spells"
        if not found:
            r = self.test.autocorrelation
            lag = int(np.abs(r).argmax())
            found["lag"] = f"a correlation of {r[lag]:.2f} between samples {lag + 1} apart"
        return found


def _line(innovations: Array) -> float:
    """Return the frequency, in cycles per sample, of a narrow peak that holds much power, or 0."""
    z = np.nan_to_num(innovations - np.nanmean(innovations))
    power = np.abs(np.fft.rfft(z * np.hanning(len(z)))) ** 2
    width = max(3, len(power) // 64) | 1
    peak = int(np.convolve(power, np.ones(width), "same").argmax())
    near = slice(max(peak - width // 2, 0), peak + width // 2 + 1)
    around = np.median(power[max(peak - 5 * width, 0) : peak + 5 * width])
    if peak < width or power[near].sum() < 0.1 * power.sum() or power[near].mean() < 8 * around:
        return 0.0
    return float(np.average(np.arange(len(power))[near], weights=power[near])) / len(z)
