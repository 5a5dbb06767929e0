"""JointStates read and written as bytes, which spares rclpy's conversion of every message.

A publisher's messages differ only in their stamp and numbers. The first of each shape takes the
ordinary way through rclpy, and serves as the template for those that follow.
"""

from collections import deque
from struct import Struct, calcsize, unpack_from
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.messages.writer import frame_of, split_stamp
from iwakf_ros.nodes.common import WRITER
from iwakf_ros.stream.result import Result
from iwakf_ros.stream.sample import Sample

# The encoding that `_Template` understands. Any other always takes the ordinary way.
_LITTLE_ENDIAN_CDR = b"\x00\x01"
# Several publishers can share the topic.
_SHAPES = 8


class _Template:
    """One serialized JointState up to its efforts, cut into what stays and what varies."""

    def __init__(self, data: bytes) -> None:
        self._data, self._codes, self._size = data, ["<4siI"], 12
        self._add_string()  # the frame
        names = self._add_length()
        for _ in range(names):
            self._add_string()
        self._start = start = 7 + 2 * names
        self._end = end = start + self._add_doubles()
        self._add_doubles()
        self._add_length()
        self.spans = {"position": slice(start, end), "velocity": slice(end + 1, -1)}
        self._struct = Struct("".join(self._codes))
        self._fixed = self._constants(self._struct.unpack_from(data))

    def unpack(self, data: bytes) -> tuple[Any, ...] | None:
        """Return the fields of a message of this shape, or None. The stamp's are 1 and 2."""
        if len(data) < self._size:
            return None
        fields = self._struct.unpack_from(data)
        return fields if self._constants(fields) == self._fixed else None

    def pack(self, stamp: int, position: list[float], velocity: list[float]) -> bytes:
        """Return a message of this shape with no efforts."""
        encoding, text, count = self._fixed
        time = split_stamp(stamp)
        return self._struct.pack(encoding, *time, *text, *position, count, *velocity, 0)

    def _constants(self, fields: tuple[Any, ...]) -> tuple[bytes, tuple[Any, ...], int]:
        return fields[0], fields[3 : self._start], fields[self._end]

    def _add(self, code: str, alignment: int) -> None:
        # Padding may hold anything. It counts from the end of the bytes that name the encoding.
        self._codes.append(f"{(4 - self._size) % alignment}x{code}")
        self._size += calcsize(f"<{self._codes[-1]}")

    def _add_length(self) -> int:
        self._add("I", 4)
        return int(unpack_from("<I", self._data, self._size - 4)[0])

    def _add_string(self) -> None:
        self._add(f"{self._add_length()}s", 1)

    def _add_doubles(self) -> int:
        if count := self._add_length():
            self._add(f"{count}d", 8)
        return count


class WireReader:
    """Gives the samples that its `MessageReader` would, from serialized JointStates."""

    def __init__(self, reader: MessageReader) -> None:
        self._reader = reader
        self._known: deque[tuple[_Template, slice, Sample]] = deque(maxlen=_SHAPES)

    def read(self, data: bytes, received: int) -> Sample:
        """Return the message's sample."""
        for template, span, first in self._known:
            if fields := template.unpack(data):
                stamp = fields[1] * 1_000_000_000 + fields[2] or None
                values = list(fields[span])
                return Sample(
                    stamp, first.names, values, received, first.rates, message=first.message
                )
        try:
            message = deserialize_message(data, JointState)
        except RuntimeError:
            message = JointState()  # damaged bytes, which then count as an empty message
        sample, field = self._reader.read(message, received), self._reader.field
        whole = sample.names and len(getattr(message, field)) == len(sample.names)
        if whole and data.startswith(_LITTLE_ENDIAN_CDR):
            template = _Template(data)
            self._known.appendleft((template, template.spans[field], sample))
        return sample


class WireWriter:
    """Gives the `estimate` messages that `MessageWriter` would, serialized."""

    def __init__(self) -> None:
        self._known: deque[tuple[object, _Template]] = deque(maxlen=_SHAPES)

    def estimate(self, result: Result) -> bytes | None:
        """Return the message, or None while no channel has had a valid value."""
        names, position, velocity = result.joint_state()
        if not names:
            return None
        shape = names, frame_of(result), len(position)
        for known, template in self._known:
            if known == shape:
                return template.pack(result.stamp, position, velocity)
        data: bytes = serialize_message(WRITER.estimate(result))
        if not data.startswith(_LITTLE_ENDIAN_CDR):
            return data
        template = _Template(data)
        self._known.appendleft((shape, template))
        # rclpy's own buffer can end in spare bytes, which some readers of bags refuse.
        return template.pack(result.stamp, position, velocity)
