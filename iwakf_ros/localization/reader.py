"""Converts one input's messages to readings, in the robot's and the world's axes."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress

from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.readings import ANGULAR, FORCE, LINEAR, Kind, Quantity, Reading
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import IDENTITY, Transform
from iwakf_ros.geometry.rotation import Vector, cross, minus, plus, times
from iwakf_ros.localization.contents import NOTHING, Measured
from iwakf_ros.localization.conversions import CONVERSIONS
from iwakf_ros.localization.place import FARTHEST, Place
from iwakf_ros.localization.problems import MissingLink, Problem, ProblemKind
from iwakf_ros.localization.selection import RATES, RateSelection, VarianceScreen
from iwakf_ros.localization.settings import KINDS, VARIABLES, Input, config_line

# In SI units. A larger speed, turn rate or acceleration is a driver's fault.
_MAX_RATE = 1e3
# A smaller one is zero. The rolling mean of diff_drive_controller leaves such a residue at rest.
_MIN_RATE = 1e-12
# Seconds. Poses that are further apart are not differenced.
_MAX_DIFFERENCE_SPAN = 15.0
# The number of messages over which an accelerometer's magnitude is averaged.
_MAGNITUDE_MEMORY = 1000
# The least cosine between the robot's vertical and an axis that counts as upright.
_UPRIGHT = 0.99

# Indices into `VARIABLES`. The rate of pose variable k is variable k + _POSE_SIZE.
_POSE_SIZE = 6
_X, _Y, _Z, _ROLL, _PITCH, _YAW = range(_POSE_SIZE)
_POSITION, _ANGLES, _TILT = slice(_X, _Z + 1), slice(_ROLL, _YAW + 1), slice(_ROLL, _PITCH + 1)
_POSE, _RATES = slice(_POSE_SIZE), slice(_POSE_SIZE, None)


class InputReader:
    """Applies one input's choice of variables, its mount, and its differential or relative mode."""

    def __init__(
        self, index: int, inputs: list[Input], place: Place, flat: bool, events: Counter[str]
    ) -> None:
        self.index, self.source = index, inputs[index]
        self.problem: Problem | None = None
        """Why its last message was not used as configured, if it was not."""
        self._place, self._flat, self._events = place, flat, events

        source = self.source
        self._selected = [k for k, name in enumerate(VARIABLES) if name in source.variables]
        flying = not flat and any("az" in i.variables for i in inputs)
        flying &= not any(i.rolls for i in inputs)
        if flying and source.kind == "gps" and not any("z" in i.variables for i in inputs):
            self._selected.append(_Z)  # An accelerometer alone cannot hold the height.
        self._pose_selected = [k in self._selected for k in range(_POSE_SIZE)]
        gyro = Kind.FLYING_GYRO if flying else Kind.GYRO
        self._speed_kind = Kind.VELOCITY if source.kind == "twist" else Kind.SPEED
        self._turn_kind = gyro if source.kind == "imu" else Kind.TURN_RATE

        self._selection = RateSelection(source.variables, IDENTITY.turn, flat)
        self._screen, self._accelerometer = VarianceScreen(), _Accelerometer()
        # In relative mode: the robot's pose at the first message, and the origin that implies.
        self._start = IDENTITY
        self._relative_origin: Transform | None = None
        # In differential mode: the last stamp and pose.
        self._previous: tuple[int, Transform] | None = None

    @property
    def selected_rates(self) -> list[Quantity]:
        """The rates that each of its messages should give."""
        selection = self._selection
        selected = selection.has_speed, selection.has_turn_rate, selection.has_force
        quantities = Quantity.SPEED, Quantity.TURN_RATE, Quantity.ACCELERATION
        return list(compress(quantities, selected))

    def restart(self, pose: Transform) -> None:
        """In relative mode, take the next message to be from this pose of the robot."""
        self._start, self._relative_origin = pose, None

    def await_mount(self, frame: str) -> None:
        """Record that its messages are being held until TF has the mount of a frame."""
        text = f"waiting: TF has no {frame} yet"
        self.problem = Problem(ProblemKind.SETUP, text, MissingLink.MOUNT_AWAITED)

    def convert(self, measured: Measured, mount: Transform | None) -> list[Reading]:
        """Return the readings for the selected and valid values of a message."""
        self.problem = None
        if mount is None:
            text = f"TF has no {self._place.base} to {measured.child}, so they count as one"
            self.problem = Problem(ProblemKind.SETUP, text, MissingLink.MOUNT_ASSUMED)
        mount = mount or IDENTITY
        if kind := KINDS[self.source.kind].reading_kind:
            return self._single_quantity(measured, kind, mount)
        if measured.quantity:
            measured = self._place.located(measured)
        pose = *measured.position, *measured.angles
        rates = *measured.linear, *measured.angular, *measured.force
        values = [value if abs(value) < FARTHEST else math.nan for value in pose]
        values += [v if _MIN_RATE < abs(v) < _MAX_RATE else _out_of_range(v) for v in rates]
        variances = self._screen.screen(values, measured.variances, self._selected)
        if self._screen.lost:
            self._events["source_lost"] += 1
        found = self._rates(measured.stamp, values[_RATES], variances[_RATES], mount)
        if any(self._pose_selected):
            found += self._poses(measured, values[_POSE], variances[_POSE], mount)
        return [reading for reading in found if not all(map(math.isnan, reading.value))]

    def _single_quantity(self, measured: Measured, kind: Kind, mount: Transform) -> list[Reading]:
        """Convert a magnetic field or a pressure."""
        value = measured.quantity
        value = self._field_in_robot_axes(value, mount) if len(value) == 3 else value
        raw = Reading(measured.stamp, self.index, kind, value, measured.variances, _arm(mount))
        usable = math.hypot(*value) < FARTHEST and (
            KINDS[self.source.kind].planar or not self._flat
        )
        return CONVERSIONS[kind](raw) if usable else []

    def _field_in_robot_axes(self, field: Sequence[float], mount: Transform) -> Vector:
        """Rotate a magnetic field. A sensor of two axes gives a heading if the third is upright."""
        missing = [float(math.isnan(value)) for value in field]
        if sum(missing) == 1:
            if abs(rotation.rotate(mount.turn, missing)[_Z]) > _UPRIGHT:
                field = _zero_filled(field)
            else:
                text = "ignored: its field lacks a horizontal axis"
                self.problem = Problem(ProblemKind.SETUP, text)
        return rotation.rotate(mount.turn, field)

    def _rates(
        self, stamp: int, values: list[float], variances: list[float], mount: Transform
    ) -> list[Reading]:
        """Convert the nine rates, which are in the sensor's axes."""
        if mount.turn != self._selection.turn:
            self._selection = RateSelection(self.source.variables, mount.turn, self._flat)
        selection = self._selection
        if selection.corrected:
            corrected = [*self.source.variables.difference(RATES), *selection.corrected]
            self.problem = Problem(
                ProblemKind.SETUP,
                "its selection fits only the robot's axes, and is taken so. In its own it is "
                + config_line(self.source.name, corrected),
            )

        found, index, arm, turn_rate = [], self.index, _arm(mount), NOTHING
        if selection.has_speed:
            speed, stated = selection.apply(LINEAR, values, variances)
            found.append(Reading(stamp, index, self._speed_kind, speed, stated, arm))
        if selection.has_turn_rate:
            turn_rate, stated = selection.apply(ANGULAR, values, variances)
            found.append(Reading(stamp, index, self._turn_kind, turn_rate, stated, arm))
        if selection.has_force:
            force, stated = selection.apply(FORCE, values, variances)
            weightless = self._accelerometer.is_weightless(_zero_filled(values[FORCE]))
            if arm is not None:
                force = self._accelerometer.at_origin(stamp, force, _zero_filled(turn_rate), arm)
            kind = Kind.ACCELEROMETER
            found.append(Reading(stamp, index, kind, force, stated, arm, weightless=weightless))
        return found

    def _poses(
        self, measured: Measured, values: list[float], variances: list[float], mount: Transform
    ) -> list[Reading]:
        """Convert the six pose variables, to absolute readings or to differences."""
        source, place, stamp = self.source, self._place, measured.stamp
        valid = [not math.isnan(value) for value in values]
        if self._pose_selected[_YAW] and not valid[_YAW] and valid[_X]:
            self._events["bad_quaternion"] += 1
            if not any(values[_POSITION]):
                return []  # A pose of zeros means that the source is lost.
        used = [wanted and given for wanted, given in zip(self._pose_selected, valid, strict=True)]
        if not any(used):
            return []
        attitude = rotation.from_angles(*_zero_filled(values[_ANGLES]))
        pose, arm = Transform(_zero_filled(values[_POSITION]), attitude), None
        earth_fixed = source.kind in ("imu", "gps")
        if mount is not IDENTITY and (earth_fixed or source.use_child_frame):
            # Without an orientation, the lever arm is left for the filter to remove.
            pose, arm = (pose.then(mount.inverse()), None) if valid[_YAW] else (pose, _arm(mount))
        # If this node publishes map to odom, a pose in the odom frame only measures motion.
        if source.differential or (not earth_fixed and measured.frame == place.odom != place.world):
            return self._differences(stamp, pose, used, valid[_YAW], arm)
        if source.relative:
            self._relative_origin = self._relative_origin or self._start.then(pose.inverse())
            pose = self._relative_origin.then(pose)
        origin = IDENTITY if earth_fixed else place.origin(measured.frame, stamp)
        if origin is None:
            text = f"its pose is ignored, since TF has no {place.world} to {measured.frame}"
            self.problem = Problem(ProblemKind.SETUP, text, MissingLink.POSE_IGNORED)
            return []
        pose = pose if origin is IDENTITY else origin.then(pose)
        return self._absolute(measured, pose, used, variances, arm)

    def _absolute(
        self,
        measured: Measured,
        pose: Transform,
        used: list[bool],
        variances: list[float],
        arm: Vector | None,
    ) -> list[Reading]:
        """Split a pose in the world into position, height, tilt and heading."""
        source, stamp, index = self.source, measured.stamp, self.index
        values = *pose.shift, *rotation.to_angles(pose.turn)
        x, y, z, roll, pitch, yaw = (
            value if use else math.nan for value, use in zip(values, used, strict=True)
        )
        if any(self._pose_selected[k] and not used[k] for k in (_X, _Y)):
            x = y = math.nan  # If one coordinate is invalid, the other is not trusted either.
        # navsat_transform_node's fixes come as Odometry without a child frame or a heading.
        relayed = source.kind == "odom" and not measured.child and not self._pose_selected[_YAW]
        is_satellite = source.kind == "gps" or (relayed and measured.frame)
        fix_kind = Kind.SATELLITE if is_satellite else Kind.POSITION
        height_kind = Kind.SATELLITE_HEIGHT if is_satellite else Kind.HEIGHT
        stated = tuple(variances[_POSITION])
        found = [
            Reading(stamp, index, fix_kind, (x, y, math.nan), stated, arm),
            Reading(stamp, index, height_kind, (math.nan, math.nan, z), stated, arm),
            Reading(stamp, index, Kind.TILT, (roll, pitch), tuple(variances[_TILT])),
        ]
        if not math.isnan(yaw):
            # The direction in the robot that is level and has this azimuth exists at any pitch.
            direction = (1.0, 0.0, 0.0)
            if not (math.isnan(roll) or math.isnan(pitch)):
                level_to_body = rotation.inverse(rotation.from_angles(roll, pitch, 0))
                direction = rotation.rotate(level_to_body, direction)
            kind = Kind.COMPASS if source.kind == "imu" else Kind.HEADING
            found.append(Reading(stamp, index, kind, (yaw, *direction), (variances[_YAW],)))
        return found

    def _differences(
        self, stamp: int, pose: Transform, used: list[bool], oriented: bool, arm: Vector | None
    ) -> list[Reading]:
        """Return the twist whose arc leads from the previous pose to this one."""
        previous = self._previous
        if previous is not None and -_MAX_DIFFERENCE_SPAN < (stamp - previous[0]) / 1e9 <= 0:
            return []
        self._previous = stamp, pose
        if previous is None or not 0 < (dt := (stamp - previous[0]) / 1e9) < _MAX_DIFFERENCE_SPAN:
            return []
        motion = previous[1].inverse().then(pose)
        angle = rotation.log(motion.turn)
        half = math.hypot(*angle) / 2
        chord = rotation.rotate(rotation.exp(times(angle, -0.5)), motion.shift)
        twist = *times(chord, (half / math.sin(half) if half else 1.0) / dt), *times(angle, 1 / dt)
        # A rate that the message also gives directly is not counted twice.
        rates = tuple(
            rate
            if used[k] and k + _POSE_SIZE not in self._selected and abs(rate) < _MAX_RATE
            else math.nan
            for k, rate in enumerate(twist)
        )
        index, in_world = self.index, not oriented
        return [
            Reading(stamp, index, Kind.SPEED, rates[LINEAR], arm=arm, span=dt, in_world=in_world),
            Reading(stamp, index, self._turn_kind, rates[ANGULAR], span=dt),
        ]


