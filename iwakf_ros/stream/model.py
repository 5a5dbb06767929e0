"""From settings to filters: the plant, what each channel starts from, and the readout."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import logm

from iwakf_ros.core import models
from iwakf_ros.core.checks import MAX_STATES, Array
from iwakf_ros.core.coloring import Coloring
from iwakf_ros.core.iwakf import IWAKF, SensorNoise
from iwakf_ros.core.plant import Plant
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import Settings

# Stands in until the second stamp gives a real one.
PROVISIONAL_PERIOD = 0.01
NOISE_KEYS = ("noise_std", "noise_pole", "noise_share", "noise_ringing")
_PENDULUM = ("length", "mass", "damping", "gravity")


@dataclass(frozen=True)
class Learned:
    """One channel's noise model."""

    gamma: tuple[float, ...]
    noise_std: float
    noise_pole: float = 0.0
    noise_share: float = 0.0
    noise_ringing: float = 0.0

    @property
    def noise(self) -> SensorNoise:
        """The sensor's part."""
        return SensorNoise(self.noise_std, self.noise_pole, self.noise_share, self.noise_ringing)


def pendulum(settings: Settings, period: float, nonlinear: bool = False) -> Plant:
    """Return the pendulum that the `model.*` settings describe."""
    constants = {name: settings[f"model.{name}"] for name in _PENDULUM}
    return models.pendulum(period, nonlinear=nonlinear, **constants)


