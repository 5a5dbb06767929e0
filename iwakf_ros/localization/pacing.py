"""Which estimate is published each time that the output is due."""

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization.estimator import Fusion

# Nanoseconds. Output stamps go back, instead of waiting, once a prediction is this far ahead.
_LONGEST_WAIT = 3 * 10**9


class Pacing:
    """Gives estimates whose stamps rise, and that keep up with the present."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self._stamp, self._starts = fusion, 0, fusion.starts

    def estimate(self, now: int) -> Pose | None:
        """Return the estimate for a time of the node's clock, if there is a new one."""
        fusion = self._fusion
        if fusion.newest is None:
            return None
        if fusion.starts != self._starts:
            self._stamp, self._starts = 0, fusion.starts
        stamp = self._next_stamp(fusion.newest, fusion.clock.present(now))
        # A prediction must not hold back the readings for long, as when a bag was paused.
        if 0 <= self._stamp - stamp <= _LONGEST_WAIT or (pose := fusion.estimate(stamp)) is None:
            return None
        self._stamp = stamp
        return pose

    def _next_stamp(self, newest: int, present: int) -> int:
        """Return the newest reading's stamp, or the present if that reading is too old."""
        settings = self._fusion.settings
        timeout = settings["sensor_timeout"] or 1 / settings["frequency"]
        predicts = present - newest > 1e9 * timeout
        if self._fusion.clock.live:
            predicts |= settings["predict_to_current_time"] or newest < self._stamp
        return max(present, newest) if predicts else newest
