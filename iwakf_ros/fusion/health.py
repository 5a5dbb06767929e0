"""How each input is doing, and what has been learned of it, in plain words."""

import math
from typing import NamedTuple

from iwakf_ros.core.whiteness import Whiteness, whiteness
from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.stream.health import OVERCONFIDENT, status_of

IN_USE = "in use"
# Nanoseconds behind the other inputs, after which one counts as silent.
_SILENT = 3 * 10**9
# Epochs or messages in a row, after which their rejection is worth a warning.
_PERSISTENT = 3
# A calibration is worth telling once its variance is below this share of its prior.
_SHOWN = 0.8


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
    watch, learned, found = fusion.filter.watch, fusion.learned(), []
    for i, source in enumerate(fusion.inputs):
        series = [
            watch.series[i, q] for q in ("position", "heading", "twist") if (i, q) in watch.series
        ]
        test = whiteness(list(series[0].innovations)) if series else None
        problem = _problem(fusion, i, max((item.doubted for item in series), default=0))
        if not problem and test and test.samples >= 100 and test.nis > OVERCONFIDENT:
            problem = "overconfident"
        status = "no data" if fusion.heard[i] is None else status_of(test) if test else IN_USE
        own = {name: value for (owner, name), value in learned.items() if owner == source.name}
        counts = {"received": fusion.received[i], **watch.counts[i]}
        found.append(SensorHealth(source.name, source.topic, status, problem, test, own, counts))
    return found


def _problem(fusion: Fusion, i: int, doubted: int) -> str:
    reader, heard = fusion.readers[i], fusion.heard[i]
    planar = reader.sensor.rates or reader.sensor.position or reader.sensor.heading
    if not planar and not reader.source.variables & {"z", "roll", "pitch"}:
        return f"ignored: {reader.source.name}_config selects nothing that it can give"
    if not fusion.received[i]:
        return "nothing has come"
    if fusion.dropped[i] >= _PERSISTENT:
        return "ignored: its stamps are too far from the other inputs'"
    if reader.problem or not planar:
        return reader.problem
    if heard is None:
        return "ignored: its messages say that it is lost, or hold no valid value"
    if (behind := (fusion.newest or 0) - heard) > _SILENT:
        return f"nothing usable for {behind / 1e9:.0f} s"
    return "ignored for now: it contradicts the others" if doubted >= _PERSISTENT else ""


def findings(fusion: Fusion, item: SensorHealth) -> list[str]:
    """Return a sentence for each thing that the data have shown of one input."""
    model, learned, found = fusion.model, item.learned, []
    variances = fusion.filter.belief.covariance[0].diagonal()
    shown = {
        name
        for (owner, name), state in model.calibration.items()
        if owner == item.name and variances[state] < _SHOWN * model.reopened[state]
    }
    for axis, what in (("vx", "speed"), ("vy", "sideways speed"), ("wz", "turn rate")):
        unit, span = ("rad", "second") if axis == "wz" else ("m", "metre")
        if f"{axis}_scale" in shown:
            scale, bias = learned[f"{axis}_scale"], learned[f"{axis}_bias"]
            found.append(
                f"Its {what} reads {abs(scale):.1%} too {'high' if scale > 0 else 'low'}, with an "
                f"offset of {bias:.2g} {unit}/s, and its noise adds up to "
                f"{learned[f'{axis}_noise']:.2g} {unit} in a {span}."
            )
        elif f"{axis}_bias" in shown:
            found.append(f"Its {what} has an offset of {learned[f'{axis}_bias']:.2g} {unit}/s.")
        elif f"{axis}_bias" in learned:
            found.append(f"These data do not show how good its {what} is.")
    if "position_color" in learned:
        latency, doubt = learned["latency"], variances[model.calibration[item.name, "latency"]]
        found.append(
            f"Its position wanders by {learned['position_color']:.2g} m over about "
            f"{learned['position_seconds']:.0f} s or {learned['position_metres']:.0f} m of travel, "
            f"scatters by {learned['position_noise']:.2g} m, and is "
            f"{abs(latency) * 1e3:.0f} ± {math.sqrt(doubt) * 1e3:.0f} ms "
            f"{'late' if latency >= 0 else 'early'}."
        )
    if "heading_color" in learned:
        offset, color = (math.degrees(learned[f"heading_{key}"]) for key in ("offset", "color"))
        found.append(
            f"Its heading is offset by {offset:.1f}° and wanders by {color:.2g}° over about "
            f"{learned['heading_seconds']:.0f} s."
        )
    return found
