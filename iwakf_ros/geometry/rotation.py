"""Rotations: quaternions (x, y, z, w), and REP-103's roll, pitch and yaw about fixed axes.

Scalar code, because SciPy's Rotation costs as much as a whole filter step.
"""

import math
from collections.abc import Sequence

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]


def to_angles(q: Sequence[float]) -> Vector:
    """Return roll, pitch and yaw, or NaNs for a quaternion that is no rotation."""
    x, y, z, w = q
    if not 1e-9 < math.hypot(x, y, z, w) < math.inf:
        return math.nan, math.nan, math.nan
    # From half the sum and half the difference of yaw and roll. Near a pitch of ±90° one of them
    # is ill defined, but then it does not matter, so the three still give the rotation exactly.
    plus, minus = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2
    return math.remainder(plus - minus, math.tau), pitch, math.remainder(plus + minus, math.tau)


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the unit quaternion."""
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def product(a: Sequence[float], b: Sequence[float]) -> Quaternion:
    """Return the rotation b, followed by a."""
    (x, y, z, w), (i, j, k, s) = a, b
    return (
        w * i + x * s + y * k - z * j,
        w * j - x * k + y * s + z * i,
        w * k + x * j - y * i + z * s,
        w * s - x * i - y * j - z * k,
    )


def inverse(q: Sequence[float]) -> Quaternion:
    """Return the opposite rotation."""
    return -q[0], -q[1], -q[2], q[3]


def rotate(q: Sequence[float], v: Sequence[float]) -> Vector:
    """Return a vector turned by a unit quaternion."""
    # v + w t + u × t, with t = 2 u × v
    (x, y, z, w), (a, b, c) = q, v
    i, j, k = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * i + y * k - z * j, b + w * j + z * i - x * k, c + w * k + x * j - y * i


def log(q: Sequence[float]) -> Vector:
    """Return the shortest rotation vector."""
    sine = math.hypot(q[0], q[1], q[2])
    return times(q, math.copysign(2 * math.atan2(sine, abs(q[3])) / sine, q[3]) if sine else 0.0)


def exp(v: Sequence[float]) -> Quaternion:
    """Return the quaternion of a rotation vector."""
    angle = math.hypot(*v)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return scale * v[0], scale * v[1], scale * v[2], math.cos(angle / 2)


def heading_between(a: Sequence[float], b: Sequence[float]) -> float:
    """Return the turn about the vertical that brings a nearest to b."""
    _, _, z, w = product(b, inverse(a))
    return math.remainder(2 * math.atan2(z, w), math.tau)


def without_heading(q: Sequence[float]) -> Quaternion:
    """Return the tilt alone."""
    return product(exp((0.0, 0.0, -2 * math.atan2(q[2], q[3]))), q)


def tilt_of(up: Sequence[float]) -> tuple[float, float]:
    """Return the roll and pitch of a body that sees the vertical along this vector."""
    return math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))


def plus(a: Sequence[float], b: Sequence[float]) -> Vector:
    """Return a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def minus(a: Sequence[float], b: Sequence[float]) -> Vector:
    """Return a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def times(a: Sequence[float], factor: float) -> Vector:
    """Return a scaled vector."""
    return a[0] * factor, a[1] * factor, a[2] * factor


def cross(a: Sequence[float], b: Sequence[float]) -> Vector:
    """Return a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
