"""One timeline for all sensors, whatever their clocks do.

A stamp that does not fit is held. What follows then shows whether it was wild, whether its sensor
has a clock of its own, or whether time itself has jumped.
"""

from collections import Counter
from collections.abc import Container
from statistics import median
from typing import NamedTuple

from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.readings import Reading

# Messages of one sensor that may be held.
_MOST_HELD = 2000


class _Held(NamedTuple):
    stamp: int
    newest: int
    """The timeline's when it came."""
    present: int
    """The same, plus the time that had passed since."""
    readings: list[Reading]


class SensorClocks:
    """All stamps are nanoseconds."""

    def __init__(
        self, constants: Constants, history: float, slow: Container[int], events: Counter[str]
    ) -> None:
        """`slow` sensors may really be seconds late, so they are not shifted for that."""
        self._behind = round(history * 1e9)
        self._ahead = round(constants.max_stamp_lead * 1e9)
        self._far = round(constants.clock_jump * 1e9)
        self._confirmed = round(constants.clock_confirmation * 1e9)
        self._slow, self._events = slow, events
        self.newest: int | None = None
        self._arrived: int | None = None
        self.heard: dict[int, int] = {}
        """By sensor, the stamp of its last reading that fitted."""
        self.offsets: dict[int, int] = {}
        """By sensor, how far its stamps are ahead of the others'. It is shifted back by that."""
        self.late: dict[int, int] = {}
        """By sensor, how far it is behind, if it is ignored for that."""
        self.broken = False
        """Whether the readings last returned begin another timeline."""
        self._held: dict[int, list[_Held]] = {}

    def admit(self, sensor: int, readings: list[Reading], received: int | None) -> list[Reading]:
        """Take one message's readings, and return all that can now be fused, with their stamps."""
        if self.newest is None:
            return self.resume(readings, received)
        known = received is not None and self._arrived is not None
        passed = max(received - self._arrived, 0) if received and self._arrived else 0
        stamp, offset = readings[0].stamp, self.offsets.get(sensor, 0)
        if offset and abs(stamp - self.newest) < abs(stamp - offset - self.newest) < 2 * abs(
            offset
        ):
            del self.offsets[sensor]  # its clock has been set right
        elif offset:
            stamp, readings = stamp - offset, _shifted(readings, offset)
        alone = self.heard.keys() <= {sensor}
        ahead = self._ahead + passed if known and not alone else max(self._far, passed)
        if -self._behind <= stamp - self.newest <= ahead:
            for item in self._held.pop(sensor, ()):
                self._drop(item)
            self.late.pop(sensor, None)
            return self.resume(readings, received) + self._caught_up(received)
        held = self._held.setdefault(sensor, [])
        if held and not 0 <= stamp - held[-1].stamp < 100 * self._far:
            while held:
                self._drop(held.pop())
        held.append(_Held(stamp, self.newest, self.newest + min(passed, self._ahead), readings))
        confirmed = stamp - held[0].stamp >= self._confirmed and len(held) > 1
        return self._judge(sensor, received) if confirmed or len(held) > _MOST_HELD else []

    def resume(self, readings: list[Reading], received: int | None) -> list[Reading]:
        """Count readings as being on the timeline, and return them."""
        for reading in readings:
            self.heard[reading.sensor] = reading.stamp
            if self.newest is None or reading.stamp > self.newest:
                self.newest, self._arrived = reading.stamp, received
        return readings

    def _drop(self, item: _Held) -> None:
        self._events[
            "late_stamp" if 0 < item.newest - item.stamp < self._far else "wild_stamp"
        ] += 1

    def _caught_up(self, received: int | None) -> list[Reading]:
        """Return what was held only because its queue was emptied before the others."""
        found = []
        for held in self._held.values():
            while held and held[0].newest < held[0].stamp <= (self.newest or 0):
                found += self.resume(held.pop(0).readings, received)
        return found

    def _judge(self, sensor: int, received: int | None) -> list[Reading]:
        held = self._held[sensor]
        own, others = held[-1].stamp - held[0].stamp, held[-1].newest - held[0].newest
        leads = [item.stamp - item.present for item in held]
        offset = round(median(leads))
        # The others may have had one last message under way when time jumped.
        if held[-1].newest == held[len(held) // 2].newest and held[-1].stamp > held[-1].newest:
            self._events["gap"] += offset > self._far
            return self.resume(self._release(held[-1].stamp), received)
        if not others and offset < -self._far:
            self._events["time_reset"] += 1
            self.broken = True
            return self._release(held[-1].stamp)
        # A clock of its own runs as fast as the others'. A queue that is being emptied does not.
        if max(leads) - min(leads) > own / 4:
            if len(held) > _MOST_HELD or (offset < 0 and own > self._far / 2):
                self._drop(held.pop(0))
            return []
        if received is not None and len(self.heard.keys() - {sensor}) == 1:
            # Of two that disagree, the one whose stamps are the times of arrival is right.
            lags = abs(received - held[-1].stamp), abs(received - held[-1].present)
            self.broken = lags[0] < self._confirmed and lags[1] > self._ahead
        if self.broken:
            return self._release(held[-1].stamp)
        del self._held[sensor]
        if sensor in self._slow and -self._far < offset < 0:
            self.late[sensor] = -offset
            self._events["late_stamp"] += len(held)
            return []
        self.offsets[sensor] = self.offsets.get(sensor, 0) + offset
        return self.resume([r for item in held for r in _shifted(item.readings, offset)], received)

    def _release(self, near: int) -> list[Reading]:
        """Return in order all that is held near a stamp."""
        items, self._held = [item for held in self._held.values() for item in held], {}
        kept = [
            r for item in items if abs(item.stamp - near) < self._far * 100 for r in item.readings
        ]
        return sorted(kept, key=lambda reading: reading.stamp)


def _shifted(readings: list[Reading], offset: int) -> list[Reading]:
    return [reading._replace(stamp=reading.stamp - offset) for reading in readings]
