"""What `iwakf fuse` shows: is it good, what is wrong with the robot, and where did it go."""

from html import escape

from iwakf_ros.localization.findings import with_std
from iwakf_ros.reports import fuse_text, path_charts, sensor_charts
from iwakf_ros.reports.page import page, table
from iwakf_ros.reports.records import DOUBTFUL, GOOD, DriveRecord, SensorRecord, Summary
from iwakf_ros.reports.text import Table, figure

_MOODS = {GOOD: "good", DOUBTFUL: "bad"}


def render(record: DriveRecord) -> str:
    """Return the page."""
    summary, source = record.summary, record.summary["input"]
    body = _is_it_good(record) + _what_is_wrong(record) + _where(record)
    body += "".join(
        _sensor(name, sensor, record.sensors[name]) for name, sensor in summary["sensors"].items()
    )
    if source["left_out"]:
        body += "<h2>Left out</h2>" + table(
            [["name", "why"], *map(list, source["left_out"].items())]
        )
    headline, mood = fuse_text.HEADLINES[summary["verdict"]], _MOODS.get(summary["verdict"], "")
    title = f"{source['name']}, in the frame {source['frame']}"
    return page(title, headline, summary["reason"], mood, summary, body, zoom=True)


def _is_it_good(record: DriveRecord) -> str:
    summary = record.summary
    body = f"<h2>Is it good?</h2><p>{escape(fuse_text.outcome(summary))}</p>"
    if record.scored:
        body += table(fuse_text.scores(summary)) + (
            '<p class="note">Lower is better. Dead reckoning adds up the raw speed and turn rate '
            "from the reference's start. Drift is the error gained per metre driven.</p>"
        )
    return body + _wide([path_charts.errors(record)]) + table(fuse_text.reasons(summary))


def _what_is_wrong(record: DriveRecord) -> str:
    body, problems = "<h2>What is wrong with my robot?</h2>", record.summary["problems"]
    for problem in problems:
        body += f'<p class="problem"><b>{escape(problem["sensor"])}</b>: '
        body += f"{escape(problem['text'] + fuse_text.when(problem))}.</p>"
        body += _wide(sensor_charts.evidence(record, problem))
    return body if problems else body + "<p>No sensor shows a fault.</p>"


def _where(record: DriveRecord) -> str:
    return (
        '<h2>Where did it go?</h2><p class="note">Ctrl and the wheel zoom a chart, dragging '
        f"moves it, and a double click resets it.</p>{path_charts.map_of(record)}"
        f'<div class="charts">{"".join(path_charts.motion(record))}</div>'
    )


def _sensor(name: str, sensor: Summary, record: SensorRecord) -> str:
    statistics = sensor["statistics"]
    facts = f"{fuse_text.heading(sensor)} at {figure(statistics['rate'], 'Hz')}, "
    facts += f"with a longest gap of {figure(statistics['longest_gap'], 's')}."
    if not record.whiteness and sensor["calibrations"]:
        facts += " It drives the prediction, so it has no innovations."
    body = f'<h2>{escape(name)}</h2><p class="note">{escape(facts)}</p>'
    body += "".join(f"<p>{escape(sentence)}</p>" for sentence in sensor["findings"])
    charts = "".join(sensor_charts.of_sensor(record))
    return f'{body}<div class="charts">{table(_calibrations(sensor))}{charts}</div>'


def _wide(charts: list[str]) -> str:
    return f'<div class="wide">{"".join(charts)}</div>' if charts else ""


def _calibrations(sensor: Summary) -> Table:
    """Return a row for each calibration and delay, with its standard deviation."""
    columns = {"at the end, ± 1σ": sensor["calibrations"]}
    if "smoothed_calibrations" in sensor:
        columns["in hindsight"] = sensor["smoothed_calibrations"]

    def cell(item: Summary | None) -> str:
        return with_std(item["value"], item["std"]) if item and item["shown"] else "not shown"

    # Those that the data have not shown are listed in the sensor's sentences.
    rows = [
        [name, *(cell(column.get(name)) for column in columns.values())]
        for name in sensor["calibrations"]
        if any(column.get(name, {}).get("shown") for column in columns.values())
    ]
    return [["in SI units", *columns], *rows] if rows else []
