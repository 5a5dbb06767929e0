"""When a sensor and the pose lastingly disagree, the sensor is right."""

from __future__ import annotations

from typing import NamedTuple

# Sigmas between them, beyond which they disagree.
_APART = 3.5
# Seconds until the sensor wins: if the gap came at once, as in a burst of bad fixes or a
# relocalization, and if it grew, as with slipping wheels.
_SUDDEN_PATIENCE, _GRADUAL_PATIENCE = 15.0, 3.0
# A gap has grown once it is this many times its first size, and has never shrunk to this share.
_GROWN, _SHRUNK = 2.0, 0.7


class Dispute(NamedTuple):
    """A disagreement: since when, its first and largest gaps, and whether it has ever shrunk."""

    since: int | None = None
    first: float = 0.0
    largest: float = 0.0
    erratic: bool = False
    """Or grown faster than a wrong motion could make it."""

    def after(self, stamp: int, sigmas: float, pace: float) -> Dispute:
        """Return it with one more gap. `pace` is the robot's speed, in sigmas per second."""
        if sigmas <= _APART:
            return Dispute()
        if self.since is None:
            return Dispute(stamp, sigmas, sigmas)
        # Driving the opposite way opens a gap at twice the speed, and nothing does so faster.
        reach = 2 * self.first + 2 * pace * (stamp - self.since) / 1e9
        erratic = self.erratic or not _SHRUNK * self.largest <= sigmas <= reach
        return self._replace(largest=max(self.largest, sigmas), erratic=erratic)

    def is_won(self, stamp: int) -> bool:
        """Return whether the sensor has held out for long enough."""
        grown = self.largest > _GROWN * self.first and not self.erratic
        patience = _GRADUAL_PATIENCE if grown else _SUDDEN_PATIENCE
        return self.since is not None and stamp - self.since >= patience * 1e9
