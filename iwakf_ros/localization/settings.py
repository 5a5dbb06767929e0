"""The fusion node's parameters, which are robot_localization's, and the inputs they describe."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from iwakf_ros.fusion.readings import Kind
from iwakf_ros.parameters.schema import InputError, Parameter, Schema
from iwakf_ros.parameters.settings import ESTIMATOR, Settings

VARIABLES = [
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
    *("ax", "ay", "az"),
]
MAX_SENSORS = 16
# A file may name more inputs than that, for several nodes or with empty topics.
_MOST_NAMED = 200
# Seconds. Every one of them costs a snapshot of the filter.
_LONGEST_HISTORY = 30.0


class InputType(NamedTuple):
    """A type of input. The prefix of an input's name, such as `odom`, selects it."""

    type_name: str
    """The message type."""
    offers: Sequence[str] = ()
    """The variables that can be selected."""
    plain: str = ""
    """The same message type without a covariance."""
    reading_kind: Kind | None = None
    """For a message of one quantity, which needs no selection, the kind of its readings."""
    planar: bool = True
    """Whether it is of use in `two_d_mode`."""


KINDS = {
    "odom": InputType("nav_msgs/msg/Odometry", VARIABLES[:12]),
    "imu": InputType("sensor_msgs/msg/Imu", VARIABLES[3:6] + VARIABLES[9:]),
    "pose": InputType(
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        VARIABLES[:6],
        "geometry_msgs/msg/PoseStamped",
    ),
    "twist": InputType(
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        VARIABLES[6:12],
        "geometry_msgs/msg/TwistStamped",
    ),
    "gps": InputType("sensor_msgs/msg/NavSatFix", VARIABLES[:3]),
    "mag": InputType("sensor_msgs/msg/MagneticField", reading_kind=Kind.MAGNETOMETER),
    "pressure": InputType(
        "sensor_msgs/msg/FluidPressure", reading_kind=Kind.BAROMETER, planar=False
    ),
}

_INPUT = re.compile(rf"({'|'.join(KINDS)})\d+")
_NOT_NEEDED = re.compile(
    r".*(_covariance|_threshold|_nodelay|_gravitational_acceleration)|(ac|de)celeration_.*"
    r"|(use|stamped)_control|control_.*|debug.*|print_diagnostics|smooth_lagged_data"
    r"|reset_on_time_jump|permit_corrected_publication|transform_timeout"
    r"|gravitational_acceleration|alpha|kappa|beta"
)
_SHARED = (
    "adaptation.frozen",
    "diagnostics.period",
    "state.file",
    "state.save_period",
    "autostart",
)

# fmt: off
FUSION = Schema(
    Parameter("frequency", 30.0, "Estimates per second.", 0, 1000, above=True),
    Parameter("sensor_timeout", 0.0,
              "The age of the newest message beyond which it predicts to the present, in seconds. "
              "0 means one period of `frequency`.",
              0, 1e6),
    Parameter("predict_to_current_time", False, "Always predict to the present."),
    Parameter("history_length", 0.0,
              "Seconds by which a message may be late without a warning. It counts as at least "
              "1.5 and at most 30."),
    Parameter("two_d_mode", False, "Keep height, roll and pitch at zero."),
    Parameter("map_frame", "map", "The frame that may jump."),
    Parameter("odom_frame", "odom", "The continuous frame."),
    Parameter("base_link_frame", "base_link", "The robot's frame."),
    Parameter("base_link_frame_output", "", "Its name in the outputs, if that differs."),
    Parameter("world_frame", "", "One of the first two. Empty means `odom_frame`."),
    Parameter("tf_prefix", "", "Put before each of those names, with a slash."),
    Parameter("publish_tf", True, "Publish odom to base_link, or map to odom."),
    Parameter("publish_acceleration", False, "Publish `accel/filtered`."),
    Parameter("disabled_at_startup", False, "Do nothing until `enable` is called."),
    Parameter("transform_time_offset", 0.0, "Seconds added to that transform's stamp.", -60, 60),
    Parameter("initial_state", (), "The first pose and twist, in the order of `_config`.",
              item=float),
    Parameter("datum", (),
              "The origin's latitude, longitude, and the heading of x from east. "
              "Empty takes the first fix.", item=float),
    Parameter("initial.names", (), "Learned figures to start from, as `odom0.vx_scale`.", item=str),
    Parameter("initial.values", (), "Their values.", item=float),
    Parameter("qos.reliability", "best_effort", "Of the inputs.",
              choices=("best_effort", "reliable")),
    *(ESTIMATOR.parameters[name] for name in _SHARED),
)
# fmt: on


class Input(NamedTuple):
    """One configured topic."""

    name: str
    kind: str
    topic: str
    variables: frozenset[str]
    differential: bool
    relative: bool
    use_child_frame: bool
    queue_size: int
    plain: bool
    mount: tuple[float, ...]

    @property
    def type_name(self) -> str:
        """Its message type."""
        return (self.plain and KINDS[self.kind].plain) or KINDS[self.kind].type_name

    @property
    def locates(self) -> bool:
        """Whether it measures an absolute x or y."""
        return not self.differential and not self.variables.isdisjoint("xy")

    @property
    def is_localizer(self) -> bool:
        """Whether it locates the robot by a computation, which may take seconds."""
        return self.locates and self.kind != "gps"

    @property
    def rolls(self) -> bool:
        """Whether it is wheel odometry that gives a forward speed."""
        moving = "vx" in self.variables or (self.differential and "x" in self.variables)
        return moving and self.kind != "twist"


