"""The ten kinds of fault of the matrix. Each is a function of one quantity's healthy samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from fault_robots import Sensor
from numpy.random import Generator

from iwakf_ros.core.checks import Array


class Signal(NamedTuple):
    """One quantity of one sensor, and what a fault needs to break it."""

    time: Array
    """Seconds since the onset, as a column. It is negative before."""
    values: Array
    """A row per sample."""
    size: float
    """The healthy signal's RMS, which lets one fault suit quantities of any unit."""
    fused_columns: list[int]
    random: Generator

    @property
    def first(self) -> int:
        """The row of the first sample since the onset."""
        return int(np.searchsorted(self.time[:, 0], 0.0))

    def from_onset(self, broken: Array | float, seconds: float = np.inf) -> Array:
        """Return the values, with `broken` in their place for some seconds from the onset."""
        return np.where((self.time >= 0) & (self.time < seconds), broken, self.values)


def everywhere(sensor: Sensor, quantity: str) -> bool:
    """Any quantity of any sensor can have this fault."""
    return True


def unless_it_defines_the_map(sensor: Sensor, quantity: str) -> bool:
    """Each robot has one source of its position, and so the map is whatever that one says.

    If it moves the map smoothly or once, the data are those of a relocalization or of bad wheels.
    """
    return sensor.kind not in ("gps", "pose")


class Fault(NamedTuple):
    """One way to break a signal."""

    name: str
    spoil: Callable[[Signal], Array]
    applies: Callable[[Sensor, str], bool] = everywhere
    momentary: bool = False
    """Whether it is over at once, so that it need not be named."""
    drops_messages: bool = False
    """Whether a row of NaN stands for a message that is never sent."""


def _spike(signal: Signal) -> Array:
    values = signal.values.copy()
    values[signal.first] += 50 * signal.size
    return values


def _noisy(signal: Signal) -> Array:
    noise = signal.size * signal.random.standard_normal(signal.values.shape)
    return signal.from_onset(signal.values + noise)


def _frozen(signal: Signal) -> Array:
    return signal.from_onset(signal.values[signal.first])


def _zeros(signal: Signal) -> Array:
    return signal.from_onset(0.0)


def _stepped(signal: Signal) -> Array:
    return signal.from_onset(signal.values + signal.size)


def _drifting(signal: Signal) -> Array:
    return signal.from_onset(signal.values + signal.size * signal.time / 10)


def _clipped(signal: Signal) -> Array:
    median, reach = np.median(signal.values, axis=0), signal.size / 4
    return signal.from_onset(np.clip(signal.values, median - reach, median + reach))


def _silent(signal: Signal) -> Array:
    return signal.from_onset(np.nan, seconds=8)


# A wrong sign and a wrong unit are mistakes of the set-up, so they are there from the start.
def _reversed(signal: Signal) -> Array:
    return -signal.values


def _scaled(signal: Signal) -> Array:
    return 10 * signal.values


FAULTS = (
    Fault("spike", _spike, momentary=True),
    Fault("noisy", _noisy),
    Fault("frozen", _frozen),
    Fault("zeros", _zeros),
    Fault("stepped", _stepped, unless_it_defines_the_map),
    Fault("drifting", _drifting, unless_it_defines_the_map),
    Fault("clipped", _clipped),
    Fault("silent", _silent, drops_messages=True),
    Fault("reversed", _reversed, unless_it_defines_the_map),
    Fault("scaled", _scaled, unless_it_defines_the_map),
)
