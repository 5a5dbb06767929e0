"""A replay's result as a record for its page."""

import numpy as np

from iwakf_ros.replay.filtering import track as t
from iwakf_ros.replay.filtering.digest import Digest
from iwakf_ros.replay.filtering.history import ChannelHistory, Snapshots
from iwakf_ros.reports.records import Autocorrelation, ChannelRecord, Line, ReplayRecord, Summary

# The frequencies at which a spectrum is drawn, in radians per sample.
_RADIANS = np.geomspace(np.pi / 500, np.pi, 200)


def record(summary: Summary, history: Snapshots, digest: Digest) -> ReplayRecord:
    """Return the record."""
    names = enumerate(summary["channels"])
    return ReplayRecord(summary, {n: _channel(i, history.channels[n], digest) for i, n in names})


def _channel(index: int, past: ChannelHistory, digest: Digest) -> ChannelRecord:
    near, colorings = digest.excerpt[:, index], past.last.colorings
    excerpt = near[:, t.VALUE_STD], *(near[:, [t.MEASURED, t.TRUTH]] - near[:, [t.VALUE]]).T
    hertz, gamma = _RADIANS / (2 * np.pi * (past.last.period or 1.0)), past.gamma_rows()
    return ChannelRecord(
        estimate=Line(digest.times, digest.envelope[:, :, index].T),
        excerpt=Line(digest.excerpt_times, np.column_stack(excerpt)),
        autocorrelation=Autocorrelation(*past.autocorrelations()) if past.tests else None,
        spectra=[Line(hertz, coloring.spectrum(_RADIANS)) for coloring in colorings],
        gamma=Line(digest.time_of(gamma[:, 0]), gamma[:, 1:]),
        order=colorings[0].order,
    )
