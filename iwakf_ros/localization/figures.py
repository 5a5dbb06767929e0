"""The names of the learned parameters, and the validation of stored values."""

from typing import Any

from iwakf_ros.fusion.readings import AXES
from iwakf_ros.parameters.schema import nearest

_AIDS = ("position", "height", "heading", "tilt", "gravity", "velocity", "hovering")
_CALIBRATIONS = (
    *(f"{axis}_{name}" for axis in AXES for name in ("scale", "bias")),
    *("latency", "height_latency", "heading_latency", "heading_offset"),
)
_NOISE_PARAMETERS = tuple(
    f"{aid}_{name}" for aid in _AIDS for name in ("noise", "color", "seconds")
)
# Version 1 files may hold these too. The bank has no single value for them.
_UNUSED = (
    *("vx_noise", "vy_noise", "wz_noise", "wz_turn_noise", "wz_bias_walk", "position_metres"),
    *("side_slip", "vx_change", "vy_change", "wz_change"),
)


def is_plausible(name: str, value: float) -> bool:
    """Return whether a working sensor can have this value of a parameter."""
    low = -1.0 if name.endswith("scale") else -10.0
    return low < value < 10 if name in _CALIBRATIONS else 0 < value < 1e6


def is_stored(name: str, value: float) -> bool:
    """Return whether a learned parameter is kept for the next start."""
    return name in _CALIBRATIONS + _NOISE_PARAMETERS and is_plausible(name, value)


def checked(channels: dict[str, Any], owners: list[str]) -> dict[str, dict[str, float]]:
    """Return the parameters in use, by input. Raise ValueError for an unknown or wild one."""
    found: dict[str, dict[str, float]] = {}
    for owner, figures in channels.items():
        for name, given in figures.items():
            key, value = f"{owner}.{name}", float(given)
            if owner not in (*owners, "robot") or name not in (
                *_CALIBRATIONS,
                *_NOISE_PARAMETERS,
                *_UNUSED,
            ):
                names = [
                    f"{o}.{n}"
                    for o in owners or ["odom0"]
                    for n in (*_CALIBRATIONS, *_NOISE_PARAMETERS)
                ]
                raise ValueError(f"{key} is unknown: the nearest is {nearest(key, names)}")
            if not is_plausible(name, value):
                raise ValueError(f"{key} is {value}, which is out of range")
            if name not in _UNUSED:
                found.setdefault(owner, {})[name] = value
    return found
