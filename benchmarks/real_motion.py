"""Recorded motion with seeded noise added: no parameters, against filters tuned in hindsight."""

from math import factorial
from pathlib import Path

import common
import numpy as np
import rivals

from iwakf_ros import constant_velocity
from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

PENDULUM, DFKI = "pendulum_free_swing", "dfki_double_pendulum_driven"
PROTOCOL = [
    (PENDULUM, "angle", 0.002),
    *((DFKI, column, 0.005) for column in ("angle1", "angle2")),
    *(("tumvi_room4", column, 0.002) for column in "xz"),
    *(("tiago_arm", column, 0.002) for column in ("arm_1", "arm_3")),
]
OTHERS = [
    ("tumvi_room4", "y", 0.002),
    *(("tiago_arm", f"arm_{joint}", 0.002) for joint in (2, 4, 5, 6, 7)),
    ("tiago_arm", "torso_lift", 0.002),
]
SEEDS = range(5)


def kinematics(steps: rivals.Array, order: int) -> tuple[rivals.Array, rivals.Array]:
    """Return A and Q per step for white noise in the highest derivative. Time is in periods."""
    A, Q = np.zeros((2, len(steps), order, order))
    for i, j in np.ndindex(order, order):
        A[:, i, j] = steps ** (j - i) / factorial(j - i) if j >= i else 0
        a, b = order - 1 - i, order - 1 - j
        Q[:, i, j] = steps ** (a + b + 1) / ((a + b + 1) * factorial(a) * factorial(b))
    return A, Q


def score(
    data: Path, file: str, column: str, noise: float, seed: int, all_rivals: bool = False
) -> dict[str, float]:
    """Return each filter's position RMSE over the last 80%, in units of the added noise."""
    series = np.genfromtxt(data / "series" / f"{file}.csv", delimiter=",", names=True)
    times, truth = series["time"], series[column]
    y = truth + noise * np.random.RandomState(seed).standard_normal(len(truth))
    period = float(np.median(np.diff(times)))

    def best(positions: rivals.Array) -> float:
        errors = (positions.reshape(len(y), -1) - truth[:, None])[len(y) // 5 :]
        return float(np.sqrt((errors**2).mean(axis=0)).min() / noise)

    stream, rows = Estimator(ESTIMATOR.parse({})), zip(times.tolist(), y.tolist(), strict=True)
    results = [
        r for t, value in rows for r in stream.process(Sample(round(t * 1e9), ("a",), [value]))
    ]
    found = {"IWAKF": best(np.array([result.joint_state()[1] for result in results]))}
    uniform, stamped = np.ones(len(y)), np.diff(times, prepend=times[0] - period) / period
    for name, order in (("CV", 2), ("CA", 3)):
        levels = noise**2 * np.geomspace(0.01, 1.5, 60)[:, None, None] ** (2 * order)
        found[name] = min(
            best(rivals.white_filters(A, Q[:, None] * levels, noise**2, y)[..., 0])
            for A, Q in (kinematics(steps, order) for steps in (uniform, stamped))
        )
    if all_rivals:
        A, Q = kinematics(uniform, 2)
        found["matching"] = best(
            rivals.white_filters(A, Q[:1] * noise**2 * 1e-2, noise**2, y, 20)[..., 0]
        )
        found["offline"] = best(
            rivals.maximum_likelihood(constant_velocity(period), noise**2, y)[:, 0]
        )
    return found


if __name__ == "__main__":
    for columns in (PROTOCOL, OTHERS):
        rows, ratios = [], []
        for entry in columns:
            runs = [score(common.DATA, *entry, seed, True) for seed in SEEDS]
            mean = {key: float(np.mean([run[key] for run in runs])) for key in runs[0]}
            ratios.append([mean["IWAKF"] / mean[key] for key in list(mean)[1:]])
            rows.append([f"{entry[0].split('_')[0]} `{entry[1]}`", mean["IWAKF"], *ratios[-1]])
        rows.append(["**Geometric mean**", "", *np.exp(np.log(ratios).mean(axis=0)).tolist()])
        heading = ["Column", "RMSE / noise", "Over tuned CV", "Over tuned CA"]
        common.table([*heading, "Over covariance matching", "Over offline fit"], rows)
