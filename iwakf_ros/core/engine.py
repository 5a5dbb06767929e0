"""One step of the adaptive filter: the bank, the gate and the learner, in order."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from iwakf_ros.core.bank import HANDOVER, LEARNED, MEMBERS, TWIN, WHITE, Bank
from iwakf_ros.core.change import BLOCK
from iwakf_ros.core.checks import MAX_VALUE, Array, Mask
from iwakf_ros.core.estimate import Mixture
from iwakf_ros.core.fit import SpectrumFit
from iwakf_ros.core.gate import Gate
from iwakf_ros.core.learner import FILLER, HISTORY, Learner
from iwakf_ros.core.parameters import LOG_LIMIT, Layout
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.reference import Reference
from iwakf_ros.core.spectrum import FREQUENCIES

# Samples after a jump that the learner skips, so that a burst of outliers teaches nothing.
_AFTERSHOCK = 16
_ALL_ONES = np.ones((MEMBERS, MEMBERS))
# Keeps P - P Cᵀ C P / S positive when the sensor is far more precise than the forecast.
# Both are arrays, because converting a float costs as much as the operation.
_MARGIN, _MINUS_HALF = np.array(1 + 1e-10), np.array(-0.5)


# A row of C, padded to the width of the moments, and its index if it just picks one state.
Row = tuple[Array, int | None]


class Engine:
    """The state of all channels. Outputs here have uncorrelated noises."""

    PER_CHANNEL = ("bank", "gate", "learner", "started", "unscaled", "_fresh", "_blind", "_seen")

    def __init__(
        self, plant: Plant, mixing: Array, layout: Layout, channels: int, gate: float, memory: int
    ) -> None:
        """`mixing` decorrelates the sensor noise: the engine's outputs are `mixing @ y`."""
        self._mixing, self._layout = mixing, layout
        self.bank = Bank(plant, layout, channels)
        self.gate = Gate(channels, layout.outputs, gate)
        self.learner = Learner(layout, self._plan(plant), channels, memory)
        self.started = np.zeros(channels, dtype=bool)
        self.unscaled = np.zeros(channels, dtype=bool)
        """Channels with no hint at all of their noise level."""
        self._fresh = np.ones(channels, dtype=bool)
        self._blind = np.zeros(channels, dtype=int)  # samples that the learner must still skip
        self._seen = np.zeros(channels)  # informative samples before the first fit
        self._careful = True
        self._resting = False  # whether any output is still

    def set_plant(self, plant: Plant) -> None:
        """Change the nominal plant, keeping the state and what has been learned."""
        self.learner.fit = self._plan(plant)
        self.bank.set_plant(plant)

    def _plan(self, plant: Plant) -> SpectrumFit:
        reference = Reference(Plant(plant.A, plant.B, self._mixing @ plant.C))
        gain, basis = reference.observer(FREQUENCIES)
        self.plant, self.reference, self._observer = plant, reference, gain.T.copy()
        self._rows = self._output_rows(plant)
        return SpectrumFit(self._layout, basis)

    def _output_rows(self, plant: Plant) -> list[Row]:
        C = np.zeros((len(plant.C), self.bank.moments.shape[-1]))
        C[:, : len(plant.A)] = self._mixing @ plant.C
        return [
            (row, int(row.argmax()) if row.max() == np.abs(row).sum() == 1 else None) for row in C
        ]

    def load(self) -> None:
        """Put the learner's models to use."""
        learner = self.learner
        self.bank.load(learner.theta, learner.white, learner.fitted & (not learner.frozen))
        self.noise = np.exp(learner.theta[:, self._layout.noises, None]) * np.eye(len(self._rows))

    def restart(self, which: Mask | slice = slice(None)) -> None:
        """Have these channels take their state from their next measurement."""
        self._fresh[which] = True
        self._careful = True

    def step(
        self, y: Array, plant: Plant, dt: float, control: Array | None
    ) -> tuple[Mixture, Mixture]:
        """Forecast, assimilate and learn. Return the mixtures before and after `y`."""
        bank, learner = self.bank, self.learner
        bank.predict(plant, dt, control)
        rows = self._rows if plant is self.plant else self._output_rows(plant)
        careful = self._careful
        if careful and np.count_nonzero(self._fresh):
            self._start(y, np.array([row[: len(plant.A)] for row, _ in rows]))
        weights = bank.weights.dot(HANDOVER)
        before = bank.moments, weights
        slot = learner.tick % HISTORY
        learner.shares[:, :, slot] = weights
        # Lists, because NumPy's reductions are slow on a few numbers. NaN fails the comparison.
        careful = careful or not sum(map(abs, y.ravel().tolist())) <= MAX_VALUE
        careful = careful or (self._resting and self.gate.stirs(y))

        for output, sensor in enumerate(rows):
            if not careful:
                row, gain, deviation = self._forecast(output, sensor)
                forecast = row[:, :, -1]
                miss = (forecast - y[:, output, None]) / deviation
                square = miss * miss
                careful = max(square[:, LEARNED].tolist()) > self.gate.unremarkable
            if careful:
                row, gain, deviation, miss, likelihood = self._screen(output, sensor, y, weights)
                forecast = row[:, :, -1]
            else:
                miss[:, TWIN] = miss[:, LEARNED]
                if self._resting:
                    self._teach(output, miss, ~self.gate.still[:, output])
                likelihood = np.exp(square * _MINUS_HALF) / deviation
            # The twin's plant state is kept relative to the observer, so this is its residual.
            error = miss * deviation
            residual = (forecast - error)[:, TWIN:]
            # [P | x] -= K [C P | C x - y]. With P Cᵀ and C P both taken from P itself, rounding's
            # asymmetry dies away like any other error.
            forecast[...] = error
            change = gain[:, :, :, None] @ row[:, :, None]
            bank.moments = np.subtract(bank.moments, change, out=change)
            weights = weights * likelihood
            weights /= weights.dot(_ALL_ONES)
            miss[:, TWIN:] = residual
            learner.history[:, output, :, slot] = miss
            learner.deviations[:, output, :, slot] = deviation
        bank.weights = weights
        residuals = residual if len(rows) == 1 else learner.history[:, :, TWIN, slot]
        twin = bank.moments[:, TWIN, : len(plant.A), -1]
        twin -= residuals.dot(self._observer)

        self.gate.note(y, learner.tick)
        if careful:
            self._settle(y, slot)
        learner.tick += 1
        if learner.tick % BLOCK == 0:
            self._end_block()
        elif learner.job is not None:
            self._advance_fit()
        return before, (bank.moments, bank.weights)

    def _forecast(self, output: int, sensor: Row) -> tuple[Array, Array, Array]:
        """Return [C P | C x], K = P Cᵀ / S and √S, with S = C P Cᵀ + R, for every member."""
        moments, nominal = self.bank.moments, self._rows[output]
        row, column, variance = _project(moments, sensor)
        if sensor is not nominal:
            column, variance = column.copy(), variance.copy()
            twin = _project(moments[:, TWIN], nominal)
            row[:, TWIN], column[:, TWIN], variance[:, TWIN] = twin
        variance = np.abs(variance)
        variance *= _MARGIN
        variance += self.bank.noise[:, output]
        return row, column / variance[:, :, None], np.sqrt(variance)

    def _screen(
        self, output: int, sensor: Row, measured: Array, weights: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        """Return `_forecast`, the miss in sigmas and the likelihood for a doubtful sample."""
        bank, learner, y = self.bank, self.learner, measured[:, output]
        row, gain, deviation = self._forecast(output, sensor)
        seen = np.abs(y) <= MAX_VALUE
        miss = np.where(seen[:, None], row[:, :, -1] - y[:, None], 0.0)
        outlier, jump = self.gate.judge(
            output, y, np.abs(miss) / deviation, weights, seen, learner.fitted
        )
        if np.count_nonzero(jump):
            level = miss[:, LEARNED] ** 2 / self.reference.reach[output]
            bank.loosen(jump, self._diffuse(level)[jump])
            if not learner.frozen:
                bank.set_boost(np.where(jump, level, bank.boost))
            self._blind[jump] = _AFTERSHOCK
            row, gain, deviation = self._forecast(output, sensor)
        used = seen & ~outlier
        gain[~used, :TWIN] = miss[~used] = 0.0
        normalized = miss / deviation

        surprise = normalized * normalized
        surprise = np.abs(surprise - surprise[:, :WHITE].min(axis=1, keepdims=True))
        likelihood = (np.exp(-0.5 * surprise) + 1e-200) * (deviation[:, :1] / deviation)
        likelihood[~used] = 1.0

        self._teach(output, normalized, used & ~self.gate.still[:, output] & (self._blind == 0))
        return row, gain, deviation, normalized, likelihood

    def _teach(self, output: int, miss: Array, valid: Mask) -> None:
        """Give the twin the learned filter's miss where that is valid, and filler elsewhere."""
        learner = self.learner
        learner.valid[:, output, learner.tick % HISTORY] = valid
        filler = FILLER[(learner.tick * len(self._rows) + output) % len(FILLER)]
        miss[:, TWIN] = np.where(valid, miss[:, LEARNED], filler)

    def _diffuse(self, level: Array) -> Array:
        theta, layout = self.learner.theta, self._layout
        process = np.maximum(np.exp(theta[:, layout.gains]), 1e-2 * level[:, None])
        return self.reference.diffuse(process, np.exp(theta[:, layout.noises]))

    def _start(self, y: Array, C: Array) -> None:
        seen = np.abs(y) <= MAX_VALUE
        which = self._fresh & seen.any(axis=1)
        if which.any():
            state = np.where(seen, y, 0.0)[which] @ np.linalg.pinv(C).T
            self.bank.restart(which, state, self._diffuse(np.zeros(len(y)))[which])
            self._blind[which] = C.shape[1]
            self.started |= which
            self._fresh &= ~which

    def _settle(self, y: Array, slot: int) -> None:
        """Count down the blind samples, and find the scale of channels that have no fit yet."""
        learner = self.learner
        unfitted = ~learner.fitted
        if np.count_nonzero(unfitted):
            square = (learner.history[:, :, LEARNED, slot] ** 2).mean(axis=1)
            informative = unfitted & learner.valid[:, :, slot].any(axis=1)
            waiting = unfitted & (self._seen == 0)
            self._seen += informative & ((square > 0) | ~waiting)
            self.bank.align_twin(waiting)
            learner.begin(waiting)
            scaling = informative & self.unscaled & (self._seen > 0)
            if scaling.any() and learner.job is None:
                count = np.maximum(self._seen, 1)
                self._rescale(np.where(scaling, (count - 1 + square) / count, 1.0))
        self._blind -= (self._blind > 0) & (np.abs(y) <= MAX_VALUE).any(axis=1)
        unfitted &= ~self.gate.still.all(axis=1)
        self._careful = self.gate.alert or bool(
            np.count_nonzero(unfitted | self._fresh | (self._blind > 0))
        )

    def _rescale(self, factor: Array) -> None:
        """Multiply every variance. The gains stay, so no estimate depends on the first guess."""
        learner, is_level = self.learner, self._layout.is_level
        levels = learner.theta[:, is_level]
        shift = np.clip(np.log(factor), -LOG_LIMIT - levels.min(axis=1), None)[:, None]
        learner.theta[:, is_level] += shift
        learner.white[:, is_level] += shift
        self.bank.moments[..., :-1] *= np.exp(shift)[..., None, None]
        self.load()

    def _end_block(self) -> None:
        bank = self.bank
        if (self._careful or self.learner.tick % (4 * BLOCK) == 0) and (
            broken := bank.broken()
        ).any():
            # Only an unstable plant left without measurements gets here.
            zeros = np.zeros(len(broken))
            states = np.zeros((broken.sum(), len(self.plant.A)))
            bank.restart(broken, states, self._diffuse(zeros)[broken])
            self.restart(broken)
        if np.count_nonzero(bank.boost):
            bank.set_boost(bank.boost / 16 * (bank.boost > 1e-80))
        self.gate.end_block()
        self._resting = bool(np.count_nonzero(self.gate.still))
        self.learner.end_block(self.gate.quantum, bank.weights[:, LEARNED])

    def _advance_fit(self) -> None:
        assert self.learner.job is not None
        progress = next(self.learner.job, False)
        if progress is not None:
            self.learner.job = None
        if progress:
            self.load()

    def select(self, channels: list[int]) -> Engine:
        """Return an independent engine that carries on with these channels."""
        engine: Engine = _select(self, channels)
        engine.learner.job = None
        engine.load()
        return engine


def _project(moments: Array, sensor: Row) -> tuple[Array, Array, Array]:
    """Return [C P | C x], P Cᵀ and C P Cᵀ."""
    C, index = sensor
    if index is not None:
        return moments[..., index, :].copy(), moments[..., index], moments[..., index, index]
    column = moments @ C
    return C[:-1] @ moments, column, column @ C[:-1]


def _select(part: Any, channels: list[int]) -> Any:
    if isinstance(part, np.ndarray):
        return part[channels]
    part = copy.copy(part)
    for name in part.PER_CHANNEL:
        setattr(part, name, _select(getattr(part, name), channels))
    return part
