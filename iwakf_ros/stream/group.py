"""Channels that arrive together and share a model: one clock and one batched filter."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from operator import sub
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.core.iwakf import IWAKF, MAX_GAP, SensorNoise
from iwakf_ros.core.whiteness import whiteness
from iwakf_ros.parameters.settings import Settings
from iwakf_ros.stream.cadence import Cadence
from iwakf_ros.stream.clock import NEXT, Clock
from iwakf_ros.stream.health import Health
from iwakf_ros.stream.model import PROVISIONAL_PERIOD, Learned, Model
from iwakf_ros.stream.sample import Sample
from iwakf_ros.stream.sources import Sources
from iwakf_ros.stream.unroller import Unroller
from iwakf_ros.stream.wrap import RADIANS, Unwrapper

_AXES = ("roll", "pitch", "yaw")


class Part(NamedTuple):
    """A group's share of one result. Lists follow `names`."""

    names: tuple[str, ...]
    rate: bool
    value: list[float]
    """The estimate of what is measured. NaN until the channel has had a valid value."""
    derivative: list[float]
    offsets: list[float]
    """The filter's scale less the input's."""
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
        self.clock, self.sources, self.frame = Clock(), Sources(), first.frame
        self.cadence = Cadence(settings["sample_period"], settings["stamps.snap"])
        mode = "never" if self.rate else settings["measurement.wrap"]
        self._rotation = _rotation(names, first.angles) if mode != "never" else []
        modes = ["always" if mode == "auto" and name in first.angles else mode for name in names]
        self._angles = Unwrapper(
            ["never" if i in self._rotation else m for i, m in enumerate(modes)]
        )
        self._unroller = Unroller()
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
        self._earlier: dict[str, dict[str, int]] = {}
        # On the filter's scale: the last estimate, and the usual square of its miss a step on.
        self._value = self._slope = self._usual = [0.0] * len(names)
        self._ahead: tuple[IWAKF, Unroller] | None = None
        self._build(settings["sample_period"] or PROVISIONAL_PERIOD)

    def _build(self, period: float) -> None:
        settings, model, outputs = self._settings, self._model, self._model.outputs
        plant = model.plant(self.rate, period)
        self.filter = IWAKF(
            plant,
            order=settings["coloring.order"],
            frozen=settings["adaptation.frozen"],
            channels=len(self.names) // outputs,
            bias_std=np.reshape([model.bias_std(name) for name in self.names], (-1, outputs)),
            plain=settings["adaptation.plain"],
        )
        self._readout, self._waiting = model.readout(plant), True
        for channel in range(len(self.names) // outputs):
            names = self.names[channel * outputs : (channel + 1) * outputs]
            fixed = [self._fixed_noise[name] for name in names]
            starts = [self._starts[name] for name in names]
            self.filter.start_from(
                channel,
                model.colorings(starts[0].gamma) if starts[0].gamma else None,
                settings["process.noise_std"] or None,
                [
                    SensorNoise(std) if std else s.noise
                    for std, s in zip(fixed, starts, strict=True)
                ],
                fixed=np.array(fixed) > 0,
            )
        self.apply_settings()

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""
        self.filter.frozen = self._settings["adaptation.frozen"]
        self.filter.gate = self._settings["gate.sigmas"]
        self.filter.memory = self._settings["adaptation.memory"]

    def step(
        self,
        values: list[float],
        variances: list[float] | None,
        elapsed: float,
        stamped: bool,
        control: Array | None,
    ) -> Part:
        """Filter one sample. `elapsed` is as in a clock's tick."""
        cadence, dt = self.cadence, math.inf
        measured = self._unwrap(values)
        if elapsed >= 0:
            cadence.observe(elapsed)
            if abs(cadence.period - self.filter.plant.period) > 0.02 * cadence.period:
                self._change_period(cadence.period)
            dt = cadence.step(elapsed, stamped, lambda *step: self._misfit(measured, *step))
        period = self.filter.plant.period
        if elapsed == NEXT:
            dt = cadence.period or period
        if dt > MAX_GAP * period:
            self.filter.reset()
            self._angles.reset()
            self._unroller = Unroller()
            measured, dt = self._unwrap(values), period
        elif cadence.period:
            self._note_miss(measured, dt)
        self._latest, self._ahead = measured, None
        estimate = self.filter.step(measured, dt=dt, control=control, variance=variances)
        self._value, self._slope = self._read(estimate)
        value = self._angles.rewrap(self._value)
        return self._part(estimate, self._value, value, self._slope, self._unroller)

    def predict(self, dt: float, control: Array | None) -> Part:
        """Look a further `dt` past the last sample, leaving the real filter where it is."""
        if self._ahead is None:
            channels = list(range(len(self.names) // self._model.outputs))
            self._ahead = self.filter.select(channels), copy.copy(self._unroller)
        kalman, unroller = self._ahead
        dt = min(dt, MAX_GAP * kalman.plant.period)
        estimate = kalman.step([math.nan] * len(self.names), dt=dt, control=control)
        inner, slope = self._read(estimate)
        return self._part(
            estimate, inner, list(map(sub, inner, self._angles.offsets)), slope, unroller
        )

    def _unwrap(self, values: list[float]) -> list[float]:
        measured = self._angles.unwrap(values)
        if self._rotation:
            sums = self._unroller.unroll([values[i] for i in self._rotation])
            for i, value in zip(self._rotation, sums, strict=True):
                measured[i] = value
        return measured

    def _read(self, estimate: Estimate) -> tuple[list[float], list[float]]:
        both = estimate.state
        if self._model.custom or self.rate:
            both = both.dot(self._readout.T)
        if self._waiting:
            started = self.filter.started
            both, self._waiting = np.where(started[:, None], both, np.nan), not started.all()
        value, slope = (both.T if self._model.outputs == 1 else both.reshape(2, -1)).tolist()
        return value, slope

    def _part(
        self,
        estimate: Estimate,
        inner: list[float],
        value: list[float],
        slope: list[float],
        unroller: Unroller,
    ) -> Part:
        offsets = self._angles.offsets
        if axes := self._rotation:
            value, slope, offsets = value.copy(), slope.copy(), offsets.copy()
            angles, rates = unroller.roll_up([inner[i] for i in axes], [slope[i] for i in axes])
            for i, angle, rate in zip(axes, angles, rates, strict=True):
                value[i], slope[i], offsets[i] = angle, rate, inner[i] - angle
        return Part(self.names, self.rate, value, slope, offsets, estimate, self._readout)

    def _misses(self, measured: list[float], dt: float) -> list[float]:
        dt *= not self.rate
        rows = zip(measured, self._value, self._slope, strict=True)
        return [y - value - slope * dt for y, value, slope in rows]

    def _spread(self, dt: float) -> float:
        """Return how much the variance of a prediction grows over a step longer than usual."""
        return float(max(dt / self.cadence.period, 1.0) ** (1 if self.rate else 3))

    def _misfit(self, measured: list[float], dt: float, later: float) -> float:
        """Return the negative log of a Student-t likelihood, for the channels that move."""
        spread = self._spread(dt)
        return sum(
            math.log(spread) / 2 + 3 * math.log1p(miss * miss / (5 * spread * usual))
            for miss, usual in zip(self._misses(measured, dt + later), self._usual, strict=True)
            if usual > 1e-200 and abs(miss) > 0
        )

    def _note_miss(self, measured: list[float], dt: float) -> None:
        spread = self._spread(dt)
        self._usual = [
            usual + 0.1 * (min(miss * miss / spread, 25 * usual or math.inf) - usual)
            if abs(miss) > 0
            else usual
            for miss, usual in zip(self._misses(measured, dt), self._usual, strict=True)
        ]

    def _change_period(self, period: float) -> None:
        try:
            steps, ratio = self.cadence.count, period / self.filter.plant.period
            if steps == 1 or not 0.5 < ratio < 2:
                # γ is per sample, so what was learned at another rate is of no use.
                self._earlier = dict(zip(self.names, self.counts(), strict=True))
                self._build(period)
                self._value, self._slope = self._read(self.filter.step(self._latest))
                self._usual = [0.0] * len(self.names)
            else:
                self.filter.plant = plant = self._model.plant(self.rate, period)
                self._readout = self._model.readout(plant)
        except ValueError:
            # Stamps can suggest a period over which this plant overflows or forgets everything.
            self.cadence.period = self.filter.plant.period

    def select(self, names: tuple[str, ...]) -> Group:
        """Return an independent group that carries on with some of the channels."""
        indices = [self.names.index(name) for name in names]
        other = copy.copy(self)
        vars(other).update(
            names=names,
            filter=self.filter.select(indices),
            clock=copy.copy(self.clock),
            cadence=copy.deepcopy(self.cadence),
            sources=Sources(),
            _angles=self._angles.select(indices),
            _rotation=[indices.index(i) for i in self._rotation if {*self._rotation} <= {*indices}],
            _ahead=None,
        )
        for name in ("_latest", "_value", "_slope", "_usual"):
            if values := getattr(self, name):
                setattr(other, name, [values[i] for i in indices])
        return other

    def turns(self) -> dict[str, float]:
        """Return the size of a turn, for each channel that is known to wrap."""
        turns = (RADIANS if i in self._rotation else t for i, t in enumerate(self._angles.turns))
        return {name: turn for name, turn in zip(self.names, turns, strict=True) if turn}

    def learned(self) -> dict[str, Learned]:
        """Return the noise model of each channel that has one."""
        return {h.name: Learned(h.gamma, *h.report.noise) for h in self.health() if h.report.fitted}

    def counts(self) -> list[dict[str, int]]:
        """Return the filter's event counts, one set per name."""
        changes, found = self.filter.changes, []
        for i, name in enumerate(self.names):
            channel, output = divmod(i, self._model.outputs)
            report, earlier = self.filter.report(channel, output), self._earlier.get(name, {})
            counts = {
                "outlier": report.outliers,
                "jump": report.jumps,
                "coloring_change": int(changes[channel]),
                "frozen_sensor": report.stops,
            }
            found.append({event: n + earlier.get(event, 0) for event, n in counts.items()})
        return found

    def health(self) -> list[Health]:
        """Test each channel's recent innovations."""
        settings, found = self._settings, []
        for i, (name, counts) in enumerate(zip(self.names, self.counts(), strict=True)):
            channel, output = divmod(i, self._model.outputs)
            report = self.filter.report(channel, output)
            constraint = "a given sensor noise" if self._fixed_noise[name] else ""
            found.append(
                Health(
                    name,
                    self.rate,
                    self.cadence.period,
                    self.cadence.snapped,
                    "adaptation.frozen" if settings["adaptation.frozen"] else constraint,
                    whiteness(report.evidence.innovations, settings["whiteness.lags"]),
                    report,
                    [self.filter.coloring(channel, j) for j in range(self._model.disturbances)],
                    counts,
                )
            )
        return found


def _rotation(names: tuple[str, ...], angles: frozenset[str]) -> list[int]:
    """Return the places of a whole orientation's roll, pitch and yaw, if there is one."""
    for name in names:
        axes = [name.removesuffix("roll") + axis for axis in _AXES]
        if name.endswith("roll") and all(axis in names and axis in angles for axis in axes):
            return [names.index(axis) for axis in axes]
    return []
