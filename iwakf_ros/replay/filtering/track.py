"""Every sample's numbers, spooled to disk so that memory does not grow with the recording."""

import pickle
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.recordings.source import Recording
from iwakf_ros.stream.group import Part
from iwakf_ros.stream.result import Result, output_covariance
from iwakf_ros.stream.sample import Sample

# The last axis of a table. A custom plant's states follow.
VALUE, DERIVATIVE, VALUE_STD, DERIVATIVE_STD, PREDICTION = range(5)
PREDICTION_STD, WHITE_PREDICTION, MEASURED, TRUTH, TRUE_DERIVATIVE, STATES = range(5, 11)

_ROWS = 256


class Chunk(NamedTuple):
    """Consecutive rows. The table is (rows, channels, quantities), NaN where there is nothing."""

    stamps: NDArray[np.int64]
    used: Mask
    table: Array


class _Batch:
    """What one group has produced in the present chunk."""

    def __init__(self, first: Part) -> None:
        self.first = first
        self.estimates: list[Estimate] = []
        self.rows: list[int] = []
        self.numbers: list[float] = []


class Track:
    """Takes results one by one, and computes on them in chunks, which is many times cheaper."""

    def __init__(self, spool: IO[bytes], source: Recording, states: int) -> None:
        self._spool, self._source, self.states = spool, source, states
        self.rows = self._chunks = 0
        self.channels: dict[str, int] = {}
        """The table index of each channel that has had a valid value, in order of appearance."""
        self.rates: set[str] = set()
        self._samples: list[Sample] = []
        self._stamps: list[int] = []
        self._batches: dict[object, _Batch] = {}

    def add(self, result: Result) -> None:
        """Append a row."""
        self.rows += 1
        for part in result.parts:
            key = part.names, id(part.readout)
            batch = self._batches.get(key) or self._batches.setdefault(key, _Batch(part))
            batch.rows.append(len(self._samples))
            batch.numbers += part.value + part.derivative + part.offsets
            batch.estimates.append(part.estimate)
        self._samples.append(result.sample)
        self._stamps.append(result.stamp)
        if len(self._samples) == _ROWS:
            self.finish()

    def chunks(self) -> Iterator[Chunk]:
        """Yield all rows from the start, with a column for every channel."""
        self.finish()
        self._spool.seek(0)
        for _ in range(self._chunks):
            stamps, used, table = pickle.load(self._spool)
            later = np.full(
                (len(table), len(self.channels) - table.shape[1], table.shape[2]), np.nan
            )
            yield Chunk(stamps, used, np.concatenate([table, later], axis=1))

    def finish(self) -> None:
        """Spool the rows that are still in memory."""
        samples, stamps = self._samples, self._stamps
        if not samples:
            return
        self._samples, self._stamps = [], []
        self._batches = {key: batch for key, batch in self._batches.items() if batch.rows}
        blocks, used = [], np.zeros(len(samples), dtype=bool)
        for batch in sorted(self._batches.values(), key=lambda batch: batch.rows[0]):
            block, first, rows = self._compute(batch), batch.first, np.array(batch.rows)
            used[rows], batch.rows, batch.numbers, batch.estimates = True, [], [], []
            for i in np.flatnonzero(~np.isnan(block[:, :, VALUE]).all(axis=0)):
                column = self.channels.setdefault(first.names[i], len(self.channels))
                self.rates.update(first.names if first.rate else ())
                blocks.append((rows, column, block[:, i]))

        table = np.full((len(samples), len(self.channels), STATES + self.states), np.nan)
        for rows, column, block in blocks:
            table[rows, column] = block
        for name, truth in self._source.truth(samples, stamps, list(self.channels)).items():
            if name in self.channels:
                table[:, self.channels[name], TRUTH:STATES] = np.transpose(truth)
        pickle.dump((np.array(stamps, dtype=np.int64), used, table), self._spool)
        self._chunks += 1

    def _compute(self, batch: _Batch) -> Array:
        joined, shape = Estimate.stack(batch.estimates), (len(batch.rows), len(batch.first.names))
        block = np.full((*shape, STATES + self.states), np.nan)
        numbers = np.reshape(batch.numbers, (shape[0], 3, -1)).swapaxes(0, 1)
        block[..., VALUE], block[..., DERIVATIVE], offsets = numbers
        variances = np.einsum("nii->ni", output_covariance(joined, batch.first.readout))
        block[..., VALUE_STD:PREDICTION] = np.sqrt(np.abs(variances)).reshape(*shape, 2)
        expected = np.einsum("nii->ni", joined.innovation_covariance)
        block[..., PREDICTION_STD] = np.sqrt(np.abs(expected)).reshape(shape)
        block[..., PREDICTION] = joined.prediction.reshape(shape) - offsets
        block[..., WHITE_PREDICTION] = joined.white_prediction.reshape(shape) - offsets
        block[..., MEASURED] = block[..., PREDICTION] + joined.innovation.reshape(shape)
        if self.states:
            block[..., STATES:] = joined.state.reshape(shape[0], -1, self.states)
        block[np.isnan(block[..., VALUE])] = np.nan
        return block
