"""Raw sensors beside an independent truth, with no parameter but the kind of quantity."""

import json
from importlib import import_module
from multiprocessing import Pool
from pathlib import Path

import common
import numpy as np

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

NEVER = 10**9
# Each mechanism, as the module of `core` and the constant that switches it off.
WITHOUT = {
    "nothing": ("engine", "_DOUBTED", 0.5),
    "the members beside the learned one": ("engine", "HANDOVER", np.eye(6)),
    "heavy tails in their weights": ("weighing", "_DEGREES", 50.0),
    "following the innovations' level": ("weighing", "_SCALE_MEMORY", NEVER),
    "following jumps": ("doubt", "_UNEXPLAINED", 0.0),
    "keeping a lasting error in the value": ("engine", "_LASTING", NEVER),
    "the pause at a still value": ("repeats", "_STILL", NEVER),
    "noticing a change of coloring": ("change", "_THRESHOLD", NEVER),
    "the limit on a burst's weight": ("learner", "_LOUDEST", NEVER),
    "the colored sensor": ("fit", "_ALLOWANCE", {True: -NEVER, False: -NEVER}),
    "the preference for smooth motion": ("fit", "_SMOOTHNESS", 0.0),
    "the charge against sensor noise": ("fit", "_ROUGH_CHARGE", 0.0),
}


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


def _switch_off(module: str, name: str, value: object) -> None:
    vars(import_module(f"iwakf_ros.core.{module}"))[name] = value


def _all(mechanism: str) -> list[dict[str, float]]:
    with Pool(initializer=_switch_off, initargs=WITHOUT[mechanism]) as pool:
        return pool.starmap(score, [(common.DATA, name) for name in peers(common.DATA)], 1)


def _overall(runs: list[dict[str, float]]) -> list[float]:
    cells = (
        (geometric_mean(runs, key), max(run.get(key, 0.0) for run in runs))
        for key in ("value", "velocity")
    )
    return [*next(cells), *next(cells), float(np.median([run["inside"] for run in runs]))]


if __name__ == "__main__":
    keys, runs = ("value", "tuned", "velocity", "inside"), _all("nothing")
    pairs = zip(peers(common.DATA), runs, strict=True)
    common.table(
        ["Sensor", "Value error / raw", "Tuned filter's", "Velocity error / tuned", "Within 2σ"],
        ([f"`{name}`", *(run.get(key, "") for key in keys)] for name, run in pairs),
    )
    common.table(
        ["Without", "Value / raw", "Worst", "Velocity / tuned", "Worst", "Median within 2σ"],
        ([name, *_overall(runs if name == "nothing" else _all(name))] for name in WITHOUT),
    )
