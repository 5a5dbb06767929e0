"""A table as a recording."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from iwakf_ros.core.checks import MAX_VALUE
from iwakf_ros.geometry.rotation import to_angles
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import Settings
from iwakf_ros.recordings.source import Truth
from iwakf_ros.recordings.tables.channels import Column, find_channels, is_rate
from iwakf_ros.recordings.tables.columns import Columns
from iwakf_ros.recordings.tables.rows import Rows
from iwakf_ros.stream.control import Control
from iwakf_ros.stream.sample import Sample


class CsvSource:
    """See `Recording`."""

    topic: str | None = None
    type_name: str | None = None

    def __init__(
        self,
        path: Path,
        file: BinaryIO,
        settings: Settings,
        truth: list[str],
        control: str | None,
        time_column: str | None,
        time_unit: str | None,
    ) -> None:
        self._path, self._file, self._size = path, file, path.stat().st_size
        self._rows = rows = Rows(path, file, time_column, time_unit)
        table, self.notes = rows.table, rows.notes
        pairs = [self._split_truth(table, item) for item in truth]
        self._control = [] if control is None else [table.index(control)]
        reserved = {*self._control, *(column for _, column in pairs)}
        offered, left = find_channels(table, rows.time, reserved)
        self._channels = self._choose(table, offered, settings["measurement.channels"])
        if not self._channels:
            raise InputError(f"{path} has no numeric column to filter beside its time")
        if len(self._channels) > settings["measurement.max_channels"]:
            raise InputError(
                f"{path} has {len(self._channels)} channels, but measurement.max_channels is "
                f"{settings['measurement.max_channels']}. Raise it, or set measurement.channels"
            )
        self._truth = {self._truth_owner(table, name): column for name, column in pairs}
        self._stated = settings["measurement.use_covariance"]

        used = {i for channel in self._channels for i in (*channel.columns, channel.key)}
        left |= {i: "not chosen" for channel in offered for i in channel.columns if i not in left}
        left = {i: why for i, why in left.items() if i not in used and why != "empty"}
        self.time = rows.description
        self.left_out = {table.label(i): why for i, why in sorted(left.items())}
        for i, why in left.items():
            if why in ("text", "no name") and not settings["measurement.channels"]:
                holds = (
                    f"{table.names[i]!r} holds text" if why == "text" else f"{i + 1} has no name"
                )
                self.notes.append(f"Column {holds} and was left out.")

    def samples(self, control: Control) -> Iterator[Sample]:
        """See `Recording`. A row's control input acts until the next row."""
        channels, table = self._channels, self._rows.table
        names = tuple(channel.name for channel in channels)
        rates = frozenset(channel.name for channel in channels if channel.rate)
        angles = frozenset(channel.name for channel in channels if channel.axis >= 0)
        stated = [c.variance for c in channels if c.variance is not None] if self._stated else []
        own = [i for channel in channels for i in channel.columns]
        columns = [*own, *stated, *self._truth.values(), *self._control]
        # Where topics are merged or a column starts late, a blank is another signal's row.
        sparse = table.names[0] == "__time" or not all(map(table.cells, own))
        keyed = any(channel.key is not None for channel in channels)
        for stamp, row, numbers in self._rows.read(columns):
            values, rest = numbers[: len(own)], numbers[len(own) :]
            sample = Sample(stamp, names, values, None, rates, angles, message=rest[len(stated) :])
            if angles:
                cells = iter(values)
                parts = [[next(cells) for _ in channel.columns] for channel in channels]
                pairs = zip(channels, parts, strict=True)
                sample.values = [to_angles(p)[c.axis] if c.axis >= 0 else p[0] for c, p in pairs]
            if stated:
                cells = iter(rest)
                variances = (0.0 if c.variance is None else next(cells) for c in channels)
                sample.variances = [variance if variance > 0 else 0.0 for variance in variances]
            if keyed:
                self._name_by_row(sample, row)
            if sparse or keyed:
                self._leave_out_blanks(sample, row)
            if sample.names:
                yield sample
            if self._control and not math.isnan(rest[-1]):
                control.hold(None, rest[-1:], stamp)

    def truth(self, samples: list[Sample], stamps: list[int], channels: list[str]) -> Truth:
        """See `Recording`."""
        unknown = np.full(len(samples), np.nan)
        columns = (
            np.array([sample.message[i] for sample in samples]) for i in range(len(self._truth))
        )
        return {
            name: (np.where(np.abs(values) <= MAX_VALUE, values, np.nan), unknown)
            for name, values in zip(self._truth, columns, strict=True)
        }

    def progress(self) -> float:
        """See `Recording`."""
        return self._file.tell() / self._size

    def _name_by_row(self, sample: Sample, row: list[str]) -> None:
        keys = ("" if c.key is None else row[c.key].strip() for c in self._channels)
        sample.names = tuple(key + c.name for key, c in zip(keys, self._channels, strict=True))
        pairs = zip(sample.names, self._channels, strict=True)
        sample.rates = frozenset(
            n for n, c in pairs if c.rate or (c.key is not None and is_rate(n))
        )

    def _leave_out_blanks(self, sample: Sample, row: list[str]) -> None:
        kept = [
            k
            for k, channel in enumerate(self._channels)
            if sample.names[k] and row[channel.columns[0]].strip()
        ]
        sample.names = tuple(sample.names[k] for k in kept)
        sample.values = [sample.values[k] for k in kept]
        sample.variances = sample.variances and [sample.variances[k] for k in kept]

    @staticmethod
    def _choose(table: Columns, offered: list[Column], wanted: tuple[str, ...]) -> list[Column]:
        """Return the wanted channels, each by its own name or by its column's."""
        if not wanted:
            chosen = [channel for channel in offered if channel.default]
            for channel in chosen[:1000]:
                if table.has(channel.name):
                    table.index(channel.name)  # refuses a name that stands twice
            return chosen
        by_name = {channel.name: channel for channel in offered}
        keyed = [channel for channel in offered if channel.key is not None]
        if keyed and not all(map(table.has, wanted)):
            return keyed  # their names come with the rows, and the estimator picks among them
        sparse = table.names[0] == "__time"
        return [
            by_name.get(name) or Column(name, (table.index(name),), rate=sparse and is_rate(name))
            for name in wanted
        ]

    @staticmethod
    def _split_truth(table: Columns, item: str) -> tuple[str, int]:
        channel, _, column = ("", "", item) if table.has(item) else item.rpartition("=")
        return channel, table.index(column)

    def _truth_owner(self, table: Columns, name: str) -> str:
        names = [channel.name for channel in self._channels if channel.key is None]
        if not name and len(names) == len(self._channels) == 1:
            return names[0]
        for channel in sorted(names, key=lambda channel: channel != name):
            if channel.casefold() == name.casefold():
                return channel
        raise InputError(
            f"--truth must be CHANNEL=COLUMN, for one of {', '.join(names) or 'no channel'}"
        )
