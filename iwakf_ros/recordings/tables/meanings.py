"""What the usual names of files and columns mean, and the units that headers give."""

import math
import re
from typing import NamedTuple

from iwakf_ros.recordings.tables.cells import words


class Meaning(NamedTuple):
    """What a column holds."""

    prefix: str
    """The words before its quantity, which may name its sensor."""
    quantity: str
    owner: str
    """The kind of input that usually gives it."""


def _each(pattern: str, names: str, owner: str) -> list[tuple[str, str, str]]:
    return [(pattern.replace("#", a), n, owner) for a, n in zip("xyz", names.split(), strict=True)]


# A pattern for a name's last words, joined, with its quantity and owner.
_NAMES = [
    *_each("(gyro(scope)?|gyr|g|angularvelocity|wrss)#", "vroll vpitch vyaw", "imu"),
    *_each("(w|omega|angular|angvel)#", "vroll vpitch vyaw", "odom"),
    *_each("(a|acc|accel|accelerometer|(linear)?acceleration|arss)#", "ax ay az", "imu"),
    *_each("(m|mag|magnetometer|magnetic(field)?)#", "mx my mz", "mag"),
    *_each("(v|vel|(linear)?velocity|linear|speed)#", "vx vy vz", "odom"),
    *_each("(std|sigma)#|#(std|sigma)", "std_x std_y std_z", "pose"),
    *_each("(p|t|pos|position|translation|point|prsr)?#", "x y z", "pose"),
    ("(orientation)?roll", "roll", "imu"),
    ("(orientation)?pitch", "pitch", "imu"),
    ("(orientation)?yaw|theta|heading", "yaw", "pose"),
    ("w|omega|vyaw|vth(eta)?|(yaw|turn)rate|angular(velocity|speed)?", "vyaw", "odom"),
    ("v|vel|(linear|forward|wheel)?(velocity|speed)", "vx", "odom"),
    ("east(ing)?", "x", "pose"),
    ("north(ing)?", "y", "pose"),
    ("height", "z", "pose"),
    ("depth", "depth", "pose"),
    ("lat(itude)?", "latitude", "gps"),
    ("lon(g|gitude)?|lng", "longitude", "gps"),
    ("alt(itude)?", "altitude", "gps"),
    ("(fluid)?pressure", "pressure", "pressure"),
]
_PATTERNS = [(re.compile(pattern), quantity, owner) for pattern, quantity, owner in _NAMES]
# By kind of input, a pattern for the words of a file's name or a column's prefix.
_SENSORS = {
    "imu": "imu|gyro.*|ahrs",
    "odom": "odo.*|wheels?|encoders?",
    "twist": "velocity|twist|dvl|flow",
    "pose": "position|pose|fix|gps|gnss|uwb|slam|amcl|height|depth|(ground)?truth|mocap",
}
_DEGREE = math.pi / 180
_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "deg/s", "°/s", "dps", "degs"), _DEGREE),
    **{"mm": 1e-3, "mm/s": 1e-3, "cm": 1e-2, "cm/s": 1e-2, "km": 1e3, "ft": 0.3048},
    **dict.fromkeys(("km/h", "kmh", "kph"), 1 / 3.6),
    **{"mph": 0.44704, "kn": 0.514444, "rpm": math.tau / 60, "g": 9.80665, "mg": 9.80665e-3},
    **{"hpa": 100.0, "mbar": 100.0, "kpa": 1e3},
    **dict.fromkeys(("m", "m/s", "mps", "rad", "rad/s", "rads", "radps", "pa", "mps2"), 1.0),
}
_BRACKETED = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")
_APPENDED = re.compile(r"[_ ]([a-z°]+)(?:(?:[_/]|_per_)(s|h)2?)?$", re.IGNORECASE)


def split_unit(name: str, below: str = "") -> tuple[str, float]:
    """Return a name without its unit, and the factor to SI. `below` is from a row of units."""
    unit = below.strip("()[] ")
    if match := _BRACKETED.search(name):
        name, unit = name[: match.start()], match[1]
    elif (match := _APPENDED.search(name)) and match[1].lower() in _UNITS:
        name, unit = name[: match.start()], "/".join(filter(None, match.groups()))
    unit = re.sub(r"/sec$| ?s\^?-1$", "/s", unit.strip().lower())
    return name, _UNITS.get(unit, 1.0)


def meaning_of(name: str) -> Meaning | None:
    """Return what a column holds, going by as many of its last words as mean something."""
    parts = words(name)
    for start in range(max(len(parts) - 4, 0), len(parts)):
        for pattern, quantity, owner in _PATTERNS:
            if pattern.fullmatch("".join(parts[start:])):
                return Meaning(" ".join(parts[:start]), quantity, owner)
    return None


def sensor_of(name: str) -> str:
    """Return the kind of input that a name suggests, or nothing."""
    parts = words(name)
    return next((k for k, p in _SENSORS.items() if any(re.fullmatch(p, w) for w in parts)), "")
