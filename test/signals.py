"""Seeded signals, and short ways to run filters over them."""

import csv
from functools import cache

import numpy as np

from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import Sample

NOISE = 3e-4
START = 100 * 10**9
STEP = 10**7


@cache
def scenario_data(name, length, runs=1):
    """Return measurements (length, runs) and true states (length, runs, 2)."""
    return Scenario.named(name).simulate(length, list(range(runs)))


@cache
def known_coloring_states(name, length, runs=1):
    filters = FixedFilters(Scenario.named(name), runs)
    return np.array([filters.step(y)[1].state for y in scenario_data(name, length, runs)[0]])


def states(kalman, measurements):
    return np.array([kalman.step(y).state for y in measurements])


def rmse(estimates, truth):
    """Return the whole-state RMSE of each run."""
    return np.sqrt(((estimates - truth) ** 2).sum(axis=-1).mean(axis=0))


def swing(length, seed=0, noise=1e-3):
    """Return a smooth motion at 100 Hz, measured and true."""
    t = np.arange(length) * 0.01
    truth = 0.5 * np.sin(1.3 * t + seed) + 0.2 * np.sin(3.1 * t)
    return truth + noise * np.random.RandomState(seed).standard_normal(length), truth


def estimator(**parameters):
    """Return a stream estimator. Write a parameter's dots as double underscores."""
    return Estimator(ESTIMATOR.parse({k.replace("__", "."): v for k, v in parameters.items()}))


def feed(stream, values, stamps=None, names=("a",), first=0):
    """Process rows of values, by default 10 ms apart. Return the results that have estimates."""
    if stamps is None:
        stamps = START + STEP * np.arange(first, first + len(values))
    results = []
    for stamp, row in zip(stamps, values, strict=True):
        results += stream.process(Sample(int(stamp), tuple(names), np.ravel(row).tolist()))
    return [result for result in results if result.parts]


def positions(results):
    return np.array([result.joint_state()[1] for result in results])


def write_csv(path, **columns):
    length = len(next(iter(columns.values())))
    columns = {"time": [f"{k * 0.01:.2f}" for k in range(length)], **columns}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(np.asarray(c).tolist() for c in columns.values()), strict=True))
    return path


def read_estimates(folder):
    with (folder / "estimates.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    table = np.array([[float(cell or "nan") for cell in row] for row in rows])
    return dict(zip(header, table.T, strict=True))


def motion(t):
    """Return a smooth position and its velocity."""
    return np.sin(1.3 * t) + 0.3 * np.sin(3.1 * t + 1), 1.3 * np.cos(1.3 * t) + 0.93 * np.cos(
        3.1 * t + 1
    )


def rms(error):
    return float(np.sqrt(np.mean(np.square(error))))


def track(seconds, values, **parameters):
    """Return one channel's estimates and their derivatives, a row per sample, and the stream."""
    stream, rows = estimator(**parameters), []
    for t, y in zip(seconds, values, strict=True):
        for result in stream.process(Sample(START + round(t * 1e9), ("a",), [float(y)])):
            rows.append(
                [*result.parts[0].value, *result.parts[0].derivative] if result.parts else rows[-1]
            )
    return *np.transpose(rows), stream
