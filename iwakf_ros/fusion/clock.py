"""One timeline for all sensors, from their stamps and the times at which their messages arrive.

A message arrives at stamp + delay - offset. The delivery delay varies and passes, while the offset
of the sensor's clock stays. Delivery never alters a stamp. So stamps that go on from a sensor's
last one are believed, however late they come. Only three things can show a clock: stamps from the
future, stamps that go back, and a long delay that is there from the start. Such messages
are held until those after them have confirmed or refuted it.

The timeline is live if it keeps pace with the receiver's clock. That of a bag which is played
without `/clock` does not, and then the newest stamp is the only measure of the present.

All times are nanoseconds.
"""

from collections import Counter, defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from enum import Enum
from statistics import median_low
from typing import Any, NamedTuple

from iwakf_ros.fusion.constants import TimeLimits

# The number of one sensor's messages that may be held.
_MOST_HELD = 2000
# Stamps outrun the receiver's clock if it covers less than this share of their span.
_LEAST_PACE = 0.8
# A steady delay varies by less than this share of the stamps' span.
_MOST_UNSTEADY = 0.1
# A stamp goes on from the last if its step is at most this many times the step before.
_STEP_GROWTH = 3


class Timed(NamedTuple):
    """A message on the timeline."""

    stamp: int
    sensor: int
    content: Any
    offset: int
    """How far its sensor's clock is ahead of the timeline. `stamp` has been corrected by this."""
    delay: int
    """How long after `stamp` it arrived."""


class Break(Enum):
    """The timeline ends, and another begins. The values are the names under which it is counted."""

    RESET = "time_reset"
    """Time has started over, as when a bag loops, so the robot is back at its start."""
    STEP = "clock_step"
    """A clock has been set, and the robot is where it was."""


Admitted = list[Timed | Break]


class _Held(NamedTuple):
    stamp: int
    """As the sensor gave it."""
    content: Any
    received: int | None
    present: int
    newest: int | None
    """The timeline's present and its newest stamp when the message arrived."""


class _Evidence(NamedTuple):
    """What one sensor's held messages show."""

    leads: list[int]
    """By how much each was ahead of the present."""
    continues: bool
    """Whether they go on from the sensor's last admitted stamp, without a jump."""
    confirmed: bool
    """Whether they have been held for long enough to rule out a burst or a mere disorder."""


@dataclass
class _Sensor:
    offset: int = 0
    last: int | None = None
    """Its newest stamp that was admitted, as it gave it."""
    step: int = 0
    """The time from the stamp before to that one."""
    covered: int | None = None
    """Its last corrected stamp before its offset or the receiver's clock changed."""
    held: list[_Held] = field(default_factory=list)
    heard: bool = False


