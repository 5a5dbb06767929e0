"""The files of a bag. Each gives every whole message that it holds, and none is ever changed."""

import bz2
import io
import shutil
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from rosbags import rosbag1, rosbag2

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.bags.signatures import MCAP, ROS1, SQLITE, ZSTD, start_of

# A topic and its type.
Key = tuple[str, str]
Record = tuple[Key, int, bytes]

# A longer record is damage, not data.
_LONGEST_RECORD = 2**30


class Storage:
    """One file. `damage` says why it could not be read to its end, once that is known."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.name, self.damage = path.name, ""
        self.counts: Counter[Key] = Counter()
        if start_of(path).startswith(ZSTD):
            path = self._decompress(path, stack)
        start = start_of(path)
        self.ros1 = start.startswith(ROS1)
        self._read: Callable[[Key], Iterator[Record]] = lambda key: iter(())
        try:
            if start.startswith(SQLITE):
                self._open_sqlite(path, stack)
            elif self.ros1 or start.startswith(MCAP):
                self._open_indexed(path, _scan_ros1 if self.ros1 else _scan_mcap)
            else:
                self.damage = "it is not a bag file" if start else "it is empty"
        except sqlite3.Error as error:
            self.damage = str(error)

    def messages(self, key: Key) -> Iterator[tuple[int, bytes]]:
        """Yield a topic's messages with their receive times."""
        for _, time, data in self._until_damage(self._read(key)) if self.counts[key] else ():
            yield time, data

    def _until_damage(self, records: Iterator[Any]) -> Iterator[Any]:
        try:
            yield from records
        except (InputError, ImportError):
            raise
        except Exception as error:  # damage surfaces as almost any error of the decoders
            self.damage = self.damage or " ".join(f"{type(error).__name__} {error}".split())[:200]

    def _decompress(self, path: Path, stack: ExitStack) -> Path:
        import zstandard

        plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.stem)
        with path.open("rb") as packed, plain.open("wb") as file:
            try:
                zstandard.ZstdDecompressor().copy_stream(packed, file)
            except zstandard.ZstdError as error:
                self.damage = str(error)
        return plain

    def _open_sqlite(self, path: Path, stack: ExitStack) -> None:
        logs = [path.with_name(path.name + suffix) for suffix in ("-wal", "-journal")]
        mode = "immutable=1"
        if logs := [log for log in logs if log.is_file() and log.stat().st_size]:
            # The newest messages are in the log, and reading that changes the files.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file in (path, *logs):
                shutil.copyfile(file, folder / file.name)
            path, mode = folder / path.name, "mode=rw"
        uri = f"{path.resolve().as_uri()}?{mode}"
        database = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # tolerates a file that ends early
        topics = {i: (n, t) for i, n, t in database.execute("SELECT id, name, type FROM topics")}
        self.counts.update(dict.fromkeys(topics.values(), 0))
        rows = self._until_damage(_query(database, "SELECT topic_id FROM messages"))
        self.counts.update(topics[i] for (i,) in rows if i in topics)

        def read(key: Key) -> Iterator[Record]:
            ids = ",".join(str(int(i)) for i, topic in topics.items() if topic == key)
            order = "id" if self.damage else "timestamp"
            query = (
                f"SELECT timestamp, data FROM messages WHERE topic_id IN ({ids}) ORDER BY {order}"
            )
            return ((key, time, data) for time, data in _query(database, query))

        self._read = read

    def _open_indexed(self, path: Path, scan: Callable[[BinaryIO], Iterator[Record]]) -> None:
        """Use the index at the file's end. A recorder that was killed wrote none."""
        kind: Any = rosbag1.Reader if self.ros1 else rosbag2.Reader

        def indexed(key: Key) -> Iterator[Record]:
            with kind(path) as reader:
                wanted = [c for c in reader.connections if (c.topic, c.msgtype) == key]
                time = None
                for _, time, data in reader.messages(wanted):
                    yield key, time, data
            if time is None:  # an MCAP may index its chunks, and not their messages
                yield from scanned(key)

        def scanned(key: Key | None) -> Iterator[Record]:
            with path.open("rb") as file:
                yield from (record for record in scan(file) if key in (None, record[0]))

        self._read = indexed
        with suppress(Exception), kind(path) as reader:
            for connection in reader.connections:
                self.counts[connection.topic, connection.msgtype] += connection.msgcount
        if not self.counts.total():
            self._read = scanned
            self.counts.update(key for key, _, _ in self._until_damage(scanned(None)))
            if self.damage or (self.ros1 and self.counts.total()):
                self.damage = "its recorder did not finish it"


def _query(database: sqlite3.Connection, text: str) -> Iterator[Any]:
    yield from database.execute(text)


def _scan_mcap(file: BinaryIO) -> Iterator[Record]:
    from mcap import records
    from mcap.stream_reader import StreamReader

    types: dict[int, str] = {}
    topics: dict[int, Key] = {}
    for record in StreamReader(
        cast(BinaryIO, _Whole(file)), record_size_limit=_LONGEST_RECORD
    ).records:
        if isinstance(record, records.Message):
            yield topics[record.channel_id], record.log_time, record.data
        elif isinstance(record, records.Schema):
            types[record.id] = record.name
        elif isinstance(record, records.Channel):
            topics[record.id] = record.topic, types.get(record.schema_id, "")


class _Whole(io.BufferedIOBase):
    """A file that refuses to give less than was asked for, so that no cut record passes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int | None = -1) -> bytes:
        if (
            size is None
            or not 0 <= size <= _LONGEST_RECORD
            or len(data := self._file.read(size)) < size
        ):
            raise EOFError
        return data


def _scan_ros1(file: BinaryIO) -> Iterator[Record]:
    """No library reads a ROS 1 bag that lacks its index."""
    file.seek(len(ROS1))
    return _ros1_records(file, {})


def _ros1_records(file: BinaryIO, topics: dict[bytes, Key]) -> Iterator[Record]:
    whole = _Whole(file)
    while size := file.read(4):
        header = _ros1_fields(whole.read(int.from_bytes(size, "little")))
        length = int.from_bytes(whole.read(4), "little")
        if header["op"] == b"\x05":
            # A plain chunk's records follow in line. An unfinished one states no length.
            if header["compression"] != b"none":
                import lz4.frame

                packed = file.read(length or _LONGEST_RECORD)
                kind = (
                    bz2.BZ2Decompressor
                    if header["compression"] == b"bz2"
                    else lz4.frame.LZ4FrameDecompressor
                )
                yield from _ros1_records(io.BytesIO(kind().decompress(packed)), topics)
            continue
        data = whole.read(length)
        if header["op"] == b"\x07":
            kind_name = _ros1_fields(data)["type"].decode().replace("/", "/msg/")
            topics[header["conn"]] = header["topic"].decode(), kind_name
        elif header["op"] == b"\x02":
            seconds, nanoseconds = struct.unpack("<II", header["time"])
            yield topics[header["conn"]], seconds * 10**9 + nanoseconds, data


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        name, _, value = data[at + 4 : end].partition(b"=")
        fields[name.decode()], at = value, end
    return fields
