"""Quaternions to and from REP-103's roll, pitch and yaw about fixed axes.

Scalar code, because SciPy's Rotation costs as much as a whole filter step.
"""

import math
from typing import Any


def norm(q: Any) -> float:
    """Return a quaternion message's length."""
    return math.hypot(q.x, q.y, q.z, q.w)


def to_angles(q: Any) -> tuple[float, float, float]:
    """Return roll, pitch and yaw, or NaNs for a quaternion that is no rotation."""
    length = norm(q)
    if not 1e-9 < length < math.inf:
        return math.nan, math.nan, math.nan
    x, y, z, w = q.x / length, q.y / length, q.z / length, q.w / length
    return (
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def set_angles(q: Any, roll: float, pitch: float, yaw: float) -> None:
    """Write the rotation into a quaternion message."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    q.x = sr * cp * cy - cr * sp * sy
    q.y = cr * sp * cy + sr * cp * sy
    q.z = cr * cp * sy - sr * sp * cy
    q.w = cr * cp * cy + sr * sp * sy
