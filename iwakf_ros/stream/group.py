"""Channels that arrive together and share a model: one clock and one batched filter."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE, Array
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.core.iwakf import IWAKF, MAX_GAP
from iwakf_ros.settings import Settings
from iwakf_ros.stream import health
from iwakf_ros.stream.clock import Clock
from iwakf_ros.stream.model import PROVISIONAL_PERIOD, Learned, Model
from iwakf_ros.stream.sample import Sample
from iwakf_ros.stream.wrap import Unwrapper

# Fewer innovations than this get no verdict.
_MIN_TESTED = 100
# The evidence, in nats, at which `stamps.snap: auto` changes its mind.
_SNAP_EVIDENCE = 8.0


class Part(NamedTuple):
    """A group's share of one result. Lists follow `names`."""

    names: tuple[str, ...]
    rate: bool
    value: list[float]
    """The estimate of what is measured. NaN until the channel has had a valid value."""
    derivative: list[float]
    offsets: list[float]
    estimate: Estimate
    readout: Array


class Group:
    """The filter of some channels, with what it needs to follow their stamps and turns."""

    def __init__(
        self,
        names: tuple[str, ...],
        first: Sample,
        model: Model,
        settings: Settings,
        learned: Mapping[str, Learned],
    ) -> None:
        self.names, self._model, self._settings = names, model, settings
        self.rate = model.is_rate(names[0] in first.rates)
        self.clock = Clock(settings["sample_period"], settings["stamps.snap"] == "always")
        mode = "never" if self.rate else settings["measurement.wrap"]
        self._angles = Unwrapper(
            ["always" if mode == "auto" and name in first.angles else mode for name in names]
        )
        stated = dict(zip(first.names, first.variances or (), strict=False))
        if not settings["measurement.use_covariance"]:
            stated = {}
        self._fixed_noise = {
            name: model.noise_std(name) or math.sqrt(stated.get(name, 0.0)) for name in names
        }
        default = model.initial.get(None, Learned((), 0.0))
        self._starts = {
            name: learned.get(name) or model.initial.get(name, default) for name in names
        }
        self._latest: list[float] = []
        self._previous: Estimate | None = None
        self._evidence = 0.0
        self._miss: Array | float = 0.0
        self._ghost: IWAKF | None = None
        self._build(settings["sample_period"] or PROVISIONAL_PERIOD)

    def _build(self, period: float) -> None:
        settings, model, outputs = self._settings, self._model, self._model.outputs
        plant = model.plant(self.rate, period)
        self.filter = IWAKF(
            plant,
            order=settings["coloring.order"],
            frozen=settings["adaptation.frozen"],
            channels=len(self.names) // outputs,
        )
        self._period, self._readout = period, model.readout(plant)
        self._waiting = True
        for channel in range(len(self.names) // outputs):
            names = self.names[channel * outputs : (channel + 1) * outputs]
            fixed = np.array([self._fixed_noise[name] for name in names])
            noise = np.where(fixed > 0, fixed, [self._starts[name].noise_std for name in names])
            gamma = self._starts[names[0]].gamma
            self.filter._start_from(
                channel,
                model.colorings(gamma) if gamma else None,
                settings["process.noise_std"] or None,
                noise**2,
                fixed > 0,
            )
        self.filter._engine.load()
        self.apply_settings()

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""
        self.filter.frozen = self._settings["adaptation.frozen"]
        self.filter._engine.gate.set_sigmas(self._settings["gate.sigmas"])
        self.filter._engine.learner.memory = self._settings["adaptation.memory"]

    def step(self, values: list[float], dt: float, control: Array | None) -> Part:
        """Filter one sample, `dt` after the last. A `dt` of 0 starts the state afresh."""
        period = self.clock.period
        if period.seconds and period.seconds != self._period:
            self._change_period(period.seconds)
        if not 0 < dt <= MAX_GAP * self._period:
            dt = self._period
            self.filter.reset()
            self._angles.reset()
        self._latest, self._ghost = self._angles.unwrap(values, self._previous), None
        self._previous = estimate = self.filter.step(self._latest, dt=dt, control=control)
        part = self._read(estimate)
        part.value[:] = self._angles.rewrap(part.value)
        if period.jitter and not self.rate and self._settings["stamps.snap"] == "auto":
            self._weigh_stamps(part, period.jitter)
        return part

    def predict(self, dt: float, control: Array | None) -> Part:
        """Look a further `dt` past the last sample, leaving the real filter where it is."""
        if self._ghost is None:
            self._ghost = self.filter._select(list(range(self.filter._count)))
        nothing = [math.nan] * len(self.names)
        dt = min(dt, MAX_GAP * self._period)
        part = self._read(self._ghost.step(nothing, dt=dt, control=control))
        part.value[:] = np.subtract(part.value, part.offsets).tolist()
        return part

    def _read(self, estimate: Estimate) -> Part:
        both = estimate.state
        if self._model.custom or self.rate:
            both = both.dot(self._readout.T)
        if self._waiting:
            started = self.filter._engine.started
            both, self._waiting = np.where(started[:, None], both, np.nan), not started.all()
        value, derivative = (both.T if self._model.outputs == 1 else both.reshape(2, -1)).tolist()
        offsets = self._angles.offsets
        return Part(self.names, self.rate, value, derivative, offsets, estimate, self._readout)

    def _change_period(self, period: float) -> None:
        try:
            steps = self.clock.period.count
            if steps == 1 or (steps <= 4 and not 0.5 < period / self._period < 2):
                # The starting covariance was sized for the wrong period, and little is lost.
                self._build(period)
                self.filter.step(self._latest)
            else:
                plant = self._model.plant(self.rate, period)
                self.filter._engine.set_plant(plant)
                self._period, self._readout = period, self._model.readout(plant)
        except ValueError:
            # Stamps can suggest a period over which this plant overflows or forgets everything.
            self.clock.period.seconds = self._period

    def _weigh_stamps(self, part: Part, jitter: float) -> None:
        """Compare the innovations with what the other reading of the stamps would have given."""
        z = part.estimate.innovation.ravel()
        shift = np.multiply(part.derivative, -jitter if self.clock.snap else jitter)
        if not abs(z @ shift) < MAX_VALUE:
            return
        self._miss = self._miss + 0.05 * (z * z - self._miss)
        gain = -float((shift * (2 * z + shift) / (2 * self._miss + 1e-300)).sum())
        self._evidence = max(0.0, self._evidence + min(max(gain, -4.0), 1.0))
        if self._evidence > _SNAP_EVIDENCE:
            self.clock.snap, self._evidence = not self.clock.snap, 0.0

    def select(self, names: tuple[str, ...]) -> Group:
        """Return an independent group that carries on with some of the channels."""
        indices = [self.names.index(name) for name in names]
        other = copy.copy(self)
        other.names, other.filter = names, self.filter._select(indices)
        other.clock, other._angles = self.clock.copy(), self._angles.select(indices)
        other._latest = [self._latest[i] for i in indices] if self._latest else []
        other._miss, other._ghost, other._previous = 0.0, None, None
        return other

    def angle_names(self) -> list[str]:
        """Return the channels that are known to wrap."""
        return [name for i, name in enumerate(self.names) if self._angles.wraps(i)]

    def learned(self) -> dict[str, Learned]:
        """Return the noise model of each channel that has one."""
        fitted, outputs = self.filter._engine.learner.fitted, self._model.outputs
        return {
            item.name: Learned(item.gamma, item.noise_std)
            for i, item in enumerate(self.health())
            if fitted[i // outputs]
        }

    def counts(self) -> dict[str, Array]:
        """Return the filter's event counts, one per name."""
        engine = self.filter._engine
        return {
            "outlier": engine.gate.outliers.ravel(),
            "jump": engine.gate.jumps.ravel(),
            "coloring_change": np.repeat(engine.learner.changes, self._model.outputs),
            "frozen_sensor": engine.gate.stops.ravel(),
        }

    def health(self) -> list[health.Health]:
        """Test each channel's recent innovations."""
        engine, lags, counts = self.filter._engine, self._settings["whiteness.lags"], self.counts()
        noises = np.sqrt(np.diagonal(self.filter.R, axis1=1, axis2=2))
        found = []
        for i, name in enumerate(self.names):
            channel, output = divmod(i, self._model.outputs)
            test = self.filter.whiteness(channel, output, lags=lags)
            status = health.WHITE if test.white else health.NOT_WHITE
            if engine.gate.still[channel, output]:
                status = health.STILL
            elif test.samples < max(_MIN_TESTED, 3 * lags):
                status = health.LEARNING
            found.append(
                health.Health(
                    name,
                    status,
                    self.rate,
                    self.clock.period.seconds,
                    self.clock.snap,
                    test,
                    self.filter._white_filter_innovations(channel, output),
                    [self.filter.coloring(channel, j) for j in range(self._model.disturbances)],
                    float(noises[channel, output]),
                    {event: int(count[i]) for event, count in counts.items()},
                )
            )
        return found
