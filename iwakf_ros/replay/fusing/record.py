"""A drive's result as a record for its page."""

from collections.abc import Mapping

from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import health
from iwakf_ros.replay.fusing.contest import Scores
from iwakf_ros.replay.fusing.logbook import Logbook
from iwakf_ros.replay.thinned import Thinned
from iwakf_ros.reports.records import DriveRecord, Line, SensorRecord, Summary

# The most points of a scored path that are drawn.
_POINTS = 4000


def record(
    summary: Summary, fusion: Fusion, logbook: Logbook, scores: Scores | None
) -> DriveRecord:
    """Return the record."""
    sensors = {
        item.name: SensorRecord(
            says={q.value: Line(kept.rows[:, 0], kept.rows[:, 1:]) for q, kept in log.says.items()},
            gaps=Line(*log.gaps.rows.T),
            delays=Line(*log.delays.rows.T),
            innovations={
                k: Line(v.x, v.y[:, 0]) for k, v in _of(index, logbook.innovations).items()
            },
            whiteness=item.tests,
            calibrations=_of(index, logbook.calibrations),
            vibration={quantity.value: own.record() for quantity, own in log.vibration.items()},
        )
        for index, (item, log) in enumerate(zip(health(fusion), logbook.sensors, strict=True))
    }
    if scores is None:
        return DriveRecord(summary, logbook.path(), sensors, "", {})
    kept = slice(None, None, len(scores.time) // _POINTS + 1)
    time = scores.time[kept] - (logbook.start or 0) / 1e9
    scored = {name: Line(time, poses[kept, :2]) for name, poses in scores.paths.items()}
    return DriveRecord(summary, logbook.path(), sensors, scores.reference, scored)


def _of(index: int, series: Mapping[tuple[int, str], Thinned]) -> dict[str, Line]:
    own = ((name, kept.rows) for (owner, name), kept in series.items() if owner == index)
    return {name: Line(rows[:, 0], rows[:, 1:]) for name, rows in own}
