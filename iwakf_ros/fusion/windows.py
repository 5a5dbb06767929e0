"""The readings that the rates imply, taken over windows: agreement, gravity and hovering."""

import math

from iwakf_ros.fusion.bank import Blend
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.rates import FORWARD
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.regime import Regime
from iwakf_ros.fusion.sensors.agreement import Agreement
from iwakf_ros.fusion.sensors.aid import Context
from iwakf_ros.fusion.sensors.tilt import Gravity, Tilt
from iwakf_ros.fusion.sensors.velocity import Hovering, Velocity
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import Vector

_ZERO = (0.0, 0.0, 0.0)


class Windows:
    """Sums since the last window's end. They are replaced, never changed."""

    def __init__(self, constants: Constants) -> None:
        self.constants, self._seconds = constants, 0.0
        self._sums: dict[tuple[int, int], Vector] = {}
        """By sensor and axis: the integral, the seconds of exposure to bias, and all seconds."""
        self._gained = _ZERO
        self._velocity: Vector | None = None

    def add(
        self,
        step: Interval,
        blend: Blend,
        pose: Transform,
        twist: list[float],
        regime: Regime,
        context: Context,
    ) -> list[Reading]:
        """Take a step that ends at a pose and twist, and return readings if it ends a window."""
        self._sums = {
            key: rotation.plus(self._sums.get(key, _ZERO), (swept, step.dt * exposed, step.dt))
            for channel, _, swept, exposed in step.moving()
            for key in [(channel.sensor, channel.axis)]
        }
        self._seconds += step.dt
        if regime.gravity and not regime.inertial:
            gained = rotation.rotate(pose.turn, step.scalar(blend.mean)[0][6:])
            self._gained = rotation.plus(self._gained, gained)
        if self._seconds < self.constants.window - 1e-6:
            return []
        whole = {key: sums for key, sums in self._sums.items() if sums[2] > self._seconds - 1e-6}
        found = self._agreements(whole, step, twist[FORWARD])
        before, self._velocity = self._velocity, rotation.rotate(pose.turn, twist[:3])
        sensor = next((sensor for sensor, axis in whole if axis == 6), None)
        if regime.gravity and sensor is not None:
            if regime.inertial:
                found += _hovering(sensor, context)
            elif before and not any(type(aid) is Tilt for aid in context.others):
                up = rotation.minus(self._gained, rotation.minus(self._velocity, before))
                tilt = rotation.tilt_of(rotation.rotate(rotation.inverse(pose.turn), up))
                complete = {c.axis for c in context.rates.channels.values()} >= set(range(3, 9))
                found += [Reading(0, sensor, Gravity, tilt)] * complete
        self._sums, self._gained, self._seconds = {}, _ZERO, 0.0
        return found

    def _agreements(
        self, whole: dict[tuple[int, int], Vector], step: Interval, speed: float
    ) -> list[Reading]:
        channels = [share.channel for share in step.shares if share.share > 1e-9]
        steady = [c for c in channels if (c.sensor, c.axis) in whole and not c.excess()]
        steady.sort(key=lambda channel: (not channel.prior.inertial, channel.sensor))
        found = []
        for other in steady:
            leader = next(channel for channel in steady if channel.axis == other.axis)
            led, own = (whole[c.sensor, c.axis] for c in (leader, other))
            moved = own[1] or (led[1] and not leader.prior.inertial)
            if leader is not other and other.axis < 6 and moved:
                means = (value / self._seconds for value in (*led[:2], *own[:2]))
                value = *means, speed, leader.sensor, other.axis
                found.append(Reading(0, other.sensor, Agreement, value))
        return found


def _hovering(sensor: int, context: Context) -> list[Reading]:
    measured = {k for aid in context.others if type(aid) is Velocity for k in aid.axes}
    zeros = tuple(math.nan if k in measured or k in context.placed else 0.0 for k in range(3))
    return [Reading(0, sensor, Hovering, zeros)] * (0.0 in zeros)
