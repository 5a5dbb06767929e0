"""Which motion model drives the bank, and what becomes of the rates that no sensor gives."""

from collections.abc import Iterable
from typing import NamedTuple

from iwakf_ros.fusion.bank import YAW
from iwakf_ros.fusion.rates import FORWARD, Rates
from iwakf_ros.fusion.sensors.aid import Aid


class Regime(NamedTuple):
    """It follows from which sensors have spoken, and which still do."""

    flat: bool
    driven: frozenset[int]
    """The axes of the rates that have ever been given."""
    wheeled: bool = False
    """Whether wheels have given a speed."""
    gravity: float = 0.0
    """What the accelerometer feels of it."""
    inertial: bool = False
    levelled: bool = False
    """Whether it has ever been inertial."""
    free: dict[int, float] = {}  # noqa: RUF012
    """By axis of the twist that no sensor gives, the seconds for which it lasts. Others are 0."""

    def then(
        self, rates: Rates, aids: Iterable[Aid], placed: frozenset[int], time: float
    ) -> "Regime":
        """Return the regime of the next step."""
        constants, flat = rates.constants, self.flat
        live = {c.axis for c in rates.channels.values() if c.live and not c.faulty}
        alive = {k for aid in aids if aid.alive(time) for k in aid.places}
        driven = self.driven | live
        upright = not self.gravity or live >= {3, 4, 5} or 3 in placed
        imu = upright and live >= ({6, 7} if flat else {6, 7, 8})
        # Wheels know the way better than an accelerometer does, which then only shows the tilt.
        rolls = self.wheeled or (flat and FORWARD in driven and not self.inertial)
        inertial = imu and (not rolls or (FORWARD not in live and 0 in alive))
        levelled, seen = self.levelled or inertial, set(placed)
        if FORWARD in live:
            seen |= {YAW} if placed & {0, 1} else set()
            seen.discard(1)  # wheels that give no sideways speed allow none
        elif levelled:
            seen |= {0, 1} if flat else {0, 1, 2}
        free = {
            axis: constants.stopping
            if (axis in driven or levelled) and alive.isdisjoint((axis, 0))
            else constants.coasting
            for axis in range(3 * inertial, 6)
            if axis not in live and (axis in seen or axis in driven)
        }
        return self._replace(driven=driven, inertial=inertial, levelled=levelled, free=free)
