"""The cost of a whole adaptive step, beside filterpy's fixed step in alternating slices."""

import time

import common
import numpy as np

from iwakf_ros import IWAKF
from iwakf_ros.scenarios.scenario import Scenario

SLICE = 1000


def measure(channels: int, marks: list[int]) -> list[list[object]]:
    """Return a row for the first `mark` samples of one run, for each mark."""
    scenario = Scenario.named("sf1")
    sources = [scenario.samples(seed) for seed in range(channels)]
    kalman = IWAKF(scenario.plant, channels=None if channels == 1 else channels)
    times, peer, rows = np.ones(marks[-1]), 0.0, []
    for start in range(0, marks[-1], SLICE):
        measurements = np.array([[next(source)[0] for source in sources] for _ in range(SLICE)])
        peer += common.peer_seconds(SLICE) * SLICE
        for k, y in enumerate(measurements, start):
            before = time.perf_counter()
            estimate = kalman.step(y)
            times[k] = time.perf_counter() - before
        if (done := start + SLICE) in marks:
            memory, positive = (
                common.resident_megabytes(),
                np.linalg.eigvalsh(estimate.covariance).min() > 0,
            )
            mean, tail = 1e6 * times[:done].mean(), 1e6 * np.percentile(times[:done], 99.9)
            ratio = f"{times[:done].sum() / peer / channels:.2f}"
            rows.append(
                [
                    channels,
                    f"{done:,}",
                    ratio,
                    f"{mean:.0f}",
                    f"{tail:.0f}",
                    f"{memory:.0f}",
                    positive,
                ]
            )
    return rows


if __name__ == "__main__":
    heading = ["Channels", "Samples", "Over filterpy, per channel", "Mean µs", "99.9% µs", "MB"]
    rows = measure(1, [20_000, 100_000, 1_000_000]) + measure(12, [20_000, 100_000])
    common.table([*heading, "Covariance positive"], rows)
