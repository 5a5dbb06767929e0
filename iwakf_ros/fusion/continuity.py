"""What keeps a frame continuous: corrections that are left out, and a limit on the others."""

import math
from collections.abc import Container
from typing import NamedTuple

from iwakf_ros.fusion.bank import VELOCITY, Blend
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector, minus, plus, times


class Anchor(NamedTuple):
    """The bank's world in the published one: a turn about the vertical, and a shift.

    What a bank learns corrects its whole past path. Where no aid says where the robot is, the
    anchor takes that up, so that learning changes only the future.
    """

    angle: float = 0.0
    shift: Vector = (0.0, 0.0, 0.0)

    def apply(self, pose: Transform) -> Transform:
        """Return a pose of the bank as it is published."""
        if self.angle:
            turn = rotation.exp((0.0, 0.0, self.angle))
            pose = Transform(rotation.rotate(turn, pose.shift), rotation.product(turn, pose.turn))
        return Transform(plus(pose.shift, self.shift), pose.turn)

    def holding(self, before: Transform, after: Transform, states: Container[int]) -> "Anchor":
        """Return the anchor that hides a correction of some of x, y, z and the heading, 5."""
        published = self.apply(before)
        angle = rotation.heading_between(after.turn, published.turn) if 5 in states else self.angle
        needed = minus(published.shift, Anchor(angle).apply(after).shift)
        x, y, z = (needed[k] if k in states else self.shift[k] for k in range(3))
        return Anchor(angle, (x, y, z))

    def without(self, states: Container[int]) -> "Anchor":
        """Return the anchor once an aid has placed these."""
        x, y, z = (0.0 if k in states else self.shift[k] for k in range(3))
        return Anchor(0.0 if any(k in states for k in (0, 1, 5)) else self.angle, (x, y, z))


def recent_part(before: Transform, twist: list[float], blend: Blend, seconds: float) -> Transform:
    """Return a pose with as much of its correction as that of the velocity explains.

    A velocity that was wrong has been so for a while, and that much is no hindsight.
    """
    after = blend.transform
    velocities = (
        rotation.rotate(after.turn, blend.mean[VELOCITY]),
        rotation.rotate(before.turn, twist[:3]),
    )
    way = minus(after.shift, before.shift)
    share = min(1.0, seconds * math.dist(*velocities) / (math.hypot(*way) + 1e-12))
    return Transform(plus(before.shift, times(way, share)), before.turn)


def follow(last: Pose, target: Pose, constants: Constants) -> Pose:
    """Return the pose nearest to a target that the published twist can explain."""
    if target.placings != last.placings:
        return target
    dt, (place, turn) = abs(target.stamp - last.stamp) / 1e9, target.transform
    reach = [
        dt
        * constants.catching_up
        * max(math.hypot(*last.twist[axes]), math.hypot(*target.twist[axes]))
        + dt * slack * (not target.resting)
        for axes, slack in zip((slice(3), slice(3, 6)), constants.slack, strict=True)
    ]
    way = minus(place, last.transform.shift)
    if (length := math.hypot(*way)) > reach[0]:
        place = plus(last.transform.shift, times(way, reach[0] / length))
    angle = rotation.heading_between(last.transform.turn, turn)
    if abs(angle) > reach[1]:
        back = rotation.exp((0.0, 0.0, math.copysign(reach[1], angle) - angle))
        turn = rotation.product(back, turn)
    return target._replace(transform=Transform(place, turn))
