"""One pass over the track: error statistics, and series small enough to draw."""

import zlib

import numpy as np
from numpy.typing import NDArray

from iwakf_ros.core.checks import Array
from iwakf_ros.replay.filtering import track as t

_BUCKETS = 300
_EXCERPT = 120
# The first predictions know no velocity yet.
_WARM_UP = 10
# A value that both filters miss by this many sigmas is an outlier, and would swamp the errors.
_OUTLIER = 5.0


class Digest:
    """Arrays here have the channel on their last axis."""

    def __init__(self, track: t.Track, turns: dict[str, float]) -> None:
        track.finish()
        count, self._rows = len(track.channels), track.rows
        self._turns = np.array([turns.get(name, 0.0) for name in track.channels])
        self._squares, self._terms = np.zeros((4, count)), np.zeros((4, count))
        self.samples = np.zeros(count, dtype=int)
        self.missing = np.zeros(count, dtype=int)
        self.dropped = self.checksum = 0
        self.longest_gap, self.repeats = np.zeros(count), np.zeros(count, dtype=int)
        """The longest time without a measurement, and the measurements that equal the last."""
        self._last_time, self._last_value = np.zeros(count), np.full(count, np.nan)
        buckets = min(_BUCKETS, track.rows)
        self.times = np.zeros(buckets)
        """Seconds since the start. Time that jumps back counts as standing still."""
        self.envelope = np.full((4, buckets, count), np.nan)
        """Lowest and highest estimate, then the same with two standard deviations added."""
        excerpts, start, elapsed, previous = [], 0, 0.0, None
        first = max(0, (track.rows - _EXCERPT) // 2)

        for stamps, used, table in track.chunks():
            self._score(table)
            self.dropped += int((~used).sum())
            steps, kept = np.zeros(len(stamps)), stamps[used] / 1e9
            if len(kept):
                steps[used] = np.diff(kept, prepend=kept[0] if previous is None else previous)
                previous = kept[-1]
            times = elapsed + np.cumsum(np.maximum(steps, 0))
            self._follow_measurements(times, table[..., t.MEASURED])
            rows = start + np.arange(len(stamps))
            self._bucket(rows * buckets // track.rows, times, table)
            inside = (rows >= first) & (rows < first + _EXCERPT)
            if inside.any():
                excerpts.append((times[inside], table[inside]))
            start, elapsed = start + len(stamps), times[-1]
        self.seconds = float(elapsed)
        self.longest_gap = np.maximum(self.longest_gap, elapsed - self._last_time)
        self.excerpt_times, self.excerpt = (np.concatenate(p) for p in zip(*excerpts, strict=True))

    def time_of(self, rows: Array) -> Array:
        """Return about when these rows were."""
        ends = np.linspace(0, self._rows, len(self.times) + 1)
        return np.interp(rows, ends, np.r_[0.0, self.times])

    def errors(self, channel: int) -> list[float | None]:
        """Return the RMS prediction error, the white filter's, and both errors against truth."""
        pairs = zip(self._squares[:, channel], self._terms[:, channel], strict=True)
        return [float(np.sqrt(square / terms)) if terms else None for square, terms in pairs]

    def _score(self, table: Array) -> None:
        present, measured = ~np.isnan(table[..., t.VALUE]), ~np.isnan(table[..., t.MEASURED])
        warm = self.samples + np.cumsum(present, axis=0) > _WARM_UP
        self.samples += present.sum(axis=0)
        self.missing += (present & ~measured).sum(axis=0)
        pairs = (
            (t.MEASURED, t.PREDICTION),
            (t.MEASURED, t.WHITE_PREDICTION),
            (t.VALUE, t.TRUTH),
            (t.DERIVATIVE, t.TRUE_DERIVATIVE),
        )
        errors = np.array([table[..., a] - table[..., b] for a, b in pairs])
        errors[~(np.abs(errors) < 1e100)] = np.nan
        errors[2] -= self._turns * np.round(errors[2] / np.maximum(self._turns, 1.0))
        wild = np.abs(errors[:2]).min(axis=0) > _OUTLIER * table[..., t.PREDICTION_STD]
        errors[:2, wild | ~warm] = np.nan
        self._squares += np.nansum(errors**2, axis=1)
        self._terms += (~np.isnan(errors)).sum(axis=1)

    def _follow_measurements(self, times: Array, measured: Array) -> None:
        # A measurement is rebuilt from its innovation, so its last digits depend on the filter.
        rounded = np.clip(measured, -1e30, 1e30).astype(np.float32)
        signs = np.diff(rounded, axis=0) > 0
        self.checksum = zlib.crc32(signs.tobytes(), self.checksum)
        for i, values in enumerate(rounded.T):
            if (given := ~np.isnan(values)).any():
                steps = np.diff(times[given], prepend=self._last_time[i])
                self.longest_gap[i] = max(self.longest_gap[i], steps.max())
                self.repeats[i] += (np.diff(values[given], prepend=self._last_value[i]) == 0).sum()
                self._last_time[i], self._last_value[i] = times[given][-1], values[given][-1]

    def _bucket(self, buckets: NDArray[np.integer], times: Array, table: Array) -> None:
        value, spread = table[..., t.VALUE], 2 * table[..., t.VALUE_STD]
        which, starts = np.unique(buckets, return_index=True)
        self.times[which] = np.maximum.reduceat(times, starts)
        series = value, value, value - spread, value + spread
        for bound, pick, values in zip(self.envelope, (np.fmin, np.fmax) * 2, series, strict=True):
            bound[which] = pick(bound[which], pick.reduceat(values, starts))
