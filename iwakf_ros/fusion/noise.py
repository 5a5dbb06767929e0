"""An aid's noise: a white part plus a colored part, which is a first-order Gauss-Markov process.

The colored part is a state of the bank, which whitens the innovations. Its coloring is the ratio of
the two parts and the correlation time: see `coloring.py`. Each member adapts the white variance so
that its own NIS has the expected size.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.robust import TYPICAL, follow
from iwakf_ros.fusion import coloring
from iwakf_ros.fusion.coloring import RATIO, TIME, Whitening
from iwakf_ros.fusion.constants import Constants, NoisePrior
from iwakf_ros.fusion.kalman import predict_gauss_markov
from iwakf_ros.fusion.mixture import add_log_likelihood
from iwakf_ros.fusion.state import Bank, Hyperparameter, append_state, diagonal

# A standard deviation below this multiple of the prior's minimum only reflects that minimum.
_NEAR_MINIMUM = 1.5


class NoiseModel(NamedTuple):
    """The fixed description of one aid's noise."""

    name: str
    """The prefix of the names under which its parameters are stored."""
    prior: NoisePrior
    angular: bool
    """Whether it uses the hyperparameters for angles, instead of those for distances."""
    bounded: bool = False
    """Whether its error is bounded: see `max_white_over_scatter` and `max_error_sigmas`."""

    def average_coloring(self, bank: Bank) -> Array:
        """Return each row's hyperparameters as a coloring, (rows, 2)."""
        if self.angular:
            ratio, time = Hyperparameter.ANGLE_COLORED_RATIO, Hyperparameter.ANGLE_CORRELATION_TIME
        else:
            ratio, time = Hyperparameter.COLORED_RATIO, Hyperparameter.CORRELATION_TIME
        ratios = bank.hyperparameter(ratio, self.prior.colored_ratio)
        times = bank.hyperparameter(time, self.prior.correlation_time)
        return np.log(np.column_stack([ratios, times]))


class Noise(NamedTuple):
    """The current estimate of one aid's noise."""

    model: NoiseModel
    colored_states: slice
    """One state for each axis."""
    white_variance: Array
    """(rows,). The mean over the axes."""
    coloring: Array
    """(rows, 2). See `coloring.RATIO` and `coloring.TIME`."""
    whitening: Whitening
    stated_variance: float
    """The mean over the axes that the sensor last stated, or 0 if it never has."""
    scatter: float = math.inf
    """Half the variance of the steps between the errors of successive readings, or infinity
    before the first. It estimates the white variance without any noise model."""
    samples: float = 0.0
    """The effective number of readings behind `white_variance`."""

    @property
    def axes(self) -> int:
        """The number of measured axes."""
        return self.colored_states.stop - self.colored_states.start

    @property
    def variance_ratio(self) -> Array:
        """The colored variance divided by the white variance, (rows,)."""
        return np.exp(2 * self.coloring[:, RATIO])

    @property
    def total_variance(self) -> Array:
        """The white plus the colored variance, (rows,)."""
        return self.white_variance * (1 + self.variance_ratio)

    def white_variances(self, stated: Sequence[float]) -> Array:
        """Return R's diagonal, (rows, axes), in the proportions that a reading states."""
        mean = _mean_variance(stated)
        return self.white_variance[:, None] * [v / mean if mean else 1.0 for v in stated]

    def is_stated_credible(self, constants: Constants) -> bool:
        """Return whether the sensor states a variance that is not far below its scatter."""
        return self.stated_variance > self._known_scatter() / constants.max_scatter_over_stated

    def max_colored_error(self, inertial: bool, constants: Constants) -> Array | float:
        """Return the bound on the norm of the colored part, for all rows or for each."""
        if self.is_stated_credible(constants):
            return constants.max_error_sigmas * math.sqrt(self.stated_variance)
        if inertial:
            return constants.inertial_max_error_sigmas * np.sqrt(self.total_variance)
        return constants.max_error_sigmas * math.sqrt(self.total_variance.max())

    def bias_variance(self, constants: Constants) -> float:
        """Return the variance of a constant bias, which only the stated variance can reveal."""
        # Twice the scatter is a margin for the noise of that estimate.
        unexplained = max(self.stated_variance - 2 * self._known_scatter(), 0.0)
        return constants.bias_share_of_stated * unexplained

    def _known_scatter(self) -> float:
        return self.scatter if self.scatter < math.inf else 0.0


