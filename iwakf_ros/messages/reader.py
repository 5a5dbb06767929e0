"""Messages to samples."""

import math
from collections import Counter
from typing import Any

from iwakf_ros.messages.layouts import FLOAT64_ARRAY, JOINT_STATE, LAYOUTS, MessageLayout
from iwakf_ros.parameters.schema import InputError, nearest
from iwakf_ros.parameters.settings import MAX_CHANNELS, Settings
from iwakf_ros.stream.sample import Sample

# Drivers write 9999, 1e6 and the like for "do not use this".
HUGE_VARIANCE = 999.0


def stamp_of(message: Any) -> int:
    """Return a message's header stamp in nanoseconds."""
    stamp = message.header.stamp
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def all_channels(type_name: str) -> tuple[str, ...]:
    """Return every channel of a type with fixed fields."""
    return tuple(
        n for block in LAYOUTS.get(type_name, MessageLayout(())).blocks for n in block.names
    )


def floats(array: Any) -> list[float]:
    """Return a message's array as a list, whoever decoded it."""
    return array.tolist() if hasattr(array, "tolist") else list(array)


def out_of_range(message: Any) -> bool:
    """Return whether a Range says that it saw nothing, as REP 117 has it."""
    limited = getattr(message, "max_range", 0.0) > getattr(message, "min_range", 0.0)
    return limited and not message.min_range <= message.range <= message.max_range


def read_control(type_name: str, message: Any) -> tuple[list[str] | None, list[float]]:
    """Return a control message's joint names, if it has any, and its values."""
    if type_name == JOINT_STATE:
        return list(message.name), floats(message.effort)
    return None, floats(message.data) if type_name == FLOAT64_ARRAY else [message.data]


class MessageReader:
    """Takes the chosen channels out of messages of one type."""

    def __init__(self, type_name: str, settings: Settings, events: Counter[str]) -> None:
        self.type_name, self._field, self._events = type_name, settings["measurement.field"], events
        channels: tuple[str, ...] = settings["measurement.channels"]
        known, layout = all_channels(type_name), LAYOUTS.get(type_name, MessageLayout(()))
        for name in channels if known else ():
            if name not in known:
                raise InputError(
                    f"parameter measurement.channels names {name!r}, but {type_name} has "
                    f"{', '.join(known)}: the nearest is {nearest(name, known)}"
                )
        self._names = channels or layout.defaults or known
        self._blocks = [block for block in layout.blocks if set(block.names) & set(self._names)]
        self._pose = [block for block in layout.blocks if block.path.startswith("pose.")]
        self._rates = frozenset(name for b in layout.blocks if b.rate for name in b.names)
        self._angles = frozenset(name for b in layout.blocks if b.orientation for name in b.names)
        self._usual_variance: dict[str, float] = {}
        self._positioned: set[str] = set()

    def read(self, message: Any, received: int) -> Sample:
        """Return the message's sample."""
        sample = Sample(received, (), [], received, message=message, stamped=False)
        if hasattr(message, "header"):
            sample.stamp, sample.stamped = stamp_of(message) or None, True
            sample.frame = message.header.frame_id
        if self.type_name == JOINT_STATE:
            self._read_joints(message, sample)
        elif self.type_name == FLOAT64_ARRAY:
            sample.values = floats(message.data)
            sample.names = tuple(f"data{i}" for i in range(len(sample.values)))
        else:
            self._read_blocks(message, sample)
        return sample

    def _read_joints(self, message: Any, sample: Sample) -> None:
        positions = floats(message.position)
        # A hand-written publisher often leaves the names out.
        count = max(len(positions), len(message.velocity))
        names = tuple(message.name) or tuple(f"joint{i}" for i in range(count))
        if len(self._positioned) > 16 * MAX_CHANNELS:
            self._positioned.clear()
        whole = len(positions) == len(names) and math.isfinite(sum(positions))
        if whole and self._field != "velocity" and not self._rates:
            self._positioned.update(names)
            sample.names, sample.values = names, positions
            return
        nothing = [math.nan] * len(names)
        found: list[tuple[str, float]] = []
        for name, position, velocity in zip(
            names, positions + nothing, floats(message.velocity) + nothing, strict=False
        ):
            # Under `auto`, a joint keeps the field that it first had a value in.
            if self._field == "auto" and name not in self._rates and math.isfinite(position):
                self._positioned.add(name)
            if self._field == "position" or name in self._positioned:
                found.append((name, position))
            elif self._field == "velocity" or name in self._rates or math.isfinite(velocity):
                found.append((name, velocity))
                if name not in self._rates and len(self._rates) < 16 * MAX_CHANNELS:
                    self._rates |= {name}
        sample.names, sample.values = tuple(n for n, _ in found), [value for _, value in found]
        sample.rates = self._rates

    def _read_blocks(self, message: Any, sample: Sample) -> None:
        null_pose = bool(self._pose) and not any(any(b.raw(message)) for b in self._pose)
        found, any_lost = {}, False
        for block in self._blocks:
            if block.absent(message):
                continue
            lost_pose = null_pose and block in self._pose
            if block.orientation and not (
                lost_pose or abs(math.hypot(*block.raw(message)) - 1) < 0.01
            ):
                self._events["bad_quaternion"] += 1
            rows = zip(block.names, block.values(message), block.variances(message), strict=True)
            for name, value, variance in rows:
                lost = lost_pose or self._turned_huge(name, variance, null_pose)
                any_lost |= lost and name in self._names
                usable = not (lost or out_of_range(message))
                found[name] = (
                    value if usable else math.nan,
                    variance if 0 < variance < 1e60 else 0.0,
                )
        self._events["source_lost"] += any_lost
        sample.names = tuple(name for name in self._names if name in found)
        sample.values = [found[name][0] for name in sample.names]
        sample.variances = [found[name][1] for name in sample.names]
        sample.rates, sample.angles = self._rates, self._angles

    def _turned_huge(self, name: str, variance: float, null_pose: bool) -> bool:
        """A variance that has always been huge is only a placeholder."""
        usual = self._usual_variance.get(name, 0.0 if null_pose else math.inf)
        if variance >= HUGE_VARIANCE and variance > 100 * usual:
            return True
        self._usual_variance[name] = variance
        return False
