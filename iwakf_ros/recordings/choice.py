"""The inputs of a drive that comes without a config, chosen by what its streams hold."""

import math
import re
from typing import Any

from iwakf_ros.geometry import rotation
from iwakf_ros.localization.place import Place
from iwakf_ros.localization.settings import FUSION, KINDS, VARIABLES
from iwakf_ros.recordings.drive import Drive, Stream
from iwakf_ros.recordings.survey import Survey, agreement

# What a name can tell, and the content cannot.
_NO_SENSOR = re.compile(
    r"truth|mocap|vicon|reference|\bgt\b|initialpose|set_pose|goal|cmd|command|setpoint|target"
    r"|^trajectory|^smoothed",
    re.IGNORECASE,
)
_FILTERED = re.compile(r"filter|[eu]kf|fused|combined|estimate", re.IGNORECASE)
_IN_WORLD = re.compile(r"gps|gnss|fix|navsat", re.IGNORECASE)
_WHEELS = re.compile(r"wheel|encoder|^/?odom$|controller", re.IGNORECASE)
_ODOM_LINK = re.compile(r".*:[^.]*odom[^.]*\..*base.*")
# Radians of tilt beyond which an IMU is taken to be mounted so, and the robot not to be on a slope.
_TILTED = 0.35
# The factor between a sensor's pose and its own rates that no noise explains.
_APART = 4.0


