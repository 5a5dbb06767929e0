"""The content of a message, as plain numbers in its own frames."""

import math
from collections import Counter
from typing import Any, NamedTuple

from iwakf_ros.geometry.rotation import Vector
from iwakf_ros.localization.settings import KINDS, VARIABLES
from iwakf_ros.messages.layouts import LAYOUTS
from iwakf_ros.messages.reader import stamp_of

NOTHING = (math.nan,) * 3
UNSTATED = (0.0,) * len(VARIABLES)
# Where each block of a message begins among the variables.
_FIRST = {
    "position.": 0,
    "point.": 0,
    "orientation.": 3,
    "linear.": 6,
    "angular.": 9,
    "angular_velocity.": 9,
    "linear_acceleration.": 12,
}
_NO_FIX = -1


class Measured(NamedTuple):
    """A message's content, with NaN for what it lacks."""

    stamp: int
    position: Vector = NOTHING
    angles: Vector = NOTHING
    linear: Vector = NOTHING
    angular: Vector = NOTHING
    force: Vector = NOTHING
    variances: tuple[float, ...] = UNSTATED
    """The stated variances of the fifteen values above, or else those of `quantity`."""
    frame: str = ""
    child: str = ""
    """The frame of the sensor itself."""
    quantity: tuple[float, ...] = ()
    """The values of a message of one quantity, or a latitude, longitude and altitude."""


def unpack(message: Any, type_name: str, received: int, events: Counter[str]) -> Measured:
    """Return a message's content. `received` stands in for a stamp of zero."""
    stamp, frame = stamp_of(message) or received, message.header.frame_id.lstrip("/")
    events["zero_stamp"] += not stamp_of(message)
    if type_name == KINDS["gps"].type_name:
        return _fix(message, Measured(stamp, child=frame), events)
    blocks, variances = LAYOUTS[type_name].blocks, list(UNSTATED)
    if blocks[0].prefix not in _FIRST:
        stated, values = tuple(blocks[0].variances(message)), blocks[0].values(message)
        return Measured(stamp, variances=stated, child=frame, quantity=values)
    vectors: list[Any] = [NOTHING] * 5
    for block in blocks:
        if not block.absent(message):
            first = _FIRST[block.prefix]
            vectors[first // 3] = block.values(message)
            variances[first : first + 3] = block.variances(message)
    # The header of a pose names a world frame. That of any other message names the sensor's.
    child = getattr(message, "child_frame_id", "" if _FIRST[blocks[0].prefix] == 0 else frame)
    return Measured._make((stamp, *vectors, tuple(variances), frame, child.lstrip("/"), ()))


def _fix(message: Any, empty: Measured, events: Counter[str]) -> Measured:
    where = float(message.latitude), float(message.longitude), float(message.altitude)
    if message.status.status == _NO_FIX or not (where[0] or where[1]):
        events["source_lost"] += 1
        return empty
    stated = (float(message.position_covariance[k]) for k in (0, 4, 8))
    return empty._replace(quantity=where, variances=(*stated, *UNSTATED[3:]))
