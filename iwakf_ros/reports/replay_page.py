"""A replay's report.html: the verdict, then the evidence. It has no scripts and loads nothing."""

from html import escape
from itertools import cycle

from iwakf_ros.reports import replay_text
from iwakf_ros.reports.chart import (
    BLUE,
    GRAY,
    GREEN,
    ORANGE,
    PALETTE,
    Series,
    autocorrelation_chart,
    chart,
)
from iwakf_ros.reports.page import page
from iwakf_ros.reports.records import ChannelRecord, ReplayRecord, Summary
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


def render(record: ReplayRecord) -> str:
    """Return the page."""
    summary = record.summary
    channels, source = summary["channels"], summary["input"]
    concerns = [channel["concern"] for channel in channels.values() if channel["concern"]]
    worst = max(concerns, default=summary["verdict"])
    headline, meaning = _VERDICTS[worst]
    affected = sum(worst in (c["verdict"], c["concern"]) for c in channels.values())
    if affected < len(channels) and worst != NOT_WHITE:
        headline += f" in {affected} of {len(channels)} channels"
    mood = "bad" if concerns else "good" if worst in (WHITE, NOT_WHITE) else ""
    title = " ".join(filter(None, (source["name"], source["topic"])))

    heading, *rows = replay_text.table(summary)
    table = "<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in heading) + "</tr>"
    for i, (name, *cells) in enumerate(rows):
        table += f'<tr><td><a href="#c{i}">{escape(name)}</a></td>'
        table += "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    sections = "".join(
        _section(i, name, channel, record.channels[name])
        for i, (name, channel) in enumerate(channels.items())
    )
    body = f"""<p class="note">{escape(" ".join(replay_text.reading(summary)))}</p>
<div class="scroll"><table>{table}</table></div>
<p class="note">NIS is near 1 when the covariance is honest. Prediction errors are the RMS miss one
step ahead, in the channel's units. The white filter is tuned on the same data, but assumes white
process noise.</p>"""
    return page(
        f"{title}, {summary['seconds']:.4g} s", headline, meaning, mood, summary, body, sections
    )


def _section(i: int, name: str, channel: Summary, record: ChannelRecord) -> str:
    times, (low, high, band_low, band_high) = record.estimate.x, record.estimate.y.T
    at, (std, measured, truth) = record.excerpt.x, record.excerpt.y.T
    whole = [
        Series("±2σ", BLUE, times, band_low, band_high),
        Series("estimate", BLUE, times, low, high, opacity=0.9),
    ]
    # The band is far thinner than the motion, so it shows only once the estimate is taken away.
    close = [
        Series("±2σ", BLUE, at, -2 * std, 2 * std),
        Series("measurement", GRAY, at, measured, dots=True),
        Series("truth", GREEN, at, truth),
    ]
    charts = [
        chart("Estimate", "seconds", whole),
        chart("Close-up, with the estimate subtracted", "seconds", close),
    ]
    facts = f"Sample period {channel['sample_period']:.4g} s."
    if record.autocorrelation:
        before, after, band = record.autocorrelation
        lines = {"before: white filter": before, "after: IWAKF": after}
        charts.append(autocorrelation_chart(lines, band, (ORANGE, BLUE)))
        facts += (
            f" White in {channel['tests_white']} of {channel['tests']} tests along the recording, "
            f"and the white filter in {channel['white_filter_tests_white']}."
        )
    if channel["causes"]:
        facts += f" <b>Found in the data: {escape('; '.join(channel['causes']))}.</b>"
    if channel["verdict"] != STILL:
        charts += _coloring_charts(record)
    return (
        f'<h2 id="c{i}">{escape(name)}: {replay_text.verdict(channel)}</h2>'
        f'<p class="note">{facts}</p>'
        f'<div class="charts">{"".join(charts)}</div>'
    )


def _coloring_charts(record: ChannelRecord) -> list[str]:
    spectra = [
        Series(f"disturbance {j + 1}", color, *line)
        for j, (line, color) in enumerate(zip(record.spectra, cycle(PALETTE)))
    ]
    (times, gamma), order = record.gamma, record.order
    charts = [chart("Learned spectrum |H|²", "Hz", spectra, log=True)]
    # The numerator carries the signal's units, so it cannot share an axis with the poles.
    for title, side in (("denominator", 0), ("numerator", 1)):
        columns = [k for k in range(gamma.shape[1]) if k // order % 2 == side]
        lines = [
            Series(f"γ{k}", color, times, gamma[:, k]) for k, color in zip(columns, cycle(PALETTE))
        ]
        charts.append(chart(f"γ over time: {title}", "seconds", lines))
    return charts
