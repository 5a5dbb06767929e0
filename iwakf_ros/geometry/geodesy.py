"""Latitude and longitude to metres about a datum and back, on WGS 84."""

import cmath
import math
from typing import NamedTuple

from iwakf_ros.geometry.rotation import Vector

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3


class Datum(NamedTuple):
    """The origin of a map, which lies in the plane that touches the ellipsoid there."""

    latitude: float
    longitude: float
    heading: float = 0.0
    """Radians from east to the map's x axis."""
    altitude: float | None = None
    """None until a fix has given it."""

    def to_map(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Return x, y and the height above the datum."""
        origin, at = math.radians(self.latitude), math.radians(latitude)
        (out0, up0), (out, up) = _meridian(origin), _meridian(at)
        turn = math.radians(longitude - self.longitude)
        north = math.cos(origin) * (up - up0) - math.sin(origin) * (out * math.cos(turn) - out0)
        place = complex(out * math.sin(turn), north) * cmath.exp(-1j * self.heading)
        return place.real, place.imag, altitude - (self.altitude or 0.0)

    def from_map(self, x: float, y: float, z: float) -> Vector:
        """Return latitude, longitude and altitude."""
        latitude, longitude = self.latitude, self.longitude
        # Each round leaves under 1% of the miss.
        for _ in range(10):
            found = complex(*self.to_map(latitude, longitude, 0.0)[:2])
            miss = (complex(x, y) - found) * cmath.exp(1j * self.heading) / _RADIUS
            longitude += math.degrees(miss.real / max(math.cos(math.radians(latitude)), 1e-6))
            latitude += math.degrees(miss.imag)
        return latitude, math.remainder(longitude, 360.0), z + (self.altitude or 0.0)


def _meridian(latitude: float) -> tuple[float, float]:
    """Return the distance from the axis, and that from the equator's plane."""
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    return normal * math.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * math.sin(latitude)
