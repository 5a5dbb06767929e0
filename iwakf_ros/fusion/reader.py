"""One input's messages to readings, in the robot's and the world's frames."""

import math
from collections import Counter
from typing import Any, NamedTuple

from iwakf_ros.fusion.frames import IDENTITY, Frames, Transform
from iwakf_ros.fusion.geodesy import east_north
from iwakf_ros.fusion.inputs import Fix, Reading
from iwakf_ros.fusion.settings import TYPES, Input, world_frame
from iwakf_ros.messages.reader import MessageReader, all_channels, stamp_of
from iwakf_ros.settings import Settings
from iwakf_ros.stream import rotation

Vector = rotation.Vector
NOTHING = (math.nan,) * 3
# Metres, or per second. Anything larger is a driver's fault, and would ruin the arithmetic.
_FARTHEST, _FASTEST = 1e9, 1e3
# Seconds. Poses further apart than this give no speed.
_LONGEST_DIFFERENCE = 2.0


class Measured(NamedTuple):
    """A message's content in its own frames, with NaN for what it lacks."""

    stamp: int
    position: Vector = NOTHING
    angles: Vector = NOTHING
    linear: Vector = NOTHING
    angular: Vector = NOTHING
    variance: float = 0.0
    """Of the position."""
    frame: str = ""
    child: str = ""


class Place:
    """What all inputs share: the frames, and the origin of the fixes."""

    def __init__(self, settings: Settings) -> None:
        self.frames = Frames()
        self.world, self.base = world_frame(settings), settings["base_link_frame"]
        self.odom: str = settings["odom_frame"]
        self.datum: tuple[float, float] | None = settings["datum"][:2] or None


