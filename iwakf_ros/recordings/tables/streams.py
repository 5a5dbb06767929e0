"""Tables as streams: the columns that belong to one sensor become its messages."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import UNSTATED, Measured
from iwakf_ros.localization.settings import KINDS, VARIABLES
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Drive, Message, Stream
from iwakf_ros.recordings.tables import kitti, nmea, px4
from iwakf_ros.recordings.tables.channels import Column, find_channels, is_export
from iwakf_ros.recordings.tables.columns import Columns
from iwakf_ros.recordings.tables.meanings import meaning_of, sensor_of, split_unit
from iwakf_ros.recordings.tables.rows import Rows
from iwakf_ros.recordings.tables.text import CsvText

_SUFFIXES = (".csv", ".tsv", ".txt", ".tum", ".nmea")
_SIGMAS = ("std_x", "std_y", "std_z")
_WHOLE = {
    "gps": ("latitude", "longitude", "altitude"),
    "mag": ("mx", "my", "mz"),
    "pressure": ("pressure",),
}
# By quantity, where it is and its factor to SI.
_Columns = dict[str, tuple[Column, float]]


def files_of(path: Path) -> list[Path]:
    """Return a folder's tables, or the file itself."""
    if not path.is_dir():
        return [path]
    files = (file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
    return sorted(file for file in files if file.suffix.lower() in _SUFFIXES)


class TimeColumn(NamedTuple):
    """What the user has said of the tables' time."""

    name: str | None = None
    """It applies to the tables that have such a column."""
    unit: str | None = None


def open_drive(path: Path, time: TimeColumn) -> Drive:
    """Return the drive that a table or a folder of them holds."""
    notes: dict[str, None] = {}
    drive = Drive(path, [], lambda: list(notes), tables=True)
    files = files_of(path)
    if time.name and not any(_has_column(file, time.name) for file in files):
        raise InputError(f"{path} has no column {time.name!r} for --time-column")
    if (log := px4.file_prefix(files)) is not None:
        drive.streams += (
            s for f in files if f.name.startswith(log) for s in px4.streams(f, log, notes)
        )
        files = [file for file in files if not file.name.startswith(log)]
    for file in files:
        try:
            special = kitti.streams(file) or nmea.streams(file)
            drive.streams += special or _streams(file, time, notes, drive.others)
        except InputError as error:
            # A folder may hold notes and other tables. One that is named as a sensor must read.
            if not path.is_dir() or (sensor_of(file.stem) and file.suffix.lower() == ".csv"):
                raise
            drive.others[file.name] = str(error).removeprefix(str(file)).lstrip(":, ")
    return drive


def _rows(path: Path, file: BinaryIO, time: TimeColumn) -> Rows:
    name = time.name if time.name and _has_column(path, time.name) else None
    return Rows(path, file, name, time.unit)


def _has_column(path: Path, name: str) -> bool:
    with path.open("rb") as file, suppress(InputError):
        return name in Columns(CsvText(path, file)).names
    return False


def _streams(
    path: Path, time: TimeColumn, notes: dict[str, None], others: dict[str, str]
) -> list[Stream]:
    with path.open("rb") as file:
        rows = _rows(path, file, time)
        table, units = rows.table, dict(enumerate(rows.table.text.units))
        channels, left = find_channels(table, rows.time, set())
    # A coordinate that grows by one with each row is still a coordinate.
    channels += [Column(table.names[i], (i,)) for i, why in left.items() if why == "counter"]
    for i, why in left.items():
        if why == "text" and meaning_of(split_unit(table.names[i])[0]):
            notes[f"{path.name}: column {table.names[i]!r} holds text, and was left out."] = None
    euroc = [i for axis in "xyzw" for i, name in enumerate(table.names) if f"q_RS_{axis}" in name]
    if len(euroc) == 4:
        channels = [channel for channel in channels if channel.columns[0] not in euroc]
        channels += [Column(name, tuple(euroc), k) for k, name in enumerate(VARIABLES[3:6])]
    found: dict[tuple[str, str], _Columns] = {}
    unused, export = [], is_export(table)
    for channel in channels:
        name, factor = split_unit(channel.name, units.get(channel.columns[0], ""))
        if (meaning := meaning_of(name)) is None or channel.key is not None:
            unused += [channel.name] * (channel.columns[0] not in left)
            continue
        prefix, quantity, owner = meaning
        kind = sensor_of(prefix) or sensor_of(path.stem)
        if quantity == "depth":
            quantity, factor = "z", -factor
        if quantity not in (*KINDS[kind or owner].offers, *_SIGMAS):
            kind = owner
        topic = name[: name.rfind("/")] if export and name.startswith("/") else ""
        columns = found.setdefault((topic or prefix * bool(sensor_of(prefix)), kind or owner), {})
        if quantity in columns:
            unused.append(channel.name)
        columns.setdefault(quantity, (channel, 1.0 if quantity in _WHOLE["gps"][:2] else factor))
    groups = _joined(found, export)
    if not groups:
        raise InputError(
            f"{path} has none of the columns of a sensor, such as vx, wz, x, y or latitude"
        )
    if unused and not export:
        others[f"{path.name}'s {', '.join(unused[:20])}"] = "no known name, such as vx, wz, x or y"
    return [
        Stream(
            path.stem if len(groups) == 1 else f"{path.stem}:{prefix or kind}",
            kind,
            partial(_messages, path, time, kind, columns, notes),
        )
        for (prefix, kind), columns in groups.items()
    ]


def _joined(
    found: dict[tuple[str, str], _Columns], export: bool
) -> dict[tuple[str, str], _Columns]:
    """Return the groups, with what is no sensor alone given to the one that it belongs to."""
    groups = dict(found)
    for (prefix, kind), columns in found.items():
        host, names = "", columns.keys()
        if kind == "pose" and names <= set(_SIGMAS) | {"z"} and (prefix, "gps") in found:
            host = "gps"
        elif kind == "pose" and names <= {"yaw"}:
            host = "imu"
        elif (
            kind == "imu" and names <= {"roll", "pitch"} and "x" in found.get((prefix, "pose"), ())
        ):
            host = "pose"
        elif kind == "odom" and (prefix, "imu") in found and "vx" not in names:
            host = "imu" if "vyaw" not in found[prefix, "imu"] else ""
        elif kind == "gps" and "latitude" not in names:
            columns, host = {"z": columns.get("altitude", next(iter(columns.values())))}, "pose"
        if host:
            del groups[prefix, kind]
            groups[prefix, host] = columns | groups.get((prefix, host), {})
    for prefix, kind in list(groups) if export else ():
        if kind == "pose" and (prefix, "odom") in groups:
            groups[prefix, "odom"] |= groups.pop((prefix, kind))
    return groups


def _messages(
    path: Path,
    time: TimeColumn,
    kind: str,
    columns: _Columns,
    notes: dict[str, None],
    events: Counter[str],
) -> Iterator[Message]:
    wanted = [i for c, _ in columns.values() for i in (*c.columns, c.variance) if i is not None]
    wanted = list(dict.fromkeys(wanted))
    names = [*VARIABLES, *_SIGMAS, *_WHOLE.get(kind, ())]
    plan = [
        (names.index(name), [wanted.index(i) for i in c.columns], c.axis, factor)
        for name, (c, factor) in columns.items()
        if name in names
    ]
    stated = [
        (names.index(name), wanted.index(c.variance))
        for name, (c, _) in columns.items()
        if c.variance is not None and name in VARIABLES
    ]
    has_sigmas = not columns.keys().isdisjoint(_SIGMAS)
    with path.open("rb") as file:
        rows = _rows(path, file, time)
        for stamp, cells, numbers in rows.read(wanted):
            if not any(cells[i].strip() for i in wanted):
                continue  # another sensor's row
            v, variances = [math.nan] * len(names), list(UNSTATED)
            for k, at, axis, factor in plan:
                if axis < 0:
                    v[k] = numbers[at[0]] * factor
                else:
                    v[k] = rotation.to_angles([numbers[i] for i in at])[axis]
            for k, column in stated:
                variances[k] = numbers[column]
            if has_sigmas:
                variances[:3] = (sigma * sigma for sigma in v[15:18])
            vectors = (tuple(v[k : k + 3]) for k in range(0, 15, 3))
            yield Measured._make((stamp, *vectors, tuple(variances), "", "", tuple(v[18:]))), None
        notes |= {f"{path.name}: {note}": None for note in rows.notes}
