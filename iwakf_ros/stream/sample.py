"""One message's measurements, and the irregularities that are counted."""

from dataclasses import dataclass
from typing import Any


@dataclass(slots=True, eq=False)
class Sample:
    """Named values at one time. Times are integer nanoseconds."""

    stamp: int | None
    """None if the message has no header, or left its stamp at zero."""
    names: tuple[str, ...]
    values: list[float]
    received: int | None = None
    rates: frozenset[str] = frozenset()
    """The names that measure a rate."""
    angles: frozenset[str] = frozenset()
    variances: list[float] | None = None
    """As the message states them. 0 is unknown."""
    message: Any = None


EVENTS = {
    "zero_stamp": "messages had no stamp, so their receive time was used",
    "frozen_stamp": "messages repeated a stamp that had stopped, so their receive time was used",
    "duplicate_stamp": "samples repeated the previous stamp and were dropped",
    "late_stamp": "samples were older than the previous one and were dropped",
    "wild_stamp": "samples had a stamp far from their neighbors' and were dropped",
    "time_reset": "times the stamps went back for good: the state restarted, learning was kept",
    "gap": "gaps of over ten periods: the state restarts after a hundred, learning is kept",
    "missing_value": "values were absent, NaN, infinite or beyond 1e30 and were skipped",
    "empty_message": "messages held none of the channels to filter",
    "ignored_channel": "values were ignored because measurement.max_channels was reached",
    "bad_quaternion": "orientations were not of unit length: normalized, or skipped if zero",
    "outlier": "values lay outside the gate and were skipped",
    "jump": "steps or impacts were followed",
    "coloring_change": "changes of coloring were detected and relearned",
    "frozen_sensor": "times a channel kept repeating one value, which pauses its learning",
    "control_timeout": "samples had no recent control input, which was taken as zero",
    "bad_control": "control messages had the wrong size or a value that is not finite",
    "sensor_timeout": "times the input fell silent",
}
