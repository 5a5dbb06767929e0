"""The charts of a drive's sensors: the evidence of each finding, and each sensor's own."""

from collections import defaultdict
from itertools import cycle

import numpy as np
from scipy.spatial.transform import Rotation

from iwakf_ros.core.checks import Array
from iwakf_ros.localization.problems import ProblemKind
from iwakf_ros.reports.chart import (
    BLUE,
    GOLD,
    GRAY,
    GREEN,
    ORANGE,
    PALETTE,
    PINK,
    Series,
    autocorrelation_chart,
    chart,
)
from iwakf_ros.reports.records import DriveRecord, Line, Path, SensorRecord, Summary, Vibration

# By quantity, its unit and the names of its components.
_QUANTITIES = {
    "speed": ("m/s", ("forward speed", "sideways speed", "vertical speed")),
    "turn rate": ("rad/s", ("roll rate", "pitch rate", "turn rate")),
    "acceleration": (
        "m/s²",
        ("acceleration along x", "acceleration along y", "acceleration along z"),
    ),
    "position": ("m", ("x", "y", "z")),
    "height": ("m", ("x", "y", "height")),
    "heading": ("rad", ("roll", "pitch", "heading")),
    "tilt": ("rad", ("roll", "pitch", "heading")),
}
_ANGLES, _OTHERS = ("heading", "tilt"), (GREEN, PINK, GOLD, GRAY)
_CALIBRATIONS = {
    "scale": "Scale error",
    "v": "Offset of speed, m/s",
    "w": "Offset of turn rate, rad/s",
    "a": "Offset of acceleration, m/s²",
    "latency": "Delay, s",
    "offset": "Offset of heading, rad",
}
_GRAVITY = 9.81
# Seconds by which a fault may precede its warning.
_ONSET = 10.0
# Seconds over which positions are differenced for a speed.
_SPEED_SPAN = 3.0
# The share of a sensor's values that the axes cover, so that a few wild ones do not flatten it.
_COVERED = 0.99
# In m/s². Flight Review calls less vibration good, and more than the second value bad.
_VIBRATION_LEVELS = 4.905, 9.81


def evidence(record: DriveRecord, problem: Summary) -> list[str]:
    """Return the charts that show a finding: the accused sensor over what the others say."""
    kind, name, spans = ProblemKind(problem["kind"]), problem["sensor"], problem["spans"]
    if kind in (ProblemKind.SETUP, ProblemKind.START):
        return []
    if kind in (ProblemKind.SILENCE, ProblemKind.CLOCK, ProblemKind.LATE):
        is_gap = kind is ProblemKind.SILENCE
        lines = {
            n: sensor.gaps if is_gap else sensor.delays for n, sensor in record.sensors.items()
        }
        title = (
            "Longest wait for a message, s"
            if is_gap
            else "From a message's stamp to its arrival, s"
        )
        series = _others({n: line for n, line in lines.items() if n != name})
        series.append(Series(name, ORANGE, *lines[name]))
        series.append(Series("", ORANGE, np.ravel(spans)[[0, -1]], np.full(2, np.nan)))
        return [chart(title, "seconds", series, wide=True, spans=spans)]
    says = record.sensors[name].says
    wanted = "turn rate" if kind is ProblemKind.GYRO else kind.value
    # The other kinds of problem are those of an aid, and do not say of which of its quantities.
    aids = [q for q in says if q in ("position", "height", *_ANGLES)]
    quantities = [wanted] if wanted in says else aids or list(says)
    return [_comparison(record, name, quantity, spans) for quantity in quantities]


