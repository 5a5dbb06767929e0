"""A PX4 log, as the tables that pyulog's ulog2csv makes of it: one for each topic.

PX4's body axes are forward, right and down, so y and z change their signs.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from iwakf_ros.geometry.rotation import Vector
from iwakf_ros.localization.contents import UNSTATED, Measured
from iwakf_ros.recordings.drive import Message, Stream
from iwakf_ros.recordings.tables.rows import Rows

_IMU = re.compile(r"(.*_)sensor_combined_0\.csv")
# The least `fix_type` with a position and a height.
_FIX_3D = 3
_TESLA_PER_GAUSS = 1e-4

_Row = Mapping[str, float]


def file_prefix(files: list[Path]) -> str | None:
    """Return the start of the names of a PX4 log's tables, if these files have any."""
    matches = (_IMU.fullmatch(file.name) for file in files if _has(file, "gyro_rad[0]"))
    return next((match[1] for match in matches if match), None)


def streams(path: Path, log: str, notes: dict[str, None]) -> list[Stream]:
    """Return the sensors that one of a log's tables holds."""
    topic = path.stem.removeprefix(log)
    return [
        Stream(f"{topic}:{kind}", kind, partial(_messages, path, convert, notes))
        for kind, topics, column, convert in _SENSORS
        if topic in topics and _has(path, column)
    ]


def _has(path: Path, column: str) -> bool:
    with path.open("rb") as file:
        return column.encode() in file.readline(10_000)


def _vector(row: _Row, name: str, factor: float = 1.0) -> Vector:
    x, y, z = (factor * row.get(f"{name}[{k}]", math.nan) for k in range(3))
    return x, -y, -z


def _imu(stamp: int, row: _Row) -> Measured:
    return Measured(
        stamp, angular=_vector(row, "gyro_rad"), force=_vector(row, "accelerometer_m_s2")
    )


def _field(stamp: int, row: _Row) -> Measured:
    return Measured(stamp, quantity=_vector(row, "magnetometer_ga", _TESLA_PER_GAUSS))


def _pressure(stamp: int, row: _Row) -> Measured:
    return Measured(stamp, quantity=(row["baro_pressure_pa"],))


def _fix(stamp: int, row: _Row) -> Measured | None:
    if not row["fix_type"] >= _FIX_3D:
        return None
    # Older logs have integers, in units of 1e-7 degrees and of millimetres.
    where = (
        row.get(name, row.get(older, math.nan) * factor)
        for name, older, factor in (
            ("latitude_deg", "lat", 1e-7),
            ("longitude_deg", "lon", 1e-7),
            ("altitude_msl_m", "alt", 1e-3),
        )
    )
    # eph is the standard deviation of both horizontal axes together.
    horizontal, vertical = row.get("eph", 0.0) ** 2 / 2, row.get("epv", 0.0) ** 2
    stated = horizontal, horizontal, vertical, *UNSTATED[3:]
    return Measured(stamp, variances=stated, quantity=tuple(where))


def _messages(
    path: Path,
    convert: Callable[[int, _Row], Measured | None],
    notes: dict[str, None],
    events: Counter[str],
) -> Iterator[Message]:
    with path.open("rb") as file:
        rows = Rows(path, file, "timestamp", "us")
        names = rows.table.names
        for stamp, _, numbers in rows.read(list(range(len(names)))):
            if measured := convert(stamp, dict(zip(names, numbers, strict=True))):
                yield measured, None
            else:
                events["source_lost"] += 1
        notes |= {f"{path.name}: {note}": None for note in rows.notes}


# The kind of input, the topics that may hold it, a column that shows it, and its conversion.
_SENSORS: list[tuple[str, tuple[str, ...], str, Callable[[int, _Row], Measured | None]]] = [
    ("imu", ("sensor_combined_0",), "gyro_rad[0]", _imu),
    ("mag", ("vehicle_magnetometer_0", "sensor_combined_0"), "magnetometer_ga[0]", _field),
    ("pressure", ("vehicle_air_data_0",), "baro_pressure_pa", _pressure),
    ("gps", ("vehicle_gps_position_0",), "fix_type", _fix),
]
