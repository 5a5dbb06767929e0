"""Random stable colorings, learned from guesses that are far off."""

import argparse
from functools import cache

import common
import numpy as np
import rivals

from iwakf_ros import IWAKF, AugmentedKalmanFilter, Coloring, pendulum
from iwakf_ros.scenarios.scenario import Scenario

NOISE = 3e-4


def draw(random: np.random.RandomState) -> Coloring:
    """Return white noise (10%), two real poles (25%) or a pair, with a zero in (-1, 1)."""
    kind, zero = random.rand(), random.uniform(-1, 1)
    if kind < 0.1:
        return Coloring.from_poles([0, 0], std=0.1)
    if kind < 0.35:
        return Coloring.from_poles(random.uniform(-0.98, 0.98, 2), [zero], std=0.1)
    pole = 0.98 * np.sqrt(random.rand()) * np.exp(1j * np.pi * random.rand())
    return Coloring.from_poles([pole, pole.conjugate()], [zero], std=0.1)


@cache
def simulate(coloring: Coloring, seed: int) -> tuple[rivals.Array, rivals.Array, float]:
    """Return measurements, true states and the known-coloring filter's squared error."""
    y, x = Scenario(pendulum(), [coloring], NOISE).simulate(10_000, [seed])
    known = rivals.run(AugmentedKalmanFilter(pendulum(), coloring, NOISE**2), y[4000:])
    return y[:, 0], x[:, 0], float(((known - x[4000:, 0])[1000:] ** 2).sum())


def ratios(
    count: int,
    seed: int,
    guess: float | None,
    noise_known: bool,
    colorings: list[Coloring] | None = None,
) -> rivals.Array:
    """Return each run's RMSE over the known-coloring filter's, on samples 5,000 to 10,000."""
    random = np.random.RandomState(seed)
    colorings = colorings or [draw(random) for _ in range(count)]
    y, x, known = zip(*(simulate(c, 1000 * seed + i) for i, c in enumerate(colorings)), strict=True)
    kalman = IWAKF(pendulum(), NOISE**2 if noise_known else None, process_std=guess, channels=count)
    errors = rivals.run(kalman, np.transpose(y)) - np.swapaxes(x, 0, 1)
    return np.sqrt((errors[5000:] ** 2).sum(axis=(0, 2)) / known)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=7)
    options = parser.parse_args()
    rows = []
    for noise_known in (True, False):
        for label, guess in (
            ("100 times too small", 1e-3),
            ("none", None),
            ("100 times too large", 10),
        ):
            found = ratios(options.count, options.seed, guess, noise_known)
            noise = "given" if noise_known else "learned"
            rows.append([noise, label, found.mean(), found.max(), int((found > 1.02).sum())])
    common.table(["Sensor noise", "Guess of σv", "Mean", "Worst", "Runs above 1.02"], rows)