class FrameNames(NamedTuple):
    """The frames of the settings, with their prefix."""

    world: str
    odom: str
    base: str
    output: str


def schema_for(given: Mapping[str, Any]) -> Schema:
    """Return the parameters, with those of each input that is named."""
    if len(names := sorted(filter(_INPUT.fullmatch, given))) > _MOST_NAMED:
        raise _too_many(len(names))
    own = [
        parameter
        for name in names
        for parameter in (
            Parameter(name, "", "The topic."),
            Parameter(f"{name}_config", (), "Which of the 15 variables to fuse.", item=bool),
            Parameter(f"{name}_differential", False, "Fuse the pose's changes."),
            Parameter(f"{name}_relative", False, "Take the pose relative to the first."),
            Parameter(f"{name}_pose_use_child_frame", False, "The pose is the child frame's."),
            Parameter(f"{name}_queue_size", 10, "At least 100 are kept.", 0, 1e6),
            Parameter(f"{name}_plain", False, "The topic's type has no covariance."),
            Parameter(f"{name}_mount", (), "Roll, pitch and yaw, in place of TF's.", item=float),
        )
    ]
    return Schema(*FUSION.parameters.values(), *own, tolerated=_NOT_NEEDED)


def schema_for_sections(sections: Iterable[Mapping[str, Any]]) -> Schema:
    """Return the parameters, with those of each input that any section of a file names."""
    return schema_for({key: value for section in sections for key, value in section.items()})


def frame_names(settings: Settings) -> FrameNames:
    """Return the frames, after checking them against each other."""
    three = [settings[f"{name}_frame"].lstrip("/") for name in ("map", "odom", "base_link")]
    world = settings["world_frame"].lstrip("/") or three[1]
    if len(set(three)) < 3 or world not in three[:2]:
        raise InputError(
            f"parameters map_frame, odom_frame and base_link_frame are {three} and world_frame is "
            f"{world!r}, but the three must differ and it must be one of the first two"
        )
    names = world, *three[1:], settings["base_link_frame_output"].lstrip("/") or three[2]
    if names[-1] in three[:2]:
        raise InputError(
            f"parameter base_link_frame_output is {names[-1]!r}, but must differ from map_frame "
            "and odom_frame"
        )
    prefix = settings["tf_prefix"].strip("/")
    return FrameNames(*(f"{prefix}/{name}" if prefix else name for name in names))


def inputs_of(settings: Settings) -> list[Input]:
    """Return the inputs, after checking the settings against each other."""
    if (count := len(settings["datum"])) not in (0, 2, 3):
        raise InputError(f"parameter datum has {count} numbers, but must have 2 or 3")
    if settings["datum"] and abs(settings["datum"][0]) > 90:
        raise InputError(f"parameter datum has the latitude {settings['datum'][0]}, beyond ±90")
    if len(settings["initial.names"]) != len(settings["initial.values"]):
        raise InputError("parameters initial.names and initial.values must be equally long")
    names = [name for name in settings if _INPUT.fullmatch(name) and settings[name]]
    if len(names) > MAX_SENSORS:
        raise _too_many(len(names))
    return [_input(name, settings) for name in names]


def history_length(settings: Settings) -> float:
    """Return the seconds by which a message may be late. robot_localization drops the sign too."""
    return min(abs(settings["history_length"]), _LONGEST_HISTORY)


def initial_state(settings: Settings) -> tuple[float, ...]:
    """Return the fifteen variables at the start. robot_localization ignores another count too."""
    given = settings["initial_state"]
    return given if len(given) == len(VARIABLES) else (0.0,) * len(VARIABLES)


def cautions(settings: Settings) -> list[str]:
    """Return a warning for each value that is not taken as it was given."""
    found, given, taken = [], settings["history_length"], history_length(settings)
    if given != taken:
        found.append(f"parameter history_length is {given:g}, and is taken as {taken:g}")
    if (count := len(settings["initial_state"])) not in (0, len(VARIABLES)):
        found.append(f"parameter initial_state has {count} numbers instead of 15, and is ignored")
    return found


def ignored(given: Mapping[str, Any]) -> list[str]:
    """Return the parameters that are accepted and have no effect."""
    return sorted(filter(_NOT_NEEDED.fullmatch, given))


def config_line(name: str, variables: Sequence[str]) -> str:
    """Return the line of a parameter file that selects these variables."""
    return f"{name}_config: {[variable in variables for variable in VARIABLES]}".lower()


def _too_many(count: int) -> InputError:
    return InputError(f"{count} inputs are configured, more than the limit of {MAX_SENSORS}")


def _input(name: str, settings: Settings) -> Input:
    kind = name.rstrip("0123456789")
    config = settings[f"{name}_config"] or (kind == "gps",) * 2
    if any(config[len(VARIABLES) :]):
        raise InputError(f"parameter {name}_config has {len(config)} entries, but must have 15")
    if (count := len(settings[f"{name}_mount"])) not in (0, 3):
        raise InputError(f"parameter {name}_mount has {count} numbers, but must have 3")
    chosen = {v for v, wanted in zip(VARIABLES, config, strict=False) if wanted}
    chosen &= set(KINDS[kind].offers)
    if settings["two_d_mode"]:
        chosen -= {"z", "roll", "pitch"}
    flags = (
        settings[f"{name}_{key}"]
        for key in (
            "differential",
            "relative",
            "pose_use_child_frame",
            "queue_size",
            "plain",
            "mount",
        )
    )
    return Input(name, kind, settings[name], frozenset(chosen), *flags)