class Clocks:
    """Puts messages on the timeline, and keeps track of the present."""

    def __init__(
        self, limits: TimeLimits, localizers: Container[int], events: Counter[str]
    ) -> None:
        """The sensors among `localizers` may really be seconds late."""
        self._limits, self._localizers, self._events = limits, localizers, events
        self.simulated = False
        """Whether the receiver's clock is `/clock`, which all stamps are meant to follow."""
        self.clear()

    def clear(self) -> None:
        """Forget the timeline and all sensors."""
        self.live = False
        """Whether the timeline keeps pace with the receiver's clock."""
        self._sensors: dict[int, _Sensor] = defaultdict(_Sensor)
        self._first = self._present = 0
        self._newest: int | None = None
        self._received: int | None = None
        self._lag: int | None = None
        """The receiver's clock less the timeline's present."""
        self._live_lag: int | None = None
        """The same while it is live, if it ever was."""

    def set_lag(self, lag: int, live: bool) -> None:
        """Set by how much the timeline lags the receiver's clock, instead of learning it."""
        self._lag, self._live_lag, self.live = lag, lag if live else None, live

    def present(self, received: int) -> int:
        """Return the timeline's stamp for a time of the receiver's clock."""
        return received - (self._lag or 0)

    def admit(self, sensor: int, stamp: int, content: Any, received: int | None) -> Admitted:
        """Take a message, and return all that can now be fused, in order."""
        found = self._follow_receiver(received)
        if self._newest is None and self._lag is None:
            self._begin(stamp, received)
        state = self._sensors[sensor]
        message = _Held(stamp, content, received, self._present, self._newest)
        is_first, state.heard = not state.heard, True
        if state.offset:
            self._clear_offset_if_on_time(sensor, stamp)
        if self._fits(sensor, stamp):
            found += self._release(sensor) + self._accept(sensor, message)
            return found if self.live else found + self._caught_up()
        if is_first and sensor in self._localizers and stamp < self._present:
            # A localizer publishes only after motion, so its old pose still holds.
            return [*found, Timed(self._present, sensor, content, 0, 0)]
        if state.held and stamp < state.held[-1].stamp - self._limits.lead:
            found += self._release(sensor)
        state.held.append(message)
        return found + self._judge(sensor)

    def advance(self, received: int) -> Admitted:
        """Let time pass without a message, and return all that can now be fused."""
        found = self._follow_receiver(received)
        for sensor in list(self._sensors):
            found += self._judge(sensor)
        return found

    def skip_to(self, received: int) -> Admitted:
        """Follow a receiver's clock that has been set forward, so that no time passes."""
        if self._newest is None or self._lag is None:
            return []
        if not self.live:
            self._lag, self._received = received - self._present, received
            return []
        self._present, self._received = self.present(received), received
        found = self._break(Break.STEP)
        for state in self._sensors.values():
            # Messages from before the step may still be under way.
            state.covered = self._present - self._limits.lead
        return found

    def close(self) -> Admitted:
        """At the end of the input, return or drop what is still held."""
        return self._release_all()

    # The receiver's clock.

    def _begin(self, stamp: int, received: int | None) -> None:
        """Begin the timeline at a stamp. It is live if that is near the receiver's clock."""
        if received is None:
            self._present = stamp
            return
        live = self.simulated or abs(received - stamp) < self._limits.recorded
        self.set_lag(0 if live else received - stamp, live)
        self._present = self.present(received)

    def _follow_receiver(self, received: int | None) -> Admitted:
        """Update the present, and break the timeline if the receiver's clock has been set back."""
        if received is None:
            return []
        limits, newest, before = self._limits, self._newest, self._received
        self._received = received
        if newest is not None and self._lag is None:  # The first /clock came after some messages.
            self._begin(newest, received)
            return self._break(Break.STEP) if abs(self._present - newest) > limits.late else []
        if self._lag is None:
            return []
        set_back = before is not None and received < before - limits.lead
        if not self.live and newest is not None:
            if self._live_lag is not None and abs(received - self._live_lag - newest) < limits.lead:
                self.set_lag(self._live_lag, live=True)
            elif set_back:
                self._lag = received - self._present
        self._present = self.present(received)
        return self._go_back() if set_back and self.live and newest is not None else []

    def _follow_stamps(self, stamp: int) -> None:
        """Take a stamp as the present, as a timeline does that is not live."""
        self._present, self.live = stamp, False
        if self._received is not None:
            self._lag = self._received - stamp

    def _go_back(self) -> Admitted:
        """Break the timeline, because the present is now before its newest stamp."""
        limits, present = self._limits, self._present
        if self.live:
            starts_over = self.simulated
        else:
            starts_over = present < max(self._first + limits.late, self._reached() - limits.jump)
        return self._break(Break.RESET if starts_over else Break.STEP)

    def _break(self, kind: Break) -> Admitted:
        self._events[kind.value] += 1
        self._newest = None
        for sensor, state in self._sensors.items():
            held = [item._replace(present=self._present) for item in state.held]
            self._sensors[sensor] = _Sensor(state.offset, held=held)
        return [kind, *self._release_all()]

    # Stamps that fit.

    def _fits(self, sensor: int, stamp: int) -> bool:
        """Return whether delivery alone can explain a stamp."""
        state, limits = self._sensors[sensor], self._limits
        if stamp - state.offset > self._horizon():
            return False
        if state.last is not None:
            return stamp >= state.last
        latest = limits.longest_delay if sensor in self._localizers else limits.late
        return stamp - state.offset >= (self._present if self.live else self._reached()) - latest

    def _reached(self) -> int:
        """Return the newest stamp, or the present before there is one."""
        return self._present if self._newest is None else self._newest

    def _horizon(self) -> int:
        """Return the timeline's stamp beyond which a message is from the future."""
        if self.live:
            return self._present + self._limits.lead
        if self._received is None:
            return self._present + self._limits.jump
        # Only the sensor with the shortest steps moves the present.
        return self._present + min(map(self._step, self._sensors.values()))

    def _step(self, state: _Sensor) -> int:
        """Return the longest step of a sensor's stamps that is no jump."""
        if not state.step:
            return self._limits.jump
        return max(self._limits.queue_lead, _STEP_GROWTH * state.step)

    def _clear_offset_if_on_time(self, sensor: int, stamp: int) -> None:
        """Drop a sensor's offset if a stamp is on time without it, and is not with it."""
        limits, lead = self._limits, stamp - self._present
        corrected = lead - self._sensors[sensor].offset
        if self._fits(sensor, stamp):
            # A clock that is slewed back to the right time never steps.
            is_right = abs(lead) < limits.lead / 4 and corrected < -limits.lead
        else:
            is_right = -limits.late < lead <= self._horizon() - self._present and abs(lead) < abs(
                corrected
            )
        if is_right:
            self._set_offset(sensor, 0)

    def _set_offset(self, sensor: int, offset: int) -> None:
        old = self._sensors[sensor]
        covered = old.covered if old.last is None else old.last - old.offset
        self._sensors[sensor] = _Sensor(offset, covered=covered, held=old.held, heard=True)

    def _accept(self, sensor: int, message: _Held) -> Admitted:
        """Put a message on the timeline, unless a change of offset makes it overlap older ones."""
        state, stamp = self._sensors[sensor], message.stamp - self._sensors[sensor].offset
        if state.covered is not None and stamp <= state.covered:
            self._events["late_stamp"] += 1
            return []
        if state.last is None:
            state.last = message.stamp
        elif message.stamp > state.last:
            state.last, state.step = message.stamp, message.stamp - state.last
        if self._newest is None:
            self._first = stamp
        if self._newest is None or stamp > self._newest:
            self._newest = stamp
            if not self.live:
                self._follow_stamps(stamp)
        delay = max((message.present if self.live else self._newest) - stamp, 0)
        timed = Timed(stamp, sensor, message.content, state.offset, delay)
        if delay > self._limits.late:
            self._note_late(sensor, delay)
        return [timed]

    def _note_late(self, sensor: int, delay: int) -> None:
        """Count a late message, and shift a localizer's stamps if another's clock explains it."""
        self._events["late_message"] += 1
        own, limits = self._sensors[sensor].offset, self._limits
        if sensor in self._localizers:
            for offset in {other.offset for other in self._sensors.values()}:
                if -limits.lead < delay + offset - own < limits.late:
                    self._set_offset(sensor, offset)

    # Stamps that do not fit.

    def _judge(self, sensor: int) -> Admitted:
        """Decide what a sensor's held messages mean, once there are enough of them."""
        state, limits = self._sensors[sensor], self._limits
        held = state.held
        if len(held) > _MOST_HELD:
            del held[0]
            self._events["wild_stamp"] += 1
        if not held:
            return []
        first, span = held[0], held[-1].stamp - held[0].stamp
        waited = span if first.received is None else (self._received or 0) - first.received
        if span < limits.confirmation:
            # A localizer may send nothing more until the robot moves.
            is_alone = sensor in self._localizers and waited > limits.patience
            return self._release(sensor) if is_alone else []
        leads = [item.stamp - state.offset - item.present for item in held]
        # Messages that are only out of order come with delays that vary.
        is_steady = len(held) > 2 and max(leads) - min(leads) < _MOST_UNSTEADY * span
        evidence = _Evidence(
            leads,
            continues=state.last is not None and 0 <= first.stamp - state.last <= self._step(state),
            confirmed=waited
            >= (limits.confirmation if is_steady or leads[-1] > 0 else limits.patience),
        )
        judge = self._judge_by_receiver if self.live else self._judge_by_others
        return judge(sensor, evidence)

    def _judge_by_receiver(self, sensor: int, evidence: _Evidence) -> Admitted:
        """On a live timeline, tell a clock's offset from time that runs faster than the node's."""
        state, (leads, continues, confirmed) = self._sensors[sensor], evidence
        first, last = state.held[0], state.held[-1]
        outruns = (last.received or 0) - (first.received or 0) < _LEAST_PACE * (
            last.stamp - first.stamp
        )
        sets_pace = continues or (confirmed and self._newest is None)
        if outruns and sets_pace and leads[-1] > 0 and not state.offset:
            return self._jump_ahead(last.stamp)
        # The message with the least delay shows the offset best.
        return self._shift(sensor, max(leads)) if confirmed else []

    def _judge_by_others(self, sensor: int, evidence: _Evidence) -> Admitted:
        """On a timeline that is not live, tell one sensor's offset from a jump of all stamps."""
        state, (leads, continues, confirmed) = self._sensors[sensor], evidence
        last = state.held[-1]
        others_advanced = self._newest != state.held[(len(leads) - 1) // 2].newest
        if continues:
            # It is ahead only because its queue was emptied first, or because the others ended.
            return [] if others_advanced else self._jump_ahead(last.stamp - state.offset)
        if not confirmed:
            return []
        if self._is_on_receivers_clock(last):
            self.set_lag(0, live=True)
            self._present, state.offset = self._received or 0, 0
            return self._break(Break.STEP)
        if not others_advanced and leads[-1] > 0:
            self._events["gap"] += leads[0] > self._limits.jump
            return self._jump_ahead(last.stamp - state.offset)
        if not others_advanced and state.last is not None:
            self._follow_stamps(last.stamp - state.offset)
            return self._go_back()
        return self._shift(sensor, median_low(leads))

    def _shift(self, sensor: int, lead: int) -> Admitted:
        """Add a lead to a sensor's offset, and admit its held messages."""
        self._set_offset(sensor, self._sensors[sensor].offset + lead)
        return self._release(sensor)

    def _is_on_receivers_clock(self, message: _Held) -> bool:
        """Return whether a message shows that the timeline was begun by a wrong clock."""
        limits = self._limits
        on_time = message.received and abs(message.received - message.stamp) < limits.late
        return bool(on_time) and abs(self._lag or 0) >= limits.recorded

    def _jump_ahead(self, stamp: int) -> Admitted:
        self._follow_stamps(stamp)
        return self._release_all()

    def _caught_up(self) -> Admitted:
        """Return the held messages that the other sensors have now reached."""
        found: Admitted = []
        for sensor, state in self._sensors.items():
            while state.held and self._fits(sensor, state.held[0].stamp):
                found += self._accept(sensor, state.held.pop(0))
        return found

    def _release(self, sensor: int) -> Admitted:
        return self._release_all((sensor,)) if self._sensors[sensor].held else []

    def _release_all(self, sensors: Container[int] | None = None) -> Admitted:
        """Admit the held messages that were only out of order or early, and drop the others."""
        limits, messages = self._limits, list[tuple[int, int, _Held]]()
        for sensor, state in self._sensors.items():
            if sensors is None or sensor in sensors:
                messages += [(item.stamp - state.offset, sensor, item) for item in state.held]
                state.held = []
        earliest, latest = self._reached() - limits.longest_delay, self._horizon()
        found: Admitted = []
        for stamp, sensor, message in sorted(messages, key=lambda item: item[:2]):
            if earliest <= stamp <= latest:
                found += self._accept(sensor, message)
            else:
                self._events["wild_stamp"] += 1
        return found
