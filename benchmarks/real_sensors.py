"""Raw sensors beside an independent truth, with no parameter but the kind of quantity."""

from pathlib import Path

import common
import numpy as np
import rivals
from real_motion import kinematics

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

RATES = ("broad_gyro", "wifibot_speed", "comma_wheel")
POSITIONS = ("uwb_indoor", "uwb_outdoor", "uwb_labyrinth")


def rms(error: rivals.Array) -> rivals.Array:
    """Return the RMS over the last 80% of the first axis."""
    return np.sqrt(np.nanmean(error[len(error) // 5 :] ** 2, axis=0))


def tuned(times: rivals.Array, y: rivals.Array, order: int) -> rivals.Array:
    """Return the states of white-noise filters: many process noises, on stamps and even steps."""
    period, levels = np.median(np.diff(times)), np.geomspace(1e-9, 1e3, 73)[:, None, None]
    readings = np.ones(len(y)), np.diff(times, prepend=times[0] - period) / period
    models = (kinematics(steps, order) for steps in readings)
    states = [rivals.white_filters(A, Q[:, None] * levels, 1.0, y) for A, Q in models]
    return np.concatenate(states, axis=1) / period ** np.arange(order)


def score(data: Path, name: str) -> dict[str, float]:
    """Return the errors over the raw sensor's and the tuned filter's, and the share within 2σ."""
    series = np.genfromtxt(data / "sensors" / f"{name}.csv", delimiter=",", names=True)
    times, y, truth, rate = series["time"], series["measured"], series["truth"], name in RATES
    stream = Estimator(ESTIMATOR.parse({"model.type": "constant_rate"} if rate else {}))
    rows = []
    for t, value in zip(times.tolist(), y.tolist(), strict=True):
        for result in stream.process(Sample(round(t * 1e9), ("a",), [value])):
            part = result.parts[0] if result.parts else None
            rows.append(
                (*part.value, *part.derivative, part.estimate.std[0, 0]) if part else rows[-1]
            )
    value, velocity, std = np.transpose(rows)
    rival, raw = tuned(times, y, 1 if rate else 2), rms(y - truth)
    scored = np.isfinite(truth) & (np.arange(len(y)) >= len(y) // 5)
    found = {
        "value": float(rms(value - truth) / raw),
        "tuned": float(rms(rival[..., 0] - truth[:, None]).min() / raw),
        "inside": float(np.mean((np.abs(value - truth) < 2 * std)[scored])),
    }
    if not rate:
        best = rms(rival[..., 1] - series["truth_rate"][:, None]).min()
        found["velocity"] = float(rms(velocity - series["truth_rate"]) / best)
    return found


def geometric_mean(runs: list[dict[str, float]], key: str) -> float:
    """Return the mean of the runs that have this figure."""
    return float(np.exp(np.mean(np.log([run[key] for run in runs if key in run]))))


if __name__ == "__main__":
    keys = "value", "tuned", "velocity"
    runs = {name: score(common.DATA, name) for name in RATES + POSITIONS}
    rows = [[f"`{n}`", *(run.get(k, "") for k in keys), run["inside"]] for n, run in runs.items()]
    means = [geometric_mean(list(runs.values()), key) for key in keys]
    inside = float(np.median([run["inside"] for run in runs.values()]))
    heading = [
        "Sensor",
        "Value error / raw",
        "Tuned filter's",
        "Velocity error / tuned",
        "Within 2σ",
    ]
    common.table(heading, [*rows, ["**Geometric mean, or median**", *means, inside]])
