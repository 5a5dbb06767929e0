"""JointStates read and written as bytes, which spares rclpy's conversion of every message.

A publisher's messages differ only in their stamp and numbers. The first of each shape takes the
ordinary way through rclpy, and serves as the template for those that follow.
"""

from collections import deque
from struct import Struct, calcsize, unpack_from
from types import SimpleNamespace as Fields
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.messages.writer import joint_arrays, split_stamp
from iwakf_ros.nodes.common import WRITER
from iwakf_ros.stream.result import Result
from iwakf_ros.stream.sample import Sample

# The encoding that `_Template` understands. Any other always takes the ordinary way.
_LITTLE_ENDIAN_CDR = b"\x00\x01"
# Several publishers can share the topic.
_SHAPES = 8


class _Template:
    """One serialized JointState, cut into what stays and what varies."""

    def __init__(self, data: bytes) -> None:
        self._data, self._codes, self._size = data, ["<4siI"], 12
        self._add_string()  # the frame
        names = self._add_length()
        for _ in range(names):
            self._add_string()
        self._spans, end = [], 6 + 2 * names
        for _ in ("position", "velocity", "effort"):
            self._spans.append(slice(end + 1, end := end + 1 + self._add_doubles()))
        self._struct = Struct("".join(self._codes))
        self._fixed = self._constants(self._struct.unpack_from(data))

    def unpack(self, data: bytes) -> tuple[Any, ...] | None:
        """Return seconds, nanoseconds and the three arrays of a message of this shape, or None."""
        if len(data) < self._size:
            return None
        fields = self._struct.unpack_from(data)
        if self._constants(fields) != self._fixed:
            return None
        return fields[1], fields[2], *(fields[span] for span in self._spans)

    def pack(
        self, stamp: int, position: list[float], velocity: list[float], effort: list[float]
    ) -> bytes:
        """Return a message of this shape."""
        encoding, text, *_ = self._fixed
        arrays = *position, len(velocity), *velocity, len(effort), *effort
        return self._struct.pack(encoding, *split_stamp(stamp), *text, *arrays)

    def _constants(self, fields: tuple[Any, ...]) -> tuple[Any, ...]:
        position, velocity, _ = self._spans
        return fields[0], fields[3 : position.start], fields[position.stop], fields[velocity.stop]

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
        self._known: deque[tuple[_Template, str, list[str]]] = deque(maxlen=_SHAPES)

    def read(self, data: bytes, received: int) -> Sample:
        """Return the message's sample."""
        for template, frame, names in self._known:
            if fields := template.unpack(data):
                sec, nanosec, position, velocity, effort = fields
                header = Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)
                arrays = {"position": position, "velocity": velocity, "effort": effort}
                return self._reader.read(Fields(header=header, name=names, **arrays), received)
        try:
            message = deserialize_message(data, JointState)
        except RuntimeError:
            return self._reader.read(JointState(), received)  # counts as an empty message
        if data.startswith(_LITTLE_ENDIAN_CDR):
            self._known.appendleft((_Template(data), message.header.frame_id, message.name))
        return self._reader.read(message, received)


class WireWriter:
    """Gives the `estimate` messages that `MessageWriter` would, serialized."""

    def __init__(self) -> None:
        self._known: deque[tuple[object, _Template]] = deque(maxlen=_SHAPES)

    def estimate(self, result: Result) -> bytes | None:
        """Return the message, or None while no channel has had a valid value."""
        names, *arrays = joint_arrays(result)
        if not names:
            return None
        shape = names, result.sample.frame, *map(len, arrays)
        for known, template in self._known:
            if known == shape:
                return template.pack(result.stamp, *arrays)
        data: bytes = serialize_message(WRITER.estimate(result))
        if not data.startswith(_LITTLE_ENDIAN_CDR):
            return data
        template = _Template(data)
        self._known.appendleft((shape, template))
        # rclpy's own buffer can end in spare bytes, which some readers of bags refuse.
        return template.pack(result.stamp, *arrays)
