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
    frame: str = ""
    stamped: bool = True
    """False if the type has no header, so that `stamp` is the receive time."""


EVENTS = {
    "zero_stamp": "a message had no stamp, so its receive time was used",
    "frozen_stamp": "the stamps had stopped advancing, so the receive time was used",
    "coarse_stamp": "the stamps are coarser than the samples, which were spread evenly",
    "clock_step": "the clock was set, and the state went on from where it was",
    "duplicate_stamp": "a sample repeated the previous stamp and was dropped",
    "late_stamp": "a sample came too late to be used and was dropped",
    "wild_stamp": "a sample's stamp was far from its neighbors' and it was dropped",
    "time_reset": "the stamps went back for good: the state restarted, and learning was kept",
    "gap": "over ten periods were missing; past a hundred, the state restarts but learning is kept",
    "missing_value": "a value was absent, NaN, infinite or beyond 1e30 and was skipped",
    "empty_message": "a message held none of the channels to filter",
    "ignored_channel": "a value was ignored because measurement.max_channels was reached",
    "bad_quaternion": "an orientation was not of unit length: normalized, or skipped if zero",
    "source_lost": "a message said it was lost, by a null pose or a huge variance, and was skipped",
    "frame_change": "the frame_id changed: the state restarted, and learning was kept",
    "second_publisher": "a second publisher contradicts the first, and its sample was dropped",
    "outlier": "a value lay outside the gate and counted for little",
    "jump": "a step or impact was followed",
    "relocation": "a sensor contradicted the pose for so long that the pose was moved to it",
    "breakdown": "absurd values ruined the arithmetic, so fusion started over in place",
    "coloring_change": "the coloring changed and was relearned",
    "frozen_sensor": "a channel kept repeating one value, which pauses its learning",
    "control_timeout": "a sample had no recent control input, which was taken as zero",
    "bad_control": "a control message had the wrong size or a value that is not finite",
    "sensor_timeout": "the input fell silent",
}
FUSION_EVENTS = {
    "late_message": "a message came over 1.5 s late, or later than history_length",
    "dropout": "a speed fell silent in motion, so the distance driven meanwhile is a guess",
    "queue_full": "an input's queue was full, so DDS has dropped its older messages",
    "overload": "the node was short of CPU, and dropped a message of its busiest input",
}


def describe(event: str, count: int) -> str:
    """Return the warning for an event that has happened `count` times."""
    return f"{event} ({count}): {(EVENTS | FUSION_EVENTS)[event]}"
