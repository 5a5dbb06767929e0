"""`iwakf compare`: the paper's three result figures from our own runs, and two more."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from iwakf_ros.core.adaptive.parameters import Layout
from iwakf_ros.parameters.schema import InputError, Parameter
from iwakf_ros.scenarios import monte_carlo
from iwakf_ros.scenarios.monte_carlo import Runs
from iwakf_ros.scenarios.scenario import Scenario
from iwakf_ros.scenarios.score import FILTERS

_COLORS = ("#d55e00", "#009e73", "#0072b2", "#cc79a7")
_NAMES = ("poles", "performance_ratio", "autocorrelation", "gamma", "spectrum", "overview")


def draw(folder: Path, runs: int, samples: int, seed: int, overwrite: bool) -> str:
    """Write the figures as PNG files, and return a table of the performance ratios."""
    Parameter("--runs", 0, "", 1, 200).parse(runs)
    Parameter("--samples", 0, "", 200, 200_000).parse(samples)
    Parameter("--seed", 0, "", 0, 4e9).parse(seed)
    paths = [folder / f"{name}.png" for name in _NAMES]
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another folder, or give --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    seeds = list(range(seed, seed + runs))
    with tqdm(total=3 * samples, unit=" samples", leave=False, mininterval=0.5) as bar:
        results = {
            name.upper(): monte_carlo.run(Scenario.named(name), samples, seeds, bar.update)
            for name in ("sf1", "sf2", "sf3")
        }

    figures = [_figure(5.5, 5.5), _figure(6, 4), *(_figure(12, 3.6) for _ in range(4))]
    _poles(figures[0].subplots(), results)
    _ratios(figures[1].subplots(), results)
    for figure, panel in zip(figures[2:5], (_autocorrelation, _gamma, _spectrum), strict=True):
        for axes, (name, result) in zip(figure.subplots(1, 3), results.items(), strict=True):
            panel(axes, name, result)
    left, middle, right = figures[5].subplots(1, 3)
    _ratios(left, results)
    _autocorrelation(middle, "SF3", results["SF3"])
    _spectrum(right, "SF3", results["SF3"])
    for figure, path in zip(figures, paths, strict=True):
        figure.savefig(path, dpi=110)

    lines = [f"{runs} runs of {samples} samples", "      PR_Aug          PR_IWAKF"]
    for name, result in results.items():
        ratios = result.rmse[1:] / result.rmse[0]
        lines.append(f"{name}   " + "   ".join(f"{r.mean():.3f} ± {r.std():.3f}" for r in ratios))
    return "\n".join([*lines, f"Figures: {folder}"])


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), constrained_layout=True)


def _poles(axes: Any, results: dict[str, Runs]) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, color="0.7", linewidth=1)
    for (name, result), color in zip(results.items(), _COLORS, strict=False):
        learned = np.concatenate([coloring.poles for coloring in result.learned])
        axes.plot(learned.real, learned.imag, ".", color=color, alpha=0.6, label=f"{name}, learned")
    true = np.concatenate([result.scenario.colorings[0].poles for result in results.values()])
    axes.plot(true.real, true.imag, "kx", markersize=13, markeredgewidth=0.8, label="true")
    axes.set(
        aspect="equal", xlabel="real", ylabel="imaginary", title="Poles of the coloring filter"
    )
    axes.legend(loc="center")


def _ratios(axes: Any, results: dict[str, Runs]) -> None:
    places = np.arange(len(results))
    for i, label in ((1, "PR$_{Aug}$: told the coloring"), (2, "PR$_{IWAKF}$: learns it")):
        ratios = np.array([result.rmse[i] / result.rmse[0] for result in results.values()])
        mean, at = ratios.mean(axis=1), places + 0.38 * (i - 1.5)
        bars = axes.bar(
            at, mean, 0.36, yerr=ratios.std(axis=1), color=_COLORS[i], capsize=3, label=label
        )
        axes.bar_label(bars, fmt="%.3f", padding=2, fontsize=9)
    axes.axhline(1, color=_COLORS[0], label="standard filter")
    axes.set(xticks=places, xticklabels=list(results), ylim=(0, 1.05))
    axes.set(ylabel="RMSE over the standard filter's", title="Performance ratio, mean ± std")
    axes.legend(loc="upper right", bbox_to_anchor=(1, 0.95), fontsize=9, frameon=False)


def _autocorrelation(axes: Any, name: str, result: Runs) -> None:
    lags = np.arange(1, result.autocorrelation.shape[2] + 1)
    axes.axhspan(-result.band, result.band, color="0.85", label="95% band of one run")
    for label, runs, color, style in zip(
        FILTERS, result.autocorrelation, _COLORS, ("o-", "s-", ".-"), strict=False
    ):
        axes.plot(
            lags, runs.mean(axis=0), style, color=color, markersize=5, linewidth=1, label=label
        )
    axes.set(xlabel="lag", xticks=[1, 5, 10, 15, 20], title=f"{name}: innovation autocorrelation")
    axes.legend(fontsize=9, frameon=False, loc="lower right")


def _gamma(axes: Any, name: str, result: Runs) -> None:
    layout = Layout(2, 1, 1)
    theta = np.zeros(layout.size)
    theta[layout.motion] = layout.encode(result.scenario.colorings[0])
    true = layout.gamma(theta)[0]
    at = monte_carlo.STRIDE * np.arange(1, len(result.gamma))
    low, middle, high = np.percentile(result.gamma[1:], [10, 50, 90], axis=1)
    for i, color in enumerate(_COLORS):
        axes.fill_between(at, low[:, i], high[:, i], color=color, alpha=0.2, linewidth=0)
        axes.plot(at, middle[:, i], color=color, label=f"γ{i}")
        axes.axhline(true[i], color=color, linestyle=":", linewidth=1)
    axes.set(xscale="log", xlabel="sample", title=f"{name}: γ (10-90%, true dotted)")
    axes.margins(y=0.2)
    axes.legend(ncol=4, fontsize=9, frameon=False, loc="upper center")


def _spectrum(axes: Any, name: str, result: Runs) -> None:
    degrees = np.linspace(0, 180, 361)
    radians = np.radians(degrees)
    for i, coloring in enumerate(result.learned):
        label = None if i else "learned, each run"
        axes.plot(degrees, coloring.spectrum(radians), color=_COLORS[2], alpha=0.3, label=label)
    axes.plot(degrees, result.scenario.colorings[0].spectrum(radians), "k--", label="true")
    axes.set(yscale="log", xlabel="degrees per sample", title=f"{name}: disturbance spectrum |H|²")
    axes.legend(fontsize=9, frameon=False, loc="upper left")
