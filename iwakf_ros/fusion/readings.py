"""What the filter is told, and what it answers. All is in SI units, and stamps in nanoseconds."""

from typing import Any, NamedTuple

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector


class Reading(NamedTuple):
    """One quantity of one sensor, in the robot's and the world's axes."""

    stamp: int
    sensor: int
    kind: Any
    """The name of a `RatePrior` among the constants, a subclass of `Aid`, or `SET_POSE`."""
    value: tuple[float, ...]
    """NaN for an axis that it does not give."""
    variance: tuple[float, ...] = (0.0, 0.0, 0.0)
    """As stated, or 0."""
    arm: Vector | None = None
    """Where on the robot it was taken, if not at the origin."""
    span: float = 0.0
    """For a rate made of two poses, the seconds between them."""
    in_world: bool = False
    """Whether a speed is along the world's axes."""
    weightless: bool = False
    """Whether an acceleration has had gravity removed."""


# Its value is a position and a quaternion, and its variance has six entries.
SET_POSE = "set pose"


class Pose(NamedTuple):
    """An estimate."""

    stamp: int
    transform: Transform
    twist: tuple[float, ...]
    """Three speeds and three turn rates, in the robot's axes."""
    covariance: Array
    """Of position and attitude in the world's axes, and of the twist, (12, 12)."""
    placings: int
    """How often the pose has been placed anew, which is no motion."""
    resting: bool
