"""Small SVG charts. A plotting library would take longer to load than most replays take."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array

BLUE, ORANGE, GREEN, PINK, GRAY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#777"
GOLD, BLACK = "#e69f00", "#000"
PALETTE = BLUE, ORANGE, GREEN, PINK, GOLD, GRAY
# The margins.
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 16, 10, 38


class Series(NamedTuple):
    """A line, dots, or with `upper` a band."""

    label: str
    color: str
    x: Array
    y: Array
    upper: Array | None = None
    dots: bool = False
    opacity: float = 0.22
    weight: float = 1.0
    fitted: bool = True
    """Whether the axes are to cover it. If not, zooming out shows the rest."""


class _Axis:
    def __init__(
        self, values: list[Array], start: float, end: float, log: bool, pad: float
    ) -> None:
        self._log, self._start, self._end = log, start, end
        finite = self._warp(np.concatenate([[], *values]))
        finite = finite[np.isfinite(finite)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        span = max(high - low, 1e-9 * abs(high), float(log)) or 1.0
        middle = (low + high) / 2
        self._low, self._high = middle - span * (0.5 + pad), middle + span * (0.5 + pad)

    def limits(self) -> str:
        return f"{self._low:.12g} {self._high:.12g}"

    def scale(self) -> float:
        return float((self._high - self._low) / abs(self._end - self._start))

    def set_scale(self, scale: float) -> None:
        middle, half = (self._low + self._high) / 2, scale * abs(self._end - self._start) / 2
        self._low, self._high = middle - half, middle + half

    def _warp(self, values: Array) -> Array:
        return np.log10(np.maximum(values, 1e-300)) if self._log else values

    def _place(self, warped: Array) -> Array:
        return self._start + (warped - self._low) / (self._high - self._low) * (
            self._end - self._start
        )

    def pixels(self, values: Array) -> Array:
        return self._place(self._warp(values))

    def ticks(self) -> list[tuple[float, str]]:
        rough = (self._high - self._low) / 5
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * m for m in (1, 2, 5, 10) if decade * m >= rough)
        step = max(step, 1.0) if self._log else step
        marks = step * np.arange(math.ceil(self._low / step - 1e-9), self._high / step + 1e-9) + 0.0
        digits = max(
            3, math.ceil(math.log10(max(abs(self._low), abs(self._high), step) / step)) + 1
        )
        labels = [
            f"{10.0**mark:g}" if self._log else f"{mark:.{max(digits, 4)}g}" for mark in marks
        ]
        return list(zip(self._place(marks).tolist(), labels, strict=True))


def chart(
    title: str,
    x_label: str,
    series: list[Series],
    *,
    log: bool = False,
    map: bool = False,
    wide: bool = False,
    spans: Sequence[Sequence[float]] = (),
) -> str:
    """Return an HTML figure. A `map` is large, and has one scale on both axes.

    `spans` are stretches of x that are shaded.
    """
    width, height = (1100, 700) if map else (1100, 260) if wide else (420, 220)
    right, bottom = width - _RIGHT, height - _BOTTOM
    fitted = [s for s in series if s.fitted]
    heights = [s.y for s in fitted] + [s.upper for s in fitted if s.upper is not None]
    across = _Axis([s.x for s in fitted], _LEFT, right, log, 0.0)
    up = _Axis(heights, bottom, _TOP, log, 0.05)
    if map:
        scale = 1.02 * max(across.scale(), up.scale())
        across.set_scale(scale)
        up.set_scale(scale)
    ticks = []
    for at, label in across.ticks():
        ticks.append(f'<path class="grid" d="M{at:.0f} {_TOP}V{bottom}"/>')
        ticks.append(f'<text x="{at:.0f}" y="{bottom + 15}" text-anchor="middle">{label}</text>')
    for at, label in up.ticks():
        ticks.append(f'<path class="grid" d="M{_LEFT} {at:.0f}H{right}"/>')
        ticks.append(f'<text x="{_LEFT - 5}" y="{at + 4:.0f}" text-anchor="end">{label}</text>')
    legend = " ".join(
        f'<span><i style="background:{s.color};opacity:{1 if s.upper is None else s.opacity}"></i>'
        f"{escape(s.label)}</span>"
        for s in series
        if s.label and np.isfinite(s.y).any()
    )
    w, h, shade = right - _LEFT, bottom - _TOP, ""
    for span in spans:
        begin, end = across.pixels(np.array(span)).tolist()
        size = f'width="{max(end - begin, 0) + 4:.1f}" height="{3 * h}"'
        shade += f'<rect class="span" x="{begin - 2:.1f}" y="{_TOP - h}" {size}/>'
    legend += ' <span><i class="span"></i>warned of</span>' * bool(spans)
    return (
        f"<figure><figcaption><b>{escape(title)}</b><br>{legend}</figcaption>"
        f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(title)}" '
        f'data-range="{across.limits()} {up.limits()}"><g class="ticks">{"".join(ticks)}</g>'
        f'<text x="{(_LEFT + right) // 2}" y="{height - 5}" text-anchor="middle">'
        f'{escape(x_label)}</text><svg x="{_LEFT}" y="{_TOP}" width="{w}" height="{h}" '
        f'viewBox="{_LEFT} {_TOP} {w} {h}">'
        f"{shade}{''.join(_path(s, across, up, 1 + map) for s in series)}</svg></svg></figure>"
    )


def autocorrelation_chart(
    lines: Mapping[str, Array], band: float, colors: Sequence[str] = PALETTE
) -> str:
    """Return the chart of innovations' autocorrelations, with the band of white ones."""
    lags = np.arange(1.0, max(map(len, lines.values())) + 1)
    edge = np.full(len(lags), band)
    series = [Series("95% band", GRAY, lags, -edge, edge)]
    series += [Series(name, c, lags, y) for (name, y), c in zip(lines.items(), cycle(colors))]
    return chart("Autocorrelation of the innovations", "lag", series)


def _path(s: Series, across: _Axis, up: _Axis, digits: int) -> str:
    x, y = (s.x, s.y) if s.upper is None else (np.r_[s.x, s.x[::-1]], np.r_[s.y, s.upper[::-1]])
    shown = np.isfinite(y)
    # Far outliers are brought near enough for a browser to draw them.
    places = (axis.pixels(v[shown]).clip(-1e6, 1e6).tolist() for axis, v in ((across, x), (up, y)))
    pixels = zip(*places, strict=True)
    if not (points := [f"{a:.{digits}f} {b:.{digits}f}" for a, b in pixels]):
        return ""
    style = f'fill="none" stroke="{s.color}" stroke-width="{(3 if s.dots else 1.5) * s.weight}"'
    if s.upper is not None:
        style = f'fill="{s.color}" stroke="{s.color}" opacity="{s.opacity}"'
    return f'<path {style} d="M{("h0M" if s.dots else " ").join(points)}h0"/>'
