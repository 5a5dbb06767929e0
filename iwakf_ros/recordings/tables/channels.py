"""Which columns of a table are signals. An export of a topic gives the channels of its bag."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from iwakf_ros.messages.layouts import LAYOUTS, Block
from iwakf_ros.recordings.tables.cells import is_time_name, words
from iwakf_ros.recordings.tables.columns import Columns
from iwakf_ros.recordings.tables.time import Time

_AXES = ("roll", "pitch", "yaw")
_COUNTER = re.compile(
    r"(.* )?(seq|sequence|index|idx)|(sub )?frame( id| number| no)?|unnamed|id|sample|row"
)
_QUATERNION = re.compile(
    r"(.*(?:\bq|_q|quat|quaternion|orientation|rotation)[ ._/]?)([xyzw])", re.IGNORECASE
)
_RATE = re.compile(r"velocity|twist|acceleration|[./](linear|angular)[./]")
_SERIES = ("topic", "series", "signal", "channel", "variable", "joint", "name")


class Column(NamedTuple):
    """Where one signal is."""

    name: str
    columns: tuple[int, ...]
    """One, or a quaternion's four."""
    axis: int = -1
    """Of a quaternion's roll, pitch and yaw."""
    rate: bool = False
    variance: int | None = None
    key: int | None = None
    """The column that names it in each row, with `name` appended."""
    default: bool = True


def find_channels(
    table: Columns, time: Time, reserved: set[int]
) -> tuple[list[Column], dict[int, str]]:
    """Return the channels, and why each of the other columns is none."""
    paths = [_path(name) for name in table.names]
    export = is_export(table)
    channels, claimed = _topics(table, paths) if export else ([], set())
    used = {i for c in channels if c.default for i in (*c.columns, c.key)}
    left = dict.fromkeys(claimed - used, "not filtered by default")
    for i, name in enumerate(table.names):
        if i not in reserved and i not in time.columns and i not in used:
            left[i] = _why_not(table, i, name, export) or left.get(i, "")
    key = _series_column(table, time, left) if not channels else None
    plain = [i for i, reason in left.items() if not reason and i != key]
    turned = _quaternions(table, plain) if key is None else {}
    for i in sorted(plain):
        rate = export and bool(_RATE.search(table.names[i]))
        name = table.names[i] if key is None else f"/{table.names[i]}" * (len(plain) > 1)
        channels += turned.get(i, [Column(name, (i,), rate=rate, key=key)])
    reasons = {i: reason for i, reason in sorted(left.items()) if reason and i != key}
    return channels, {
        i: reason for i, reason in reasons.items() if i not in {*time.columns, *reserved}
    }


def is_export(table: Columns) -> bool:
    """Return whether ROS's tools wrote the table."""
    marked = any(re.search(r"header[./]stamp|^(field|/\S+)[./]", name) for name in table.names)
    return marked or table.names[0] in ("%time", "__time")


def is_rate(series: str) -> bool:
    """Return whether a series that is named by its message path measures a rate."""
    return series.startswith("/") and bool(_RATE.search(series))


def _path(name: str) -> str:
    """Return a column's name as a field's path, whichever tool spelled it."""
    path = re.sub(r"^field\.", "", name).replace("/", ".").strip(".")
    path = re.sub(
        r"\b(name|position|velocity|effort|\w*covariance|data)[._\[]?(\d+)\]?$", r"\1[\2]", path
    )
    return re.sub(r"\b(pose|twist|accel)\.\1\.", r"\1.", path)


def _why_not(table: Columns, column: int, name: str, export: bool) -> str:
    parts, numbers = words(name), table.numbers(column)
    steps = [b - a for a, b in pairwise(numbers)]
    if not name:
        return "counter" if set(steps) == {1} else "no name" if table.cells(column) else "empty"
    if "covariance" in name.lower() or (export and parts[-1:] == ["variance"]):
        return "covariance"
    if _COUNTER.fullmatch(" ".join(parts)) or (
        len(steps) >= 20 and set(steps) == {1} and not numbers[0] % 1
    ):
        return "text" if table.holds_text(column) and "frame_id" not in name else "counter"
    timed = (
        is_time_name(name) and parts != ["t"] and sum(step < 0 for step in steps) <= len(steps) / 10
    )
    if timed or (export and ("header" in parts or "frame_id" in name or "layout" in parts)):
        return "stamp"
    return "text" if table.holds_text(column) else ""


