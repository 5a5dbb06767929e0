"""The results of a run, as plain records. They are all that a page may read."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from iwakf_ros.core.checks import Array
from iwakf_ros.core.whiteness import Whiteness

# The content of summary.json.
Summary = dict[str, Any]

# The verdicts of a drive.
GOOD, UNCHECKED, DOUBTFUL = "good", "unchecked", "doubtful"
# The names of its paths.
FUSED, SMOOTHED, RECKONED, FIXES, TRUTH = (
    "fused",
    "smoothed",
    "dead reckoning",
    "raw fixes",
    "truth",
)


class Line(NamedTuple):
    """Values over an axis, which is mostly the seconds from the recording's start."""

    x: Array
    y: Array
    """(points,) or (points, components)"""


class Autocorrelation(NamedTuple):
    """Of a channel's innovations, at lags 1, 2 and so on."""

    before: Array
    """With a filter that assumes white process noise."""
    after: Array
    band: float
    """95% of a white sequence's values lie within plus or minus this."""


class ChannelRecord(NamedTuple):
    """One channel of a replay."""

    estimate: Line
    """In each stretch: the least and the greatest estimate, and the same with 2σ added."""
    excerpt: Line
    """A few samples: the estimate's σ, and the measurement and the truth less the estimate."""
    autocorrelation: Autocorrelation | None
    spectra: Sequence[Line]
    """Of each disturbance, over the frequency in Hz."""
    gamma: Line
    order: int


class ReplayRecord(NamedTuple):
    """A run of `iwakf replay`."""

    summary: Summary
    channels: Mapping[str, ChannelRecord]


class Path(NamedTuple):
    """The fused path, thinned out. Each array has the poses on its first axis."""

    time: Array
    position: Array
    angles: Array
    twist: Array
    covariance: Array
    """Of x and y, (poses, 2, 2)."""


class Vibration(NamedTuple):
    """One quantity of an IMU, in stretches of half a second."""

    extremes: Line
    """The least value of each axis, followed by the greatest."""
    level: Line
    """The mean norm of the change from one sample to the next."""
    clipped: Line
    """The number of samples at an axis's limit."""


class SensorRecord(NamedTuple):
    """One input of a drive."""

    says: Mapping[str, Line]
    """By quantity, such as "speed", its three components. One that it lacks is NaN."""
    gaps: Line
    """The longest wait for a message."""
    delays: Line
    """The time from a message's own stamp to its arrival."""
    innovations: Mapping[str, Line]
    """By axis, in their expected standard deviations."""
    whiteness: Mapping[str, Whiteness]
    calibrations: Mapping[str, Line]
    """By name, the value and its standard deviation, once the data have shown it."""
    vibration: Mapping[str, Vibration]
    """By quantity, for an IMU in 3D."""


class DriveRecord(NamedTuple):
    """A run of `iwakf fuse`."""

    summary: Summary
    path: Path
    sensors: Mapping[str, SensorRecord]
    reference: str
    """The name in `scored` of the path that the others are scored against, if there is one."""
    scored: Mapping[str, Line]
    """By name, x and y in the fused path's frame, all at the same times."""
