"""Random single signals, to see how often the estimate is worse than the raw value."""

from multiprocessing import Pool

import common
import numpy as np
from scipy.signal import lfilter

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

SAMPLES = 1500


def signal(seed: int) -> tuple[dict[str, float], np.ndarray, np.ndarray, np.ndarray]:
    """Return a signal's traits, times, truth and measurements."""
    random = np.random.RandomState(seed)

    def between(low: float, high: float, chance: float = 1.0) -> float:
        value = float(np.exp(random.uniform(np.log(low), np.log(high))))
        return value * (random.rand() < chance)

    def colored(pole: float, order: int) -> np.ndarray:
        found = lfilter([1.0], np.poly([pole] * order), random.randn(SAMPLES + 500))[500:]
        return found / found.std()

    traits = {
        "rate": float(random.rand() < 0.5),
        "hz": between(5, 1000),
        "pace": between(0.003, 0.5),  # the motion's radians per sample
        "noise": between(1e-3, 0.5),  # over the motion's size
        "pole": 1 - between(0.02, 0.7) if random.rand() < 0.4 else 0.0,
        "quantum": between(0.5, 5, 0.25),  # over the noise
        "ripple": between(0.3, 3, 0.2),
        "outliers": between(0.002, 0.03, 0.3),
        "gaps": between(5, 150, 0.3),
    }
    k, pace, noise = np.arange(SAMPLES), traits["pace"], traits["noise"]
    waves = sum(np.sin(pace * random.uniform(0.3, 1) * k + random.uniform(0, 7)) for _ in range(3))
    truth = waves if random.rand() < 0.5 else colored(1 - pace, 3 - int(traits["rate"]))
    error = colored(traits["pole"], 1) + traits["ripple"] * np.sin(random.uniform(0.5, 3) * k)
    error += (random.rand(SAMPLES) < traits["outliers"]) * 30 * random.randn(SAMPLES)
    measured, step = truth + noise * error, noise * traits["quantum"]
    measured = np.round(measured / step) * step if step else measured
    kept = k % 400 < 400 - traits["gaps"]
    return traits, k[kept] / traits["hz"], truth[kept], measured[kept]


def ratio(seed: int) -> float:
    """Return the RMS error over the raw one, in the last 80%."""
    traits, times, truth, measured = signal(seed)
    stream = Estimator(ESTIMATOR.parse({"model.type": "constant_rate"} if traits["rate"] else {}))
    values: list[float] = []
    for t, y in zip(times.tolist(), measured.tolist(), strict=True):
        for result in stream.process(Sample(10**9 + round(t * 1e9), ("a",), [y])):
            values.append(result.parts[0].value[0] if result.parts else values[-1])
    scored = slice(len(truth) // 5, len(values))
    ours, raw = (
        np.linalg.norm((v - truth[: len(v)])[scored]) for v in (np.array(values), measured)
    )
    return float(ours / raw)


if __name__ == "__main__":
    with Pool() as pool:
        ratios = np.array(pool.map(ratio, range(1000, 1300), 5))
    row = [float(np.mean(ratios <= 1.05)), float(np.median(ratios)), float(ratios.max())]
    common.table(["Share of 300 within 1.05 of raw", "Median", "Worst"], [row])
