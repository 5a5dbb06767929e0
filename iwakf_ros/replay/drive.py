"""A drive to fuse: a bag, or a folder of tables."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from iwakf_ros.fusion.estimator import Fusion
from iwakf_ros.fusion.reader import NOTHING, Measured
from iwakf_ros.fusion.settings import TYPES, VARIABLES
from iwakf_ros.messages.reader import MessageReader, stamp_of
from iwakf_ros.replay.csv_rows import Rows
from iwakf_ros.schema import InputError
from iwakf_ros.stream import rotation

# A stamp, a position and a heading.
TruePose = tuple[int, complex, float]

_POSES = (TYPES["odom"], TYPES["pose"], "geometry_msgs/msg/PoseStamped")
_ALSO = {"pose": _POSES[2:], "twist": ("geometry_msgs/msg/TwistStamped",)}
_FILES = {"odom": "odom", "imu": "imu", "pose": "position", "gps": "position", "twist": "odom"}
_COLUMNS = {"x": "x", "y": "y", "yaw": "yaw", "vx": "vx", "vy": "vy", "vyaw": "wz"}
# Topics with these in their names are results or commands, and no sensors.
_NO_SENSOR = ("filtered", "truth", "initialpose", "set_pose", "goal", "cmd", "estimate")


class Drive(Protocol):
    """An open recording."""

    def guess(self, truth: str | None) -> dict[str, Any]:
        """Return the parameters of the inputs that it seems to have."""

    def contents(self, fusion: Fusion, index: int) -> Iterator[Measured]:
        """Yield what one input said."""

    def truth(self, name: str) -> Iterator[TruePose]:
        """Yield the true poses."""

    def notes(self) -> list[str]:
        """Return what the user should know of how it was read."""


def open_drive(path: Path, stack: ExitStack) -> Drive:
    """Return the tables of a folder that has any, and else a bag."""
    tables = path.is_dir() and any(path.glob("*.csv")) and not (path / "metadata.yaml").exists()
    if path.suffix == ".csv":
        raise InputError(f"{path} is one table. Give the folder with odom.csv and the others")
    return TableDrive(path, stack) if tables else BagDrive(path, stack)


def _input(name: str, topic: str, variables: list[str]) -> dict[str, Any]:
    return {name: topic, f"{name}_config": [variable in variables for variable in VARIABLES]}


class TableDrive:
    """odom.csv, imu.csv and position.csv, which are already in the robot's and world's frames."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack = folder, stack
        self._read: dict[Path, Rows] = {}

    def guess(self, truth: str | None) -> dict[str, Any]:
        """See `Drive`."""
        values: dict[str, Any] = {"two_d_mode": True}
        for kind, offered in (("odom", "vx vy vyaw"), ("imu", "yaw vyaw"), ("pose", "x y yaw")):
            if (path := self._folder / f"{_FILES[kind]}.csv").is_file():
                table = self._open(path).table
                if not (variables := [v for v in offered.split() if table.has(_COLUMNS[v])]):
                    wanted = ", ".join(_COLUMNS[v] for v in offered.split())
                    raise InputError(f"{path} has none of the columns {wanted}")
                values |= _input(f"{kind}0", path.stem, variables)
        return values | {"world_frame": "map" if "pose0" in values else "odom"}

    def contents(self, fusion: Fusion, index: int) -> Iterator[Measured]:
        """See `Drive`. A topic names its file, or else its kind and variables do."""
        source = fusion.inputs[index]
        placed = source.kind == "odom" and not source.sensor().rates
        names = source.topic.rpartition("/")[2], _FILES["pose" if placed else source.kind]
        paths = [self._folder / f"{name}.csv" for name in names]
        if not (path := next(filter(Path.is_file, paths), None)):
            raise InputError(f"{self._folder} has no {paths[1].name} for {source.name}")
        for stamp, (x, y, yaw, vx, vy, wz, sx, sy) in self._rows(
            path, *_COLUMNS.values(), "std_x", "std_y"
        ):
            angles = (0.0, 0.0, yaw) if abs(yaw) < 1e9 else NOTHING
            yield Measured(
                stamp, (x, y, 0.0), angles, (vx, vy, 0.0), (0.0, 0.0, wz), (sx * sx + sy * sy) / 2
            )

    def truth(self, name: str) -> Iterator[TruePose]:
        """See `Drive`."""
        paths = self._folder / name, self._folder / f"{name}.csv", Path(name)
        if not (path := next(filter(Path.is_file, paths), None)):
            raise InputError(f"{self._folder} has no {name}.csv for --truth")
        rows = self._rows(path, "x", "y", "yaw")
        return ((stamp, complex(x, y), yaw) for stamp, (x, y, yaw) in rows if math.isfinite(x + y))

    def notes(self) -> list[str]:
        """See `Drive`."""
        return [f"{path.name}: {note}" for path, rows in self._read.items() for note in rows.notes]

    def _open(self, path: Path) -> Rows:
        self._read[path] = Rows(path, self._stack.enter_context(path.open("rb")), None, None)
        return self._read[path]

    def _rows(self, path: Path, *names: str) -> Iterator[tuple[int, list[float]]]:
        rows = self._open(path)
        present = [k for k, name in enumerate(names) if rows.table.has(name)]
        for stamp, _, numbers in rows.read([rows.table.index(names[k]) for k in present]):
            values = [math.nan] * len(names)
            for k, number in zip(present, numbers, strict=True):
                values[k] = number
            yield stamp, values


