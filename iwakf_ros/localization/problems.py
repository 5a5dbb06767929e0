"""What can be wrong with an input. Code decides by a problem's kind, and never by its text."""

from enum import Enum, auto
from typing import NamedTuple


class ProblemKind(Enum):
    """An input has at most one problem of each kind. The values are stored in summary.json."""

    SETUP = "setup"
    """It is not used as it is configured."""
    START = "start"
    """It has not delivered a usable message yet."""
    CLOCK = "clock"
    """Its clock differs from the timeline's."""
    LATE = "late"
    """Its messages arrive long after their stamps."""
    SILENCE = "silence"
    FROZEN = "frozen"
    """Its position or heading repeats one value while the robot moves."""
    REJECTED = "doubt"
    """The innovation gate keeps rejecting its readings."""
    JUMP = "jump"
    """Its zero has jumped, as a disturbed compass's or barometer's does."""

    # A fault that the integrity monitor has found in one of its quantities.
    SPEED = "speed"
    TURN_RATE = "turn rate"
    GYRO = "gyro"
    POSITION = "position"
    HEADING = "heading"
    ACCELERATION = "acceleration"
    HEIGHT = "height"
    TILT = "tilt"


class MissingLink(Enum):
    """The consequence of a link that TF lacks."""

    MOUNT_AWAITED = auto()
    """The messages wait for the sensor's mount."""
    MOUNT_ASSUMED = auto()
    """The sensor is assumed to sit at the robot's origin."""
    POSE_IGNORED = auto()
    """The pose's frame cannot be placed in the world."""


class Problem(NamedTuple):
    """One thing that is wrong with one input."""

    kind: ProblemKind
    text: str
    """The message for a user."""
    missing_link: MissingLink | None = None
    """Set if the cause is a link that TF lacks."""
