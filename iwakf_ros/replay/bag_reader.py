"""ROS 1 and ROS 2 bags, with every failure turned into a message."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from iwakf_ros.messages.layouts import FIRST_CHOICE
from iwakf_ros.schema import InputError, nearest


@cache
def typestore(ros1: bool = False) -> Any:
    """Return the standard types. A bag's own are never parsed, so custom ones cannot hurt."""
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)


class Bag:
    """An open bag. Close it when done."""

    def __init__(self, path: Path) -> None:
        if path.name == "metadata.yaml" or path.suffix == ".zstd":
            path = path.parent
        if path.is_dir() and not (path / "metadata.yaml").exists():
            files = [f for f in sorted(path.iterdir()) if f.suffix in (".mcap", ".db3", ".bag")]
            if len(files) != 1:
                raise InputError(
                    f"{path} has no metadata.yaml and {len(files)} bag files. Name one file, or "
                    "run `ros2 bag reindex`"
                )
            path = files[0]
        self.path, self._ros1 = path, path.is_file() and path.suffix == ".bag"
        with self._explained():
            self._reader: Any = (rosbag1 if self._ros1 else rosbag2).Reader(path)
            self._reader.open()
        self.counts: Counter[tuple[str, str]] = Counter()
        """Messages by topic and type."""
        for connection in self._reader.connections:
            self.counts[connection.topic, connection.msgtype] += connection.msgcount

    def close(self) -> None:
        """Release the files."""
        self._reader.close()

    def choose(self, name: str | None, types: tuple[str, ...], flag: str) -> tuple[str, str]:
        """Return the named topic and its type or, without a name, the only usable one."""
        usable = [key for key, count in self.counts.items() if count and key[1] in types]
        found = [key for key in usable if name is None or key[0].strip("/") == name.strip("/")]
        if name is None:
            found = [key for key in found if key[1] in FIRST_CHOICE] or found
        if len(found) == 1:
            return found[0]
        if not usable:
            cause = "has nothing to filter: no topic has messages of a usable type"
            cause += f" ({', '.join(kind.rpartition('/')[2] for kind in types)})"
        elif name is None:
            cause = f"has several usable topics. Choose one with {flag}"
        else:
            cause = f"has no usable topic {name}: the nearest is {nearest(name, dict(usable))}"
        listing = [
            f"  {topic}  {kind}  {count} messages"
            + "  (not usable)" * ((topic, kind) not in usable)
            for (topic, kind), count in sorted(self.counts.items())
        ]
        raise InputError("\n".join([f"{self.path} {cause}", *listing]))

    def messages(self, topic: str, type_name: str) -> Iterator[tuple[int, Any]]:
        """Yield each message with its receive time."""
        store = typestore(self._ros1)
        decode = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
        wanted = [c for c in self._reader.connections if (c.topic, c.msgtype) == (topic, type_name)]
        with self._explained():
            for _, received, data in self._reader.messages(wanted):
                yield received, decode(data, type_name)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # damage surfaces as almost any error of the decoders
            detail = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            raise InputError(f"{self.path} is truncated, corrupt or not a bag ({detail})") from None
