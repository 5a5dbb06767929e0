"""A CSV file as a recording: a time column, and one column per channel."""

import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from iwakf_ros.replay.csv_cells import Cells
from iwakf_ros.replay.csv_text import CsvText
from iwakf_ros.replay.source import Truth
from iwakf_ros.schema import InputError, nearest
from iwakf_ros.settings import Settings
from iwakf_ros.stream.control import Control
from iwakf_ros.stream.sample import Sample

_PEEK = 200
_PLOTJUGGLER_NOISE = re.compile(r"header[/.]|covariance|/effort$|/orientation/[xyzw]$")
_PLOTJUGGLER_RATE = re.compile(r"velocity|twist|acceleration|/linear/|/angular/")


class CsvSource:
    """See `Source`."""

    topic: str | None = None
    type_name: str | None = None

    def __init__(
        self,
        path: Path,
        file: BinaryIO,
        settings: Settings,
        truth: list[str],
        control: str | None,
        time_unit: str | None,
    ) -> None:
        self._path, self._file, self._size = path, file, path.stat().st_size
        self.notes: list[str] = []
        self._text = text = CsvText(path, file)
        rows = text.rows()
        first = list(islice(rows, _PEEK))
        self._rows = chain(first, rows)
        self._cells = Cells([cell for _, row in first for cell in row], text.delimiter)
        times = [row[text.time_column] for _, row in first if len(row) > text.time_column]
        try:
            self._cells.set_time_unit(
                [t for t in times if self._is_time(t)], time_unit or text.unit
            )
        except ValueError as error:
            raise text.error(str(error), first[0][0]) from None

        # PlotJuggler merges topics, so a blank cell means another topic's row.
        self._sparse = text.header[text.time_column] == "__time"
        pairs = [self._split_truth(item) for item in truth]
        self._control = None if control is None else self._column(control)
        reserved = {text.time_column, self._control, *(column for _, column in pairs)}
        self._channels = {name: self._column(name) for name in settings["measurement.channels"]}
        self._channels = self._channels or self._default_channels(reserved, first)
        if len(self._channels) > settings["measurement.max_channels"]:
            raise InputError(
                f"{path} has {len(self._channels)} channels, but measurement.max_channels is "
                f"{settings['measurement.max_channels']}. Raise it, or set measurement.channels"
            )
        self._truth = {self._truth_owner(name): column for name, column in pairs}

    def samples(self, control: Control) -> Iterator[Sample]:
        """See `Source`. A row's control input acts until the next row."""
        text, names = self._text, tuple(self._channels)
        rates = frozenset(n for n in names if self._sparse and _PLOTJUGGLER_RATE.search(n))
        columns = [*self._channels.values(), *self._truth.values()]
        columns += [] if self._control is None else [self._control]
        width, count = len(text.header), len(names)
        for line, row in self._rows:
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise text.error(f"{len(row)} cells, but the header has {width}", line)
                row += [""] * (width - len(row))
            try:
                stamp = self._cells.time(row[text.time_column])
                values = self._values(row, columns)
            except ValueError as error:
                if [cell.strip() for cell in row] == text.header:
                    continue  # files joined end to end
                raise text.error(str(error), line) from None
            sample = Sample(stamp, names, values[:count], rates=rates, message=values[count:])
            if self._sparse:
                present = [i for i in range(count) if row[columns[i]].strip()]
                sample.names = tuple(names[i] for i in present)
                sample.values = [values[i] for i in present]
            if sample.names:
                yield sample
            if self._control is not None and not math.isnan(values[-1]):
                control.hold(None, values[-1:], stamp)

    def truth(self, samples: list[Sample], stamps: list[int], channels: list[str]) -> Truth:
        """See `Source`."""
        unknown = np.full(len(samples), np.nan)
        return {
            name: (np.array([sample.message[i] for sample in samples]), unknown)
            for i, name in enumerate(self._truth)
        }

    def progress(self) -> float:
        """See `Source`."""
        return self._file.tell() / self._size

    def _values(self, row: list[str], columns: list[int]) -> list[float]:
        if not self._cells.decimal_comma:
            try:
                return [float(row[i]) for i in columns]
            except ValueError:
                pass
        values = []
        for i in columns:
            try:
                values.append(self._cells.number(row[i]))
            except ValueError as error:
                raise ValueError(f"in column {self._text.header[i]!r}, {error}") from None
        return values

    @staticmethod
    def _is_time(cell: str) -> bool:
        return bool(re.fullmatch(r"[-+\d.,eE:TZ ]*\d[-+\d.,eE:TZ ]*", cell))

    def _column(self, name: str) -> int:
        header = self._text.header
        found = [i for i, cell in enumerate(header) if cell == name]
        found = found or [i for i, cell in enumerate(header) if cell.casefold() == name.casefold()]
        if len(found) > 1:
            raise InputError(f"{self._path} has {len(found)} columns named {name!r}")
        if not found:
            raise InputError(
                f"{self._path} has no column {name!r}: the nearest is {nearest(name, header)!r}"
            )
        return found[0]

    def _split_truth(self, item: str) -> tuple[str, int]:
        channel, _, column = ("", "", item) if item in self._text.header else item.rpartition("=")
        return channel, self._column(column)

    def _truth_owner(self, name: str) -> str:
        if not name and len(self._channels) == 1:
            return next(iter(self._channels))
        for channel, column in self._channels.items() if name else ():
            if column == self._column(name):
                return channel
        raise InputError(f"--truth must be CHANNEL=COLUMN, for one of {', '.join(self._channels)}")

    def _default_channels(
        self, reserved: set[int | None], first: list[tuple[int, list[str]]]
    ) -> dict[str, int]:
        names = []
        for i, name in enumerate(self._text.header):
            cells = [row[i].strip() for _, row in first if len(row) > i and row[i].strip()]
            if i in reserved or (self._sparse and _PLOTJUGGLER_NOISE.search(name)):
                continue
            if not name:
                if cells:
                    self.notes.append(f"Column {i + 1} has no name and was left out.")
            elif cells and not any(
                re.match(r"(?i)[-+−$(]?([.,]?\d|nan$|inf|#?n/?a$|null$)", c) for c in cells
            ):
                self.notes.append(f"Column {name!r} holds text and was left out.")
            else:
                names.append(name)
        if self._sparse:
            # As the node does, filter a joint's position and leave its velocity.
            joints = {name.removesuffix("position") for name in names if name.endswith("/position")}
            names = [name for name in names if name.removesuffix("velocity") not in joints]
        if not names:
            raise InputError(f"{self._path} has no numeric column to filter beside its time")
        return {name: self._column(name) for name in names}