class InputReader:
    """Applies one input's choice of variables, its mount, and its differential or relative mode."""

    def __init__(self, index: int, source: Input, place: Place, events: Counter[str]) -> None:
        self.index, self.source, self._place, self._events = index, source, place, events
        self.sensor = source.sensor()
        self.problem = ""
        """Why it is not used as configured, if it is not."""
        self.tilt: dict[str, float] = {}
        """The height, roll and pitch that it last gave, of those it is configured for."""
        self._posed = bool(source.variables & {"x", "y", "z", "roll", "pitch", "yaw"})
        self._messages: dict[str, MessageReader] = {}
        self._first: Transform | None = None
        self._previous: tuple[int, Transform] | None = None
        self._usual_variance = 0.0

    def unpack(self, message: Any, received: int, type_name: str = "") -> Measured:
        """Return what a message says."""
        stamp, frame = stamp_of(message) or received, message.header.frame_id.lstrip("/")
        self._events["zero_stamp"] += not stamp_of(message)
        if self.source.kind == "gps":
            return self._unpack_fix(message, stamp, frame)
        type_name = type_name or TYPES[self.source.kind]
        if type_name not in self._messages:
            skipped = ("linear_acceleration", *(() if self._posed else ("position", "orientation")))
            names = tuple(n for n in all_channels(type_name) if not n.startswith(skipped))
            chosen = {"measurement.channels": names, "measurement.field": "auto"}
            self._messages[type_name] = MessageReader(type_name, chosen, self._events)
        sample = self._messages[type_name].read(message, received)
        groups: dict[str, list[float]] = {}
        for name, value in zip(sample.names, sample.values, strict=True):
            groups.setdefault(name.partition(".")[0].removesuffix("_velocity"), []).append(value)
        variance = sum((sample.variances or [])[:2]) / 2 if "position" in groups else 0.0
        vectors: Any = (
            groups.get(key, NOTHING) for key in ("position", "orientation", "linear", "angular")
        )
        child = getattr(message, "child_frame_id", frame if self.source.kind != "pose" else "")
        return Measured._make((stamp, *vectors, variance, frame, child.lstrip("/")))

    def convert(self, measured: Measured) -> Reading | None:
        """Return the reading, unless nothing usable is left of the message."""
        self.problem, sensor, variables = "", self.sensor, self.source.variables
        mount = self._mount(measured.child)
        twist = self._twist(measured, mount)
        fix = heading = None
        if self._posed and (pose := self._pose(measured, mount)) is not None:
            placed, turned = (
                abs(sum(measured.position[:2])) < _FARTHEST,
                measured.angles[2] == measured.angles[2],
            )
            if self.source.differential:
                change = self._difference(measured.stamp, pose, placed, turned)
                own = [variable in variables for variable in ("vx", "vy", "vyaw")]
                twist = [twist[k] if own[k] else change[k] for k in range(3)]
            angles = rotation.to_angles(pose.turn) if turned else NOTHING
            if sensor.position and placed:
                arm = complex(*mount.shift[:2]) if self.source.kind == "gps" else 0j
                fix = Fix(complex(*pose.shift[:2]), self._excess(measured.variance), arm)
            heading = angles[2] if sensor.heading and turned else None
            levels = zip(
                ("z", "roll", "pitch"),
                (pose.shift[2] + 0 * measured.position[2], *angles),
                strict=False,
            )
            self.tilt = {name: v for name, v in levels if name in variables and abs(v) < _FARTHEST}
        moved = any(twist[axis] == twist[axis] for axis in sensor.rates)
        if not moved and fix is None and heading is None:
            return None
        return Reading(measured.stamp, self.index, (twist[0], twist[1], twist[2]), fix, heading)

    def _unpack_fix(self, message: Any, stamp: int, frame: str) -> Measured:
        place = self._place
        where = float(message.latitude), float(message.longitude)
        if message.status.status < 0 or not (
            abs(where[0]) <= 90 and abs(where[1]) <= 360 and any(where)
        ):
            self._events["source_lost"] += 1
            return Measured(stamp, child=frame)
        place.datum = place.datum or where
        at, stated = east_north(place.datum, *where), message.position_covariance
        variance = float(stated[0] + stated[4]) / 2
        return Measured(
            stamp, (at.real, at.imag, float(message.altitude)), variance=variance, child=frame
        )

    def _mount(self, frame: str) -> Transform:
        base = self._place.base
        if frame in ("", base):
            return IDENTITY
        if (mount := self._place.frames.latest(base, frame)) is None:
            self.problem = f"TF has no {base} to {frame}, so they are taken as one"
        return mount or IDENTITY

    def _twist(self, measured: Measured, mount: Transform) -> list[float]:
        (forward, sideways, _), turn = measured.linear, measured.angular[2]
        if mount is not IDENTITY:
            # An axis that the message leaves unknown must not spoil the others.
            linear, angular = (
                [v if v == v else 0.0 for v in part] for part in (measured.linear, measured.angular)
            )
            x, y, _ = rotation.rotate(mount.turn, linear)
            spin = rotation.rotate(mount.turn, angular)[2]
            forward, sideways = (
                x + spin * mount.shift[1] + 0 * forward,
                y - spin * mount.shift[0] + 0 * sideways,
            )
            turn = spin + 0 * turn
        return [value if abs(value) < _FASTEST else math.nan for value in (forward, sideways, turn)]

    def _pose(self, measured: Measured, mount: Transform) -> Transform | None:
        source, place = self.source, self._place
        x, y, z = (value if abs(value) < _FARTHEST else 0.0 for value in measured.position)
        pose = Transform(
            (x, y, z), rotation.from_angles(*(a if a == a else 0.0 for a in measured.angles))
        )
        if mount is not IDENTITY and (source.kind == "imu" or source.use_child_frame):
            pose = pose.then(mount.inverse())
        if (
            source.relative
            and not source.differential
            and any(v == v for v in (*measured.position, *measured.angles))
        ):
            self._first = self._first or pose.inverse()
            pose = self._first.then(pose)
        if source.kind == "imu" or source.differential or measured.frame in ("", place.world):
            return pose
        if measured.frame == place.odom:
            self.problem = (
                f"its pose is ignored, since this node places its frame {place.odom}: "
                f"set {source.name}_differential"
            )
        elif (origin := place.frames.latest(place.world, measured.frame)) is not None:
            return origin.then(pose)
        else:
            self.problem = f"its pose is ignored, since TF has no {place.world} to {measured.frame}"
        return None

    def _difference(self, stamp: int, pose: Transform, placed: bool, turned: bool) -> Vector:
        before, self._previous = self._previous, (stamp, pose) if placed or turned else None
        if before is None or not 0 < (dt := (stamp - before[0]) / 1e9) < _LONGEST_DIFFERENCE:
            return NOTHING
        step = before[1].inverse().then(pose)
        turn = rotation.to_angles(step.turn)[2]
        chord = complex(*step.shift[:2]) * complex(math.cos(turn / 2), -math.sin(turn / 2)) / dt
        usable = placed and turned and abs(chord) < _FASTEST
        forward, sideways = (chord.real, chord.imag) if usable else NOTHING[:2]
        return forward, sideways, turn / dt if turned else math.nan

    def _excess(self, variance: float) -> float:
        """The usual level is learned, so a stated variance counts where it rises above its own."""
        if not 0 < variance < 1e12:
            return 0.0
        usual = self._usual_variance or variance
        self._usual_variance = usual + 0.02 * (min(variance, 1.2 * usual) - usual)
        return max(variance - 2 * usual, 0.0)
