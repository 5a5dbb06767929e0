"""Maps an input's selected rates to the robot's axes, and screens the variances that it states."""

import math
from collections.abc import Sequence

from iwakf_ros.fusion.readings import ANGULAR, FORCE, LINEAR
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.rotation import Quaternion, Vector
from iwakf_ros.localization.settings import VARIABLES

# The nine rates, in the order of `fusion.readings.AXES`.
RATES = VARIABLES[VARIABLES.index("vx") :]
PLANAR = frozenset(("vx", "vy", "vyaw", "ax", "ay"))
# A variance outside these bounds is a driver's placeholder or flag, and not an error estimate.
_MIN_VARIANCE, _MAX_VARIANCE = 1e-8, 999.0
# A rate of the robot is measured if the selected axes cover this share of its squared direction.
_MIN_COVERAGE = 0.49
# A sensor's axis belongs in a corrected selection if it has this share of a wanted rate.
_MIN_SHARE = 0.1
_UNIT_VECTORS = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class RateSelection:
    """Expresses the robot's rates as weighted sums of the rates selected in the sensor's axes."""

    def __init__(self, variables: frozenset[str], turn: Quaternion, flat: bool) -> None:
        self.turn = turn
        """The rotation of the sensor's mount."""
        self._directions = [rotation.rotate(rotation.inverse(turn), v) for v in _UNIT_VECTORS]
        selected = variables.intersection(RATES)
        measured = frozenset(
            name for k, name in enumerate(RATES) if self._coverage(k, selected) > _MIN_COVERAGE
        )
        self.corrected: list[str] = []
        """The selection in the sensor's axes, if the given one fits only the robot's axes."""
        if selected <= PLANAR and (measured - PLANAR or "vx" in selected - measured):
            needed = {
                axis
                for k, name in enumerate(RATES)
                for axis, part in self._parts(k)
                if name in selected and part**2 > _MIN_SHARE
            }
            self.corrected = [RATES[axis] for axis in sorted(needed)]
            measured, selected = selected, frozenset(self.corrected)
        self._weights = [
            self._weights_of(k, selected)
            if name in measured and (name in PLANAR or not flat)
            else []
            for k, name in enumerate(RATES)
        ]
        self.has_speed = any(self._weights[LINEAR])
        self.has_turn_rate = any(self._weights[ANGULAR])
        self.has_force = any(self._weights[FORCE])

    def apply(
        self, block: slice, values: Sequence[float], variances: Sequence[float]
    ) -> tuple[Vector, Vector]:
        """Return three of the robot's rates and their variances, from the sensor's nine."""
        found, stated = [math.nan] * 3, [0.0] * 3
        for i, weights in enumerate(self._weights[block]):
            if weights:
                found[i] = 0.0
                for axis, weight in weights:
                    found[i] += weight * values[axis]
                    stated[i] += weight * weight * variances[axis]
        return (found[0], found[1], found[2]), (stated[0], stated[1], stated[2])

    def _parts(self, rate: int) -> list[tuple[int, float]]:
        """Return the sensor's three axes that make up one of the robot's rates, with cosines."""
        return list(enumerate(self._directions[rate % 3], start=rate - rate % 3))

    def _coverage(self, rate: int, selected: frozenset[str]) -> float:
        return sum(part**2 for axis, part in self._parts(rate) if RATES[axis] in selected)

    def _weights_of(self, rate: int, selected: frozenset[str]) -> list[tuple[int, float]]:
        """Return the least-squares weights of the selected axes, which make up for the others."""
        coverage = self._coverage(rate, selected)
        return [
            (axis, part / coverage)
            for axis, part in self._parts(rate)
            if RATES[axis] in selected and abs(part) > 1e-9
        ]


class VarianceScreen:
    """Tells a real variance from a placeholder, and from a flag that marks a value as invalid."""

    def __init__(self) -> None:
        self._last_values: dict[int, float] = {}
        self._ever_stated: set[int] = set()
        self.lost = False
        """Whether the last message flagged a variable that used to have a real variance."""

    def screen(
        self, values: list[float], variances: Sequence[float], selected: Sequence[int]
    ) -> list[float]:
        """Return the real variances, with 0 for the others. Set flagged values to NaN in place."""
        found, self.lost = [0.0] * len(values), False
        for k in selected:
            if _MIN_VARIANCE < variances[k] < _MAX_VARIANCE:
                found[k] = variances[k]
                self._ever_stated.add(k)
            elif variances[k] >= _MAX_VARIANCE:
                # Some drivers always state a huge variance. Their value is used if it changes.
                value = values[k]
                if k in self._ever_stated or self._last_values.get(k, value) == value:
                    values[k], self.lost = math.nan, k in self._ever_stated
                self._last_values[k] = value
        return found
