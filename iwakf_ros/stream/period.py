"""The nominal period of a stream, and the even grid that its stamps may be jittered from."""

from collections import deque

import numpy as np

from iwakf_ros.core.checks import Array

_WINDOW = 1024
# Stamps are whole nanoseconds, and often rounded on their way there.
_RESOLUTION = 2e-8
# Stamps that stay early for longer than this show that the grid is wrong.
_LONGEST_BURST = 32
_SHORTEST, _LONGEST = 1e-6, 3600.0


class Period:
    """Turns differences of stamps into steps for the filter."""

    def __init__(self, given: float) -> None:
        self.seconds = given
        """0 until it is known."""
        self.count = 0
        self.jitter = 0.0
        """The last stamp's distance from the grid, in seconds."""
        self._early = 0  # stamps in a row that were well ahead of the grid
        self._given = given > 0
        self._steps: deque[float] = deque(maxlen=_WINDOW)

    def step(self, dt: float, snap: bool) -> float:
        """Return the step to take for stamps `dt` apart."""
        self.count += 1
        if not self._given:
            self._steps.append(dt)
            if self.count % 256 == 0 or self.count & (self.count - 1) == 0:
                self._revise(snap)
        period = self.seconds
        if abs(dt - period) <= _RESOLUTION:
            self.jitter = 0.0 if abs(self.jitter) < _RESOLUTION else self.jitter * 0.95
            return period
        # The grid drifts toward the stamps, but not into a burst, which is early only by
        # comparison. Messages run late more often than they get lost.
        self._early = self._early + 1 if self.jitter <= -period / 2 else 0
        elapsed = self.jitter * (0.999 if 0 < self._early <= _LONGEST_BURST else 0.95) + dt
        whole = max(1, int(elapsed / period + 0.3)) * period
        self.jitter = max(elapsed - whole, -10 * period)
        return whole if snap else dt

    def _revise(self, snap: bool) -> None:
        young = self.count <= 256
        if not young and abs(self._steps[-1] - self.seconds) <= _RESOLUTION:
            return
        steps = np.array(self._steps)
        ordered = np.sort(steps)
        base = ordered[(len(steps) - 1) // 2]
        multiple = base / ordered[len(steps) // 8]
        if len(steps) >= 16 and 1.9 < multiple < 4.1 and abs(multiple - round(multiple)) < 0.02:
            base /= round(multiple)  # most samples were dropped
        mean = ordered[: len(steps) - len(steps) // 16].mean()
        if len(steps) >= 16 and mean > 4 * base:
            found = steps[steps < 30 * mean].mean()  # messages arrive in bursts
        elif np.mean(np.abs(steps - base) <= _RESOLUTION) >= 0.3:
            found = base
        else:
            # Twice, because dropped samples push the median up.
            shortest = ordered[len(steps) // 100]
            found = _per_period(steps, _per_period(steps, base, shortest), shortest)
        found = min(max(round(float(found), 8), _SHORTEST), _LONGEST)
        # A new period costs a millisecond. Only snapped steps need it to be exact.
        tolerance = 0.0 if self.count == 256 else 0.001 if snap else 0.02 if young else 0.2
        if abs(found - self.seconds) > tolerance * found + _RESOLUTION:
            self.seconds = found


def _per_period(steps: Array, guess: float, shortest: float) -> float:
    """Return the time per period, counting the periods of dropped samples too."""
    # Jitter stretches steps as far as it shrinks them, and a late message shortens the next
    # step. Only what neither explains is a dropped sample.
    stretch = min(max(1.1 - shortest / guess, 0.5), 0.9)
    lasting = steps + np.minimum(np.append(steps[1:], guess) - guess, 0)
    periods = np.maximum(np.ceil(lasting / guess - stretch), 1)
    near = steps <= 3.5 * guess
    return float(steps[near].sum() / periods[near].sum())
