"""What the fusion filter is told: its sensors, their readings, and the epochs made of those."""

from dataclasses import dataclass
from typing import NamedTuple

# The planar twist, in the robot's frame.
FORWARD, SIDEWAYS, TURN = range(3)
AXES = ("vx", "vy", "wz")


@dataclass(frozen=True)
class Sensor:
    """What one input measures."""

    name: str
    rates: tuple[int, ...] = ()
    inertial: bool = False
    """Whether its turn rate is a gyro's. Otherwise its rates are zero at rest."""
    position: tuple[int, ...] = ()
    """Which of x and y."""
    heading: bool = False
    metric: bool = False
    """Whether its positions are true to scale by their nature, as a satellite fix is."""


class Fix(NamedTuple):
    """A position in the world, as x + iy."""

    place: complex
    variance: float = 0.0
    """As stated, or 0."""
    arm: complex = 0j
    """Where on the robot it was taken."""


class Reading(NamedTuple):
    """One message, in the robot's and the world's frames. They sort by time."""

    stamp: int
    sensor: int
    """An index, or `SET_POSE`."""
    twist: tuple[float, float, float] | None = None
    """NaN where it has none. What is not fused still tells whether the robot rests."""
    fix: Fix | None = None
    heading: float | None = None


SET_POSE = -1


class Epoch(NamedTuple):
    """All that was measured between two steps of the filter."""

    stamp: int
    dt: float
    rates: list[float]
    """Each rate channel's mean, or NaN if it was silent."""
    resting: bool
    fixes: dict[int, tuple[Fix, float]]
    """By sensor, with their ages."""
    headings: dict[int, tuple[float, float]]
    placed: Reading | None = None
    """A pose to take over."""
    path: "Path | None" = None


class Path(NamedTuple):
    """The motion within an epoch too long to be one arc."""

    bend: complex
    """The displacement less that of the mean twist, along the mean heading."""
    spin: float
    """The mean square of the turn rate."""
    velocity: complex
    turn: float
    """These two at its end."""
