"""Which columns of a table hold its time, and in what unit."""

import re
from collections.abc import Callable
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.tables.cells import (
    DATE,
    NANOSECONDS,
    is_clock,
    is_number,
    is_time_name,
    unit_of,
    words,
)
from iwakf_ros.recordings.tables.columns import Columns

# Steps of plain numbers that are surely seconds, and those that surely are not.
_SURE_STEP, _LONGEST_STEP = 2, 60
_DAY = 86_400 * 10**9


class Time(NamedTuple):
    """How a row's time is read."""

    columns: tuple[int, ...]
    unit: str
    """For the user."""
    read: Callable[[list[str]], int]
    """Returns nanoseconds."""


def find_time(table: Columns, name: str | None, unit: str | None, notes: list[str]) -> Time:
    """Return the named column's time, or else the best that names and data suggest."""
    column = _choose(table) if name is None else table.index(name)
    time = _reading(table, column, unit, notes)
    steps = _steps(table, time)
    label = " + ".join(map(table.label, time.columns))
    if len(steps) >= 8 and not any(steps):
        raise InputError(
            f"{table.path}: the stamps in {label!r} were rounded to one value, "
            f"{table.cells(column)[0]}. Export them with all their digits, or give --time-column"
        )
    if len(steps) >= 3 and 2 * sum(step < 0 for step in steps) > len(steps) and sum(steps) < 0:
        raise InputError(
            f"{table.path}: the time in {label!r} runs backwards. Sort the rows oldest first, or "
            "give --time-column"
        )
    return time


def _steps(table: Columns, time: Time) -> list[int]:
    stamps = []
    for _, row in table.text.first:
        try:
            stamps.append(time.read(row))
        except (ValueError, IndexError):
            continue
    return [b - a for a, b in pairwise(stamps)]


def _choose(table: Columns) -> int:
    """The time rises. Among columns that do, a sensor's own stamp and a plain name go first."""
    named = [i for i, name in enumerate(table.names) if is_time_name(name)]
    named = [i for i in named if not _is_fraction(table, i)][:50]
    if _frame_rate(table):
        return 0
    ranks = {}
    for i in named or range(min(len(table.names), 3)):
        steps, parts = _steps(table, _reading(table, i, "s", [])), words(table.names[i])
        rising = sum(step > 0 for step in steps) / max(len(steps), 1)
        ordered = sum(step >= 0 for step in steps) / max(len(steps), 1)
        if not named and (ordered < 0.95 or rising < 0.3 or len(steps) < 3 or _counts(table, i)):
            continue
        ranks[i] = (
            bool(steps) or not table.text.first,
            table.names[i] == "__time",
            (ordered > 0.9) * (rising > 0) + (rising > 0.9 and parts != ["t"]),
            "header" in parts,
            parts != ["t"],
            len([word for word in parts if not unit_of(word)]) <= 1,
            parts[:1] == ["time"],
            -i,
        )
    if not ranks:
        raise InputError(
            f"{table.path} has no header row with a `time` column, and no column rises as a time "
            "would. Name one with --time-column, and its unit with --time-unit"
        )
    return max(ranks, key=ranks.__getitem__)


def _counts(table: Columns, column: int) -> bool:
    return {b - a for a, b in pairwise(table.numbers(column))} == {1}


def _is_fraction(table: Columns, column: int) -> bool:
    """Return whether a column holds the nanoseconds or microseconds of the seconds before it."""
    if not 0 < column < len(table.names):
        return False
    whole, part = (words(table.names[i]) or [""] for i in (column - 1, column))
    units = unit_of(whole[-1]), unit_of(part[-1])
    small = all(cell.isdigit() and len(cell) <= 9 for cell in table.cells(column)[:20])
    integers = all(map(str.isdigit, table.cells(column - 1)[:20]))
    return whole[:-1] == part[:-1] and units in (("s", "ns"), ("s", "us")) and small and integers


def _frame_rate(table: Columns) -> float:
    """Return the rate of a table that counts frames, and states it on a line of its own."""
    rates = [row[0] for row in table.text.above if is_number(row[0]) and not any(row[1:])]
    if table.names[0].lower() != "frame" or not rates or any(map(is_time_name, table.names)):
        return 0.0
    return max(table.reader.number(rates[-1]), 0.0)


def _reading(table: Columns, column: int, unit: str | None, notes: list[str]) -> Time:
    time, cells = table.reader.time, table.cells(column)
    if _is_fraction(table, column + 1):
        part = unit_of(words(table.names[column + 1])[-1])
        return Time(
            (column, column + 1),
            f"s + {part}",
            lambda row: time(row[column], 10**9) + time(row[column + 1], NANOSECONDS[part]),
        )
    if column == 0 and not unit and (rate := _frame_rate(table)):
        subs = [i for i, name in enumerate(table.names) if name.lower() == "sub frame"]
        each = 1 + int(max(table.numbers(subs[0]), default=0)) if subs else 1
        return Time(
            (0, *subs),
            f"frames at {rate:g} Hz",
            lambda row: round(
                (time(row[0], each) + sum(time(row[i], 1) for i in subs)) * 1e9 / rate
            ),
        )
    if cells and 2 * sum(map(is_clock, cells)) > len(cells):
        return _clock(table, column, cells)
    stated = words(table.names[column]) + table.text.units[column : column + 1]
    unit = unit or next(filter(None, map(unit_of, reversed(stated))), "")
    if not unit and table.names[0] == "%time":
        unit = "ns"  # rostopic
    unit = unit or _guess_unit(table, column, notes)
    scale = NANOSECONDS[unit]
    return Time((column,), unit, lambda row: time(row[column], scale))


def _clock(table: Columns, column: int, cells: list[str]) -> Time:
    """A time of day is joined to its date where that is year first, and else counts midnights."""
    time, dates = table.reader.time, table.cells(column - 1)[:5] if column else []
    if DATE.match(cells[0]):
        return Time((column,), "date and time", lambda row: time(row[column], 1))
    if dates and all(re.fullmatch(r"\d{4}[-/.]\d+[-/.]\d+", cell) for cell in dates):
        return Time(
            (column - 1, column),
            "date and time",
            lambda row: time(f"{row[column - 1].strip()} {row[column].strip()}", 1),
        )
    first = next(time(cell, 1) for cell in cells if is_clock(cell))

    def read(row: list[str]) -> int:
        stamp = time(row[column], 1)
        return stamp + _DAY * (stamp < first - 3600 * 10**9)

    return Time((column,), "time of day", read)


def _guess_unit(table: Columns, column: int, notes: list[str]) -> str:
    times = table.numbers(column)
    size, step = median(times or [0]), median([b - a for a, b in pairwise(times) if b > a] or [0])
    # Only one unit makes such a number a date between 2001 and 2100.
    for unit, scale in NANOSECONDS.items():
        if 1e18 <= size * scale < 4.2e18 and step * scale <= _LONGEST_STEP * 1e9 * (
            60 if scale < 1e9 else 1
        ):
            return unit
    if size >= 1e17:
        return "ns"
    label = table.label(column)
    if size >= 1e10 or step > _LONGEST_STEP:
        raise InputError(
            f"{table.path}: the times in {label!r}, such as {table.cells(column)[-1]}, step by "
            f"{step:g}, which is unlikely for seconds. Give --time-unit s, ms, us or ns"
        )
    if step >= _SURE_STEP:
        notes.append(
            f"The times in {label!r} step by {step:g} and were taken as seconds. If they are "
            "milliseconds, give --time-unit ms."
        )
    return "s"
