"""Everything between the inputs' messages and the fused pose. It has no clock or thread."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from iwakf_ros.fusion.clock import Admitted, Break, Clocks, Timed
from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.covariance import UNKNOWN_VARIANCE
from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.readings import VX, VY, WZ, Kind, Pose, Reading
from iwakf_ros.fusion.state import TILT_X, TILT_Y, Z
from iwakf_ros.fusion.status import SourceStatus
from iwakf_ros.fusion.timeline import Timeline
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.localization import figures
from iwakf_ros.localization.contents import Measured
from iwakf_ros.localization.place import Place
from iwakf_ros.localization.reader import InputReader
from iwakf_ros.localization.settings import MAX_SENSORS, history_length, initial_state, inputs_of
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import Settings

# The number of an input's messages that may wait for its mount.
_MOST_WAITING = 5000
# Nanoseconds. A shorter delay does not lengthen the time for which a reading is held.
_NEGLIGIBLE_DELAY = 100_000_000
# The largest variances of a pose that is set, in m² and rad². More would ruin the arithmetic.
_MOST_VARIANCES = (UNKNOWN_VARIANCE,) * 3 + (math.pi**2,) * 3
# The blocks of the parameter `initial_state`.
_POSITION, _ANGLES, _TWIST = slice(0, 3), slice(3, 6), slice(6, 12)

Settled = Callable[[Setup, Sequence[Reading]], None]


class Fusion:
    """Passes each message through its input's reader, the clocks, and the filter's timeline."""

    def __init__(self, settings: Settings, constants: Constants = CONSTANTS) -> None:
        self.settings, self.constants, self.place = settings, constants, Place(settings)
        self.inputs = inputs_of(settings)
        self.events: Counter[str] = Counter()
        self.received = [0] * len(self.inputs)
        self.starts = 0
        """How often the filter has started over."""
        self._waiting: list[list[Timed]] = [[] for _ in self.inputs]
        self._unmounted: set[int] = set()
        """The inputs that are being fused without their mount."""
        self.time_limits = constants.time.allowing(history_length(settings))
        localizers = {k for k, source in enumerate(self.inputs) if source.is_localizer}
        self.clock = Clocks(self.time_limits, localizers, self.events)
        self.newest: int | None = None
        """The newest stamp that has been fused."""
        self.heard: dict[int, Timed] = {}
        """By input, its last message that gave a reading."""
        self._first_pose: Reading | None = None
        """A pose that was set before any reading."""
        self._on_settled: Settled | None = None
        self._tabulated = False
        start: dict[str, dict[str, float]] = {}
        for name, value in zip(settings["initial.names"], settings["initial.values"], strict=True):
            start.setdefault(name.partition(".")[0], {})[name.partition(".")[2]] = value
        try:
            self.restore(start)
        except ValueError as error:
            raise InputError(f"parameter initial.names or initial.values: {error}") from None

    @property
    def filter(self) -> Filter:
        """The filter after every reading."""
        return self._timeline.filter

    def status(self, index: int) -> list[SourceStatus]:
        """Return the status of each of an input's sources."""
        return self._timeline.status(index)

    def add(self, index: int, measured: Measured, received: int | None = None) -> list[Reading]:
        """Take one message's content, and return the readings that now go to the filter."""
        return self.fuse(self.admit(index, measured, received))

    def admit(self, index: int, measured: Measured, received: int | None) -> Admitted:
        """Do the first half of `add`: return the messages that the clocks now let through."""
        self.received[index] += 1
        return self.clock.admit(index, measured.stamp, measured, received)

    def fuse(self, admitted: Admitted) -> list[Reading]:
        """Do the second half of `add`."""
        found = []
        for item in admitted:
            if isinstance(item, Timed):
                found += self._take(item)
            else:
                self._follow_break(item)
        return found

    def set_pose(self, pose: Transform, variances: Sequence[float] = (0.0,) * 6) -> None:
        """Set the pose, in the world frame, just after the newest stamp."""
        pose, flat = self._in_plane(pose), self.settings["two_d_mode"]
        stated = tuple(
            min(v, most) if 0 < v < math.inf and not (flat and k in (Z, TILT_X, TILT_Y)) else 0.0
            for k, (v, most) in enumerate(zip(variances, _MOST_VARIANCES, strict=True))
        )
        reading = Reading(0, MAX_SENSORS, Kind.SET_POSE, (*pose.shift, *pose.turn), stated)
        if self.newest is None:
            self._start(pose)
            self._first_pose = reading if any(stated) else None
            return
        for reader in self.readers:
            reader.restart(pose)
        self.newest += 1
        self._timeline.add(reading._replace(stamp=self.newest))

    def estimate(self, stamp: int) -> Pose | None:
        """Return the pose at the newest stamp or a later one, once there is any."""
        if self.newest is None:
            return None
        pose = self._timeline.estimate(stamp)
        if math.isfinite(sum(pose.transform.shift) + sum(pose.twist) + pose.covariance.trace()):
            self._last_finite_pose = pose.transform
            return pose
        self.events["breakdown"] += 1
        self._start_over(self._last_finite_pose)
        return None

    def restart(self, pose: Transform | None = None) -> None:
        """Start over at a pose, or else at the initial state, with what was learned."""
        self.clock.clear()
        self._start_over(pose)

    def reset(self) -> None:
        """Forget the pose and what was learned."""
        self.restore({})

    def take_as_table(self) -> None:
        """Take the inputs to be rows of a table. See `Setup.tabulated`."""
        self._tabulated = self.filter.setup.tabulated = True

    def follow_settled(self, follower: Settled) -> None:
        """Pass on each stamp's readings once they are final, and no readings when a filter ends."""
        self._on_settled = follower
        self._timeline.on_settled = partial(follower, self.filter.setup)

    def catch_up(self) -> None:
        """See `Timeline.catch_up`."""
        self._timeline.catch_up()

    def settle(self) -> None:
        """End the current filter for the follower, with all its readings."""
        if self._on_settled:
            self._timeline.close()
            self._on_settled(self.filter.setup, [])

    def apply_settings(self) -> None:
        """Take up the settings that may change at run time."""
        self.filter.setup.frozen = self.settings["adaptation.frozen"]

    def counts(self) -> Counter[str]:
        """Return how often each irregularity has happened."""
        return self.events + self.filter.event_counts()

    @property
    def signature(self) -> dict[str, object]:
        """See `store.Learning`."""
        return {"fusion": {i.name: sorted(i.variables) for i in self.inputs}}

    def stored(self) -> dict[str, dict[str, float]]:
        """See `store.Learning`."""
        found = {}
        for index, source in enumerate(self.inputs):
            learned = self.filter.learned(index).items()
            plausible = {name: value for name, value in learned if figures.is_stored(name, value)}
            if values := self._known.get(source.name, {}) | plausible:
                found[source.name] = values
        return found

    def restore(self, channels: dict[str, Any]) -> None:
        """See `store.Learning`."""
        self._known = figures.checked(channels, [source.name for source in self.inputs])
        self.clock.clear()
        self._start()

    def _mount(self, index: int, measured: Measured) -> Transform | None:
        """Return an input's mount: from its parameter if that is set, and else from TF."""
        if angles := self.inputs[index].mount:
            return Transform(turn=rotation.from_angles(*angles))
        return self.place.mount(measured.child, measured.stamp)

    def _start_over(self, pose: Transform | None, forgotten: str = "") -> None:
        """Start a new filter, with the counts and with what was learned of all inputs but one."""
        self.events.update(self.filter.event_counts())
        self._known = {name: found for name, found in self.stored().items() if name != forgotten}
        self._start(pose, self.filter.situation().awaits_fix)

    def _start_over_in_place(self, forgotten: str = "") -> None:
        pose = self.estimate(0)
        self._start_over(pose.transform if pose else self._last_finite_pose, forgotten)

    def _in_plane(self, pose: Transform) -> Transform:
        if not self.settings["two_d_mode"]:
            return pose
        (x, y, _), (_, _, yaw) = pose.shift, rotation.to_angles(pose.turn)
        return Transform((x, y, 0.0), rotation.from_angles(0.0, 0.0, yaw))

    def _start(self, pose: Transform | None = None, is_guess: bool = False) -> None:
        """Start a filter. With `is_guess`, the pose is not known in the map."""
        settings, place, flat = self.settings, self.place, self.settings["two_d_mode"]
        state: Any = initial_state(settings)
        start = pose or self._in_plane(
            Transform(state[_POSITION], rotation.from_angles(*state[_ANGLES]))
        )
        twist = tuple(v * (not flat or k in (VX, VY, WZ)) for k, v in enumerate(state[_TWIST]))
        known = {k: self._known.get(source.name, {}) for k, source in enumerate(self.inputs)}
        frozen, continuous = settings["adaptation.frozen"], place.world == place.odom
        locates = any(source.locates for source in self.inputs)
        awaits_fix = is_guess or (locates and not (continuous or pose or any(start.shift)))
        setup = Setup(
            flat,
            continuous,
            start,
            twist,
            known,
            frozen,
            self.constants,
            awaits_fix,
            self._tabulated,
        )
        self.settle()
        self._timeline = Timeline(Filter(setup), self.time_limits.longest_delay)
        if self._on_settled:
            self.follow_settled(self._on_settled)
        self.newest, self.heard, self._first_pose = None, {}, None
        self.readers = [
            InputReader(k, self.inputs, place, flat, self.events) for k in range(len(self.inputs))
        ]
        for reader in self.readers:
            reader.restart(start)
        self.starts, self._last_finite_pose = self.starts + 1, start

    def _follow_break(self, kind: Break) -> None:
        self._waiting = [[] for _ in self.inputs]
        self.place.frames.forget_moving()
        if kind is Break.RESET:
            self._start_over(None)
        else:
            self._start_over_in_place()

    def _take(self, message: Timed) -> list[Reading]:
        """Fuse a message and those that have waited for its mount, or let it wait too."""
        index, measured = message.sensor, message.content
        mount, waiting = self._mount(index, measured), self._waiting[index]
        waiting.append(message)
        if mount is None and index not in self._unmounted:
            waited = abs(message.stamp - waiting[0].stamp) / 1e9
            if waited < self.place.mount_timeout and len(waiting) < _MOST_WAITING:
                self.readers[index].await_mount(measured.child)
                return []
            self._unmounted.add(index)
        elif mount is not None and index in self._unmounted:
            self._unmounted.remove(index)
            if math.hypot(*rotation.log(mount.turn)) > self.constants.remount_angle:
                # The input has been fused with a wrong rotation.
                self._start_over_in_place(forgotten=self.inputs[index].name)
        self._waiting[index], found = [], []
        for item in waiting:
            found += self._add_readings(item, mount)
        return found

    def _add_readings(self, message: Timed, mount: Transform | None) -> list[Reading]:
        """Convert a message, give its readings to the timeline, and return them."""
        stamp, index, measured, _, delay = message
        if stamp != measured.stamp:
            measured = measured._replace(stamp=stamp)
        if not (readings := self.readers[index].convert(measured, mount)):
            # A differential input's first message gives nothing.
            self.events["empty_message"] += self.received[index] > 1
            return []
        if delay > _NEGLIGIBLE_DELAY:
            readings = [reading._replace(delay=delay / 1e9) for reading in readings]
        if self.newest is None and self._first_pose:
            self._timeline.add(self._first_pose._replace(stamp=stamp - 1))
        self.heard[index] = message
        if not all(map(self._timeline.add, readings)):
            self.events["late_stamp"] += 1
            return []
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
        return readings
