"""How each input is doing, and what has been learned of it, in plain words."""

import math
from typing import NamedTuple

from iwakf_ros.core.whiteness import Whiteness, whiteness
from iwakf_ros.fusion.readings import ANGULAR, AXES, FORCE, LINEAR, Quantity
from iwakf_ros.fusion.status import SourceStatus
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.troubles import problems
from iwakf_ros.stream.health import status_of

IN_USE = "in use"
NO_POSITION = "it has an attitude but no position, since only an IMU is fused"
# An input's whiteness test uses the first of these that has innovations.
_TESTED = Quantity.POSITION, Quantity.HEIGHT, Quantity.TILT, Quantity.HEADING, Quantity.SPEED
_RATES = {
    **dict(zip(AXES[LINEAR], ("speed", "sideways speed", "vertical speed"), strict=True)),
    **dict(zip(AXES[ANGULAR], ("roll rate", "pitch rate", "turn rate"), strict=True)),
    **{axis: f"acceleration along {axis[1]}" for axis in AXES[FORCE]},
}
_UNITS = {"v": "m/s", "w": "rad/s", "a": "m/s²"}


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


class SensorHealth(NamedTuple):
    """One input's verdict."""

    name: str
    topic: str
    status: str
    """The result of the whiteness test, or `IN_USE` if it has no innovations to test."""
    problem: str
    test: Whiteness | None
    learned: dict[str, float]
    counts: dict[str, int]


def health(fusion: Fusion) -> list[SensorHealth]:
    """Return how every input is doing."""
    head, found = fusion.filter, []
    for index, source in enumerate(fusion.inputs):
        test = _whiteness_test(fusion.status(index))
        status = status_of(test) if test else IN_USE if index in fusion.clock.heard else "no data"
        counts = {"received": fusion.received[index], **head.event_counts(index)}
        problem = "; ".join(problem.text for problem in problems(fusion, index))
        learned = head.learned(index)
        found.append(
            SensorHealth(source.name, source.topic, status, problem, test, learned, counts)
        )
    return found


def _whiteness_test(sources: list[SourceStatus]) -> Whiteness | None:
    """Test the innovations of one of an input's aids, if any has some."""
    aids = {source.source.quantity: source.aids for source in sources}
    for quantity in _TESTED:
        for aid in aids.get(quantity, ()):
            if aid.innovations:
                return whiteness(list(aid.innovations))
    return None


def findings(learned: dict[str, float]) -> list[str]:
    """Return a sentence for each thing that the data have shown of one input."""
    found = []
    for axis, what in _RATES.items():
        parts = []
        if (scale := learned.get(f"{axis}_scale")) is not None:
            parts.append(f"reads {abs(scale):.1%} too {'high' if scale > 0 else 'low'}")
        if (bias := learned.get(f"{axis}_bias")) is not None:
            parts.append(f"has an offset of {bias:.2g} {_UNITS[axis[0]]}")
        found += _sentence(what, parts)
    for name, (unit, factor, latency_name) in _AIDS.items():
        parts = []
        if (noise := learned.get(f"{name}_noise")) is not None:
            parts.append(f"scatters by {noise * factor:.2g}{unit}")
        if (color := learned.get(f"{name}_color")) is not None:
            seconds = learned.get(f"{name}_seconds")
            span = "" if seconds is None else f" over about {round(seconds, int(seconds < 3)):g} s"
            parts.append(f"wanders by {color * factor:.2g}{unit}{span}")
        if (offset := learned.get(f"{name}_offset")) is not None:
            parts.append(f"is offset by {offset * factor:.1f}{unit}")
        if (latency := learned.get(latency_name)) is not None:
            parts.append(f"is {abs(latency) * 1e3:.0f} ms {'late' if latency >= 0 else 'early'}")
        found += _sentence(name, parts)
    return found or ["These data do not show how good it is."]


def _sentence(what: str, parts: list[str]) -> list[str]:
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
    return [f"Its {what} {listed}."] if parts else []
