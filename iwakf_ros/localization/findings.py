"""What has been learned of an input, in plain sentences."""

import math
from collections import defaultdict
from typing import NamedTuple

from iwakf_ros.fusion.calibrations import Estimated
from iwakf_ros.fusion.readings import ANGULAR, AXES, FORCE, LINEAR
from iwakf_ros.localization.health import SensorHealth

_RATES = {
    **dict(zip(AXES[LINEAR], ("speed", "sideways speed", "vertical speed"), strict=True)),
    **dict(zip(AXES[ANGULAR], ("roll rate", "pitch rate", "turn rate"), strict=True)),
    **{axis: f"acceleration along {axis[1]}" for axis in AXES[FORCE]},
}
_UNITS = {"v": "m/s", "w": "rad/s", "a": "m/s²"}
_QUANTITIES = {"v": "speed", "w": "turn rate", "a": "acceleration"}
_PARAMETERS = {"scale": "scale", "bias": "offset", "offset": "offset", "latency": "delay"}


class _Wording(NamedTuple):
    """How an aid's learned parameters are shown."""

    unit: str
    factor: float
    """From the SI unit to `unit`."""
    latency_name: str = ""


_AIDS = {
    "position": _Wording(" m", 1.0, "latency"),
    "height": _Wording(" m", 1.0, "height_latency"),
    "heading": _Wording("°", 180 / math.pi, "heading_latency"),
    "tilt": _Wording("°", 180 / math.pi),
    "velocity": _Wording(" m/s", 1.0),
}


def findings(item: SensorHealth) -> list[str]:
    """Return a sentence for each quantity of which the data have shown something.

    A figure after ± is one standard deviation. A last sentence lists what they have not shown.
    """
    found = []
    for axis, what in _RATES.items():
        found += _sentence(what, _of_rate(axis, item))
    for name, wording in _AIDS.items():
        found += _sentence(name, _of_aid(name, wording, item))
    if unshown := _unshown(item):
        found.append(f"These data do not show {_listed(unshown, 'or')}.")
    return found or ["These data do not show how good it is."]


def _of_rate(axis: str, item: SensorHealth) -> list[str]:
    parts, unit = [], _UNITS[axis[0]]
    if scale := _shown(item, f"{axis}_scale"):
        side = "high" if scale.value > 0 else "low"
        parts.append(f"reads {with_std(abs(scale.value) * 100, scale.std * 100)}% too {side}")
    if bias := _shown(item, f"{axis}_bias"):
        parts.append(f"has an offset of {with_std(bias.value, bias.std)} {unit}")
    if noise := item.learned.get(f"{axis}_noise"):
        parts.append(f"scatters by {noise:.2g} {unit}")
    return parts


def _of_aid(name: str, wording: _Wording, item: SensorHealth) -> list[str]:
    (unit, factor, latency_name), learned, parts = wording, item.learned, []
    if (noise := learned.get(f"{name}_noise")) is not None:
        parts.append(f"scatters by {noise * factor:.2g}{unit}")
    if (color := learned.get(f"{name}_color")) is not None:
        seconds = learned.get(f"{name}_seconds")
        span = "" if seconds is None else f" over about {round(seconds, int(seconds < 3)):g} s"
        parts.append(f"wanders by {color * factor:.2g}{unit}{span}")
    if offset := _shown(item, f"{name}_offset"):
        parts.append(f"is offset by {with_std(offset.value * factor, offset.std * factor)}{unit}")
    if delay := _shown(item, latency_name):
        side = "late" if delay.value >= 0 else "early"
        parts.append(f"is {with_std(abs(delay.value) * 1e3, delay.std * 1e3)} ms {side}")
    return parts


def _shown(item: SensorHealth, name: str) -> Estimated | None:
    found = item.calibrations.get(name)
    return found if found and found.shown else None


def _unshown(item: SensorHealth) -> list[str]:
    """Return the words for the calibrations that are shown on none of their quantity's axes."""
    shown: dict[str, bool] = defaultdict(bool)
    for name, calibration in item.calibrations.items():
        owner, _, what = name.rpartition("_")
        quantity = _QUANTITIES[owner[0]] if owner in AXES else owner or "position"
        shown[f"its {quantity}'s {_PARAMETERS[what]}"] |= calibration.shown
    return [words for words, on_any_axis in shown.items() if not on_any_axis]


def with_std(value: float, std: float) -> str:
    """Return a value and its standard deviation, with the decimals that the latter needs."""
    decimals = max(-math.floor(math.log10(max(std, 1e-9))), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {std:.{decimals}f}"


def _sentence(what: str, parts: list[str]) -> list[str]:
    return [f"Its {what} {_listed(parts, 'and')}."] if parts else []


def _listed(parts: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