def initialize(
    bank: Bank, model: NoiseModel, stated: Sequence[float], known: Mapping[str, float]
) -> tuple[Bank, Noise]:
    """Return the bank with a colored state for each axis, and the first estimate of the noise.

    `stated` holds the first reading's variances, and `known` what an earlier run learned.
    """
    stated_variance, first_state = _mean_variance(stated), bank.size
    std = known.get(f"{model.name}_noise", math.sqrt(stated_variance) or model.prior.initial_std)
    for _ in stated:
        bank, _ = append_state(bank, 0.0)
    # An earlier run's coloring is a log-normal prior over the members, and starts the whitening.
    average, shift = model.average_coloring(bank), [0.0, 0.0]
    for column, suffix, unit in ((RATIO, "color", std), (TIME, "seconds", 1.0)):
        if earlier := known.get(f"{model.name}_{suffix}"):
            distance = math.log(earlier / unit) - average[:, column]
            bank, shift[column] = add_log_likelihood(bank, -(distance**2) / 2), distance.mean()
    whitening = coloring.start_whitening(bank.rows, len(stated), shift)
    states, white = slice(first_state, bank.size), np.full(bank.rows, std**2)
    return bank, Noise(model, states, white, average, whitening, stated_variance)


def predict(
    bank: Bank, noise: Noise, stated: Sequence[float], dt: float, repeated: bool
) -> tuple[Bank, Noise, Array]:
    """Propagate the colored states over the `dt` seconds since the aid's last reading.

    Return the bank, the noise under the new reading's stated variances, and the variance that was
    added to the colored states, (rows,). `repeated` says that the reading equals the last.
    """
    ratio, states = noise.variance_ratio, noise.colored_states
    previous = noise.white_variance * ratio
    noise = _apply_stated(bank, noise, _mean_variance(stated) or noise.stated_variance, repeated)
    stationary = noise.white_variance * ratio

    # c' = a c + w, with a = exp(-dt / τ). A rise of the stationary variance is added at once.
    a = np.exp(-dt * np.exp(-noise.coloring[:, TIME]))
    driving: Array = stationary * (1 - a * a) + a * a * np.maximum(stationary - previous, 0.0)
    # After a fall, the state is shrunk, so that the next innovations correct the pose instead.
    current = diagonal(bank.covariance)[:, states].max(1)
    limit = bank.constants.max_colored_variance_ratio * stationary
    shrinkage = np.sqrt(np.minimum(1.0, limit / (current + 1e-30)))
    return predict_gauss_markov(bank, states, a * shrinkage, driving), noise, driving


def adapt(noise: Noise, nis: Array, squared_step: float, constants: Constants) -> Noise:
    """Return the noise after a reading, given each row's NIS and `gating.squared_step`."""
    noise = _with_scatter(noise, squared_step, constants)
    white = follow(noise.white_variance, nis, 1 / (noise.samples + 1), noise.axes)
    if noise.model.bounded:
        own = max(noise.scatter, noise.stated_variance)
        white = np.minimum(white, constants.max_white_over_scatter * own)
    return noise._replace(white_variance=white)


def recolor(
    bank: Bank, noise: Noise, normalized: Array, peers: Sequence[Noise], period: float
) -> Noise:
    """Return the noise after a step of whitening, given each row's normalized innovation.

    `peers` are the noises of the other aids of the same quantity.
    """
    others = [peer.whitening for peer in peers]
    whitening = coloring.whiten(noise.whitening, normalized, others, bank.constants)
    average = noise.model.average_coloring(bank)
    new = coloring.with_fixed_average(average, whitening, others)
    before, after = (coloring.innovation_over_white(c, period) for c in (noise.coloring, new))
    white = noise.white_variance * before / after
    return noise._replace(white_variance=white, coloring=new, whitening=whitening)


