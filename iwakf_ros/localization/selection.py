"""Which of a sensor's values count, how they map to the robot's axes, and what it states."""

import math
from collections.abc import Sequence

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.rotation import Quaternion, Vector
from iwakf_ros.localization.settings import VARIABLES

RATES = VARIABLES[6:]
PLANAR = frozenset(("vx", "vy", "vyaw", "ax", "ay"))
# Variances beyond these are no statement of an error, but a driver's placeholder or flag.
_LEAST, _MOST = 1e-8, 999.0
_UNITS = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Axes:
    """One input's selected rates, which are along its own axes, as rates of the robot."""

    def __init__(self, variables: frozenset[str], turn: Quaternion, flat: bool) -> None:
        self.turn, back = turn, rotation.inverse(turn)
        # By axis of the robot, its direction in the sensor.
        self._rows = [rotation.rotate(back, unit) for unit in _UNITS]
        named = variables.intersection(RATES)
        given = self._covered(named)
        self.meant: list[str] = []
        """The right selection, if this one makes sense only in the robot's axes."""
        if named <= PLANAR and (given - PLANAR or ("vx" in named and "vx" not in given)):
            self.meant = [
                RATES[k]
                for k in range(9)
                if any(
                    RATES[k - k % 3 + i] in named and self._rows[i][k % 3] ** 2 > 0.1
                    for i in range(3)
                )
            ]
            given, named = named, frozenset(self.meant)
        self._weights = [
            self._weigh(k, named) if name in given and (name in PLANAR or not flat) else []
            for k, name in enumerate(RATES)
        ]
        self.given = [any(self._weights[k : k + 3]) for k in (0, 3, 6)]
        """Whether it has any speed, turn rate and acceleration."""

    def apply(
        self, group: int, values: Sequence[float], variances: Sequence[float]
    ) -> tuple[Vector, Vector]:
        """Return speeds (0), turn rates (1) or accelerations (2), and their variances."""
        found, stated = [math.nan] * 3, [0.0] * 3
        for i, weights in enumerate(self._weights[3 * group : 3 * group + 3]):
            if weights:
                found[i] = sum(weight * values[j] for j, weight in weights)
                stated[i] = sum(weight * weight * variances[j] for j, weight in weights)
        return (found[0], found[1], found[2]), (stated[0], stated[1], stated[2])

    def _covered(self, named: frozenset[str]) -> frozenset[str]:
        return frozenset(name for k, name in enumerate(RATES) if self._share(k, named) > 0.49)

    def _share(self, k: int, named: frozenset[str]) -> float:
        return sum(self._rows[k % 3][j] ** 2 for j in range(3) if RATES[k - k % 3 + j] in named)

    def _weigh(self, k: int, named: frozenset[str]) -> list[tuple[int, float]]:
        # An axis that is not selected is left out, and the others make up for its share.
        row, share = self._rows[k % 3], self._share(k, named)
        used = (j for j in range(3) if RATES[k - k % 3 + j] in named and abs(row[j]) > 1e-9)
        return [(j, row[j] / share) for j in used]


class Statements:
    """Tells a stated error from a placeholder, and from a flag that a value is useless."""

    def __init__(self) -> None:
        self._last: dict[int, float] = {}
        self._sane: set[int] = set()
        self.lost = False
        """Whether the last message had such a flag."""

    def screen(
        self, values: list[float], variances: Sequence[float], selected: Sequence[int]
    ) -> list[float]:
        """Return the variances that mean something, and set the flagged values to NaN."""
        found, self.lost = [0.0] * len(values), False
        for k in selected:
            if _LEAST < variances[k] < _MOST:
                found[k] = variances[k]
                self._sane.add(k)
            elif variances[k] >= _MOST:
                # Some drivers state a huge variance throughout, for a value that is good.
                value = values[k]
                if k in self._sane or self._last.get(k, value) == value:
                    values[k], self.lost = math.nan, k in self._sane
                self._last[k] = value
        return found