class _Accelerometer:
    """Removes an accelerometer's lever arm, and detects whether its readings include gravity."""

    def __init__(self) -> None:
        self._previous: tuple[int, Vector] | None = None
        """The last stamp and turn rate."""
        self._mean_magnitude, self._count = 0.0, 0

    def is_weightless(self, force: Vector) -> bool:
        """Take a reading, and return whether the readings so far lack gravity."""
        # The magnitude is more reliable than a parameter that says whether gravity was removed.
        if magnitude := math.hypot(*force):
            self._count += self._count < _MAGNITUDE_MEMORY
            self._mean_magnitude += (magnitude - self._mean_magnitude) / self._count
        return self._mean_magnitude < CONSTANTS.gravity / 2

    def at_origin(self, stamp: int, force: Vector, turn_rate: Vector, arm: Vector) -> Vector:
        """Return the specific force at the robot's origin."""
        previous, self._previous = self._previous, (stamp, turn_rate)
        if previous is None or stamp <= previous[0]:
            return force
        # f = f_sensor - ω × (ω × arm) - dω/dt × arm
        change = times(minus(turn_rate, previous[1]), 1e9 / (stamp - previous[0]))
        return minus(force, plus(cross(turn_rate, cross(turn_rate, arm)), cross(change, arm)))


def _out_of_range(rate: float) -> float:
    return 0.0 if abs(rate) <= _MIN_RATE else math.nan


def _arm(mount: Transform) -> Vector | None:
    return mount.shift if any(mount.shift) else None


def _zero_filled(values: Sequence[float]) -> Vector:
    """Return a vector with zeros in place of NaNs."""
    x, y, z = values
    return 0.0 if math.isnan(x) else x, 0.0 if math.isnan(y) else y, 0.0 if math.isnan(z) else z
