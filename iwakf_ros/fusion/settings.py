"""The fusion node's parameters, which are robot_localization's, and the inputs they describe."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from iwakf_ros.fusion.inputs import Sensor
from iwakf_ros.schema import InputError, Parameter, Schema
from iwakf_ros.settings import ESTIMATOR, Settings

TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "imu": "sensor_msgs/msg/Imu",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "gps": "sensor_msgs/msg/NavSatFix",
}
VARIABLES = [
    *("x", "y", "z", "roll", "pitch", "yaw"),
    *("vx", "vy", "vz", "vroll", "vpitch", "vyaw"),
    *("ax", "ay", "az"),
]
MAX_SENSORS = 16

_OFFERS = {
    "odom": VARIABLES[:12],
    "imu": VARIABLES[3:6] + VARIABLES[9:],
    "pose": VARIABLES[:6],
    "twist": VARIABLES[6:12],
    "gps": VARIABLES[:3],
}
_INPUT = re.compile(rf"({'|'.join(TYPES)})\d+")
_NOT_NEEDED = re.compile(
    r".*(_covariance|_threshold|_nodelay|_gravitational_acceleration)|(ac|de)celeration_.*"
    r"|(use|stamped)_control|control_.*|debug.*|print_diagnostics|smooth_lagged_data|tf_prefix"
    r"|reset_on_time_jump|permit_corrected_publication|publish_acceleration|transform_timeout"
    r"|disabled_at_startup|gravitational_acceleration|base_link_frame_output|alpha|kappa|beta"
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
              "Seconds of silence after which it predicts. 0 means one period of `frequency`.",
              0, 1e6),
    Parameter("predict_to_current_time", False, "Always predict to the present."),
    Parameter("history_length", 0.0,
              "Seconds by which a message may be late. At least 1.5 are kept.", 0, 30),
    Parameter("two_d_mode", False, "Keep height, roll and pitch at zero."),
    Parameter("map_frame", "map", "The frame that may jump."),
    Parameter("odom_frame", "odom", "The continuous frame."),
    Parameter("base_link_frame", "base_link", "The robot's frame."),
    Parameter("world_frame", "", "One of the first two. Empty means `odom_frame`."),
    Parameter("publish_tf", True, "Publish odom to base_link, or map to odom."),
    Parameter("transform_time_offset", 0.0, "Seconds added to that transform's stamp.", -60, 60),
    Parameter("initial_state", (), "15 numbers, of which x, y and yaw are used.", item=float),
    Parameter("datum", (), "Latitude and longitude of the origin. Empty takes the first fix.",
              item=float),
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

    def sensor(self) -> Sensor:
        """Return what it gives to the planar filter."""
        pose = [variable in self.variables for variable in ("x", "y", "yaw")]
        twist = [variable in self.variables for variable in ("vx", "vy", "vyaw")]
        return Sensor(
            self.name,
            tuple(k for k in range(3) if twist[k] or (pose[k] and self.differential)),
            self.kind == "imu",
            tuple(k for k in range(2) if pose[k] and not self.differential),
            pose[2] and not self.differential,
            self.kind == "gps",
        )


def schema_for(given: Mapping[str, Any]) -> Schema:
    """Return the parameters, with those of each input that is named."""
    own = [
        parameter
        for name in sorted(filter(_INPUT.fullmatch, given))[: MAX_SENSORS + 1]
        for parameter in (
            Parameter(name, "", "The topic."),
            Parameter(f"{name}_config", (), "Which of the 15 variables to fuse.", item=bool),
            Parameter(f"{name}_differential", False, "Fuse the pose's changes."),
            Parameter(f"{name}_relative", False, "Take the pose relative to the first."),
            Parameter(f"{name}_pose_use_child_frame", False, "The pose is the child frame's."),
            Parameter(f"{name}_queue_size", 10, "At least 100 are kept.", 0, 1e6),
        )
    ]
    return Schema(*FUSION.parameters.values(), *own, tolerated=_NOT_NEEDED)


def world_frame(settings: Settings) -> str:
    """Return the frame of the estimate."""
    return str(settings["world_frame"] or settings["odom_frame"])


def inputs_of(settings: Settings) -> list[Input]:
    """Return the inputs, after checking the settings against each other."""
    frames = [settings[f"{name}_frame"] for name in ("map", "odom", "base_link")]
    if len(set(frames)) < 3 or world_frame(settings) not in frames[:2]:
        raise InputError(
            f"parameters map_frame, odom_frame and base_link_frame are {frames} and world_frame is "
            f"{world_frame(settings)!r}, but the three must differ and it must be one of "
            "the first two"
        )
    for name, sizes in (("initial_state", (0, 15)), ("datum", (0, 2, 3))):
        if len(settings[name]) not in sizes:
            raise InputError(
                f"parameter {name} has {len(settings[name])} numbers, but must have {sizes[1]}"
            )
    if settings["datum"] and abs(settings["datum"][0]) > 90:
        raise InputError(f"parameter datum has the latitude {settings['datum'][0]}, beyond ±90")
    if len(settings["initial.names"]) != len(settings["initial.values"]):
        raise InputError("parameters initial.names and initial.values must be equally long")
    found = [
        _input(name, settings) for name in settings if _INPUT.fullmatch(name) and settings[name]
    ]
    if len(found) > MAX_SENSORS:
        raise InputError(f"more than the limit of {MAX_SENSORS} inputs are configured")
    return found


def ignored(given: Mapping[str, Any], inputs: list[Input]) -> list[str]:
    """Return the parameters and variables that are accepted and have no effect."""
    unused = {"ax", "ay", "az", "vz", "vroll", "vpitch"}
    variables = (
        f"{i.name}'s {', '.join(v for v in VARIABLES if v in i.variables & unused)}"
        for i in inputs
        if i.variables & unused
    )
    return [*sorted(filter(_NOT_NEEDED.fullmatch, given)), *variables]


def _input(name: str, settings: Settings) -> Input:
    kind = name.rstrip("0123456789")
    config = settings[f"{name}_config"] or (kind == "gps",) * 2 + (False,) * 13
    if len(config) != len(VARIABLES):
        raise InputError(f"parameter {name}_config has {len(config)} entries, but must have 15")
    chosen = {
        v for v, wanted in zip(VARIABLES, config, strict=True) if wanted and v in _OFFERS[kind]
    }
    if settings["two_d_mode"]:
        chosen -= {"z", "roll", "pitch"}
    flags = (
        settings[f"{name}_{key}"]
        for key in ("differential", "relative", "pose_use_child_frame", "queue_size")
    )
    return Input(name, kind, settings[name], frozenset(chosen), *flags)