class Choice:
    """The parameters that a user would write, and what was left out."""

    def __init__(self, drive: Drive, reserved: list[str]) -> None:
        """`reserved` are the names of the streams that are scored against."""
        self.values: dict[str, Any] = {"two_d_mode": True, "world_frame": "odom"}
        self.warnings: list[str] = []
        self._drive, self._used = drive, set(reserved)
        self._scored = {name.partition(":")[0] for name in reserved}
        candidates = [s for s in drive.streams if s.name not in reserved]
        candidates = [s for s in candidates if not _NO_SENSOR.search(s.name)]
        candidates.sort(key=lambda s: (bool(_FILTERED.search(s.name)), not _WHEELS.search(s.name)))
        raw = [s for s in candidates if not _FILTERED.search(s.name) or s.kind == "imu"]
        self._candidates, self._surveys = raw or candidates, dict[str, Survey]()

        imu = max(self._of("imu"), key=lambda s: len(s.varying(*VARIABLES[9:])), default=None)
        wheels = self._wheels(imu)
        flying = bool(imu and not wheels and _is_inertial(imu))
        self.values["two_d_mode"] = not flying
        placed = self._positions(flying)
        if imu:
            self._imu(imu, wheels, flying, placed)
        for kind in ("twist", "mag", "pressure") if flying else ():
            for survey in self._speeds()[:1] if kind == "twist" else self._of(kind)[:1]:
                self._add(kind, survey, survey.filled("vx", "vy", "vz"))
        chosen = [v for name, v in self.values.items() if name.endswith("_config")]
        if wheels and not placed and not any(v[k] for v in chosen for k in (5, 9, 10, 11)):
            self.warnings.append("No turn rate or yaw was found, so the path is a straight line.")

    def left_out(self) -> dict[str, str]:
        """Return by name why each of the rest is not used, or how to choose it."""
        found = {}
        for stream in self._drive.streams:
            scored = stream.name.partition(":")[0] in self._scored and self._drive.tables
            if not (stream.name in self._used or scored) and (
                stream.type_name or self._drive.tables
            ):
                empty = stream.name in self._surveys and not len(self._surveys[stream.name].time)
                found[stream.name] = "it is empty" if empty else _how_to_choose(stream, self.values)
        return found | self._drive.others

    def _of(self, kind: str) -> list[Survey]:
        streams = [s for s in self._candidates if s.kind == kind and s.name not in self._used]
        return [survey for survey in map(self._survey, streams) if len(survey.time)]

    def _survey(self, stream: Stream) -> Survey:
        if stream.name not in self._surveys:
            self._surveys[stream.name] = Survey(stream)
        return self._surveys[stream.name]

    def _speeds(self) -> list[Survey]:
        return [s for s in self._of("twist") if not _IN_WORLD.search(s.stream.name)]

    def _add(self, kind: str, survey: Survey, variables: list[str], **options: Any) -> None:
        name = next(f"{kind}{k}" for k in range(99) if f"{kind}{k}" not in self.values)
        self._used.add(survey.stream.name)
        self.values[name] = survey.stream.name
        if variables:
            self.values[f"{name}_config"] = [variable in variables for variable in VARIABLES]
        if survey.stream.type_name == KINDS[kind].plain != "":
            options["plain"] = True
        self.values |= {f"{name}_{key}": value for key, value in options.items() if value}

    def _wheels(self, imu: Survey | None) -> Survey | None:
        """Choose the odometry: by its twist where that is filled in, and else by its pose."""
        own = [s for s in self._of("odom") if not _IN_WORLD.search(s.stream.name)]
        speeds = [] if imu and _is_inertial(imu) else self._speeds()
        links = (self._survey(s) for s in self._candidates if _ODOM_LINK.fullmatch(s.name))
        moving = (s for group in (own, speeds, links) for s in group if s.varying("x", "y", "vx"))
        if (survey := next(moving, next(iter(own + speeds), None))) is None:
            return None
        rates = survey.present("vx", "vy", "vyaw")
        posed = [] if survey.filled("vx", "vy") else survey.varying("x", "y") and ["x", "y"]
        ratio = survey.speed_over_pose()
        if not posed and (ratio > _APART or ratio < 1 / _APART):
            posed = ["x", "y"]
            self.warnings.append(
                f"The speed of {survey.stream.name} adds up to {ratio:.2g} times the way of its "
                "own pose, so the pose is used. Check the twist's units."
            )
        rates = [name for name in rates if not posed or name == "vyaw"]
        if not survey.filled("vyaw") and survey.varying("yaw"):
            rates, posed = [name for name in rates if name != "vyaw"], [*posed, "yaw"]
        kind = "twist" if survey.stream.kind == "twist" else "odom"
        self._add(kind, survey, rates + posed, differential=bool(posed))
        if survey.child and kind == "odom":
            self.values["base_link_frame"] = survey.child
        if survey.stream.kind == "path":
            self.warnings.append(
                f"The odometry comes from {survey.stream.name}. The live node needs it as a topic."
            )
        return survey

    def _positions(self, flying: bool) -> bool:
        """Choose one source of x and y, since each has an origin of its own, and one of z."""
        poses = [s for s in self._of("pose") if s.present("x")]
        poses = [s for s in poses if len(s.time) > 1] or poses
        relayed = [s for s in self._of("odom") if _IN_WORLD.search(s.stream.name)]
        heights = [s for s in self._of("pose") if not s.present("x") and s.present("z")]
        for survey in heights[:1] if flying else ():
            self._add("pose", survey, ["z"])
        for survey in (*poses, *self._of("gps"), *relayed)[:1]:
            kind, level = survey.stream.kind, ["z", "roll", "pitch"] * flying
            more = survey.varying(*level, "yaw") if kind != "gps" else level[:1]
            self._add(kind, survey, ["x", "y", *(v for v in more if v != "z" or not heights)])
            frame = survey.frame if kind != "gps" and survey.frame else "map"
            self.values |= {"world_frame": frame} | (
                {} if frame == "odom" else {"map_frame": frame}
            )
            return True
        return False

    def _imu(self, survey: Survey, wheels: Survey | None, flying: bool, placed: bool) -> None:
        if flying:
            if not self._drive.tables and self._mount(survey) is None:
                self.values["base_link_frame"] = survey.child or "base_link"
            self._add("imu", survey, VARIABLES[9:])
            return
        turn, given = self._mount(survey), None
        if turn is None and (given := self._mount_by_gravity(survey, wheels)):
            turn = rotation.from_angles(*given)
        up = rotation.rotate(rotation.inverse(turn or (0.0, 0.0, 0.0, 1.0)), (0.0, 0.0, 1.0))
        rates = [name for name, part in zip(VARIABLES[9:12], up, strict=True) if abs(part) > 0.1]
        rates, yaw = survey.present(*rates), survey.varying("yaw")
        if yaw and survey.filled(*rates) == ["vyaw"]:
            ratio = agreement(survey.turned("yaw"), survey.turned("vyaw")) * up[2]
            if not 1 / _APART < ratio < _APART and ratio == ratio:
                yaw = []
                self.warnings.append(
                    f"The yaw of {survey.stream.name} is left out, since it does not follow its "
                    "own gyro: one of them may be in degrees, or turn the other way."
                )
        if yaw and not survey.filled(*rates):
            self._add("imu", survey, yaw, differential=not placed, mount=given)
        elif rates:
            self._add("imu", survey, rates + yaw * placed, mount=given)

    def _mount(self, survey: Survey) -> rotation.Quaternion | None:
        """Return the turn of the mount that TF gives."""
        place = Place(FUSION.parse({k: v for k, v in self.values.items() if k.endswith("_frame")}))
        self._drive.add_links(place.frames)
        mount = place.mount(survey.child, 0) if survey.child not in ("", place.base) else None
        return mount.turn if mount else None

    def _mount_by_gravity(self, survey: Survey, wheels: Survey | None) -> list[float] | None:
        if (up := survey.up()) is None or up[2] > math.cos(_TILTED):
            return None
        # Some drivers give gravity the other sign, which only the wheels can show.
        axis = int(abs(up).argmax())
        turning = wheels.varying("vyaw", "yaw") if wheels else []
        if wheels and turning:
            ratio = agreement(survey.turned(VARIABLES[9 + axis]), wheels.turned(turning[0]))
            up = -up if ratio * up[axis] < 0 else up
        if up[2] > math.cos(_TILTED):
            return None
        angles = [round(angle, 3) for angle in rotation.tilt_of(up.tolist())]
        self.warnings.append(
            f"TF has no mount for {survey.stream.name}. Gravity shows a roll of "
            f"{math.degrees(angles[0]):.0f}° and a pitch of {math.degrees(angles[1]):.0f}°, "
            "which are used."
        )
        return [*angles, 0.0]


def _is_inertial(imu: Survey) -> bool:
    return len(imu.varying(*VARIABLES[9:])) == 6 and imu.size_of_force() > 5


def _how_to_choose(stream: Stream, values: dict[str, Any]) -> str:
    if stream.kind == "path" or _NO_SENSOR.search(stream.name):
        return f"it seems to be no sensor. To score against it: --truth {stream.name}"
    if _FILTERED.search(stream.name) and stream.kind != "imu":
        return f"it seems to be a filter's output. To score it: --compare {stream.name}"
    name = next(f"{stream.kind}{k}" for k in range(99) if f"{stream.kind}{k}" not in values)
    selected = "" if stream.kind in ("gps", "mag", "pressure") else f" -p {name}_config:=[...]"
    return f"to fuse it: -p {name}:={stream.name}{selected}"
