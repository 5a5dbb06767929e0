"""The Innovations-Whitening Adaptive Kalman Filter."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iwakf_ros.core import checks
from iwakf_ros.core.bank import WHITE
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.coloring import Coloring, colorings
from iwakf_ros.core.engine import Engine
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.core.parameters import LOG_LIMIT, Layout
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.spectrum import WINDOW
from iwakf_ros.core.whiteness import Whiteness, whiteness

# A longer gap is not bridged step by step: the state starts over instead.
MAX_GAP = 100
# Only what is reported before the first innovation depends on this.
_NOISE_PLACEHOLDER = 1e-3


class IWAKF:
    """A Kalman filter that learns the coloring of its process noise as it runs.

    Args:
        plant: The model. Each of its disturbance inputs gets its own coloring.
        R: The sensor noise's variance, diagonal or covariance. None learns it per output.
        process_std: A starting guess of the disturbance's standard deviation.
        coloring: A coloring to start from, or one per disturbance input.
        order: The number of poles in each coloring.
        frozen: Keep γ as it is. A noise level that was not given is still found, once.
        gate: Innovations beyond this many sigmas are outliers. 0 accepts everything.
        memory: How many samples the learning averages over while nothing changes.
        channels: Run this many independent copies. Arrays then have a leading channel axis.
    """

    def __init__(
        self,
        plant: Plant,
        R: ArrayLike | None = None,
        *,
        process_std: float | None = None,
        coloring: Coloring | Sequence[Coloring] | None = None,
        order: int = 2,
        frozen: bool = False,
        gate: float = 5.0,
        memory: int = 10_000,
        channels: int | None = None,
    ) -> None:
        if not isinstance(plant, Plant):
            raise ValueError(f"plant must be a Plant, not {type(plant).__name__}")
        outputs = len(plant.C)
        order = checks.whole("order", order, 1, checks.MAX_ORDER)
        if order * plant.B.shape[1] > checks.MAX_STATES:
            raise ValueError(f"order times the columns of B must be at most {checks.MAX_STATES}")
        self._layout = Layout(order, plant.B.shape[1], outputs)
        self._count = 1 if channels is None else checks.whole("channels", channels, 1, 4096)
        self._pick = 0 if channels is None else slice(None)

        # R = U diag(noise) Uᵀ with U unit triangular, so U⁻¹ y has independent noises.
        self._unmixing, self._mixing, noise = None, np.eye(outputs), np.zeros(outputs)
        if R is not None:
            root = np.linalg.cholesky(checks.covariance("R", R, outputs, definite=True))
            noise = np.diag(root) ** 2
            if np.tril(root, -1).any():
                self._unmixing = root / np.diag(root)
                self._mixing = np.tril(np.linalg.inv(self._unmixing))
        self._engine = Engine(
            plant,
            self._mixing,
            self._layout,
            self._count,
            checks.positive("gate", gate, or_zero=True),
            checks.whole("memory", memory, WINDOW, 10**9),
        )
        self._engine.learner.frozen = bool(frozen)
        if process_std is not None:
            process_std = checks.positive("process_std", process_std)
        self._start_from(slice(None), coloring, process_std, noise, noise > 0)
        self._engine.load()

    def _start_from(
        self,
        which: int | slice,
        coloring: Coloring | Sequence[Coloring] | None,
        process_std: float | None,
        noise: Array,
        noise_fixed: Mask,
    ) -> None:
        """Set some channels' first model. What is not given (None, 0) is sized to match what is."""
        engine, layout = self._engine, self._layout
        learner, ratio = engine.learner, engine.reference.noise
        theta, given = np.zeros(layout.size), np.zeros(layout.size, dtype=bool)
        if coloring is not None:
            parts = colorings("coloring", coloring, layout.disturbances)
            if max(part.order for part in parts) > layout.order:
                raise ValueError(f"coloring has more poles than order, which is {layout.order}")
            theta[: -layout.outputs] = np.concatenate([layout.encode(part) for part in parts])
            given[: -layout.outputs] = True
        elif process_std is not None:
            theta[layout.gains] = 2 * np.log(process_std)
            given[layout.gains] = learner.frozen
        else:
            variance = noise if noise.any() else _NOISE_PLACEHOLDER**2
            theta[layout.gains] = np.log((variance / ratio).max())
        guess = np.exp(theta[layout.gains].max()) * ratio
        theta[layout.noises] = np.log(np.where(noise > 0, noise, guess))
        theta = np.clip(theta, -LOG_LIMIT, LOG_LIMIT)
        given[layout.noises] = noise > 0
        given |= ~layout.is_level & learner.frozen

        learner.theta[which], learner.white[which] = theta, theta * layout.is_level
        learner.given[which], learner.fitted[which] = given, given.all()
        learner.noise_given[which] = noise_fixed
        engine.unscaled[which] = coloring is None and process_std is None and not noise.any()

    def step(
        self,
        measurement: ArrayLike,
        *,
        dt: float | None = None,
        control: ArrayLike | None = None,
        plant: Plant | None = None,
    ) -> Estimate:
        """Advance to a new measurement, assimilate it and learn from it.

        Args:
            measurement: One value per output. NaN, infinity and magnitudes above 1e30 are missing.
            dt: The time since the previous call. The default is the plant's period.
            control: The control input that acted since the previous call.
            plant: For a time-varying system, this step's plant, of the same sizes.
        """
        engine = self._engine
        y = checks.per_channel("measurement", measurement, self._count, self._layout.outputs)
        if plant is None:
            plant = engine.plant
        elif (plant.B.shape, plant.C.shape) != (engine.plant.B.shape, engine.plant.C.shape):
            raise ValueError("plant must have the same sizes as the one the filter was built with")
        u = None
        if control is not None:
            u = checks.control_input(control, self._count, plant.G.shape[1])
        dt = plant.period if dt is None or dt == plant.period else self._bridge(dt, plant, u)

        if self._unmixing is None:
            before, after = engine.step(y, plant, dt, u)
            return Estimate(before, after, y, plant.C, engine.noise, self._pick)
        seen = np.abs(y) <= checks.MAX_VALUE
        mixed = np.where(seen, y, 0.0) @ self._mixing.T
        mixed[~seen @ (self._mixing.T != 0)] = np.nan
        before, after = engine.step(mixed, plant, dt, u)
        return Estimate(before, after, y, plant.C, self._noise(), self._pick)

    def _bridge(self, dt: float, plant: Plant, u: Array | None) -> float:
        """Step through the samples that were dropped. Return the length of the last step."""
        if not 0 < dt < np.inf:
            raise ValueError(f"dt must be a finite number > 0, not {dt!r}")
        if dt > (MAX_GAP + 0.5) * plant.period:
            self.reset()
            return plant.period
        steps = max(1, round(dt / plant.period))
        dt /= steps
        if abs(dt - plant.period) < 1e-9 * plant.period:
            dt = plant.period
        for _ in range(steps - 1):
            self._engine.step(np.full((self._count, len(plant.C)), np.nan), plant, dt, u)
        return dt

    def reset(self) -> None:
        """Take the state afresh from the next measurement. What was learned is kept."""
        self._engine.restart()

    @property
    def frozen(self) -> bool:
        """Whether adaptation is paused. Assign to pause or resume it."""
        return self._engine.learner.frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        learner = self._engine.learner
        if bool(frozen) != learner.frozen:
            learner.frozen = bool(frozen)
            learner.trust(learner.fitted.copy())
            self._engine.load()

    @property
    def gamma(self) -> Array:
        """The present γ, minimum phase with unit-variance w. Several inputs' follow in a row."""
        gamma = self._layout.gamma(self._engine.learner.theta)
        return gamma.reshape(self._count, -1)[self._pick]

    @property
    def R(self) -> Array:
        """The sensor noise's covariance, as given or as learned."""
        return self._noise()[self._pick].copy()

    @property
    def changes(self) -> Array:
        """How many changes of coloring have been detected."""
        return self._engine.learner.changes.copy()[self._pick]

    @property
    def outliers(self) -> Array:
        """How many measurements the gate has refused."""
        return self._engine.gate.outliers.sum(axis=1)[self._pick]

    def coloring(self, channel: int = 0, disturbance: int = 0) -> Coloring:
        """Return the present coloring of one disturbance input."""
        gamma = self._layout.gamma(self._engine.learner.theta[channel])[disturbance]
        order, shrink = self._layout.order, 1e-6
        while shrink < 1:
            try:
                return Coloring(gamma)
            except ValueError:
                # Clustered poles at the very edge can round to just outside the circle.
                gamma[:order] *= (1 - shrink) ** np.arange(order, 0, -1)
                shrink *= 2
        return Coloring(gamma)

    def whiteness(self, channel: int = 0, output: int = 0, *, lags: int = 20) -> Whiteness:
        """Test the last 1,000 or so innovations, leaving out those of the first rough fits."""
        return whiteness(self._engine.learner.recent(channel, output), lags)

    def _white_filter_innovations(self, channel: int, output: int) -> Array:
        return self._engine.learner.recent(channel, output, WHITE)

    def _noise(self) -> Array:
        U = self._unmixing
        return self._engine.noise if U is None else U @ self._engine.noise @ U.T

    def _select(self, channels: list[int]) -> IWAKF:
        other = copy.copy(self)
        other._engine, other._count = self._engine.select(channels), len(channels)
        return other
