"""The fusion filter's states and noise figures, laid out for one set of sensors.

Every sensor's error has a level and a color. Levels and correlation times are figures, which the
learner fits. Biases, scales, offsets, latencies and the colored errors themselves are states.
"""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.inputs import AXES, FORWARD, SIDEWAYS, TURN, Sensor

X, Y, YAW, TWIST = range(4)
# Radians, for a heading of which nothing is known.
UNKNOWN_HEADING = 1.8
# The owner of what belongs to no sensor.
ROBOT = "robot"
# The priors describe ordinary hardware. Of a scale and a bias they are deviations.
_WHEEL_SCALE, _WHEEL_BIAS = 0.02, 0.03
_TURN_SCALE, _TURN_BIAS = 0.01, 0.01
# Skid-steered wheels miss the turn rate by far more, but only a gyro shows that reliably.
_SKID_SCALE = 0.1
_LATENCY = 0.07
_LARGEST_REOPENED = 0.1


class Figure(NamedTuple):
    """A learned quantity: its prior, and how many e-folds the truth may be from that."""

    owner: str
    name: str
    usual: float
    width: float
    highest: float = 1e5


class Rate(NamedTuple):
    """One axis of one sensor. The other fields are indices of states, and then of figures."""

    sensor: int
    axis: int
    inertial: bool
    bias: int
    scale: int
    noise: int
    turn_noise: int


class Slow(NamedTuple):
    """A sensor of position or heading. The other fields are indices of states and figures."""

    error: int
    shift: int
    """A position's latency, or a heading's offset."""
    noise: int
    color: int
    seconds: int
    metres: int
    errors: range
    """The colored error's states."""


class Model:
    """Where everything is, and what is believed of it before any data."""

    def __init__(self, sensors: list[Sensor]) -> None:
        self.sensors = sensors
        self.figures: list[Figure] = []
        self.calibration: dict[tuple[str, str], int] = {}
        """The states that describe a sensor, by its name and theirs."""
        self._spread = [0.0, 0.0, 0.0, 1.0, 1.0, 1.0]
        self._walks: dict[int, int] = {}
        # Gyros go first: of two that disagree, the later is doubted, and wheels can slip.
        order = sorted(range(len(sensors)), key=lambda i: not sensors[i].inertial)
        self.rates = [self._rate(i, axis) for i in order for axis in sensors[i].rates]
        self.positions = {i: self._position(s) for i, s in enumerate(sensors) if s.position}
        # One sensor defines the heading: one that also gives the position, or else the first,
        # unless positions show the direction of travel.
        given = sorted(
            (i for i, s in enumerate(sensors) if s.heading), key=lambda i: not sensors[i].position
        )
        anchor = given[0] if given and (sensors[given[0]].position or not self.positions) else None
        self.headings = {i: self._heading(sensors[i], i != anchor) for i in given}
        self.slows = [*self.positions.values(), *self.headings.values()]
        self.needs_alignment = bool(self.positions) and anchor is None

        measured = {rate.axis for rate in self.rates}
        self.agility = [
            self._figure(ROBOT, f"{name}_change", 0.3, 1.5) if axis not in measured else None
            for axis, name in enumerate(AXES)
        ]
        # Wheels that report no sideways speed allow little. Without a compass, the way of
        # travel is also the only clue to the heading.
        rolls = SIDEWAYS not in measured and (
            FORWARD in measured or anchor is None or not self.positions
        )
        self.side_slip = self._figure(ROBOT, "side_slip", 0.02, 1.0, 0.05) if rolls else None
        self.size = len(self._spread)
        self.reopened = np.zeros(self.size)
        """The variances that let a wrong calibration be learned again."""
        for state in self.calibration.values():
            self.reopened[state] = min(self._spread[state], _LARGEST_REOPENED) ** 2
        self.walks = np.array(list(self._walks.items()), dtype=int).reshape(-1, 2).T
        """The states that wander, over the figures that say how fast."""
        self.usual = np.array([figure.usual for figure in self.figures])

    def first_belief(
        self, pose: tuple[float, float, float], known: dict[int, float], figures: Array
    ) -> Belief:
        """Return the belief of one filter, with some calibration states `known` roughly."""
        mean, spread = np.zeros(self.size), np.array(self._spread)
        mean[:TWIST], mean[list(known)] = pose, list(known.values())
        for slow in self.slows:
            spread[slow.errors] = figures[slow.color]
        spread[YAW] = UNKNOWN_HEADING * self.needs_alignment
        return Belief(mean[None], np.diag(spread**2 + 1e-12)[None])

    def _figure(
        self, owner: str, name: str, usual: float, width: float, highest: float = 1e5
    ) -> int:
        self.figures.append(Figure(owner, name, usual, width, highest))
        return len(self.figures) - 1

    def _state(self, spread: float, owner: str = "", name: str = "") -> int:
        self._spread.append(spread)
        if name:
            self.calibration[owner, name] = len(self._spread) - 1
        return len(self._spread) - 1

    def _rate(self, index: int, axis: int) -> Rate:
        sensor, label = self.sensors[index], AXES[axis]
        name = sensor.name
        if axis != TURN:
            bias = self._state(_WHEEL_BIAS, name, f"{label}_bias")
            scale = self._state(_WHEEL_SCALE, name, f"{label}_scale")
            # Capped, or a wandering fix would be taken for slipping wheels.
            noise = self._figure(name, f"{label}_noise", 0.01, 0.5, 0.15)
            return Rate(index, axis, False, bias, scale, noise, noise)
        witnessed = not sensor.inertial and any(s.inertial and s.rates for s in self.sensors)
        bias = self._state(_TURN_BIAS, name, "wz_bias")
        scale = self._state(_SKID_SCALE if witnessed else _TURN_SCALE, name, "wz_scale")
        self._walks[bias] = self._figure(name, "wz_bias_walk", 1e-4, 1.0)
        noise = self._figure(name, "wz_noise", 0.0015 if sensor.inertial else 0.006, 1.5)
        turn_noise = self._figure(name, "wz_turn_noise", 0.02, 1.5)
        return Rate(index, axis, sensor.inertial, bias, scale, noise, turn_noise)

    def _position(self, sensor: Sensor) -> Slow:
        error, _ = self._state(0.0), self._state(0.0)
        return Slow(
            error,
            self._state(_LATENCY, sensor.name, "latency"),
            self._figure(sensor.name, "position_noise", 0.3, 3.0),
            self._figure(sensor.name, "position_color", 1.0, 3.0),
            # Capped, since a slower error cannot be told from the truth.
            self._figure(sensor.name, "position_seconds", 30.0, 0.7, 120.0),
            self._figure(sensor.name, "position_metres", 100.0, 1.5),
            range(error, error + 2),
        )

    def _heading(self, sensor: Sensor, offset: bool) -> Slow:
        # Capped, since a compass that may be far off for long no longer holds the heading.
        seconds = self._figure(sensor.name, "heading_seconds", 10.0, 0.7, 15.0)
        error = self._state(0.0)
        return Slow(
            error,
            self._state(UNKNOWN_HEADING * offset, sensor.name, "heading_offset"),
            self._figure(sensor.name, "heading_noise", 0.02, 2.0, 1.0),
            self._figure(sensor.name, "heading_color", 0.05, 1.5, 0.1),
            seconds,
            seconds,
            range(error, error + 1),
        )
