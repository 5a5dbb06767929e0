"""The filter's inputs and its output. Values are in SI units, and stamps in nanoseconds."""

from enum import Enum, auto
from typing import NamedTuple

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector

# The nine rates, in the robot's axes. The first six are also the indices of a twist.
AXES = ("vx", "vy", "vz", "wx", "wy", "wz", "ax", "ay", "az")
VX, VY, VZ, WX, WY, WZ, AX, AY, AZ = range(len(AXES))
SPEED_AXES, TURN_AXES, FORCE_AXES = (VX, VY, VZ), (WX, WY, WZ), (AX, AY, AZ)
TWIST_AXES, IMU_AXES = SPEED_AXES + TURN_AXES, TURN_AXES + FORCE_AXES
LINEAR, ANGULAR, FORCE = slice(VX, VZ + 1), slice(WX, WZ + 1), slice(AX, AZ + 1)


class Kind(Enum):
    """What a reading measures. It selects the sensor model and the prior."""

    SPEED = auto()
    """(vx, vy, vz) from wheels. It drives the prediction."""
    VELOCITY = auto()
    """(vx, vy, vz) from a DVL, optical flow or legs. It is an aid while an accelerometer drives
    the prediction, and is otherwise used like `SPEED`."""
    TURN_RATE = auto()
    """(wx, wy, wz) from wheels or other odometry."""
    GYRO = auto()
    """(wx, wy, wz) from the gyro of a ground robot."""
    FLYING_GYRO = auto()
    """(wx, wy, wz) from the gyro of an inertial navigation system."""
    ACCELEROMETER = auto()
    """The specific force (ax, ay, az)."""
    POSITION = auto()
    """(x, y, NaN) from a localizer, whose lasting jumps are relocalizations."""
    SATELLITE = auto()
    """(x, y, NaN) from a GNSS receiver, whose jumps are mostly multipath."""
    HEIGHT = auto()
    """(NaN, NaN, z). It is separate from x and y because its noise usually differs."""
    SATELLITE_HEIGHT = auto()
    """The same from a GNSS receiver."""
    BAROMETER = auto()
    """(NaN, NaN, z) with an unknown, drifting offset."""
    HEADING = auto()
    """An azimuth in the world, followed by the direction in the robot's axes that has it."""
    COMPASS = auto()
    """Like `HEADING`, with an unknown offset."""
    MAGNETOMETER = auto()
    """Like `COMPASS`, where the direction is the magnetic field and the azimuth is north."""
    TILT = auto()
    """(roll, pitch)."""
    SET_POSE = auto()
    """A command to take over a position and a quaternion. Its variance has six entries."""

    # Pseudo-measurements, which the filter derives from the rates itself.
    GRAVITY = auto()
    """(roll, pitch) from an accelerometer, less the acceleration that the wheels measure."""
    HOVERING = auto()
    """Zero for each speed that nothing measures. It keeps an unaided IMU level."""
    AGREEMENT = auto()
    """Two sensors' means of the same rate, as a `sensors.agreement.RatePair`."""

    # Enum's own hash is written in Python, and kinds are looked up for every reading.
    __hash__ = object.__hash__


FIX_KINDS = frozenset((Kind.POSITION, Kind.SATELLITE))
POSITION_KINDS = FIX_KINDS | {Kind.HEIGHT, Kind.SATELLITE_HEIGHT, Kind.BAROMETER}
HEADING_KINDS = frozenset((Kind.HEADING, Kind.COMPASS, Kind.MAGNETOMETER))
PSEUDO_KINDS = frozenset((Kind.GRAVITY, Kind.HOVERING, Kind.AGREEMENT))


class Quantity(Enum):
    """A physical quantity that a sensor can measure."""

    SPEED = "speed"
    TURN_RATE = "turn rate"
    ACCELERATION = "acceleration"
    POSITION = "position"
    HEIGHT = "height"
    HEADING = "heading"
    TILT = "tilt"

    __hash__ = object.__hash__


# The quantity of every kind that a sensor delivers. `SET_POSE` and pseudo-measurements have none.
QUANTITIES: dict[Kind, Quantity] = {
    Kind.SPEED: Quantity.SPEED,
    Kind.VELOCITY: Quantity.SPEED,
    Kind.TURN_RATE: Quantity.TURN_RATE,
    Kind.GYRO: Quantity.TURN_RATE,
    Kind.FLYING_GYRO: Quantity.TURN_RATE,
    Kind.ACCELEROMETER: Quantity.ACCELERATION,
    Kind.POSITION: Quantity.POSITION,
    Kind.SATELLITE: Quantity.POSITION,
    Kind.HEIGHT: Quantity.HEIGHT,
    Kind.SATELLITE_HEIGHT: Quantity.HEIGHT,
    Kind.BAROMETER: Quantity.HEIGHT,
    Kind.HEADING: Quantity.HEADING,
    Kind.COMPASS: Quantity.HEADING,
    Kind.MAGNETOMETER: Quantity.HEADING,
    Kind.TILT: Quantity.TILT,
}


class Source(NamedTuple):
    """One quantity of one sensor."""

    sensor: int
    quantity: Quantity


class Reading(NamedTuple):
    """One measurement of one source, already rotated into the robot's or the world's axes."""

    stamp: int
    sensor: int
    kind: Kind
    value: tuple[float, ...]
    """See `Kind`. An axis that is not measured is NaN."""
    variance: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The variances that the sensor states, or 0 where it states none."""
    arm: Vector | None = None
    """The sensor's lever arm in the robot's axes, or None if it is at the origin."""
    span: float = 0.0
    """For a rate that is the difference of two poses, the seconds between them."""
    in_world: bool = False
    """Whether a speed is along the world's axes instead of the robot's."""
    weightless: bool = False
    """Whether the driver has removed gravity from an acceleration."""
    delay: float = 0.0
    """The seconds by which it arrived after its stamp, where that is not negligible."""


def tick(stamp: int) -> Reading:
    """Return a reading without values, which only lets the filter's time pass."""
    return Reading(stamp, -1, Kind.TURN_RATE, ())


class Pose(NamedTuple):
    """A published estimate."""

    stamp: int
    transform: Transform
    twist: tuple[float, ...]
    """Three speeds and three turn rates, in the robot's axes."""
    covariance: Array
    """(12, 12): position and attitude in the world's axes, and then the twist."""
    resets: int
    """A counter that changes whenever the pose is initialized or set, which is not motion."""
    resting: bool
    """Whether the robot is at a standstill."""
