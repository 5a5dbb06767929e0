"""Each channel's health over a whole recording, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.whiteness import whiteness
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
    gamma: list[tuple[int, tuple[float, ...]]] = field(default_factory=list)
    """By row."""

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
            rival = whiteness(item.white_filter_innovations, len(item.test.autocorrelation))
            self.tests += 1
            self.passed += item.test.white
            self.white_filter_passed += rival.white
            self.nis += item.test.nis
            self.samples += item.test.samples
            self.after = self.after + item.test.autocorrelation
            self.before = self.before + rival.autocorrelation

    def autocorrelations(self) -> tuple[Array, Array, float]:
        """Return the mean before and after, and the 95% band of one test."""
        band = 1.96 / np.sqrt(self.samples / self.tests)
        return np.divide(self.before, self.tests), np.divide(self.after, self.tests), band


class History:
    """Looks at the estimator at regular rows."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self.channels: dict[str, ChannelHistory] = {}
        self._stride = _TEST_EVERY

    def visit(self, row: int) -> None:
        """Call this after each row."""
        if row % _TEST_EVERY == 0 or row in (64, 128, 256):
            if row > _MAX_POINTS * self._stride:
                self._stride *= 2
                for channel in self.channels.values():
                    channel.gamma = [p for p in channel.gamma if p[0] % self._stride == 0]
            self._look(row, row < _TEST_EVERY or row % self._stride == 0)
            for channel in self.channels.values() if row % _TEST_EVERY == 0 else ():
                channel.test()

    def finish(self, row: int) -> None:
        """Take in the rows since the last test."""
        self._look(row, True)
        for channel in self.channels.values():
            if not channel.tests or row % _TEST_EVERY >= _TEST_EVERY // 2:
                channel.test()

    def _look(self, row: int, keep_gamma: bool) -> None:
        for item in self._estimator.health():
            channel = self.channels.setdefault(item.name, ChannelHistory(item))
            channel.last = item
            if keep_gamma:
                channel.gamma.append((row, item.gamma))
