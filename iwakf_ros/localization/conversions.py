"""Converts the messages that hold one raw quantity into what the filter measures."""

import math
from collections.abc import Callable

import numpy as np

from iwakf_ros.fusion.readings import Kind, Reading

# The standard atmosphere: height = _HEIGHT_SCALE (1 - (pressure / _SEA_LEVEL) ^ _EXPONENT),
# in metres and pascals.
_SEA_LEVEL, _HEIGHT_SCALE, _EXPONENT = 101_325.0, 44_330.8, 0.190263
# The azimuth of north, which is the world's y axis.
_NORTH = math.pi / 2


def height_from_pressure(raw: Reading) -> list[Reading]:
    """Return the barometric height, or nothing if the pressure is implausible."""
    pressure = raw.value[0]
    if not _SEA_LEVEL / 100 < pressure < 2 * _SEA_LEVEL:
        return []
    ratio = (pressure / _SEA_LEVEL) ** _EXPONENT
    variance = max(raw.variance[0], 0.0) * (_HEIGHT_SCALE * _EXPONENT * ratio / pressure) ** 2
    variance = variance if variance < _HEIGHT_SCALE else 0.0  # A huge one is a placeholder.
    height = math.nan, math.nan, _HEIGHT_SCALE * (1 - ratio)
    return [raw._replace(value=height, variance=(0.0, 0.0, variance))]


def heading_from_field(raw: Reading) -> list[Reading]:
    """Return the reading that the magnetic field points north, or nothing for a zero field."""
    if not (strength := float(np.linalg.norm(raw.value))):
        return []
    direction = (value / strength for value in raw.value)
    return [raw._replace(value=(_NORTH, *direction), variance=(0.0,))]


CONVERSIONS: dict[Kind, Callable[[Reading], list[Reading]]] = {
    Kind.BAROMETER: height_from_pressure,
    Kind.MAGNETOMETER: heading_from_field,
}
