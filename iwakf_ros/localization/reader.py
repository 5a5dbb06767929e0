"""One input's messages to readings, in the robot's and the world's axes."""

import math
from collections import Counter
from typing import Any

from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.heading import Compass, Heading
from iwakf_ros.fusion.sensors.position import Height, Position, Satellite
from iwakf_ros.fusion.sensors.tilt import Tilt
from iwakf_ros.fusion.sensors.velocity import Velocity
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import IDENTITY, Transform
from iwakf_ros.geometry.rotation import Vector, cross, minus, plus, times
from iwakf_ros.localization.contents import NOTHING, Measured
from iwakf_ros.localization.place import FARTHEST, Place
from iwakf_ros.localization.selection import RATES, Axes, Statements
from iwakf_ros.localization.settings import KINDS, VARIABLES, Input, config_line

# In SI units. A faster rate is a driver's fault.
_FASTEST = 1e3
# Seconds. Poses further apart than this give no speed.
_LONGEST_DIFFERENCE = 15.0
# Messages over which an accelerometer's size shows whether it feels gravity.
_WEIGHED = 1000


class InputReader:
    """Applies one input's choice of variables, its mount, and its differential or relative mode."""

    def __init__(
        self, index: int, inputs: list[Input], place: Place, flat: bool, events: Counter[str]
    ) -> None:
        self.index, self.source = index, inputs[index]
        self._place, self._flat, self._events = place, flat, events
        source, self.problem = self.source, ""
        """Why it is not used as configured, if it is not."""
        self.anchor = IDENTITY
        """Where the robot is at the first pose of a relative input."""
        self._selected = [k for k, name in enumerate(VARIABLES) if name in source.variables]
        flying = not flat and any("az" in i.variables for i in inputs)
        flying &= not any(i.rolls for i in inputs)
        if flying and source.kind == "gps" and not any("z" in i.variables for i in inputs):
            self._selected.append(2)  # an accelerometer cannot keep the height alone
        self._posed = [k in self._selected for k in range(6)]
        gyro = "flying_gyro" if flying else "gyro"
        self._kinds = (
            Velocity if source.kind == "twist" else "speed",
            gyro if source.kind == "imu" else "turn",
            "accelerometer",
        )
        self._axes, self._statements = Axes(source.variables, IDENTITY.turn, flat), Statements()
        self._first: Transform | None = None
        self._previous: tuple[int, Transform] | None = None
        self._spin: tuple[int, Vector] | None = None
        self._weight, self._weighed = 0.0, 0

    def restart(self, anchor: Transform) -> None:
        """Take the next pose as the first, with the robot at this place."""
        self.anchor, self._first = anchor, None

    def convert(self, measured: Measured, mount: Transform | None) -> list[Reading]:
        """Return the readings that are left of a message."""
        self.problem = ""
        if mount is None:
            self.problem = f"TF has no {self._place.base} to {measured.child}, so they count as one"
        mount = mount or IDENTITY
        if aid := KINDS[self.source.kind].aid:
            value = measured.quantity
            value = rotation.rotate(mount.turn, value) if len(value) == 3 else value
            raw = Reading(measured.stamp, self.index, aid, value, measured.variances, _arm(mount))
            usable = math.hypot(*value) < FARTHEST and (aid.planar or not self._flat)
            return aid.readings(raw) if usable else []
        if measured.quantity:
            measured = self._place.located(measured)
        values = [
            value if abs(value) < (FARTHEST if k < 2 else _FASTEST) else math.nan
            for k, vector in enumerate(measured[1:6])
            for value in vector
        ]
        variances = self._statements.screen(values, measured.variances, self._selected)
        self._events["source_lost"] += self._statements.lost
        found = self._rates(measured.stamp, values[6:], variances[6:], mount)
        if any(self._posed):
            found += self._poses(measured, values[:6], variances[:6], mount)
        return [reading for reading in found if any(v == v for v in reading.value)]

    def _rates(
        self, stamp: int, values: list[float], variances: list[float], mount: Transform
    ) -> list[Reading]:
        if mount.turn != self._axes.turn:
            self._axes = Axes(self.source.variables, mount.turn, self._flat)
        if self._axes.meant:
            meant = [*self.source.variables.difference(RATES), *self._axes.meant]
            self.problem = (
                "its selection fits only the robot's axes, and is taken so. In its own it is "
                + config_line(self.source.name, meant)
            )
        found: list[Reading] = []
        for group, kind in enumerate(self._kinds):
            if self._axes.given[group]:
                part = slice(3 * group, 3 * group + 3)
                value, stated = self._axes.apply(group, values[part], variances[part])
                found.append(Reading(stamp, self.index, kind, value, stated, _arm(mount)))
        if self._axes.given[2]:
            spin = _filled(found[-2].value if self._axes.given[1] else NOTHING)
            found[-1] = self._acceleration(found[-1], spin, math.hypot(*_filled(values[6:])))
        return found

    def _acceleration(self, reading: Reading, spin: Vector, size: float) -> Reading:
        """Return that of the robot's origin. Its size tells of gravity better than a file does."""
        if size:
            self._weighed = min(self._weighed + 1, _WEIGHED)
            self._weight += (size - self._weight) / self._weighed
        value, before, self._spin = reading.value, self._spin, (reading.stamp, spin)
        if reading.arm is not None and before is not None and reading.stamp > before[0]:
            change = times(minus(spin, before[1]), 1e9 / (reading.stamp - before[0]))
            swing = plus(cross(spin, cross(spin, reading.arm)), cross(change, reading.arm))
            value = minus(value, swing)
        return reading._replace(value=value, weightless=self._weight < CONSTANTS.gravity / 2)

    def _poses(
        self, measured: Measured, values: list[float], variances: list[float], mount: Transform
    ) -> list[Reading]:
        source, place, stamp = self.source, self._place, measured.stamp
        has = [value == value for value in values]
        if self._posed[5] and not has[5] and has[0]:
            self._events["bad_quaternion"] += 1
            if not any(values[:3]):
                return []  # a null pose: its source is lost
        if not any(wanted and given for wanted, given in zip(self._posed, has, strict=True)):
            return []
        pose = Transform(_filled(values[:3]), rotation.from_angles(*_filled(values[3:])))
        arm = None
        if mount is not IDENTITY and (source.kind in ("imu", "gps") or source.use_child_frame):
            pose, arm = (pose.then(mount.inverse()), None) if has[5] else (pose, _arm(mount))
        fixed = source.kind in ("imu", "gps")
        # Where this node places odom, a pose in that frame can tell only of the motion.
        if source.differential or (not fixed and measured.frame == place.odom != place.world):
            return self._differences(stamp, pose, has, arm)
        if source.relative:
            self._first = self._first or self.anchor.then(pose.inverse())
            pose = self._first.then(pose)
        if (origin := IDENTITY if fixed else place.origin(measured.frame, stamp)) is None:
            self.problem = f"its pose is ignored, since TF has no {place.world} to {measured.frame}"
            return []
        pose = pose if origin is IDENTITY else origin.then(pose)
        x, y, z, roll, pitch, yaw = (
            value if wanted and given else math.nan
            for value, wanted, given in zip(
                (*pose.shift, *rotation.to_angles(pose.turn)), self._posed, has, strict=True
            )
        )
        # navsat_transform_node's fixes come as Odometry without a child frame or a heading.
        relayed = source.kind == "odom" and not measured.child and not self._posed[5]
        located = Satellite if source.kind == "gps" or (relayed and measured.frame) else Position
        if any(self._posed[k] and not has[k] for k in (0, 1)):
            x = y = math.nan  # half a position is a broken one
        placed, index = tuple(variances[:3]), self.index
        found = [
            Reading(stamp, index, located, (x, y, math.nan), placed, arm),
            Reading(stamp, index, Height, (math.nan, math.nan, z), placed, arm),
            Reading(stamp, index, Tilt, (roll, pitch), tuple(variances[3:5])),
        ]
        if yaw == yaw:
            # The robot's direction that is level and points that way, which exists at any pitch.
            ahead = (1.0, 0.0, 0.0)
            if roll == roll and pitch == pitch:
                ahead = rotation.rotate(
                    rotation.inverse(rotation.from_angles(roll, pitch, 0)), ahead
                )
            kind = Compass if source.kind == "imu" else Heading
            found.append(Reading(stamp, index, kind, (yaw, *ahead), (variances[5],)))
        return found

    def _differences(
        self, stamp: int, pose: Transform, has: list[bool], arm: Vector | None
    ) -> list[Reading]:
        before = self._previous
        if before is not None and -_LONGEST_DIFFERENCE < (stamp - before[0]) / 1e9 <= 0:
            return []
        self._previous = stamp, pose
        if before is None or not 0 < (dt := (stamp - before[0]) / 1e9) < _LONGEST_DIFFERENCE:
            return []
        # The twist whose arc leads from the one pose to the other.
        step = before[1].inverse().then(pose)
        turn = rotation.log(step.turn)
        half = math.hypot(*turn) / 2
        chord = rotation.rotate(rotation.exp(times(turn, -0.5)), step.shift)
        twist = *times(chord, (half / math.sin(half) if half else 1.0) / dt), *times(turn, 1 / dt)
        rates = tuple(
            rate
            if self._posed[k] and has[k] and k + 6 not in self._selected and abs(rate) < _FASTEST
            else math.nan
            for k, rate in enumerate(twist)
        )
        speed = Reading(stamp, self.index, "speed", rates[:3], arm=arm, span=dt)
        spin = Reading(stamp, self.index, self._kinds[1], rates[3:], span=dt)
        return [speed._replace(in_world=not has[5]), spin]


def _arm(mount: Transform) -> Vector | None:
    return mount.shift if any(mount.shift) else None


def _filled(values: Any) -> Vector:
    x, y, z = values
    return x if x == x else 0.0, y if y == y else 0.0, z if z == z else 0.0
