"""Warnings about irregular input, throttled for each kind of event."""

import math
import time
from collections import Counter
from typing import Any

from iwakf_ros.stream.sample import describe

_QUIET_SECONDS = 10.0
# These describe a publisher rather than an incident, so once is enough.
_ONCE = (
    "zero_stamp",
    "frozen_stamp",
    "coarse_stamp",
    "second_publisher",
    "bad_quaternion",
    "frozen_sensor",
)


class EventLog:
    """Logs the counts that have grown since they were last logged."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._logged: Counter[str] = Counter()
        self._next: dict[str, float] = {}

    def update(self, counts: Counter[str]) -> None:
        """Take the present counts."""
        now = time.monotonic()
        for name, count in counts.items():
            if count > self._logged[name] and now >= self._next.get(name, now):
                self._logger.warning(describe(name, count))
                self._logged[name] = count
                self._next[name] = math.inf if name in _ONCE else now + _QUIET_SECONDS