def of_sensor(sensor: SensorRecord) -> list[str]:
    """Return the charts of one sensor's innovations, calibrations and vibration."""
    charts = []
    if sensor.whiteness:
        lines = {axis: test.autocorrelation for axis, test in sensor.whiteness.items()}
        charts.append(autocorrelation_chart(lines, max(t.band for t in sensor.whiteness.values())))
    if sensor.innovations:
        ends = np.array([0.0, max(line.x[-1] for line in sensor.innovations.values())])
        series = [Series("±2σ", GRAY, ends, np.full(2, -2.0), np.full(2, 2.0))]
        pairs = zip(sensor.innovations.items(), cycle(PALETTE))
        series += [Series(axis, color, *line, dots=True) for (axis, line), color in pairs]
        charts.append(chart("Innovations, in expected deviations", "seconds", series))
    grouped: dict[str, list[Series]] = defaultdict(list)
    for name, (time, values) in sensor.calibrations.items():
        ending, (value, std) = name.rpartition("_")[2], values.T
        series = grouped[_CALIBRATIONS[name[0] if ending == "bias" else ending]]
        color = PALETTE[len(series) // 2 % len(PALETTE)]
        series += (
            Series("", color, time, value - std, value + std),
            Series(name, color, time, value),
        )
    charts += [chart(f"{title}, ± 1σ", "seconds", series) for title, series in grouped.items()]
    for quantity, vibration in sensor.vibration.items():
        charts += _vibration(quantity, vibration)
    return charts


def _comparison(record: DriveRecord, name: str, quantity: str, spans: list[list[float]]) -> str:
    """Return the chart of the component in which a sensor is furthest from the fused estimate."""
    (unit, components), path = _QUANTITIES[quantity], record.path
    fused, own = _fused(path, quantity), record.sensors[name].says[quantity]
    apart = np.nan_to_num(_difference(own, fused, quantity))
    is_late = own.x >= spans[0][0] - _ONSET
    component = int(np.square(apart[is_late if is_late.any() else slice(None)]).sum(0).argmax())
    if np.isnan(own.y[:, component]).all():
        component = int(np.isfinite(own.y).sum(0).argmax())
    lines = {n: s.says[quantity] for n, s in record.sensors.items() if quantity in s.says}
    title = f"{components[component].capitalize()}, {unit}"
    if quantity in ("position", *_ANGLES):
        # These range so widely that a fault shows only once the estimate is taken away.
        lines = {n: Line(line.x, _difference(line, fused, quantity)) for n, line in lines.items()}
        fused, title = (
            Line(fused.x, 0 * fused.y),
            f"{components[component]} less the fused one, {unit}",
        )
    shown = {n: Line(line.x, line.y[:, component]) for n, line in lines.items()}
    time, values = shown.pop(name)
    if quantity == "speed" and component == 0:
        shown |= {
            f"by the fixes of {n}": _speed_of(s.says["position"])
            for n, s in record.sensors.items()
            if "position" in s.says
        }
    covered = np.nanquantile(values, [1 - _COVERED, _COVERED])
    series = [
        Series("", ORANGE, np.ravel(spans)[[0, -1]], covered, weight=0),
        *_others(shown),
        Series("fused", BLUE, fused.x, fused.y[:, component]),
        Series(name, ORANGE, time, values, dots=True, weight=0.8, fitted=False),
    ]
    return chart(title, "seconds", series, wide=True, spans=spans)


def _others(lines: dict[str, Line]) -> list[Series]:
    return [Series(n, c, *line, weight=0.7) for (n, line), c in zip(lines.items(), cycle(_OTHERS))]


def _fused(path: Path, quantity: str) -> Line:
    """Return the estimate of a quantity."""
    if quantity == "acceleration":
        attitude = Rotation.from_euler("xyz", path.angles)
        velocity = attitude.apply(path.twist[:, :3])
        later = _at(Line(path.time, velocity), path.time + 0.25)
        earlier = _at(Line(path.time, velocity), path.time - 0.25)
        return Line(path.time, attitude.inv().apply((later - earlier) / 0.5 + (0, 0, _GRAVITY)))
    blocks = {"speed": path.twist[:, :3], "turn rate": path.twist[:, 3:]}
    blocks |= dict.fromkeys(_ANGLES, np.unwrap(path.angles, axis=0))
    return Line(path.time, blocks.get(quantity, path.position))


def _at(line: Line, times: Array) -> Array:
    return np.column_stack([np.interp(times, line.x, column) for column in line.y.T])


def _difference(line: Line, fused: Line, quantity: str) -> Array:
    difference = line.y - _at(fused, line.x)
    return (difference + np.pi) % (2 * np.pi) - np.pi if quantity in _ANGLES else difference


def _speed_of(positions: Line) -> Line:
    """Return the speed that fixes show, where they have no gap."""
    time, place = positions.x, positions.y[:, :2]
    later = np.searchsorted(time, time + _SPEED_SPAN).clip(max=len(time) - 1)
    seconds = time[later] - time
    kept = (seconds >= _SPEED_SPAN) & (seconds < 3 * _SPEED_SPAN)
    speed = np.hypot(*(place[later] - place)[kept].T) / seconds[kept]
    return Line((time + seconds / 2)[kept], speed)


def _vibration(quantity: str, vibration: Vibration) -> list[str]:
    unit, (time, extremes), level = _QUANTITIES[quantity][0], vibration.extremes, vibration.level
    raw = [
        Series(axis, color, time, extremes[:, k], extremes[:, k + 3], opacity=0.45)
        for k, (axis, color) in enumerate(zip("xyz", PALETTE, strict=False))
    ]
    levels = [Series("mean change between samples", BLUE, *level)]
    if quantity == "acceleration" and len(time):
        good, bad = (np.full(2, value) for value in _VIBRATION_LEVELS)
        ends = time[[0, -1]]
        levels.insert(0, Series("fair", GOLD, ends, good, bad))
        levels.insert(0, Series("good", GREEN, ends, 0 * good, good))
    clipped = [
        Series("", GRAY, time, 0 * time),
        Series("", ORANGE, *vibration.clipped, dots=True, weight=2),
    ]
    none = "" if len(vibration.clipped.x) else ": none"
    return [
        chart(f"Raw {quantity}, {unit}", "seconds", raw),
        chart(f"Vibration of the {quantity}, {unit}", "seconds", levels),
        chart(f"Clipped samples of the {quantity} in half a second{none}", "seconds", clipped),
    ]
