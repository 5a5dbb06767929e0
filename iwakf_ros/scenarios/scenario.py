"""The paper's pendulum under colored noise, and the fixed filters that it is judged against."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.core.kalman import AugmentedKalmanFilter, KalmanFilter
from iwakf_ros.core.plant import Plant
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import SIMULATOR, Settings
from iwakf_ros.stream.model import pendulum

JOINT = "pendulum"
SAMPLES_PER_COLORING = 5000
_POLE_DEGREES = {"sf1": [100], "sf2": [130], "sf3": [145], "switching": [100, 145, 20, 130]}


@dataclass(frozen=True)
class Scenario:
    """A plant, the colorings that take turns on it, and its sensor noise."""

    plant: Plant
    colorings: list[Coloring]
    noise_std: float
    initial_angle: float = 0.0

    @classmethod
    def named(cls, name: str) -> "Scenario":
        """Return sf1, sf2, sf3 or switching with the default constants."""
        return cls.from_settings(SIMULATOR.parse({"scenario": name}))

    @classmethod
    def from_settings(cls, settings: Settings) -> "Scenario":
        """Return the scenario that the simulator's parameters describe."""
        std = settings["process.noise_std"]
        if settings["scenario"] == "custom" or settings["coloring.poles_real"]:
            colorings = [_custom(settings)]
        else:
            angles = np.radians(_POLE_DEGREES[settings["scenario"]])
            pairs = (0.8 * np.exp([1j * angle, -1j * angle]) for angle in angles)
            colorings = [Coloring.from_poles(pair.tolist(), [3.0], std=std) for pair in pairs]
        plant = pendulum(settings, settings["sample_period"])
        return cls(plant, colorings, settings["measurement.noise_std"], settings["initial_angle"])

    def coloring_at(self, sample: int) -> Coloring:
        """Return the coloring that drives the step into this sample."""
        return self.colorings[sample // SAMPLES_PER_COLORING % len(self.colorings)]

    def samples(self, seed: int) -> Iterator[tuple[float, Array]]:
        """Yield measured angles and true states without end."""
        # RandomState's stream is frozen, so a seed means the same on every NumPy.
        random = np.random.RandomState(seed)
        A_H, B_H, _ = self.colorings[0].realization()
        stationary = solve_discrete_lyapunov(A_H, B_H @ B_H.T) + 1e-12 * np.eye(len(A_H))
        hidden = np.linalg.cholesky(stationary) @ random.standard_normal(len(A_H))
        x = np.r_[self.initial_angle, 0.0, hidden]
        for k in count():
            if k % SAMPLES_PER_COLORING == 0:
                A_H, _, C_H = self.coloring_at(k).realization()
                A = np.block([[self.plant.A, self.plant.B @ C_H], [np.zeros((len(A_H), 2)), A_H]])
            w, n = random.standard_normal(2)
            if k:
                x = A @ x
                x[2] += w
            yield float(x[0] + self.noise_std * n), x[:2]

    def simulate(self, length: int, seeds: list[int]) -> tuple[Array, Array]:
        """Return measurements (length, runs) and true states (length, runs, 2)."""
        y, x = np.empty((length, len(seeds))), np.empty((length, len(seeds), 2))
        for run, seed in enumerate(seeds):
            for k, sample in zip(range(length), self.samples(seed), strict=False):
                y[k, run], x[k, run] = sample
        return y, x


class FixedFilters:
    """The standard filter with Q = σv², and the filter that is told the coloring."""

    def __init__(self, scenario: Scenario, channels: int | None = None) -> None:
        self._scenario, self._sample = scenario, 0
        plant, first, R = scenario.plant, scenario.colorings[0], scenario.noise_std**2
        self._standard = KalmanFilter(plant, first.std**2, R, channels=channels)
        self._augmented = AugmentedKalmanFilter(plant, first, R, channels=channels)

    def step(self, measurement: Array | float) -> tuple[Estimate, Estimate]:
        """Return the standard and the known-coloring filter's estimates."""
        if self._sample % SAMPLES_PER_COLORING == 0:
            self._augmented.set_coloring(self._scenario.coloring_at(self._sample))
        self._sample += 1
        return self._standard.step(measurement), self._augmented.step(measurement)


def sample_count(settings: Settings) -> int:
    """Return how many samples the simulator's `duration` holds, or 0 for no end."""
    duration = settings["duration"]
    return max(1, round(duration / settings["sample_period"])) if duration else 0


def _custom(settings: Settings) -> Coloring:
    names = ("coloring.poles_real", "coloring.poles_imag", "coloring.zeros")
    real, imaginary, zeros = (settings[name] for name in names)
    try:
        if not real or len(imaginary) not in (0, len(real)):
            raise ValueError("each pole needs a real part, and all or none an imaginary part")
        poles = np.array(real) + 1j * np.array(imaginary or 0.0)
        return Coloring.from_poles(poles.tolist(), zeros, std=settings["process.noise_std"])
    except ValueError as error:
        given = ", ".join(f"{name} is {list(settings[name])}" for name in names)
        raise InputError(f"parameter {given}, but {error}") from None