def _topics(table: Columns, paths: list[str]) -> tuple[list[Column], set[int]]:
    """Return the channels of each whole message among the columns, and the columns it takes."""
    at, topics, claimed = {path: i for i, path in enumerate(paths)}, {}, set()
    for layout in sorted(LAYOUTS.values(), key=lambda layout: -len(layout.blocks)):
        fields = [field for block in layout.blocks for field in _fields(block)]
        for path in [p for p in at if f".{p}".endswith(f".{fields[0]}") and at[p] not in claimed]:
            topic = path.removesuffix(fields[0])
            if all(topic + field in at for field in fields) and (
                len(fields) > 1 or not topic or f"{topic}header.stamp" in at
            ):
                topics[topic] = [
                    c for b in layout.blocks for c in _block(b, topic, at, layout.defaults)
                ]
                # A lone number does not make its neighbors part of a message.
                claimed |= {
                    at[topic + name] for name in (*fields, *layout.passed) if topic + name in at
                }
                claimed |= {
                    i
                    for p, i in at.items()
                    if p.startswith(topic) and p.endswith(_AXES) and "orientation" in p
                }
    for path, i in at.items():
        listed = re.fullmatch(r"(|.*\.)name(\[\d+\])", path)
        named = (
            re.fullmatch(r"(.*\.)([^.]+)\.(?:position|velocity)", path)
            if table.names[0] == "__time"
            else None
        )
        if i not in claimed and (joint := listed or named):
            arrays = ("position", "velocity", "effort")
            columns = [
                at.get(joint[1] + (f"{a}{joint[2]}" if listed else f"{joint[2]}.{a}"))
                for a in arrays
            ]
            filled = [
                k
                for k, column in enumerate(columns[:2])
                if column is not None
                and (table.numbers(column) or (named and not table.cells(column)))
            ]
            claimed |= {column for column in columns if column is not None}
            for k in filled[:1]:
                where = (columns[k] or 0,)
                channel = (
                    Column("", where, rate=k == 1, key=i)
                    if listed
                    else Column(joint[2], where, rate=k == 1)
                )
                topics.setdefault(joint[1], []).append(channel)
    if len(topics) > 1:
        return [
            c._replace(name=f"/{t.replace('.', '/')}{c.name}") if c.key is None else c
            for t, cs in topics.items()
            for c in cs
        ], claimed
    return next(iter(topics.values()), []), claimed


def _fields(block: Block) -> list[str]:
    axes = "xyzw" if block.orientation else block.axes
    return [_path(f"{block.path}.{axis}") for axis in axes]


def _block(block: Block, topic: str, at: dict[str, int], defaults: tuple[str, ...]) -> list[Column]:
    columns = tuple(at[topic + field] for field in _fields(block))
    stride, found = 7 if "." in block.covariance else 4, []
    for k, name in enumerate(block.names):
        entry = f"[{(block.offset + k) * stride}]" if block.path else ""
        variance = at.get(topic + _path(block.covariance) + entry)
        where, axis = (columns, k) if block.orientation else (columns[k : k + 1], -1)
        found.append(
            Column(name, where, axis, block.rate, variance, None, name in defaults or not defaults)
        )
    return found


def _quaternions(table: Columns, columns: list[int]) -> dict[int, list[Column]]:
    """Return what stands for each column of a quaternion: its angles, in the first one's place."""
    groups: dict[str, dict[str, int]] = {}
    for i in columns:
        if match := _QUATERNION.fullmatch(table.names[i]):
            groups.setdefault(match[1], {})[match[2].lower()] = i
    found: dict[int, list[Column]] = {}
    for prefix, parts in groups.items():
        if len(parts) == 4:
            where = tuple(parts[axis] for axis in "xyzw")
            prefix = "orientation." if prefix.lower() == "q" else prefix
            found |= {i: [] for i in where}
            found[min(where)] = [Column(prefix + axis, where, k) for k, axis in enumerate(_AXES)]
    return found


def _series_column(table: Columns, time: Time, left: dict[int, str]) -> int | None:
    """Return the column that says which series a row belongs to, in a table with one per row."""
    rows = [row for _, row in table.text.first if len(row) >= len(table.names)]
    stamps = [tuple(row[i] for i in time.columns) for row in rows]
    repeats = len(rows) - len(set(stamps))
    for i in sorted(left, key=lambda i: table.names[i].lower() not in _SERIES)[:50]:
        keys = Counter(row[i] for row in rows)
        named = table.names[i].lower() in _SERIES and (len(keys) > 1 or table.has("value"))
        if not 0 < len(keys) <= max(len(rows) // 4, 1) or "" in keys:
            continue
        separates = len(set(zip(stamps, (row[i] for row in rows), strict=True))) == len(rows)
        if (named and left[i] == "text") or (left[i] and separates and 4 * repeats > len(rows)):
            return i
    return None
