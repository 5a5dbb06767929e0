"""The Innovations-Whitening Adaptive Kalman Filter."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iwakf_ros.core import checks
from iwakf_ros.core.adaptive.constants import WINDOW
from iwakf_ros.core.adaptive.engine import Engine
from iwakf_ros.core.adaptive.history import Evidence
from iwakf_ros.core.adaptive.observer import Observer
from iwakf_ros.core.adaptive.parameters import ABSENT, LOG_LIMIT, Layout
from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.coloring import Coloring, colorings
from iwakf_ros.core.estimate import Estimate, View
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.whiteness import Whiteness, whiteness

# A longer gap is not bridged step by step: the state starts over instead.
MAX_GAP = 100
# Only what is reported before the first innovation depends on this.
_NOISE_PLACEHOLDER = 1e-3


class SensorNoise(NamedTuple):
    """One sensor's noise: white, except for a colored `share` of its variance.

    That part's correlation from one sample to the next is its `pole`. If it oscillates, `ringing`
    is the squared radius of its pair of poles.
    """

    std: float
    pole: float = 0.0
    share: float = 0.0
    ringing: float = 0.0


class Report(NamedTuple):
    """How one output of one channel is doing."""

    fitted: bool
    still: bool
    noise: SensorNoise
    repeats: float
    """How many times the sensor usually repeats a value."""
    quantum: float
    evidence: Evidence
    outliers: int
    jumps: int
    stops: int


class IWAKF:
    """A Kalman filter that learns the coloring of its process and sensor noise as it runs.

    Args:
        plant: The model. Each of its disturbance inputs gets its own coloring.
        R: The variance, diagonal or covariance of a white sensor noise. None learns each
            output's noise, with its color.
        process_std: A starting guess of the disturbance's standard deviation.
        coloring: A coloring to start from, or one per disturbance input.
        order: The number of poles in each coloring.
        frozen: Keep γ as it is. A noise level that was not given is still found, once.
        gate: Samples beyond this many sigmas count less and less. 0 accepts everything.
        memory: How many samples the learning averages over while nothing changes.
        channels: Run this many independent copies. Arrays then have a leading channel axis.
        bias_std: The size of the sensors' slow error, which is added to the covariance.
        plain: The paper's filter, which takes the sensor noise as white and steady.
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
        bias_std: ArrayLike = 0.0,
        plain: bool = False,
    ) -> None:
        if not isinstance(plant, Plant):
            raise ValueError(f"plant must be a Plant, not {type(plant).__name__}")
        outputs = len(plant.C)
        order = checks.whole("order", order, 1, checks.MAX_ORDER)
        if order * plant.B.shape[1] > checks.MAX_STATES:
            raise ValueError(f"order times the columns of B must be at most {checks.MAX_STATES}")
        self._plant, self._layout = plant, Layout(order, plant.B.shape[1], outputs)
        self._count = 1 if channels is None else checks.whole("channels", channels, 1, 4096)
        self._pick = 0 if channels is None else slice(None)

        # R = U diag(noise) Uᵀ with U unit triangular, so U⁻¹ y has independent noises.
        U, noise = np.eye(outputs), np.zeros(outputs)
        if R is not None:
            root = np.linalg.cholesky(checks.covariance("R", R, outputs, definite=True))
            U, noise = root / np.diag(root), np.diag(root)
        self._correlated = bool(np.tril(U, -1).any())
        observer = Observer(plant, np.tril(np.linalg.inv(U)))
        self._engine = engine = Engine(observer, self._layout, self._count)
        self._view = View(engine.members.rows(plant.C), U, self._pick)
        self.gate, self.memory = gate, memory
        engine.learner.frozen, engine.learner.plain = bool(frozen), bool(plain)
        bias = checks.numbers("bias_std", bias_std)
        if bias.size not in (1, outputs):
            bias = checks.per_channel("bias_std", bias, self._count, outputs)
        engine.bias += bias**2
        sensors = [SensorNoise(std) for std in noise]
        self.start_from(slice(None), coloring, process_std, sensors, fixed=noise > 0)

    def start_from(
        self,
        channel: int | slice,
        coloring: Coloring | Sequence[Coloring] | None,
        process_std: float | None,
        sensors: Sequence[SensorNoise],
        *,
        fixed: ArrayLike = False,
    ) -> None:
        """Set a channel's first model. What is not given (None, 0) is found from the data.

        `sensors` has each output's noise, and `fixed` says which of them are not to be learned.
        """
        learner, layout, ratio = self._engine.learner, self._layout, self._engine.observer.noise
        noises = [SensorNoise(*sensor) for sensor in sensors]
        std, pole, share, ringing = checks.numbers("sensors", noises).T
        theta, given = np.zeros(layout.size), ~layout.is_level & learner.frozen
        # The first filter is at least as fast as the observer, since lagging costs more.
        theta[layout.gains] = np.log(
            ((std if std.any() else _NOISE_PLACEHOLDER) ** 2 / ratio).max()
        )
        if coloring is not None:
            parts = colorings("coloring", coloring, layout.disturbances)
            if max(part.order for part in parts) > layout.order:
                raise ValueError(f"coloring has more poles than order, which is {layout.order}")
            theta[layout.motion] = np.concatenate([layout.encode(part) for part in parts])
            given[layout.motion] = True
        elif process_std is not None:
            guess = 2 * np.log(checks.positive("process_std", process_std))
            least = theta[layout.gains] if std.any() and not learner.frozen else guess
            theta[layout.gains], given[layout.gains] = np.maximum(guess, least), learner.frozen
        variance = np.where(std > 0, std**2, np.exp(theta[layout.gains].max()) * ratio)
        theta[layout.noises] = np.log(variance * np.maximum(1 - share, 1e-12) + 1e-300)
        theta = np.clip(theta, -LOG_LIMIT, LOG_LIMIT)
        errors, used = layout.split(theta)[1], min(layout.order, 2)
        errors[:, :used] = np.arctanh(np.c_[-pole, ringing][:, :used])
        colored = variance * share / layout.colored_variance(theta)
        errors[:, -1] = np.maximum(np.log(colored + 1e-300), ABSENT)
        given[layout.noises] = std > 0
        given[layout.errors] = std.all() or learner.frozen
        learner.assume(channel, theta, given)
        learner.noise_given[channel] = fixed
        self._engine.load()

    def step(
        self,
        measurement: ArrayLike,
        *,
        dt: float | None = None,
        control: ArrayLike | None = None,
        plant: Plant | None = None,
        variance: ArrayLike | None = None,
    ) -> Estimate:
        """Advance to a new measurement, assimilate it and learn from it.

        Args:
            measurement: One value per output. NaN, infinity and magnitudes above 1e30 are missing.
            dt: The time since the previous call. The default is the plant's period.
            control: The control input that acted since the previous call.
            plant: For a time-varying system, this step's plant, of the same sizes.
            variance: Each value's own noise variance, or 0 where the usual one holds.
        """
        engine, outputs = self._engine, self._layout.outputs
        y = checks.per_channel("measurement", measurement, self._count, outputs)
        view = self._view if plant is None else self._view_of(plant)
        plant = plant or self._plant
        u = stated = None
        if control is not None:
            u = checks.control_input(control, self._count, plant.G.shape[1])
        if variance is not None:
            stated = checks.per_channel("variance", variance, self._count, outputs)
            stated = np.where(stated < checks.MAX_VALUE**2, stated, 0.0)
        dt = plant.period if dt is None or dt == plant.period else self._bridge(dt, plant, u)

        if not self._correlated:
            return Estimate(engine.step(y, stated, plant, dt, u), view)
        seen, mixing = np.abs(y) <= checks.MAX_VALUE, engine.observer.mixing
        mixed = np.where(seen, y, 0.0) @ mixing.T
        mixed[~seen @ (mixing.T != 0)] = np.nan
        return Estimate(engine.step(mixed, stated, plant, dt, u)._replace(measured=y), view)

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
            self._engine.step(np.full((self._count, len(plant.C)), np.nan), None, plant, dt, u)
        return dt

    def _view_of(self, plant: Plant) -> View:
        if (plant.B.shape, plant.C.shape) != (self._plant.B.shape, self._plant.C.shape):
            raise ValueError("plant must have the same sizes as the one the filter was built with")
        return self._view._replace(C=self._engine.members.rows(plant.C))

    def reset(self) -> None:
        """Take the state afresh from the next measurement. What was learned is kept."""
        self._engine.warm_up.restart()
        self._engine.repeats.restart()

    def select(self, channels: list[int]) -> IWAKF:
        """Return an independent filter that carries on with some of the channels."""
        other, engine = copy.copy(self), self._engine.select(channels)
        engine.learner.cancel()
        vars(other).update(_engine=engine, _count=len(channels))
        return other

    @property
    def plant(self) -> Plant:
        """The nominal plant. Assigning one keeps the state and what has been learned."""
        return self._plant

    @plant.setter
    def plant(self, plant: Plant) -> None:
        view = self._view_of(plant)
        self._engine.set_observer(Observer(plant, self._engine.observer.mixing))
        self._plant, self._view = plant, view

    @property
    def gate(self) -> float:
        """The gate in sigmas. It can be assigned."""
        return self._engine.gate

    @gate.setter
    def gate(self, gate: float) -> None:
        self._engine.gate = checks.positive("gate", gate, or_zero=True)

    @property
    def memory(self) -> int:
        """The samples that learning averages over. It can be assigned."""
        return self._engine.learner.memory

    @memory.setter
    def memory(self, memory: int) -> None:
        self._engine.learner.memory = checks.whole("memory", memory, WINDOW, 10**9)

    @property
    def frozen(self) -> bool:
        """Whether adaptation is paused. Assign to pause or resume it."""
        return self._engine.learner.frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        learner = self._engine.learner
        if bool(frozen) != learner.frozen:
            learner.frozen = bool(frozen)
            learner.given[learner.fitted] = True
            learner.forget(learner.fitted)
            self._engine.load()

    @property
    def gamma(self) -> Array:
        """The present γ, minimum phase with unit-variance w. Several inputs' follow in a row."""
        gamma = self._layout.gamma(self._engine.learner.theta)
        return gamma.reshape(self._count, -1)[self._pick]

    @property
    def R(self) -> Array:
        """The sensor noise's covariance, as given or as learned."""
        variances = self._layout.sensor_variance(self._engine.learner.theta)
        U = self._view.mixing
        return ((U * variances[:, None]) @ U.T)[self._pick]

    @property
    def changes(self) -> Array:
        """How many changes of coloring have been detected."""
        return self._engine.detector.changes.copy()[self._pick]

    @property
    def outliers(self) -> Array:
        """How many measurements the gate has doubted."""
        return self._engine.jumps.outliers.sum(axis=1)[self._pick]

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
        return whiteness(self._engine.history.evidence(channel, output).innovations, lags)

    @property
    def started(self) -> Mask:
        """Whether a valid measurement has come yet."""
        return self._engine.warm_up.started.copy()[self._pick]

    def report(self, channel: int = 0, output: int = 0) -> Report:
        """Return what is known of one sensor."""
        engine, layout, at = self._engine, self._layout, (channel, output)
        theta = engine.learner.theta[channel]
        variance = layout.sensor_variance(theta)[output]
        share = round(float(layout.colored_variance(theta)[output] / variance), 12)
        first, second = np.r_[layout.reflections(theta)[layout.disturbances + output, 0], 0][:2]
        pole, ringing = (float(k) if share else 0.0 for k in (-first, second))
        return Report(
            bool(engine.learner.fitted[channel]),
            bool(engine.repeats.still[at]),
            SensorNoise(float(np.sqrt(variance)), pole, share, ringing),
            float(engine.repeats.habit[at]),
            float(engine.repeats.quantum[at]),
            engine.history.evidence(*at),
            *(
                int(n[at])
                for n in (engine.jumps.outliers, engine.jumps.jumps, engine.repeats.stops)
            ),
        )