class Model:
    """The settings that shape a filter, checked against each other."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.kind: str = settings["model.type"]
        self.custom = self.kind in ("continuous", "discrete")
        self._matrices = self._read_matrices()
        try:
            plant = self.plant(False, settings["sample_period"] or PROVISIONAL_PERIOD)
            IWAKF(plant, order=settings["coloring.order"])
        except ValueError as error:
            raise InputError(f"parameters model.* do not make a usable plant: {error}") from None
        self.outputs, self.disturbances = len(plant.C), plant.B.shape[1]
        self.controls = plant.G.shape[1]
        self.custom_states = len(plant.A) if self.custom else 0
        self._check_sizes()
        self.initial = self._read_initial()
        """By channel. The key None serves every channel."""

    @property
    def signature(self) -> dict[str, object]:
        """What must match for a learned γ to mean the same."""
        names = ["model.type", "coloring.order"]
        if self.custom:
            names += ["model.A", "model.B", "model.C"]
        elif "pendulum" in self.kind:
            names += [f"model.{name}" for name in _PENDULUM]
        values = {name: self._settings[name] for name in names}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    def is_rate(self, measures_rate: bool) -> bool:
        """Return whether a channel gets the rate model."""
        return self.kind == "constant_rate" or (measures_rate and self.kind == "constant_velocity")

    def plant(self, rate: bool, period: float) -> Plant:
        """Return the plant for a period."""
        if self.is_rate(rate):
            return models.constant_rate(period)
        if self.kind == "constant_velocity":
            return models.constant_velocity(period)
        if self.custom:
            build = Plant.continuous if self.kind == "continuous" else Plant
            return build(*self._matrices, period=period)
        return pendulum(self._settings, period, self.kind == "nonlinear_pendulum")

    def readout(self, plant: Plant) -> Array:
        """Return the matrix from a state to its outputs and then their time derivatives."""
        if not self.custom:
            return np.eye(2) if len(plant.A) == 2 else np.ones((2, 1))
        slope = self._matrices[0]
        if self.kind == "discrete":
            poles = np.linalg.eigvals(plant.A)
            slope = plant.A - np.eye(len(plant.A))
            # A delay or a sign flip has no continuous equivalent, and keeps the difference.
            if np.all((poles.real > 1e-6) | (np.abs(poles.imag) > 1e-6)):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    slope = logm(plant.A).real
            slope = slope / plant.period
        return np.vstack([plant.C, plant.C @ slope])

    def noise_std(self, name: str) -> float:
        """Return the sensor noise that the settings fix for a channel, or 0."""
        return self._per_channel("measurement.noise_std", name)

    def bias_std(self, name: str) -> float:
        """Return the slow error that the settings state for a channel, or 0."""
        return self._per_channel("measurement.bias_std", name)

    def _per_channel(self, parameter: str, name: str) -> float:
        given = self._settings[parameter] or (0.0,)
        index = self._settings["measurement.channels"].index(name) if len(given) > 1 else 0
        return float(given[index])

    def colorings(self, gamma: tuple[float, ...]) -> list[Coloring]:
        """Return one coloring per disturbance input."""
        wanted = 2 * self._settings["coloring.order"] * self.disturbances
        if len(gamma) != wanted:
            raise ValueError(f"gamma must have {wanted} numbers per channel")
        return [Coloring(part) for part in np.reshape(gamma, (self.disturbances, -1))]

    def _refuse(self, name: str, allowed: str) -> InputError:
        value = self._settings[name]
        shown = list(value[:40]) if isinstance(value, tuple) else value
        return InputError(f"parameter {name} is {shown!r}, but must {allowed}")

    def _read_matrices(self) -> tuple[Array, Array, Array, Array | None]:
        A, B, C, G = (np.array(self._settings[f"model.{name}"]) for name in "ABCG")
        if not self.custom:
            if A.size or B.size or C.size or G.size:
                raise self._refuse(
                    "model.type", "be continuous or discrete when matrices are given"
                )
            return A, B, C, None
        n = math.isqrt(A.size)
        if not 0 < n <= MAX_STATES or n * n != A.size:
            raise self._refuse("model.A", f"be a square matrix of 1 to {MAX_STATES} rows")
        for name, array, side in (("B", B, "rows"), ("C", C, "columns"), ("G", G, "rows")):
            if array.size % n or (name != "G" and not array.size):
                raise self._refuse(f"model.{name}", f"have {n} {side}, as model.A has")
        return (
            A.reshape(n, n),
            B.reshape(n, -1),
            C.reshape(-1, n),
            G.reshape(n, -1) if G.size else None,
        )

    def _check_sizes(self) -> None:
        channels = self._settings["measurement.channels"]
        if len(set(channels)) < len(channels):
            raise self._refuse("measurement.channels", "name each channel once")
        if self.outputs > 1 and len(channels) != self.outputs:
            raise self._refuse("measurement.channels", f"name the {self.outputs} rows of model.C")
        if len(channels) > self._settings["measurement.max_channels"]:
            raise self._refuse("measurement.max_channels", f"be at least {len(channels)}")
        for name in ("measurement.noise_std", "measurement.bias_std"):
            if len(self._settings[name]) not in (0, 1, len(channels)):
                raise self._refuse(name, "have one value, or one per named channel")
        if self._settings["control.type"] != "none" and not self.controls:
            raise self._refuse("control.type", "be none for a plant without model.G")

    def _read_initial(self) -> dict[str | None, Learned]:
        names = self._settings["initial.channels"] or (None,)
        gamma = self._settings["initial.gamma"]
        size = 2 * self._settings["coloring.order"] * self.disturbances
        if len(gamma) not in (0, size * len(names)):
            raise self._refuse(
                "initial.gamma", f"have {size} numbers for each of {len(names)} channel(s)"
            )
        noises = []
        for key in (f"initial.{name}" for name in NOISE_KEYS):
            noises.append(self._settings[key] or (0.0,) * len(names))
            if len(noises[-1]) != len(names):
                raise self._refuse(key, f"have one value for each of {len(names)} channel(s)")
        initial = {}
        for i, name in enumerate(names):
            initial[name] = Learned(gamma[i * size : (i + 1) * size], *(n[i] for n in noises))
            try:
                if gamma:
                    self.colorings(initial[name].gamma)
            except ValueError as error:
                raise self._refuse("initial.gamma", f"be a valid coloring: {error}") from None
        return initial
