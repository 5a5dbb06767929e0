"""A replay's report.html: the verdict, then the evidence. It has no scripts and loads nothing."""

from html import escape
from itertools import cycle

import numpy as np

from iwakf_ros.replay import summary as summaries
from iwakf_ros.replay import track as t
from iwakf_ros.replay.digest import Digest
from iwakf_ros.replay.history import ChannelHistory, Snapshots
from iwakf_ros.reports.chart import BLUE, GRAY, GREEN, ORANGE, PINK, Series, chart
from iwakf_ros.reports.page import page
from iwakf_ros.stream.health import LEARNING, NOT_WHITE, STILL, WHITE

_VERDICTS = {
    WHITE: (
        "The innovations are white",
        "The filter's prediction errors show no pattern, so it takes from this signal all that "
        "a linear filter can.",
    ),
    NOT_WHITE: (
        "The filter is healthy",
        "The innovations are not white, as is usual with real sensors, but the pattern is too "
        "small to act on and the covariance is not overconfident.",
    ),
    "overconfident": (
        "The filter is overconfident",
        "Its prediction errors are well above what it expects, so its covariance is too small.",
    ),
    "costs accuracy": (
        "A pattern in the innovations costs accuracy",
        "They are not white, and a filter that knew the pattern would predict clearly better.",
    ),
    LEARNING: ("Too short to judge", "A verdict needs about 300 samples in which the value moves."),
    STILL: ("Nothing moves", "Every channel repeats one value, so there is nothing to learn."),
}


def render(summary: summaries.Summary, history: Snapshots, digest: Digest) -> str:
    """Return the page."""
    channels, source = summary["channels"], summary["input"]
    concerns = [channel["concern"] for channel in channels.values() if channel["concern"]]
    worst = max(concerns, default=summary["verdict"])
    headline, meaning = _VERDICTS[worst]
    affected = sum(worst in (c["verdict"], c["concern"]) for c in channels.values())
    if affected < len(channels) and worst != NOT_WHITE:
        headline += f" in {affected} of {len(channels)} channels"
    mood = "bad" if concerns else "good" if worst in (WHITE, NOT_WHITE) else ""
    title = " ".join(filter(None, (source["name"], source["topic"])))

    heading, *rows = summaries.table(summary)
    table = "<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in heading) + "</tr>"
    for i, (name, *cells) in enumerate(rows):
        table += f'<tr><td><a href="#c{i}">{escape(name)}</a></td>'
        table += "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    sections = "".join(
        _section(i, name, channel, history.channels[name], digest)
        for i, (name, channel) in enumerate(channels.items())
    )
    body = f"""<p class="note">{escape(" ".join(summaries.reading(summary)))}</p>
<div class="scroll"><table>{table}</table></div>
<p class="note">NIS is near 1 when the covariance is honest. Prediction errors are the RMS miss one
step ahead, in the channel's units. The white filter is tuned on the same data, but assumes white
process noise.</p>"""
    return page(
        f"{title}, {digest.times[-1]:.4g} s", headline, meaning, mood, summary, body, sections
    )


def _section(
    i: int, name: str, channel: summaries.Summary, past: ChannelHistory, digest: Digest
) -> str:
    low, high, band_low, band_high = digest.envelope[:, :, i]
    at, near = digest.excerpt_times, digest.excerpt[:, i]
    value, spread = near[:, t.VALUE], 2 * near[:, t.VALUE_STD]
    whole = [
        Series("±2σ", BLUE, digest.times, band_low, band_high),
        Series("estimate", BLUE, digest.times, low, high, opacity=0.9),
    ]
    # The band is far thinner than the motion, so it shows only once the estimate is taken away.
    close = [
        Series("±2σ", BLUE, at, -spread, spread),
        Series("measurement", GRAY, at, near[:, t.MEASURED] - value, dots=True),
        Series("truth", GREEN, at, near[:, t.TRUTH] - value),
    ]
    charts = [
        chart("Estimate", "seconds", whole),
        chart("Close-up, with the estimate subtracted", "seconds", close),
    ]
    facts = f"Sample period {channel['sample_period']:.4g} s."
    if past.tests:
        before, after, band = past.autocorrelations()
        lags, edge = np.arange(1.0, len(after) + 1), np.full(len(after), band)
        correlations = [
            Series("95% band", GRAY, lags, -edge, edge),
            Series("before: white filter", ORANGE, lags, before),
            Series("after: IWAKF", BLUE, lags, after),
        ]
        charts.append(chart("Autocorrelation of the innovations", "lag", correlations))
        facts += (
            f" White in {past.passed} of {past.tests} tests along the recording, and the white "
            f"filter in {past.white_filter_passed}."
        )
    if channel["causes"]:
        facts += f" <b>Found in the data: {escape('; '.join(channel['causes']))}.</b>"
    if past.verdict != STILL:
        charts += _coloring_charts(past, digest)
    return (
        f'<h2 id="c{i}">{escape(name)}: {summaries.verdict(channel)}</h2>'
        f'<p class="note">{facts}</p>'
        f'<div class="charts">{"".join(charts)}</div>'
    )


def _coloring_charts(past: ChannelHistory, digest: Digest) -> list[str]:
    colorings, period = past.last.colorings, past.last.period or 1.0
    radians = np.geomspace(np.pi / 500, np.pi, 200)
    spectra = [
        Series(f"disturbance {j + 1}", color, radians / (2 * np.pi * period), c.spectrum(radians))
        for j, (c, color) in enumerate(zip(colorings, cycle((BLUE, ORANGE, GREEN, PINK))))
    ]
    rows, gamma = (np.array(part) for part in zip(*past.gamma, strict=True))
    times, order = digest.time_of(rows), colorings[0].order
    charts = [chart("Learned spectrum |H|²", "Hz", spectra, log=True)]
    # The numerator carries the signal's units, so it cannot share an axis with the poles.
    for title, side in (("denominator", 0), ("numerator", 1)):
        columns = [k for k in range(gamma.shape[1]) if k // order % 2 == side]
        colors = zip(columns, cycle((BLUE, ORANGE, GREEN, PINK)))
        lines = [Series(f"γ{k}", color, times, gamma[:, k]) for k, color in colors]
        charts.append(chart(f"γ over time: {title}", "seconds", lines))
    return charts
