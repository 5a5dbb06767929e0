"""Seeded runs of a scenario, all at once along the filters' channel axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring
from iwakf_ros.core.iwakf import IWAKF
from iwakf_ros.core.whiteness import whiteness
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario

STRIDE = 50


@dataclass(frozen=True)
class Runs:
    """The first axis of `rmse` and `autocorrelation` follows `score.FILTERS`."""

    scenario: Scenario
    rmse: Array
    """(filters, runs)"""
    autocorrelation: Array
    """(filters, runs, lags), over the second half."""
    band: float
    gamma: Array
    """(samples / STRIDE, runs, 4)"""
    learned: list[Coloring]


def run(
    scenario: Scenario, samples: int, seeds: list[int], advance: Callable[[int], object]
) -> Runs:
    """Run the three filters, calling `advance` with the number of samples done since last time."""
    y, x = scenario.simulate(samples, seeds)
    fixed = FixedFilters(scenario, len(seeds))
    adaptive = IWAKF(scenario.plant, scenario.noise_std**2, channels=len(seeds))
    squares, innovations, gamma = np.zeros((3, len(seeds))), np.empty((samples, 3, len(seeds))), []
    for k in range(samples):
        for i, estimate in enumerate((*fixed.step(y[k]), adaptive.step(y[k]))):
            squares[i] += ((estimate.state - x[k]) ** 2).sum(axis=1)
            innovations[k, i] = estimate.innovation[:, 0]
        if k % STRIDE == 0:
            gamma.append(adaptive.gamma)
            advance(min(STRIDE, samples - k))
    tests = [
        [whiteness(z) for z in each] for each in innovations[samples // 2 :].transpose(1, 2, 0)
    ]
    return Runs(
        scenario,
        np.sqrt(squares / samples),
        np.array([[test.autocorrelation for test in each] for each in tests]),
        tests[0][0].band,
        np.array(gamma),
        [adaptive.coloring(i) for i in range(len(seeds))],
    )
