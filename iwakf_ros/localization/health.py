"""How each input is doing, and what has been learned of it, in plain words."""

import math
from typing import NamedTuple

from iwakf_ros.core.whiteness import Whiteness, whiteness
from iwakf_ros.fusion import checks
from iwakf_ros.fusion.filter import Filter
from iwakf_ros.fusion.rates import AXES, FORWARD
from iwakf_ros.fusion.sensors.aid import Aid
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.stream.health import status_of

IN_USE = "in use"
NO_POSITION = "it has an attitude but no position, since only an IMU is fused"
# Seconds, and its own periods, for which an input must be silent or doubted to be worth a warning.
_LONG, _PERIODS = 3.0, 5
# Metres from its last pose, after which a localizer is missed.
_FAR = 1.5
# The other sensor goes unnamed, so that a warning names only the one to look at.
_OTHERS = {
    checks.SPEED: "another sensor",
    checks.TURN: "another sensor",
    checks.GYRO: "the gyro",
    checks.POSITION: "the measured position",
    checks.HEADING: "the measured heading",
}
_RATES = {
    **dict(zip(AXES[:3], ("speed", "sideways speed", "vertical speed"), strict=True)),
    **dict(zip(AXES[3:6], ("roll rate", "pitch rate", "turn rate"), strict=True)),
    **{axis: f"acceleration along {axis[1]}" for axis in AXES[6:]},
}
_UNITS = {"v": "m/s", "w": "rad/s", "a": "m/s²"}
# By aid: its unit, the factor to that, and the name of its latency.
_AIDS = {
    "position": (" m", 1.0, "latency"),
    "height": (" m", 1.0, "height_latency"),
    "heading": ("°", 180 / math.pi, "heading_latency"),
    "tilt": ("°", 180 / math.pi, ""),
    "velocity": (" m/s", 1.0, ""),
}


class SensorHealth(NamedTuple):
    """One input's verdict."""

    name: str
    topic: str
    status: str
    """A word of the whiteness test, or `IN_USE` if nothing can check it."""
    problem: str
    test: Whiteness | None
    learned: dict[str, float]
    counts: dict[str, int]


def health(fusion: Fusion) -> list[SensorHealth]:
    """Return how every input is doing."""
    head, found = fusion.filter, []
    for i, source in enumerate(fusion.inputs):
        aids = sorted((a for a in head.aids.values() if a.sensor == i), key=lambda a: a.places[:1])
        series = next((a.innovations for a in aids if a.name in _AIDS and a.innovations), None)
        test = whiteness(list(series)) if series else None
        status = status_of(test) if test else IN_USE if i in fusion.clock.heard else "no data"
        counts = {"received": fusion.received[i]}
        counts |= {event: count for (sensor, event), count in head.counts.items() if sensor == i}
        problem = "; ".join(problems(fusion, i).values())
        learned = head.learned(i)
        found.append(
            SensorHealth(source.name, source.topic, status, problem, test, learned, counts)
        )
    return found


def problems(fusion: Fusion, i: int) -> dict[str, str]:
    """Return by kind what is wrong with one input now."""
    head, clock, source = fusion.filter, fusion.clock, fusion.inputs[i]
    aid = KINDS[source.kind].aid
    if not source.variables and not aid:
        return {"setup": f"ignored: {source.name}_config selects nothing that it can give"}
    if aid and not aid.planar and head.setup.flat:
        return {"setup": "ignored: two_d_mode is true"}
    if not fusion.received[i]:
        return {"start": "nothing has come"}
    if i in clock.late:
        return {
            "clock": f"ignored: its stamps are {clock.late[i] / 1e9:.1f} s behind the others'. "
            "Set its clock, or raise history_length if it is really that late"
        }
    found = {"setup": fusion.readers[i].problem} if fusion.readers[i].problem else {}
    if offset := clock.offsets.get(i):
        side = "ahead of" if offset > 0 else "behind"
        found["clock"] = (
            f"its clock is {abs(offset) / 1e9:.1f} s {side} the others', and is shifted"
        )
    if i not in clock.heard:
        return found or {"start": "ignored: its messages are lost, or hold no valid value"}
    aids = [a for a in head.aids.values() if a.sensor == i and a.name in _AIDS]
    channels = [c for c in head.rates.channels.values() if c.sensor == i]
    periods = [a.period for a in aids] + [c.period for c in channels]
    long = max(_LONG, _PERIODS * max(periods, default=0.0))
    silence = ((clock.newest or 0) - clock.heard[i]) / 1e9
    if silence > long and (channels or _is_missed(head, aids)):
        found["silence"] = f"nothing usable for {silence:.0f} s"
    for witness, fault in head.checks.faults.items():
        if witness.sensor == i:
            cause = fault.cause(witness.quantity).format(other=_OTHERS[fault.against.quantity])
            found[witness.quantity] = (
                cause if witness.quantity == checks.POSITION else f"left out, since {cause}"
            )
    for item in aids:
        if item.frozen:
            found["frozen"] = f"left out, since its {item.name} is frozen while the robot moves"
        elif item.doubted > _PERIODS and item.seen - item.used > long:
            found["doubt"] = f"left out, since its {item.name} contradicts the others"
    return found


def _is_missed(head: Filter, aids: list[Aid]) -> bool:
    """A slow aid's period is not known at first, and a localizer may speak only in motion."""
    moved = [
        math.dist(aid.value[:2], head.blend.transform.shift[:2]) > _FAR
        for aid in aids
        if aid.places == (0, 1) and aid.prior.trusted and head.rates.on(FORWARD)
    ]
    return all(moved) and all(aid.period for aid in aids)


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
    for name, (unit, factor, delay) in _AIDS.items():
        parts = []
        if (noise := learned.get(f"{name}_noise")) is not None:
            parts.append(f"scatters by {noise * factor:.2g}{unit}")
        if (color := learned.get(f"{name}_color")) is not None:
            seconds = learned.get(f"{name}_seconds")
            span = "" if seconds is None else f" over about {round(seconds, int(seconds < 3)):g} s"
            parts.append(f"wanders by {color * factor:.2g}{unit}{span}")
        if (offset := learned.get(f"{name}_offset")) is not None:
            parts.append(f"is offset by {offset * factor:.1f}{unit}")
        if (latency := learned.get(delay)) is not None:
            parts.append(f"is {abs(latency) * 1e3:.0f} ms {'late' if latency >= 0 else 'early'}")
        found += _sentence(name, parts)
    return found or ["These data do not show how good it is."]


def _sentence(what: str, parts: list[str]) -> list[str]:
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
    return [f"Its {what} {listed}."] if parts else []
