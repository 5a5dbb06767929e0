"""Each channel's health over a whole recording, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.whiteness import whiteness
from iwakf_ros.replay.thinned import Thinned
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.health import NOT_WHITE, WHITE, Health

_TEST_EVERY = 500
# A long recording passes with this share of failed tests: changes and impacts take a moment.
_TOLERATED = 0.1
_MAX_POINTS = 400


@dataclass
class ChannelHistory:
    """Sums over the whiteness tests, and γ at intervals."""

    last: Health
    tests: int = 0
    passed: int = 0
    white_filter_passed: int = 0
    nis: float = 0.0
    samples: int = 0
    after: Array | float = 0.0
    before: Array | float = 0.0
    gamma: Thinned | None = None
    """A row's number, followed by γ there."""
    last_row: int = 0
    concerns: Counter[str] = field(default_factory=Counter)
    findings: Counter[str] = field(default_factory=Counter)
    wording: dict[str, str] = field(default_factory=dict)
    """Of each kind of finding, when it was last made."""

    @property
    def concern(self) -> str:
        """What was worth acting on in at least a third of the tests, or nothing."""
        return next((k for k, n in self.concerns.most_common(1) if 3 * n >= self.tests), "")

    @property
    def causes(self) -> list[str]:
        """What was found most often where a test failed."""
        ranked = self.findings.most_common() if self.verdict == NOT_WHITE or self.concern else []
        named = [(kind, n) for kind, n in ranked if kind != "lag"] or ranked
        return [self.wording[kind] for kind, n in named if 3 * n >= named[0][1]]

    @property
    def verdict(self) -> str:
        """White or not white, or the channel's last status if it was never tested."""
        if not self.tests:
            return self.last.status
        return WHITE if self.tests - self.passed <= _TOLERATED * self.tests else NOT_WHITE

    def test(self) -> None:
        """Count the latest health as a test."""
        item = self.last
        if item.status in (WHITE, NOT_WHITE):
            rival = whiteness(
                item.report.evidence.white_filter_innovations, len(item.test.autocorrelation)
            )
            self.tests += 1
            self.concerns.update(filter(None, [item.concern]))
            self.findings.update(list(item.causes))
            self.wording |= item.causes
            self.passed += item.test.white
            self.white_filter_passed += rival.white
            self.nis += item.test.nis
            self.samples += item.test.samples
            self.after = self.after + item.test.autocorrelation
            self.before = self.before + rival.autocorrelation

    def add_gamma(self, row: int) -> None:
        """Log the latest γ."""
        self.gamma, self.last_row = (
            self.gamma or Thinned(1 + len(self.last.gamma), _MAX_POINTS),
            row,
        )
        self.gamma.add((row, *self.last.gamma))

    def gamma_rows(self) -> Array:
        """Return the log of γ, which ends with its last value."""
        return np.vstack(
            [*(self.gamma.rows if self.gamma else ()), (self.last_row, *self.last.gamma)]
        )

    def autocorrelations(self) -> tuple[Array, Array, float]:
        """Return the mean before and after, and the 95% band of one test."""
        band = 1.96 / np.sqrt(self.samples / self.tests)
        return np.divide(self.before, self.tests), np.divide(self.after, self.tests), band


class Snapshots:
    """Looks at the estimator at regular rows."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.channels: dict[str, ChannelHistory] = {}

    def visit(self, row: int) -> None:
        """Call this after each row."""
        if row % _TEST_EVERY == 0 or row in (64, 128, 256):
            self._look(row)
            for channel in self.channels.values() if row % _TEST_EVERY == 0 else ():
                channel.test()

    def finish(self, row: int) -> None:
        """Take in the rows since the last test."""
        self._look(row)
        for channel in self.channels.values():
            if not channel.tests or row % _TEST_EVERY >= _TEST_EVERY // 2:
                channel.test()

    def _look(self, row: int) -> None:
        for item in self._estimator.health():
            channel = self.channels.setdefault(item.name, ChannelHistory(item))
            channel.last = item
            channel.add_gamma(row)
