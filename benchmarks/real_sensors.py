"""Raw sensors beside an independent truth, with no parameter but the kind of quantity."""

import json
from multiprocessing import Pool
from pathlib import Path

import common
import numpy as np

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample


def rms(error: np.ndarray) -> float:
    """Return the RMS over the last 80%."""
    return float(np.sqrt(np.nanmean(error[len(error) // 5 :] ** 2)))


def peers(data: Path) -> dict[str, dict]:
    """Return by sensor whether it is a rate, and the tuned filter's errors."""
    return json.loads((data / "sensors/tuned.json").read_text())


def score(data: Path, name: str) -> dict[str, float]:
    """Return the errors over the raw sensor's and the tuned filter's, and the share within 2σ."""
    series = np.genfromtxt(data / "sensors" / f"{name}.csv", delimiter=",", names=True)
    times, y, truth, peer = series["time"], series["measured"], series["truth"], peers(data)[name]
    stream = Estimator(ESTIMATOR.parse({"model.type": "constant_rate"} if peer["rate"] else {}))
    rows = []
    for t, value in zip(times.tolist(), y.tolist(), strict=True):
        for result in stream.process(Sample(round(t * 1e9), ("a",), [value])):
            part = result.parts[0] if result.parts else None
            rows.append(
                (*part.value, *part.derivative, part.estimate.std[0, 0]) if part else rows[-1]
            )
    value, velocity, std = np.transpose(rows)
    scored = np.isfinite(truth) & (np.arange(len(y)) >= len(y) // 5)
    found = {
        "value": rms(value - truth) / rms(y - truth),
        "tuned": peer["tuned_value"],
        "inside": float(np.mean((np.abs(value - truth) < 2 * std)[scored])),
    }
    if not peer["rate"]:
        found["velocity"] = rms(velocity - series["truth_rate"]) / peer["tuned_velocity"]
    return found


def geometric_mean(runs: list[dict[str, float]], key: str) -> float:
    """Return the mean of the runs that have this figure."""
    return float(np.exp(np.mean(np.log([run[key] for run in runs if key in run]))))


def overall(runs: list[dict[str, float]]) -> list[float]:
    """Return the mean and the worst of value and velocity, and the median share within 2σ."""
    cells = (
        (geometric_mean(runs, key), max(run.get(key, 0.0) for run in runs))
        for key in ("value", "velocity")
    )
    return [*next(cells), *next(cells), float(np.median([run["inside"] for run in runs]))]


if __name__ == "__main__":
    keys = "value", "tuned", "velocity", "inside"
    with Pool() as pool:
        runs = pool.starmap(score, [(common.DATA, name) for name in peers(common.DATA)], 1)
    pairs = zip(peers(common.DATA), runs, strict=True)
    common.table(
        ["Sensor", "Value error / raw", "Tuned filter's", "Velocity error / tuned", "Within 2σ"],
        ([f"`{name}`", *(run.get(key, "") for key in keys)] for name, run in pairs),
    )
    heading = ["Value / raw", "Worst", "Velocity / tuned", "Worst", "Median within 2σ"]
    common.table(heading, [overall(runs)])
