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
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


def inverse(q: Sequence[float]) -> Quaternion:
    """Return the opposite rotation."""
    return -q[0], -q[1], -q[2], q[3]


def rotate(q: Sequence[float], v: Sequence[float]) -> Vector:
    """Return a vector turned by a unit quaternion."""
    return product(product(q, (*v, 0.0)), inverse(q))[:3]


def _log(q: Quaternion) -> list[float]:
    sine = math.hypot(*q[:3])
    scale = math.copysign(2 * math.atan2(sine, abs(q[3])) / sine, q[3]) if sine else 0.0
    return [scale * part for part in q[:3]]


def _exp(v: Sequence[float]) -> Quaternion:
    angle = math.hypot(*v)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return scale * v[0], scale * v[1], scale * v[2], math.cos(angle / 2)


class Unroller:
    """Lays a rotation out as the sum of its small turns about the fixed axes.

    Each measurement is placed relative to the last estimate, so no attitude is special.
    """

    def __init__(self) -> None:
        self._attitude: Quaternion | None = None
        self._sum = [0.0] * 3
        self._angles: list[float] = []
        self._placed = [math.nan] * 3

    def unroll(self, angles: list[float]) -> list[float]:
        """Return the three sums for a measured roll, pitch and yaw."""
        if math.isnan(sum(angles)):
            return [math.nan] * 3
        if self._attitude is None:
            self._attitude, self._sum = from_angles(*angles), angles
        if angles != self._angles:
            turn = _log(product(from_angles(*angles), inverse(self._attitude)))
            placed = (a + b for a, b in zip(self._sum, turn, strict=True))
            # An axis that does not move must repeat exactly, to be seen as still.
            pairs = zip(placed, self._placed, strict=True)
            self._placed = [old if abs(new - old) < 1e-12 else new for new, old in pairs]
            self._angles = angles
        return self._placed

    def roll_up(self, sums: list[float], rates: list[float]) -> tuple[Vector, Vector]:
        """Return roll, pitch and yaw with their rates, for estimated sums and theirs."""
        if self._attitude is None or math.isnan(sum(sums)):
            return (math.nan,) * 3, (math.nan,) * 3
        turn = _exp([a - b for a, b in zip(sums, self._sum, strict=True)])
        roll, pitch, yaw = to_angles(product(turn, self._attitude))
        self._attitude, self._sum = from_angles(roll, pitch, yaw), sums
        # ω = yaw' z + pitch' Rz y + roll' Rz Ry x
        x, y, z = rates
        rolling = (x * math.cos(yaw) + y * math.sin(yaw)) / max(math.cos(pitch), 1e-3)
        pitching = y * math.cos(yaw) - x * math.sin(yaw)
        return (roll, pitch, yaw), (rolling, pitching, z + rolling * math.sin(pitch))
