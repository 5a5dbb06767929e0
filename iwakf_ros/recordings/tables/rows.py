"""A table's rows as times and numbers. A few bad ones are skipped and named."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from iwakf_ros.recordings.source import MOST_LOST
from iwakf_ros.recordings.tables.cells import AmbiguousError
from iwakf_ros.recordings.tables.columns import Columns
from iwakf_ros.recordings.tables.text import CsvText
from iwakf_ros.recordings.tables.time import find_time

_NAMED = 5


class Rows:
    """An open table, with its time found."""

    def __init__(self, path: Path, file: BinaryIO, column: str | None, unit: str | None) -> None:
        self._text = text = CsvText(path, file)
        self.table, self.notes = Columns(text), text.notes
        self.time = find_time(self.table, column, unit, self.notes)
        self.description = (
            f"{' + '.join(map(self.table.label, self.time.columns))} ({self.time.unit})"
        )
        widest = max((len(row) for _, row in text.first), default=math.inf)
        if widest < len(self.table.names) and any(self.table.names[int(widest) :]):
            self.notes.append(
                f"The header has {len(self.table.names)} names, but no row has over {widest} "
                "cells. If a name holds the delimiter, quote it: the columns after it are shifted."
            )

    def read(self, columns: list[int]) -> Iterator[tuple[int, list[str], list[float]]]:
        """Yield each good row's time, its cells, and the numbers in these columns."""
        width, good, bad = len(self.table.names), 0, 0
        # A column that begins blank may turn out to hold remarks.
        self._unproven = {i for i in columns if not self.table.cells(i)}
        faults: list[tuple[int, str]] = []
        before = row = [""]
        for line, cells in self._text.rows():
            before, row = row, cells
            try:
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        raise ValueError(f"{len(row)} cells, but the header has {width}")
                    row += [""] * (width - len(row))
                stamp = self.time.read(row)
                if not abs(stamp) < 2**62:
                    raise ValueError("the time is out of range")
                numbers = self._numbers(row, columns)
            except AmbiguousError as error:
                raise self._text.error(str(error), line) from None
            except ValueError as error:
                bad += 1
                faults += [(line, str(error))][: _NAMED - len(faults)]
                continue
            good += 1
            if line == self._text.cut_line and len(row[-1]) < len(before[-1]) - 1:
                self.notes.append(f"Line {line} has no line end, and its last value may be cut.")
            yield stamp, row, numbers
        if bad > MOST_LOST * (good + bad):
            line, cause = faults[0]
            raise self._text.error(f"{cause}. {bad} of the {good + bad} rows are unusable", line)
        self.notes += [f"Skipped line {line}: {cause}." for line, cause in faults]
        if bad > len(faults):
            self.notes.append(f"Skipped {bad - len(faults)} more bad lines.")

    def _numbers(self, row: list[str], columns: list[int]) -> list[float]:
        if not self.table.reader.decimal_comma:
            try:
                return [float(row[i]) for i in columns]
            except ValueError:
                pass
        values = []
        for i in columns:
            try:
                values.append(self.table.reader.number(row[i]))
            except ValueError as error:
                if i not in self._unproven:
                    raise type(error)(f"in column {self.table.label(i)!r}, {error}") from None
                note = f"Column {self.table.label(i)!r} holds text, which was left out."
                self.notes += [note] * (note not in self.notes)
                values.append(math.nan)
                row[i] = ""
        return values