class BagDrive:
    """A bag's topics, with the mounts from its /tf_static and the start of its /tf."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        from iwakf_ros.replay.bag_reader import Bag

        self._bag = Bag(path, stack)

    def guess(self, truth: str | None) -> dict[str, Any]:
        """See `Drive`. It takes the busiest topic of each type."""
        topics: dict[str, tuple[str, str]] = {}
        for (topic, kind), count in self._bag.counts.most_common():
            if (
                count
                and topic.strip("/") != (truth or "").strip("/")
                and not any(w in topic for w in _NO_SENSOR)
            ):
                topics |= {
                    k: (topic, kind)
                    for k, name in TYPES.items()
                    if kind == name and k not in topics
                }
        placed = "gps" in topics or "pose" in topics
        values: dict[str, Any] = {"two_d_mode": True, "world_frame": "map" if placed else "odom"}
        for kind, (topic, type_name) in topics.items():
            first = [message for _, message in islice(self._bag.messages(topic, type_name), 2000)]
            variables = {"imu": ["vyaw"], "pose": ["x", "y"], "gps": ["x", "y"]}.get(
                kind, ["vx", "vy", "vyaw"]
            )
            if placed and kind in ("imu", "pose") and _turns(first, kind):
                variables.append("yaw")
            if kind == "odom" and first[0].child_frame_id:
                values["base_link_frame"] = first[0].child_frame_id.lstrip("/")
            if kind == "pose" and (frame := first[0].header.frame_id.lstrip("/")):
                values |= {"world_frame": frame} | ({} if frame == "odom" else {"map_frame": frame})
            # Fixes and a pose would each bring an origin of their own.
            if not ((kind == "twist" and "odom" in topics) or (kind == "gps" and "pose" in topics)):
                values |= _input(f"{kind}0", topic, variables)
        return values

    def contents(self, fusion: Fusion, index: int) -> Iterator[Measured]:
        """See `Drive`."""
        source, bag = fusion.inputs[index], self._bag
        for topic, most in (("/tf", 200), ("/tf_static", None)) if index == 0 else ():
            for _, message in islice(bag.messages(topic, "tf2_msgs/msg/TFMessage"), most):
                fusion.place.frames.add(message)
        types = TYPES[source.kind], *_ALSO.get(source.kind, ())
        # A relative name was in the node's namespace, which a bag does not tell.
        inside = [t for t, _ in bag.counts if t.endswith(f"/{source.topic}")]
        name = inside[0] if len(inside) == 1 else source.topic
        if not any(n and t.strip("/") == name.strip("/") for (t, _), n in bag.counts.items()):
            return iter(())
        topic, kind = bag.choose(name, types, source.name)
        return (fusion.readers[index].unpack(m, at, kind) for at, m in bag.messages(topic, kind))

    def truth(self, name: str) -> Iterator[TruePose]:
        """See `Drive`."""
        topic, kind = self._bag.choose(name, _POSES, "--truth")
        chosen = {
            "measurement.channels": ("position.x", "position.y", "orientation.yaw"),
            "measurement.field": "auto",
        }
        reader = MessageReader(kind, chosen, Counter())
        rows = (
            (stamp_of(m) or at, reader.read(m, at).values)
            for at, m in self._bag.messages(topic, kind)
        )
        return ((stamp, complex(x, y), yaw) for stamp, (x, y, yaw) in rows if math.isfinite(x + y))

    def notes(self) -> list[str]:
        """See `Drive`."""
        return self._bag.notes()


def _turns(messages: list[Any], kind: str) -> bool:
    """Return whether the orientation is filled in: an unused one never changes."""
    if kind == "imu" and messages[0].orientation_covariance[0] == -1:
        return False
    fields = (m.orientation if kind == "imu" else m.pose.pose.orientation for m in messages)
    yaws = (rotation.to_angles((q.x, q.y, q.z, q.w))[2] for q in fields)
    return len({yaw for yaw in yaws if yaw == yaw}) > 1
