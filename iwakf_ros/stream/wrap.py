"""Angles that wrap: the filter sees them unwrapped, and estimates return to the input's turn."""

import math
from operator import add, sub

import numpy as np

from iwakf_ros.core.estimate import Estimate

_TURN = 2 * math.pi
# Noise can carry a wrapped angle a little past its limit.
_MARGIN = 0.05
# A signal with larger innovations, as in millimetres, can jump by a turn without wrapping.
_ROUGH = 0.2


class Unwrapper:
    """The whole turns that each value has made."""

    def __init__(self, modes: list[str]) -> None:
        """Each mode is "always", "never" or "auto"."""
        self._modes = modes
        self._turned: set[int] = set()
        self.reset()

    def reset(self) -> None:
        """Forget the turns."""
        self.offsets = [0.0] * len(self._modes)
        self._last = self._before = [math.nan] * len(self._modes)

    def unwrap(self, values: list[float], previous: Estimate | None) -> list[float]:
        """Return the values on the filter's continuous scale, given its last estimate."""
        # A sum, since it is the cheapest test that NaN cannot pass.
        if not sum(map(abs, map(sub, values, self._last))) < math.pi:
            offsets = self.offsets = self.offsets.copy()
            for i, (value, last) in enumerate(zip(values, self._last, strict=True)):
                if math.pi < abs(value - last) < 1e6 and self._wrapped(i, value, previous):
                    offsets[i] -= _TURN * round((value - last) / _TURN)
                    self._turned.add(i)
        return list(map(add, values, self.offsets))

    def rewrap(self, positions: list[float]) -> list[float]:
        """Return estimates on the input's turn, and remember them."""
        self._before, self._last = self._last, list(map(sub, positions, self.offsets))
        return self._last

    def wraps(self, i: int) -> bool:
        """Return whether a value is an angle, by its mode or because it has wrapped."""
        return self._modes[i] == "always" or i in self._turned

    def _wrapped(self, i: int, value: float, previous: Estimate | None) -> bool:
        if self._modes[i] != "auto":
            return self._modes[i] == "always"
        if (
            previous is None
            or np.einsum("cii->ci", previous.innovation_covariance).flat[i] > _ROUGH**2
        ):
            return False
        last = self._last[i]
        step = math.remainder(last - self._before[i], _TURN)
        steady = abs(math.remainder(value - last, _TURN) - step) < 0.5 and abs(step) < 2
        low, high = min(value, last), max(value, last)
        margin = _MARGIN + abs(step)
        centered = -math.pi - margin <= low and high <= math.pi + margin
        return (
            steady and high - low > 4 and (centered or (-margin <= low and high <= _TURN + margin))
        )

    def select(self, indices: list[int]) -> "Unwrapper":
        """Return a copy for some of the values."""
        other = Unwrapper([self._modes[i] for i in indices])
        for name in ("offsets", "_last", "_before"):
            setattr(other, name, [getattr(self, name)[i] for i in indices])
        return other
