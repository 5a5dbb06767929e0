"""An orientation as three channels that can be filtered apart."""

import math

from iwakf_ros.geometry.rotation import (
    Quaternion,
    Vector,
    exp,
    from_angles,
    inverse,
    log,
    product,
    to_angles,
)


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
            turn = log(product(from_angles(*angles), inverse(self._attitude)))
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
        turn = exp([a - b for a, b in zip(sums, self._sum, strict=True)])
        roll, pitch, yaw = to_angles(product(turn, self._attitude))
        self._attitude, self._sum = from_angles(roll, pitch, yaw), sums
        # ω = yaw' z + pitch' Rz y + roll' Rz Ry x
        x, y, z = rates
        rolling = (x * math.cos(yaw) + y * math.sin(yaw)) / max(math.cos(pitch), 1e-3)
        pitching = y * math.cos(yaw) - x * math.sin(yaw)
        return (roll, pitch, yaw), (rolling, pitching, z + rolling * math.sin(pitch))
