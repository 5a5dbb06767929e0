"""Latitude and longitude to metres east and north of a datum, on WGS 84."""

import math

_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3


def east_north(datum: tuple[float, float], latitude: float, longitude: float) -> complex:
    """Return a point of the ellipsoid in the plane that touches it at the datum."""
    origin, at = math.radians(datum[0]), math.radians(latitude)
    (out0, up0), (out, up) = _meridian(origin), _meridian(at)
    turn = math.radians(longitude - datum[1])
    north = math.cos(origin) * (up - up0) - math.sin(origin) * (out * math.cos(turn) - out0)
    return complex(out * math.sin(turn), north)


def _meridian(latitude: float) -> tuple[float, float]:
    """Return the distance from the axis, and that from the equator's plane."""
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    return normal * math.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * math.sin(latitude)
