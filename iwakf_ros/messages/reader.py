"""Messages to samples."""

import math
from collections import Counter
from typing import Any

from iwakf_ros.messages import rotation
from iwakf_ros.messages.layouts import BLOCKS, DEFAULT_CHANNELS
from iwakf_ros.schema import InputError, nearest
from iwakf_ros.settings import Settings
from iwakf_ros.stream.sample import Sample

JOINT_STATE = "sensor_msgs/msg/JointState"
FLOAT64 = "std_msgs/msg/Float64"


def stamp_of(message: Any) -> int:
    """Return a message's header stamp in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def all_channels(type_name: str) -> tuple[str, ...]:
    """Return every channel of a type with fixed fields."""
    if type_name == FLOAT64:
        return ("data",)
    return tuple(name for block in BLOCKS.get(type_name, ()) for name in block.names)


def read_control(type_name: str, message: Any) -> tuple[list[str] | None, list[float]]:
    """Return a control message's joint names, if it has any, and its values."""
    if type_name == JOINT_STATE:
        return list(message.name), message.effort.tolist()
    return None, [message.data] if type_name == FLOAT64 else message.data.tolist()


class MessageReader:
    """Takes the chosen channels out of messages of one type."""

    def __init__(self, type_name: str, settings: Settings, events: Counter[str]) -> None:
        self.type_name, self.field, self._events = type_name, settings["measurement.field"], events
        channels: tuple[str, ...] = settings["measurement.channels"]
        known = all_channels(type_name)
        for name in channels if known else ():
            if name not in known:
                raise InputError(
                    f"parameter measurement.channels names {name!r}, but {type_name} has "
                    f"{', '.join(known)}: the nearest is {nearest(name, known)}"
                )
        self._names = channels or DEFAULT_CHANNELS.get(type_name, known)
        blocks = BLOCKS.get(type_name, ())
        self._blocks = [block for block in blocks if set(block.names) & set(self._names)]
        self._rates = frozenset(name for b in blocks if b.rate for name in b.names)
        self._angles = frozenset(name for b in blocks if b.orientation for name in b.names)

    def read(self, message: Any, received: int) -> Sample:
        """Return the message's sample."""
        if self.type_name == FLOAT64:
            return Sample(received, ("data",), [message.data], received, message=message)
        sample = Sample(stamp_of(message) or None, (), [], received, message=message)
        if self.type_name == JOINT_STATE:
            self._read_joints(message, sample)
        else:
            self._read_blocks(message, sample)
        return sample

    def _read_joints(self, message: Any, sample: Sample) -> None:
        if self.field == "auto":
            if any(map(math.isfinite, message.position)):
                self.field = "position"
            elif any(map(math.isfinite, message.velocity)):
                self.field = "velocity"
            else:
                return
        values = getattr(message, self.field).tolist()
        # A hand-written publisher often leaves the names out.
        names = tuple(message.name) or tuple(f"joint{i}" for i in range(len(values)))
        if len(values) != len(names):
            values = (values + [math.nan] * len(names))[: len(names)]
        sample.names, sample.values = names, values
        if self.field == "velocity":
            sample.rates = frozenset(names)

    def _read_blocks(self, message: Any, sample: Sample) -> None:
        found = {}
        for block in self._blocks:
            if block.absent(message):
                continue
            if block.orientation and not abs(rotation.norm(block.field(message)) - 1) < 0.01:
                self._events["bad_quaternion"] += 1
            matrix = block.matrix(message)
            for i, (name, value) in enumerate(zip(block.names, block.values(message), strict=True)):
                variance = 0.0
                if matrix is not None:
                    variance = float(matrix[(block.offset + i) * (math.isqrt(len(matrix)) + 1)])
                found[name] = value, variance if 0 < variance < 1e60 else 0.0
        sample.names = tuple(name for name in self._names if name in found)
        sample.values = [found[name][0] for name in sample.names]
        sample.variances = [found[name][1] for name in sample.names]
        sample.rates, sample.angles = self._rates, self._angles
