"""The paper's performance ratios, accumulated sample by sample."""

import math
from collections import deque

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.whiteness import whiteness
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario

FILTERS = ("standard", "known coloring", "IWAKF")
_TESTED = 1000


class Score:
    """Whole-state RMSE of an estimate, beside the fixed filters' on the same measurements."""

    def __init__(self, scenario: Scenario) -> None:
        self._fixed = FixedFilters(scenario)
        self.samples = 0
        self._squares = np.zeros(len(FILTERS))
        self._innovations: list[deque[float]] = [deque(maxlen=_TESTED) for _ in FILTERS]

    def filter(self, measurement: float) -> list[Array]:
        """Step the fixed filters, and return their states."""
        estimates = self._fixed.step(measurement)
        for recent, estimate in zip(self._innovations, estimates, strict=False):
            recent.append(estimate.innovation.item())
        return [estimate.state for estimate in estimates]

    def add_innovation(self, innovation: float) -> None:
        """Take one of the IWAKF's innovations."""
        self._innovations[-1].append(innovation)

    def add(self, states: list[Array], truth: Array) -> None:
        """Score one state from each of `FILTERS`."""
        self._squares += np.square(np.subtract(states, truth)).sum(axis=1)
        self.samples += 1

    def ratios(self) -> dict[str, float]:
        """Return PR_Aug and PR_IWAKF: each filter's RMSE over the standard filter's."""
        _, augmented, adaptive = np.sqrt(self._squares / (self._squares[0] or 1.0)).tolist()
        return {"PR_Aug": augmented, "PR_IWAKF": adaptive}

    def table(self) -> str:
        """Return the closing table."""
        lines = [f"{'filter':<16}{'RMSE':>9}{'PR':>8}  last {_TESTED} innovations"]
        ratios = self.ratios()
        rows = zip(FILTERS, self._squares, [1.0, *ratios.values()], self._innovations, strict=True)
        for name, square, ratio, recent in rows:
            test = whiteness(list(recent))
            verdict = f"{'white' if test.white else 'not white'} (p = {test.p_value:.2g})"
            verdict = verdict if test.samples >= 100 else "too few to test"
            lines.append(
                f"{name:<16}{math.sqrt(square / self.samples):>9.5f}{ratio:>8.3f}  {verdict}"
            )
        cost = ratios["PR_IWAKF"] / (ratios["PR_Aug"] or 1.0)
        lines.append(
            f"PR_Aug {ratios['PR_Aug']:.3f}, PR_IWAKF {ratios['PR_IWAKF']:.3f} over {self.samples} "
            f"samples: {cost:.3f} times the error of knowing the coloring"
        )
        return "\n".join(lines)
