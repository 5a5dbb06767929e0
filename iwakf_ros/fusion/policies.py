"""What a jump in an aid's readings means, by kind of sensor.

With one source of a position, a lasting jump is a relocalization or a fault, and no test can tell
which. This table decides. It applies only where the sensor's own readings jump. If they go on
smoothly and it is the filter that has drifted away, the filter is reset to them within a second.
"""

import math
from typing import NamedTuple

from iwakf_ros.fusion.readings import Kind


class JumpPolicy(NamedTuple):
    """How the jumps of one kind of aid are treated."""

    hold: float
    """s. How long the readings must stay at their new value before it is followed."""
    trusted: bool
    """Whether a persistent innovation beyond the stated variance is the state's error."""
    reported: bool = False
    """Whether a jump that is followed is a fault of the sensor, of which the user is told."""


_RELOCALIZES = JumpPolicy(hold=2.5, trusted=True)
_MULTIPATH = JumpPolicy(hold=60.0, trusted=False)
_DISTURBED = JumpPolicy(hold=2.5, trusted=True, reported=True)
_RATE = JumpPolicy(hold=1.0, trusted=False)

JUMP_POLICIES = {
    Kind.POSITION: _RELOCALIZES,
    Kind.HEIGHT: _RELOCALIZES,
    Kind.HEADING: _RELOCALIZES,
    Kind.TILT: _RELOCALIZES,
    Kind.GRAVITY: _RELOCALIZES,
    Kind.SATELLITE: _MULTIPATH,
    Kind.SATELLITE_HEIGHT: _MULTIPATH,
    Kind.BAROMETER: _DISTURBED,
    Kind.COMPASS: _DISTURBED,
    Kind.MAGNETOMETER: _DISTURBED,
    Kind.VELOCITY: _RATE,
    Kind.HOVERING: _RATE,
    Kind.AGREEMENT: JumpPolicy(hold=math.inf, trusted=False),
}
