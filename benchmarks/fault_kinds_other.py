"""Further kinds of fault, which show how the filter does on faults that it was not made for.

They are a held-out set: they keep that worth only while nothing is tuned on them.
"""

import numpy as np
from fault_kinds import Fault, Signal, unless_it_defines_the_map
from fault_robots import Sensor

from iwakf_ros.core.checks import Array


def _bursts(signal: Signal) -> Array:
    """A loose connector: garbage for 0.5 s in every 3 s."""
    garbage = 5 * signal.size * signal.random.uniform(-1, 1, signal.values.shape)
    return signal.from_onset(signal.values + garbage * (signal.time % 3 < 0.5))


def _swapped(signal: Signal) -> Array:
    """A driver that has x and y in the wrong order, from the start."""
    return signal.values[:, [1, 0, 2]]


def _has_two_axes(sensor: Sensor, quantity: str) -> bool:
    return len(sensor.fused_columns(quantity)) > 1 and unless_it_defines_the_map(sensor, quantity)


def _fading(signal: Signal) -> Array:
    """A failing supply: the gain sinks to 0.3 within 15 s."""
    return signal.values * np.interp(signal.time, (0, 15), (1.0, 0.3))


def _has_a_gain(sensor: Sensor, quantity: str) -> bool:
    # Only the direction of the magnetic field is fused, which no gain changes.
    return quantity != "field" and unless_it_defines_the_map(sensor, quantity)


def _oscillating(signal: Signal) -> Array:
    """A vibration that is aliased to 0.4 Hz, with a phase of its own on each axis."""
    phases = signal.random.uniform(0, 2 * np.pi, signal.values.shape[1])
    wave = signal.size * np.sin(2 * np.pi * 0.4 * signal.time + phases)
    return signal.from_onset(signal.values + wave)


def _delayed(signal: Signal) -> Array:
    """A queue that backs up: the values stall, and then come 3 s late under fresh stamps."""
    time = signal.time[:, 0]
    return signal.from_onset(signal.values[np.searchsorted(time, np.maximum(time - 3, 0))])


def _quantized(signal: Signal) -> Array:
    """Lost low bits: the values are rounded down to steps as large as the signal."""
    return signal.from_onset(np.floor(signal.values / signal.size) * signal.size)


def _invalid(signal: Signal) -> Array:
    """The quantity turns NaN, while its messages go on."""
    return signal.from_onset(np.nan)


def _latched(signal: Signal) -> Array:
    """One axis sticks at the end of its range, and recovers after 6 s."""
    column, values = signal.random.choice(signal.fused_columns), signal.values.copy()
    values[:, column] = np.median(values[:, column]) + 3 * signal.size
    return signal.from_onset(values, seconds=6)


OTHER = (
    Fault("bursts", _bursts),
    Fault("swapped", _swapped, _has_two_axes),
    Fault("fading", _fading, _has_a_gain),
    Fault("oscillating", _oscillating),
    Fault("delayed", _delayed),
    Fault("quantized", _quantized),
    Fault("invalid", _invalid),
    Fault("latched", _latched),
)
