"""An odometry's pose against its own twist. Both come from the same encoders, and must agree."""

import cmath
import math

import numpy as np

from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.settings import Input
from iwakf_ros.replay.thinned import Thinned

# Seconds over which the twist is integrated.
_WINDOW = 1.0
# Seconds. Over a longer step between two messages, the twist cannot be integrated.
_LONGEST_STEP = 1.5
# In metres and radians. A window with less motion shows nothing.
_LEAST_MOTION = {"speed": 0.05, "turn rate": 0.05}
_FEWEST_WINDOWS = 5


class OdometryCheck:
    """It checks only the rates that are fused, and only against a pose that is filled in."""

    def __init__(self, source: Input) -> None:
        selected = {"speed": "vx", "turn rate": "vyaw"}
        fused = source.variables if source.kind == "odom" else ()
        self._checked = [name for name, variable in selected.items() if variable in fused]
        self._last: tuple[float, Measured] | None = None
        self._seconds, self._sums = 0.0, [0.0] * 4
        """The sums of a window: the distance and the angle by the pose, and by the twist."""
        self._windows = Thinned(4)

    def add(self, time: float, measured: Measured) -> None:
        """Take a message."""
        if not self._checked or math.isnan(measured.position[0] + measured.linear[0]):
            return
        last, self._last = self._last, (time, measured)
        if last is None or not 0 < (dt := time - last[0]) < _LONGEST_STEP:
            return
        for k, increment in enumerate(_increments(last[1], measured, dt)):
            self._sums[k] += increment
        self._seconds += dt
        if self._seconds >= _WINDOW:
            self._windows.add(self._sums)
            self._sums, self._seconds = [0.0] * 4, 0.0

    def mismatch(self) -> dict[str, float]:
        """Return for each rate the median disagreement, as a share of the larger of the two."""
        found, rows = {}, self._windows.rows
        for k, (name, least) in enumerate(_LEAST_MOTION.items()):
            by_pose, by_twist = rows[np.isfinite(rows[:, k] + rows[:, k + 2])][:, k::2].T
            size = np.maximum(np.abs(by_pose), np.abs(by_twist))
            moved = size > least
            if name in self._checked and by_pose.any() and moved.sum() >= _FEWEST_WINDOWS:
                found[name] = float(np.median(np.abs(by_pose - by_twist)[moved] / size[moved]))
        return found


def _increments(before: Measured, after: Measured, dt: float) -> tuple[float, ...]:
    """Return the forward distance and the angle between two messages, by pose and by twist."""
    step = complex(after.position[0] - before.position[0], after.position[1] - before.position[1])
    speed, yaw = (before.linear[0] + after.linear[0]) / 2, after.angles[2]
    angle = (yaw - before.angles[2] + math.pi) % math.tau - math.pi
    # Without an orientation, the pose shows the distance but not its sign.
    has_yaw = abs(yaw) > 0
    forward = (
        (step * cmath.exp(-1j * (yaw - (angle if angle == angle else 0.0) / 2))).real
        if has_yaw
        else math.copysign(abs(step), speed)
    )
    return forward, angle, speed * dt, (before.angular[2] + after.angular[2]) / 2 * dt
