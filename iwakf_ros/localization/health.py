"""How each input is doing, and what has been learned of it, in plain words."""

import math
from typing import NamedTuple

from iwakf_ros.core.whiteness import Whiteness, whiteness
from iwakf_ros.fusion.readings import ANGULAR, AXES, FORCE, LINEAR, Quantity
from iwakf_ros.fusion.status import AidStatus, SourceStatus
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.problems import Problem, ProblemKind
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.stream.health import status_of

IN_USE = "in use"
NO_POSITION = "it has an attitude but no position, since only an IMU is fused"
# An input is reported once it has been silent or rejected for this many seconds and periods.
_WARNING_SECONDS, _WARNING_PERIODS = 3.0, 5
# Rejection is reported only after more than this many rejected readings in a row.
_WARNING_REJECTIONS = 5
# Metres. A silent localizer is reported only this far from its last reading.
_WARNING_DISTANCE = 1.5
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
        test = _whiteness_test(list(head.status(index).values()))
        status = status_of(test) if test else IN_USE if index in fusion.clock.heard else "no data"
        counts = {"received": fusion.received[index], **head.event_counts(index)}
        problem = "; ".join(problem.text for problem in problems(fusion, index))
        learned = head.learned(index)
        found.append(
            SensorHealth(source.name, source.topic, status, problem, test, learned, counts)
        )
    return found


def problems(fusion: Fusion, index: int) -> list[Problem]:
    """Return what is wrong with one input now, with at most one problem of each kind."""
    if unused := _why_unused(fusion, index):
        return [unused]
    clock, found = fusion.clock, []
    if setup := fusion.readers[index].problem:
        found.append(setup)
    if offset := clock.offsets.get(index):
        side = "ahead of" if offset > 0 else "behind"
        text = f"its clock is {abs(offset) / 1e9:.1f} s {side} the others', and is shifted"
        found.append(Problem(ProblemKind.CLOCK, text))
    if index not in clock.heard:
        text = "ignored: its messages are lost, or hold no valid value"
        return found or [Problem(ProblemKind.START, text)]
    silence = ((clock.newest or 0) - clock.heard[index]) / 1e9
    found += _source_problems(list(fusion.filter.status(index).values()), silence)
    return list({problem.kind: problem for problem in found}.values())


def _why_unused(fusion: Fusion, index: int) -> Problem | None:
    """Return the reason why none of an input's messages reach the filter, if there is one."""
    source = fusion.inputs[index]
    input_type = KINDS[source.kind]
    if not source.variables and not input_type.reading_kind:
        text = f"ignored: {source.name}_config selects nothing that it can give"
        return Problem(ProblemKind.SETUP, text)
    if not input_type.planar and fusion.filter.setup.flat:
        return Problem(ProblemKind.SETUP, "ignored: two_d_mode is true")
    if not fusion.received[index]:
        return Problem(ProblemKind.START, "nothing has come")
    if index in fusion.clock.late:
        return Problem(
            ProblemKind.CLOCK,
            f"ignored: its stamps are {fusion.clock.late[index] / 1e9:.1f} s behind the others'. "
            "Set its clock, or raise history_length if it is really that late",
        )
    return None


def _source_problems(sources: list[SourceStatus], silence: float) -> list[Problem]:
    """Return the problems of an input's sources. `silence` is the age of its last reading."""
    aids = [aid for source in sources for aid in source.aids if not aid.is_pseudo]
    rates = [rate for source in sources for rate in source.rates]
    period = max([aid.period for aid in aids] + [rate.period for rate in rates], default=0.0)
    long, found = max(_WARNING_SECONDS, _WARNING_PERIODS * period), []
    if silence > long and (rates or all(map(_is_overdue, aids))):
        found.append(Problem(ProblemKind.SILENCE, f"nothing usable for {silence:.0f} s"))
    for source in sources:
        if fault := source.fault:
            text = f"left out, since {fault.cause}" if fault.excluded else fault.cause
            found.append(Problem(ProblemKind(fault.kind), text))
    for aid in aids:
        if aid.frozen:
            text = f"left out, since its {aid.name} is frozen while the robot moves"
            found.append(Problem(ProblemKind.FROZEN, text))
        elif aid.rejections > _WARNING_REJECTIONS and aid.last_received - aid.last_accepted > long:
            text = f"left out, since its {aid.name} contradicts the others"
            found.append(Problem(ProblemKind.REJECTED, text))
    return found


def _is_overdue(aid: AidStatus) -> bool:
    """Return whether a silent aid should have sent a reading by now.

    That is unknown until its period is known, and a localizer may publish only after motion.
    """
    has_moved = aid.distance_since is None or aid.distance_since > _WARNING_DISTANCE
    return bool(aid.period) and has_moved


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
