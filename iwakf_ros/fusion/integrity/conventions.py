"""Mistakes of set-up that show against gravity or against how robots drive, with no filter.

They are reported, and change no estimate. Some of them make no two sensors disagree.
"""

import math
from collections.abc import Mapping

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity.measurements import up_of
from iwakf_ros.fusion.integrity.signals import Observation
from iwakf_ros.fusion.readings import Kind, Quantity, Reading, Source

_GRAVITY = 9.81
# Seconds of readings that a mean needs, and metres of travel that a direction needs.
_ENOUGH_SECONDS, _ENOUGH_METRES = 3.0, 10.0
# A unit vector whose z is below this points down, within 45°.
_DOWN = -0.7
# A distance that is less than this share of another is negligible beside it.
_NEGLIGIBLE = 0.1

_IN_G = "its acceleration is about 1 at rest: g in place of m/s²"
_WRONG_SIGN = (
    "its acceleration says that the robot is upside down: at rest it must read +9.81 m/s² upward. "
    "Its sign is reversed, or its mount is missing in TF"
)
_NED = (
    "its orientation says that the robot is upside down: it may be against north, east, down "
    "(NED), where ROS expects east, north, up"
)
_Y_UP = "its y seems to be up, as in a camera's or a motion capture's frame, where ROS expects z"
_BACKWARD = (
    "its speed says that the robot has only driven backward. If it has not, the sign is reversed "
    "and the heading is wrong by half a turn. No other sensor can show which"
)


def is_upside_down(reading: Reading) -> bool:
    """Return whether a reading of gravity or of the tilt has the robot's top pointing down."""
    up = None if reading.weightless else _up(reading)
    return up is not None and up[2] < _DOWN * math.hypot(*up.tolist())


class Conventions:
    """Finds mistakes of set-up from each source's sums over the whole run."""

    def __init__(self) -> None:
        self._ups: dict[Source, tuple[Array, float]] = {}
        """The integral of the vertical in the robot's axes, and its seconds."""
        self._travel: dict[Source, tuple[float, float]] = {}
        """Metres forward and backward."""
        self._extents: dict[Source, tuple[Array, Array]] = {}
        """The lowest and the highest coordinates."""
        self._kinds: dict[Source, Kind] = {}

    def add(self, observations: Mapping[Source, Observation], dt: float) -> None:
        """Take an epoch."""
        for source, observation in observations.items():
            reading = observation.reading
            self._kinds[source] = reading.kind
            if (up := _up(reading)) is not None:
                integral, seconds = self._ups.get(source, (np.zeros(3), 0.0))
                self._ups[source] = integral + up * dt, seconds + dt
            elif source.quantity is Quantity.SPEED and not math.isnan(reading.value[0]):
                way = reading.value[0] * dt
                forward, backward = self._travel.get(source, (0.0, 0.0))
                self._travel[source] = forward + max(way, 0.0), backward + max(-way, 0.0)
            elif reading.kind in (Kind.POSITION, Kind.HEIGHT):
                low, high = self._extents.get(source, (np.array(reading.value),) * 2)
                self._extents[source] = np.fmin(low, reading.value), np.fmax(high, reading.value)

    def mistake(self, source: Source, contradicted: bool) -> str:
        """Return what seems to be wrong with the set-up of a source, or nothing.

        `contradicted` is whether the monitor has found a fault of that source.
        """
        if source.quantity is Quantity.SPEED:
            return self._of_speed(source)
        if source.quantity is Quantity.ACCELERATION:
            return self._of_acceleration(source)
        if source.quantity is Quantity.TILT and (mistake := self._of_tilt(source)):
            return mistake
        return _Y_UP if contradicted and self._moves_in_x_and_z(source.sensor) else ""

    def _of_speed(self, source: Source) -> str:
        forward, backward = self._travel.get(source, (0.0, 0.0))
        located = any(other.quantity is Quantity.POSITION for other in self._kinds)
        unchecked = located and Kind.HEADING not in self._kinds.values()
        only_backward = backward > _ENOUGH_METRES and forward < _NEGLIGIBLE * backward
        return _BACKWARD if unchecked and only_backward else ""

    def _of_acceleration(self, source: Source) -> str:
        if (up := self._mean_up(source)) is None:
            return ""
        if 0.8 < np.linalg.norm(up) < 1.2:
            return _IN_G
        return _WRONG_SIGN if up[2] < _DOWN * _GRAVITY else ""

    def _of_tilt(self, source: Source) -> str:
        if (up := self._mean_up(source)) is None:
            return ""
        if up[2] < _DOWN:
            return _NED
        felt = (self._mean_up(s) for s in self._ups if s.quantity is Quantity.ACCELERATION)
        gravities = [
            g / _GRAVITY for g in felt if g is not None and np.linalg.norm(g) > _GRAVITY / 2
        ]
        return (
            _Y_UP
            if any(abs(up @ gravity) < 0.3 * np.linalg.norm(up) for gravity in gravities)
            else ""
        )

    def _mean_up(self, source: Source) -> Array | None:
        integral, seconds = self._ups.get(source, (np.zeros(3), 0.0))
        return integral / seconds if seconds > _ENOUGH_SECONDS else None

    def _moves_in_x_and_z(self, sensor: int) -> bool:
        sources = Source(sensor, Quantity.POSITION), Source(sensor, Quantity.HEIGHT)
        if not all(source in self._extents for source in sources):
            return False
        (_, y, _), (_, _, z) = (self._extents[s][1] - self._extents[s][0] for s in sources)
        return bool(z > 1.0 and y < z / 2)


def _up(reading: Reading) -> Array | None:
    """Return the vertical in the robot's axes, of any length, if a reading gives it."""
    if reading.kind not in (Kind.TILT, Kind.ACCELEROMETER) or math.isnan(sum(reading.value)):
        return None
    return up_of(reading) if reading.kind is Kind.TILT else np.array(reading.value)
