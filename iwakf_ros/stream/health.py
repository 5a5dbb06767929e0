"""How one channel is doing."""

from dataclasses import dataclass

from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring
from iwakf_ros.core.whiteness import Whiteness

LEARNING, WHITE, NOT_WHITE, STILL = "learning", "white", "not white", "still"


@dataclass(frozen=True)
class Health:
    """A channel's verdict, with its evidence and what has been learned."""

    name: str
    status: str
    rate: bool
    period: float
    snapped: bool
    test: Whiteness
    white_filter_innovations: Array
    """Those of the best white-noise filter on the same samples, for comparison."""
    colorings: list[Coloring]
    noise_std: float
    counts: dict[str, int]

    @property
    def gamma(self) -> tuple[float, ...]:
        """γ of every disturbance input, in a row."""
        return tuple(value for coloring in self.colorings for value in coloring.gamma)

    @property
    def poles(self) -> list[complex]:
        """The learned poles of every disturbance input."""
        return [complex(pole) for coloring in self.colorings for pole in coloring.poles]
