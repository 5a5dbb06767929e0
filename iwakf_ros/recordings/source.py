"""What replay needs of a recording."""

from collections.abc import Iterator
from typing import Protocol

from iwakf_ros.core.checks import Array
from iwakf_ros.stream.control import Control
from iwakf_ros.stream.sample import Sample

# Beyond this share of unusable rows or messages, a result would mislead.
MOST_LOST = 0.2

# By channel: the true value and its derivative at each result, NaN where unknown.
Truth = dict[str, tuple[Array, Array]]


class Recording(Protocol):
    """An open recording, read once from start to end."""

    topic: str | None
    type_name: str | None
    time: str
    """Where the time was taken from."""
    left_out: dict[str, str]
    """What was not read, and why."""
    notes: list[str]
    """What the user should know of how the recording was read."""

    def samples(self, control: Control) -> Iterator[Sample]:
        """Yield the samples, handing each one's control input to `control` first."""

    def truth(self, samples: list[Sample], stamps: list[int], channels: list[str]) -> Truth:
        """Return the ground truth of the next samples, whose estimates carry `stamps`."""

    def progress(self) -> float:
        """Return the share that has been read."""
