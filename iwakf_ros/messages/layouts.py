"""Where each message type keeps its channels."""

import re
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from iwakf_ros.geometry import rotation
from iwakf_ros.parameters.settings import MESSAGE_TYPES

_XYZ = ("x", "y", "z")


@dataclass(frozen=True)
class Block:
    """Channels that share a field: a vector, an orientation, or a number in the message itself."""

    prefix: str
    path: str
    rate: bool = False
    covariance: str = ""
    offset: int = 0
    """The block's first row in that covariance."""
    axes: tuple[str, ...] = _XYZ

    @property
    def orientation(self) -> bool:
        """Whether the field is a quaternion."""
        return self.prefix == "orientation."

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names."""
        axes = ("roll", "pitch", "yaw") if self.orientation else self.axes
        return tuple(self.prefix + axis for axis in axes)

    def field(self, message: Any) -> Any:
        """Return what holds the numbers."""
        return attrgetter(self.path)(message) if self.path else message

    def raw(self, message: Any) -> list[float]:
        """Return the numbers as they are stored."""
        field = self.field(message)
        return [float(getattr(field, axis)) for axis in ("xyzw" if self.orientation else self.axes)]

    def values(self, message: Any) -> tuple[float, ...]:
        """Return the channels' values."""
        return rotation.to_angles(self.raw(message)) if self.orientation else (*self.raw(message),)

    def matrix(self, message: Any) -> Any:
        """Return the flat covariance that covers this block, or None."""
        if not self.covariance:
            return None
        if not self.path:
            return [getattr(message, self.covariance, 0.0)]  # Humble's Range has no variance
        return attrgetter(self.covariance)(message)

    def variances(self, message: Any) -> list[float]:
        """Return each channel's stated variance, or 0."""
        matrix = self.matrix(message)
        if matrix is None:
            return [0.0] * len(self.axes)
        stride = round(len(matrix) ** 0.5) + 1
        return [float(matrix[(self.offset + i) * stride]) for i in range(len(self.axes))]

    def absent(self, message: Any) -> bool:
        """Return whether an Imu marks the block as not measured."""
        matrix = self.matrix(message)
        return matrix is not None and len(matrix) == 9 and bool(matrix[0] == -1)


@dataclass(frozen=True)
class MessageLayout:
    """One message type."""

    blocks: tuple[Block, ...]
    filtered: str = ""
    """The type on `estimate/with_covariance`: this one's package, then this name."""
    defaults: tuple[str, ...] = ()
    """The channels that are filtered unasked, if not all."""
    passed: tuple[str, ...] = ()
    """Other fields, which are copied."""


def _pair(
    first: str, second: str, path: str, rate: bool, covariance: str = ""
) -> tuple[Block, ...]:
    prefix = f"{path}." if path else ""
    return tuple(
        Block(f"{name}.", prefix + name, rate, covariance, 3 * i)
        for i, name in enumerate((first, second))
    )


def _pose(path: str, covariance: str = "") -> tuple[Block, ...]:
    return _pair("position", "orientation", path, False, covariance)


def _twist(path: str, covariance: str = "") -> tuple[Block, ...]:
    return _pair("linear", "angular", path, True, covariance)


def _number(name: str, variance: str = "") -> tuple[Block, ...]:
    return (Block("", "", False, variance, axes=(name,)),)


def _own(name: str, rate: bool) -> Block:
    return Block(f"{name}.", name, rate, f"{name}_covariance")


_POSE, _TWIST = _pose("pose.pose", "pose.covariance"), _twist("twist.twist", "twist.covariance")
_IMU = _own("orientation", False), _own("angular_velocity", True), _own("linear_acceleration", True)
_PLANAR = "position.x", "position.y", "orientation.yaw", "linear.x", "angular.z"
_BEAM = "radiation_type", "field_of_view", "min_range", "max_range"

LAYOUTS = {
    # An IMU's orientation is already a filter's output, and most odometry is planar.
    "sensor_msgs/msg/Imu": MessageLayout(_IMU, "Imu", _IMU[1].names + _IMU[2].names),
    "nav_msgs/msg/Odometry": MessageLayout(
        _POSE + _TWIST, "Odometry", _PLANAR, ("child_frame_id",)
    ),
    "geometry_msgs/msg/PoseStamped": MessageLayout(_pose("pose"), "PoseWithCovarianceStamped"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": MessageLayout(
        _POSE, "PoseWithCovarianceStamped"
    ),
    "geometry_msgs/msg/Twist": MessageLayout(_twist(""), "TwistWithCovarianceStamped"),
    "geometry_msgs/msg/TwistStamped": MessageLayout(_twist("twist"), "TwistWithCovarianceStamped"),
    "geometry_msgs/msg/TwistWithCovarianceStamped": MessageLayout(
        _TWIST, "TwistWithCovarianceStamped"
    ),
    "geometry_msgs/msg/AccelStamped": MessageLayout(_twist("accel"), "AccelWithCovarianceStamped"),
    "geometry_msgs/msg/AccelWithCovarianceStamped": MessageLayout(
        _twist("accel.accel", "accel.covariance"), "AccelWithCovarianceStamped"
    ),
    "geometry_msgs/msg/WrenchStamped": MessageLayout(
        _pair("force", "torque", "wrench", True), "WrenchStamped"
    ),
    "geometry_msgs/msg/PointStamped": MessageLayout((Block("point.", "point"),), "PointStamped"),
    "geometry_msgs/msg/Vector3Stamped": MessageLayout((Block("", "vector"),)),
    "sensor_msgs/msg/MagneticField": MessageLayout(
        (_own("magnetic_field", False),), "MagneticField"
    ),
    "sensor_msgs/msg/Range": MessageLayout(_number("range", "variance"), "Range", passed=_BEAM),
    "sensor_msgs/msg/FluidPressure": MessageLayout(
        _number("fluid_pressure", "variance"), "FluidPressure"
    ),
    "sensor_msgs/msg/Temperature": MessageLayout(_number("temperature", "variance"), "Temperature"),
    "std_msgs/msg/Float64": MessageLayout(_number("data")),
    "std_msgs/msg/Float32": MessageLayout(_number("data")),
}

# The type that carries an input's estimate in its own fields, with a covariance where it can.
FILTERED_TYPES = {
    name: f"{name.rpartition('/')[0]}/{layout.filtered}"
    for name, layout in LAYOUTS.items()
    if layout.filtered
}
# These two name their own channels.
JOINT_STATE, FLOAT64_ARRAY = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64MultiArray"
# When no topic is named, a robot's motion goes before its commands and its other sensors.
FIRST_CHOICE = tuple(
    name
    for name in MESSAGE_TYPES
    if re.search(r"/(JointState|Imu|Odometry|Pose.*|Twist.+|Vector3Stamped|Float64)$", name)
)
