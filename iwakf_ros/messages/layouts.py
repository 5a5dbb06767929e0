"""Where each message type keeps its channels."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from iwakf_ros.messages import rotation


@dataclass(frozen=True)
class Block:
    """Three channels: a vector, or an orientation's roll, pitch and yaw."""

    prefix: str
    path: str
    rate: bool = False
    covariance: str = ""
    offset: int = 0
    """The block's first row in that covariance."""

    @property
    def orientation(self) -> bool:
        """Whether the field is a quaternion."""
        return self.prefix == "orientation."

    @property
    def names(self) -> tuple[str, ...]:
        """The channels' names."""
        axes = ("roll", "pitch", "yaw") if self.orientation else ("x", "y", "z")
        return tuple(self.prefix + axis for axis in axes)

    def field(self, message: Any) -> Any:
        """Return the vector or quaternion."""
        return attrgetter(self.path)(message)

    def values(self, message: Any) -> tuple[float, float, float]:
        """Return the three values."""
        field = self.field(message)
        return rotation.to_angles(field) if self.orientation else (field.x, field.y, field.z)

    def matrix(self, message: Any) -> Any:
        """Return the flat covariance that covers this block, or None."""
        return attrgetter(self.covariance)(message) if self.covariance else None

    def absent(self, message: Any) -> bool:
        """Return whether an Imu marks the block as not measured."""
        matrix = self.matrix(message)
        return matrix is not None and len(matrix) == 9 and bool(matrix[0] == -1)


def _pose(path: str, covariance: str = "") -> tuple[Block, Block]:
    return (
        Block("position.", f"{path}.position", False, covariance),
        Block("orientation.", f"{path}.orientation", False, covariance, 3),
    )


def _twist(path: str, covariance: str = "") -> tuple[Block, Block]:
    return (
        Block("linear.", f"{path}.linear", True, covariance),
        Block("angular.", f"{path}.angular", True, covariance, 3),
    )


_POSE, _TWIST = _pose("pose.pose", "pose.covariance"), _twist("twist.twist", "twist.covariance")
_IMU = (
    Block("orientation.", "orientation", False, "orientation_covariance"),
    Block("angular_velocity.", "angular_velocity", True, "angular_velocity_covariance"),
    Block("linear_acceleration.", "linear_acceleration", True, "linear_acceleration_covariance"),
)

BLOCKS: dict[str, tuple[Block, ...]] = {
    "sensor_msgs/msg/Imu": _IMU,
    "nav_msgs/msg/Odometry": _POSE + _TWIST,
    "geometry_msgs/msg/PoseStamped": _pose("pose"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _POSE,
    "geometry_msgs/msg/TwistStamped": _twist("twist"),
    "geometry_msgs/msg/TwistWithCovarianceStamped": _TWIST,
    "geometry_msgs/msg/Vector3Stamped": (Block("", "vector"),),
}

# An IMU's orientation is already a filter's output, and most odometry is planar.
DEFAULT_CHANNELS = {
    "sensor_msgs/msg/Imu": _IMU[1].names + _IMU[2].names,
    "nav_msgs/msg/Odometry": (
        "position.x",
        "position.y",
        "orientation.yaw",
        "linear.x",
        "angular.z",
    ),
}

# The type that carries an input's estimate together with its covariance.
FILTERED_TYPES = {
    "sensor_msgs/msg/Imu": "sensor_msgs/msg/Imu",
    "nav_msgs/msg/Odometry": "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TwistStamped": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped": "geometry_msgs/msg/TwistWithCovarianceStamped",
}