def raise_to_scatter(noise: Noise, squared_step: float, constants: Constants) -> Noise:
    """Return the noise after a rejected reading: the white variance is at least the scatter."""
    noise = _with_scatter(noise, squared_step, constants)
    return noise._replace(white_variance=np.maximum(noise.white_variance, noise.scatter))


def restart_adaptation(noise: Noise) -> Noise:
    """Return the noise with its estimate counted as one reading, so that it adapts quickly."""
    return noise._replace(samples=min(noise.samples, 1.0))


def adopt_total_variance(noise: Noise, rows: Array) -> Noise:
    """Return the noise with the total variance of the given rows, and each row's own coloring."""
    return noise._replace(white_variance=noise.total_variance[rows] / (1 + noise.variance_ratio))


def select_rows(noise: Noise, rows: Array) -> Noise:
    """Return the noise for a bank of the given rows."""
    return noise._replace(
        white_variance=noise.white_variance[rows],
        coloring=noise.coloring[rows],
        whitening=noise.whitening.select_rows(rows),
    )


def learned(bank: Bank, noise: Noise, probabilities: Array) -> dict[str, float]:
    """Return the white standard deviation, and the hyperparameters that the data have narrowed.

    They are stored as `_noise`, `_color` (the colored standard deviation) and `_seconds` (the
    correlation time). Each is a geometric mean under the model probabilities.
    """
    model = noise.model
    white_std = math.exp(probabilities @ np.log(noise.white_variance) / 2)
    if white_std < _NEAR_MINIMUM * model.prior.min_std:
        return {}
    found = {f"{model.name}_noise": white_std}
    means = probabilities @ noise.coloring
    variances = probabilities @ (noise.coloring - means) ** 2
    shown = variances < bank.constants.learned_variance_ratio * model.average_coloring(bank).var(0)
    for column, suffix, unit in ((RATIO, "color", white_std), (TIME, "seconds", 1.0)):
        if shown[column]:
            found[f"{model.name}_{suffix}"] = unit * math.exp(means[column])
    return found


def _with_scatter(noise: Noise, squared_step: float, constants: Constants) -> Noise:
    """Update the scatter, a running geometric mean that is corrected for a χ² distribution's."""
    axes, samples = noise.axes, min(noise.samples + 1, constants.noise_memory)
    sample = squared_step / (2 * axes) + noise.model.prior.min_std**2
    scatter = sample if noise.scatter == math.inf else noise.scatter
    scatter *= (axes * sample / scatter / TYPICAL[axes]) ** (1 / (samples + 1))
    return noise._replace(scatter=scatter, samples=samples)


def _apply_stated(bank: Bank, noise: Noise, stated: float, repeated: bool) -> Noise:
    """Scale the white variance with changes of the stated variance, and bound it by that."""
    constants = bank.constants
    if stated != noise.stated_variance:
        factor = stated / noise.stated_variance if noise.stated_variance else 1.0
        samples = noise.samples * min(factor, 1 / factor)
        noise = noise._replace(
            white_variance=noise.white_variance * factor,
            stated_variance=stated,
            scatter=noise.scatter * factor,
            samples=samples,
        )
    white = noise.white_variance
    if stated:
        total_over_white = 1 + noise.variance_ratio
        if noise.is_stated_credible(constants):
            excess = bank.hyperparameter(
                Hyperparameter.STD_OVER_STATED, constants.max_std_over_stated
            )
            white = np.minimum(white, stated * excess**2 / total_over_white)
        if noise.scatter == math.inf:
            # Until the scatter is known, the stated variance is a lower bound. A value that never
            # changes has no white noise, though, and leaves only `bias_variance`.
            if repeated:
                white = white * (1 - constants.repeated_variance_decay)
            else:
                white = np.maximum(white, stated / total_over_white)
    return noise._replace(white_variance=np.maximum(white, noise.model.prior.min_std**2))


def _mean_variance(variances: Sequence[float]) -> float:
    """Return the mean of the stated variances, or 0 unless every axis states one."""
    return sum(variances) / len(variances) if all(variances) else 0.0
