"""Angles that wrap: the filter sees them unwrapped, and estimates return to the input's turn."""

import math
from collections import deque
from operator import add, sub

RADIANS, DEGREES = 2 * math.pi, 360.0
# In turns. Noise can carry a wrapped angle a little past its limit.
_MARGIN = 0.01
# In turns. A signal whose steps change by more, as in millimetres, can jump without wrapping.
_ROUGH = 0.08
# In turns per sample. A faster spin cannot be told from one in the other direction.
_FASTEST = 0.3


class Unwrapper:
    """The whole turns that each value has made."""

    def __init__(self, modes: list[str]) -> None:
        """Each mode is "always", "never" or "auto"."""
        self._modes = modes
        self.turns = [RADIANS if mode == "always" else 0.0 for mode in modes]
        """The size of each value's turn, or 0 while it is not known to wrap."""
        self.reset()

    def reset(self) -> None:
        """Forget the turns made."""
        self.offsets = [0.0] * len(self._modes)
        self._last = [math.nan] * len(self._modes)
        self._past: deque[list[float]] = deque(maxlen=6)

    def unwrap(self, values: list[float]) -> list[float]:
        """Return the values on the filter's continuous scale."""
        # A sum, since it is the cheapest test that NaN cannot pass.
        if not sum(map(abs, map(sub, values, self._last))) < math.pi:
            offsets = self.offsets = self.offsets.copy()
            for i, (value, last) in enumerate(zip(values, self._last, strict=True)):
                if math.pi < abs(value - last) < 1e6 and (turn := self._turn(i, value, last)):
                    offsets[i] -= turn * round((value - last) / turn)
                    self.turns[i] = turn
        return list(map(add, values, self.offsets))

    def rewrap(self, positions: list[float]) -> list[float]:
        """Return estimates on the input's turn, and remember them."""
        self._past.append(positions)
        self._last = list(map(sub, positions, self.offsets))
        return self._last

    def _turn(self, i: int, value: float, last: float) -> float:
        """Return the turn that explains a jump: it is at a seam, and the motion goes on."""
        if self._modes[i] == "never":
            return 0.0
        low, high = min(value, last), max(value, last)
        past = [row[i] for row in self._past if row[i] == row[i]]
        for turn in (DEGREES, RADIANS):
            step = math.remainder(value - last, turn)
            steps = [*map(sub, past[1:], past), step] if len(past) > 1 else [0.0, step]
            steady = max(map(abs, map(sub, steps[1:], steps))) < _ROUGH * turn
            margin = _MARGIN * turn + abs(step)
            inside = any(s - margin <= low and high <= s + turn + margin for s in (-turn / 2, 0))
            if steady and inside and high - low > turn / 2 and abs(step) < _FASTEST * turn:
                return turn
        return self.turns[i] if self._modes[i] == "always" else 0.0

    def select(self, indices: list[int]) -> "Unwrapper":
        """Return a copy for some of the values."""
        other = Unwrapper([self._modes[i] for i in indices])
        for name in ("offsets", "turns", "_last"):
            setattr(other, name, [getattr(self, name)[i] for i in indices])
        return other
