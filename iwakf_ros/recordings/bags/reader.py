"""ROS 1 and ROS 2 bags. Their files are trusted over their metadata, which a crash leaves wrong."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from iwakf_ros.messages.topics import choose_topic
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.bags.signatures import ZSTD, is_storage
from iwakf_ros.recordings.bags.storage import Key, Storage
from iwakf_ros.recordings.source import MOST_LOST

_FILE = re.compile(r"([^.].*?)(?:_(\d+))?\.(?:mcap|db3|bag|bag\.active)(?:\.zstd)?")
# rosbag2's newest names have the counter first, and each file's own time last.
_NEWEST = re.compile(r"(\d+)_(.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d")


@cache
def typestore(ros1: bool = False) -> Any:
    """Return the standard types. A bag's own are never parsed, so custom ones cannot hurt."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    for name in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"):
        if name not in store.fielddefs:
            store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store


class Bag:
    """A bag that stays open for as long as `stack` does."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        if path.name == "metadata.yaml" or (
            path.suffix == ".zstd" and path.with_name("metadata.yaml").exists()
        ):
            path = path.parent
        self.path, self._listed = path, 0
        self._notes: dict[str, str] = {}
        self._files = [
            Storage(file, stack) for file in (self._find_files() if path.is_dir() else [path])
        ]
        self.counts: Counter[Key] = Counter()
        """Messages by topic and type."""
        for file in self._files:
            self.counts.update(file.counts)
        if not self.counts:
            detail = "; ".join(f"{file.name}: {file.damage}" for file in self._files if file.damage)
            raise InputError(f"{path} is truncated, corrupt or not a bag ({detail or 'no topics'})")
        if self.counts.total() < self._listed:
            self._notes["count"] = (
                f"The bag lists {self._listed} messages but holds {self.counts.total()}."
            )

    def notes(self) -> list[str]:
        """Return what was found wrong so far."""
        damaged = (
            f"{file.name} is damaged or cut short ({file.damage}). Its whole messages up to there "
            "were read, and any others are lost."
            for file in self._files
            if file.damage
        )
        return [*damaged, *self._notes.values()]

    def choose(self, name: str | None, types: tuple[str, ...], flag: str) -> Key:
        """Return the named topic and its type or, without a name, the only usable one."""
        return choose_topic(str(self.path), self.counts, name, types, flag)

    def messages(self, topic: str, type_name: str) -> Iterator[tuple[int, Any]]:
        """Yield each message with its receive time."""
        good = bad = 0
        for file in self._files:
            decode = _decoder(type_name, file.ros1)
            for received, data in file.messages((topic, type_name)):
                try:
                    message = decode(data)
                except Exception:  # damage surfaces as almost any error of the decoders
                    bad += 1
                    self._notes[topic] = f"{bad} corrupt message(s) on {topic} were skipped."
                    continue
                good += 1
                yield received, message
        if bad > MOST_LOST * (good + bad):
            raise InputError(
                f"{self.path} is corrupt: {bad} of {good + bad} messages on {topic} are unreadable"
            )

    def _find_files(self) -> list[Path]:
        found = {}
        for file in sorted(self.path.iterdir(), reverse=True):
            if file.is_file() and (match := _FILE.fullmatch(file.name)):
                # The plain file goes before its compressed copy, which may be unfinished.
                newest = _NEWEST.match(file.name)
                stem, count = (newest[2], newest[1]) if newest else (match[1], match[2] or 0)
                found[file.name.removesuffix(".zstd")] = stem, int(count), file
        try:
            info = yaml.safe_load((self.path / "metadata.yaml").read_bytes())[
                "rosbag2_bagfile_information"
            ]
            names = [Path(name).name.removesuffix(".zstd") for name in info["relative_file_paths"]]
            self._listed = int(info["message_count"])
        except (OSError, yaml.YAMLError, TypeError, KeyError, ValueError, RecursionError):
            names = []
        for name in names:
            if name not in found:
                self._notes[name] = f"{name} is listed in metadata.yaml, but missing."
        listed = [found.pop(name) for name in names if name in found]
        stems = {stem for stem, _, _ in listed or found.values()}
        if not listed and len(stems) > 1:  # a stray file may only be named like a bag's
            stems = {stem for stem, _, file in found.values() if is_storage(file)} or stems
        if not listed and len(stems) != 1:
            raise InputError(
                f"{self.path} has no usable metadata.yaml, and the files of {len(stems)} bags. "
                "Name one file"
            )
        later = sorted(item for item in found.values() if item[0] in stems)
        return [file for _, _, file in listed + later]


def _decoder(type_name: str, ros1: bool) -> Any:
    store = typestore(ros1)
    if ros1:
        return lambda data: store.deserialize_ros1(data, type_name)
    layout = store.get_msgdef(type_name)
    # Humble's Range ends before its variance.
    padding = bytes(4 * type_name.endswith("/Range"))

    def decode(data: bytes) -> Any:
        if data[:4] == ZSTD:
            import zstandard

            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        read = {b"\0\1": layout.deserialize_cdr_le, b"\0\0": layout.deserialize_cdr_be}[
            bytes(data[:2])
        ]
        # Not `deserialize_cdr`, which refuses the spare bytes that rclpy leaves at the end.
        return read(bytes(data[4:]) + padding, 0, layout.cls, store)[0]

    return decode
