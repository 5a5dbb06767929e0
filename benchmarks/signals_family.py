"""Random single signals, to see how often the estimate is worse than the raw value."""

import argparse
from multiprocessing import Pool
from typing import NamedTuple

import common
import numpy as np
from scipy.signal import lfilter

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

SAMPLES = 1500
MOTIONS = ("waves", "smooth", "moves", "rough")


class Signal(NamedTuple):
    """One sensor's recording. A sample that was lost is NaN."""

    traits: dict[str, float]
    truth: np.ndarray
    measured: np.ndarray


def _colored(random: np.random.RandomState, poles: list[complex]) -> np.ndarray:
    found = lfilter([1.0], np.poly(poles).real, random.randn(SAMPLES + 500))[500:]
    return found / found.std()


def _motion(random: np.random.RandomState, kind: str, pace: float, rate: bool) -> np.ndarray:
    k = np.arange(SAMPLES)
    if kind == "waves":
        return sum(np.sin(pace * random.uniform(0.3, 1) * k + 7 * random.rand()) for _ in range(3))
    if kind == "smooth":
        return _colored(random, [1 - pace] * (3 - rate))
    if kind == "moves":
        goals = random.randn(SAMPLES)
        leg, part = np.divmod(k * pace / 6, 1)
        eased = (1 - np.cos(np.pi * np.minimum(2 * part, 1))) / 2
        return goals[leg.astype(int)] * (1 - eased) + goals[leg.astype(int) + 1] * eased
    if rate:
        return _colored(random, [1 - pace])
    # The paper's kind: a position whose velocity is driven by a resonant noise.
    pole = random.uniform(0.3, 0.9) * np.exp(1j * random.uniform(0, np.pi))
    return _colored(random, [1 - pace, 1 - pace, pole, pole.conjugate()])


def signal(seed: int) -> Signal:
    """Return a random motion, as a random sensor sees it."""
    random = np.random.RandomState(seed)

    def between(low: float, high: float, chance: float = 1.0) -> float:
        value = float(np.exp(random.uniform(np.log(low), np.log(high))))
        return value * (random.rand() < chance)

    traits = {
        "rate": random.rand() < 0.5,
        "motion": random.randint(len(MOTIONS)),
        "hz": between(5, 1000),
        "pace": between(0.003, 0.5),  # the motion's radians per sample
        "noise": between(1e-3, 0.5),  # over the motion's size
        "pole": 1 - between(0.02, 0.7) if random.rand() < 0.4 else 0.0,
        "quantum": between(0.5, 100, 0.3),  # over the noise
        "ripple": between(0.3, 3, 0.2),
        "outliers": between(0.002, 0.03, 0.3),
        "gaps": between(5, 150, 0.3),  # samples lost in every 400
        "drops": between(0.01, 0.2, 0.15),
    }
    k, noise = np.arange(SAMPLES), traits["noise"]
    truth = _motion(random, MOTIONS[traits["motion"]], traits["pace"], traits["rate"])
    error = _colored(random, [traits["pole"]])
    error += traits["ripple"] * np.sin(random.uniform(0.5, 3) * k)
    error += (random.rand(SAMPLES) < traits["outliers"]) * 30 * random.randn(SAMPLES)
    measured, step = truth + noise * error, min(noise * traits["quantum"], 0.5)
    measured = np.round(measured / step) * step if step else measured
    kept = (k % 400 < 400 - traits["gaps"]) & (random.rand(SAMPLES) >= traits["drops"])
    return Signal(traits, truth, np.where(kept, measured, np.nan))


def ratio(seed: int) -> float:
    """Return the RMS error over the raw one, in the last 80%."""
    traits, truth, measured = signal(seed)
    kept = np.flatnonzero(np.isfinite(measured))
    stream = Estimator(ESTIMATOR.parse({"model.type": "constant_rate"} if traits["rate"] else {}))
    values: list[float] = []
    for t, y in zip((kept / traits["hz"]).tolist(), measured[kept].tolist(), strict=True):
        for result in stream.process(Sample(10**9 + round(t * 1e9), ("a",), [y])):
            values.append(result.parts[0].value[0] if result.parts else values[-1])
    scored = slice(len(kept) // 5, len(values))
    errors = (np.array(v)[scored] - truth[kept][scored] for v in (values, measured[kept]))
    ours, raw = map(np.linalg.norm, errors)
    return float(ours / raw)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=600)
    parser.add_argument("--seed", type=int, default=50_000)
    options = parser.parse_args()
    with Pool() as pool:
        ratios = np.array(pool.map(ratio, range(options.seed, options.seed + options.count), 5))
    row = [len(ratios), float(np.mean(ratios <= 1.05)), float(np.median(ratios)), ratios.max()]
    common.table(["Signals", "Within 1.05 of raw", "Median", "Worst"], [row])
