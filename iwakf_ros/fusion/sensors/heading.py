"""A heading: a direction in the robot's axes whose azimuth in the world is measured."""

import math

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.bank import ATTITUDE, SPIN, YAW, Bank
from iwakf_ros.fusion.constants import Constants, ErrorPrior
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context, unnoticed
from iwakf_ros.geometry import batch


class Heading(Aid):
    """The heading of a pose, which defines the world's axes.

    A reading is the azimuth, and then the direction. Unlike a yaw, that holds at any pitch.
    """

    name, traits = "heading", ("angle ratio", "angle seconds")
    witness = False
    latency: int

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.places = (YAW,)
        known = context.known.get("heading_latency", 0.0)
        self.latency = self.calibrate(bank, "heading_latency", bank.constants.latency, known)

    @classmethod
    def prior_of(cls, constants: Constants) -> ErrorPrior:
        """See `Aid`."""
        return constants.heading

    @classmethod
    def axes_of(cls, reading: Reading) -> list[int]:
        """See `Aid`."""
        return [0]

    def innovation(self, bank: Bank, reading: Reading) -> tuple[Array, Array]:
        """See `Aid`."""
        # h = azimuth(R d) - latency · (its rate)
        x, R, H = bank.belief.mean, batch.matrix(bank.attitude), bank.rows(1)
        east, north, up = (R @ reading.value[1:]).T
        level = east * east + north * north + 1e-12
        slope = np.column_stack([-east * up / level, -north * up / level, np.ones(len(x))])
        by_spin = (slope[:, None] @ R)[:, 0]
        rate, latency = (by_spin * x[:, SPIN]).sum(1), x[:, self.latency]
        H[:, 0, ATTITUDE], H[:, 0, SPIN] = slope, -latency[:, None] * by_spin
        H[:, 0, self.latency] = -rate
        miss = reading.value[0] - np.arctan2(north, east) + latency * rate
        return miss[:, None], H

    def opening(self, H: Array, context: Context) -> Array:
        """See `Aid`. A jump turns the robot about the vertical alone."""
        return super().opening(np.ones_like(H), context)


class Compass(Heading):
    """A heading whose zero may be its own, as an IMU's is."""

    def __init__(self, bank: Bank, reading: Reading, context: Context) -> None:
        super().__init__(bank, reading, context)
        self.leads = YAW not in context.placed
        """Whether it placed the heading. Otherwise it is only turned to fit."""
        self.offset = self.calibrate(bank, "heading_offset", 0.0 if self.leads else math.pi)

    def opening(self, H: Array, context: Context) -> Array:
        """See `Aid`."""
        if not self.leads:
            return super().opening(H, context)
        directions = np.zeros_like(H)
        directions[:, 0, YAW] = 1.0
        return unnoticed(directions, [aid for aid in context.others if aid is not self])
