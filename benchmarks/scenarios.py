"""SF1-3 and switching: accuracy beside the rivals, and the honesty of the statistics."""

import common
import numpy as np
import rivals

from iwakf_ros import IWAKF, whiteness
from iwakf_ros.core.paper import PaperFilter
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario

SAMPLES, SEEDS = 20_000, list(range(100, 110))


def measure(name: str) -> tuple[list[object], list[object]]:
    """Return a row of each table."""
    scenario = Scenario.named(name)
    plant, R, runs = scenario.plant, scenario.noise_std**2, len(SEEDS)
    y, x = scenario.simulate(SAMPLES, SEEDS)
    fixed = FixedFilters(scenario, runs)
    told, untold = IWAKF(plant, R, channels=runs), IWAKF(plant, channels=runs)
    states, nees, verdicts, early = [], [], [], []
    for k in range(SAMPLES):
        estimates = *fixed.step(y[k]), told.step(y[k]), untold.step(y[k])
        states.append([estimate.state for estimate in estimates])
        if k < 500:
            early.append(estimates[0].innovation[:, 0])
        if k >= 2000:
            error = (estimates[3].state - x[k])[..., None]
            nees.append(
                np.sum(error * np.linalg.solve(estimates[3].covariance, error)) / (2 * runs)
            )
        if k % 100 == 0 and k >= 300:
            verdicts += [not untold.whiteness(run).white for run in range(runs)]
    standard, known, with_noise, without = np.swapaxes(states, 0, 1)

    def ratio(found: rivals.Array) -> float:
        ours, best = (np.sqrt(((s - x) ** 2).sum(axis=2).mean(axis=0)) for s in (found, known))
        return float(np.mean(ours / best))

    A, Q = np.tile(plant.A, (SAMPLES, 1, 1)), np.tile(plant.B @ plant.B.T * 0.01, (runs, 1, 1))
    tuned = min(ratio(rivals.white_filters(A, q * Q, R, y)) for q in np.geomspace(0.003, 10, 15))
    matching = ratio(rivals.white_filters(A, Q, R, y, memory=100))
    offline = ratio(np.stack([rivals.maximum_likelihood(plant, R, run) for run in y.T], axis=1))
    plain = [PaperFilter(plant.A, plant.B, plant.C, R, 0.1) for _ in SEEDS]
    paper = ratio(np.array([[one.step(v) for one, v in zip(plain, row, strict=True)] for row in y]))
    caught = sum(not whiteness(run).white for run in np.transpose(early))
    return (
        [name, ratio(with_noise), ratio(without), paper, ratio(standard), tuned, matching, offline],
        [name, float(np.mean(nees)), f"{np.mean(verdicts):.2%}", f"{caught} of {runs}"],
    )


if __name__ == "__main__":
    accuracy, honesty = zip(*map(measure, ("sf1", "sf2", "sf3", "switching")), strict=True)
    heading = ["IWAKF", "IWAKF, R learned too", "`paper.py`", "Standard", "Best-tuned white"]
    common.table(["", *heading, "Covariance matching", "Offline likelihood fit"], accuracy)
    heading = ["NEES per state", 'Time "not white"', "Standard filter caught by sample 500"]
    common.table(["", *heading], honesty)
