"""One pass over readings in order: rates move the bank, and aids correct it."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from iwakf_ros.fusion import alignment, placing, rest, watch
from iwakf_ros.fusion.bank import MOTION, SPIN, TWIST, VELOCITY, YAW, Bank
from iwakf_ros.fusion.checks import Checks
from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.continuity import Anchor, recent_part
from iwakf_ros.fusion.motion import inertial, wheeled
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.rates import FORWARD, TURN, Rates
from iwakf_ros.fusion.readings import SET_POSE, Pose, Reading
from iwakf_ros.fusion.regime import Regime
from iwakf_ros.fusion.sensors.agreement import Agreement
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.fusion.sensors.heading import Heading
from iwakf_ros.fusion.sensors.position import Position
from iwakf_ros.fusion.sensors.velocity import Velocity
from iwakf_ros.fusion.snapshot import snapshot
from iwakf_ros.fusion.windows import Windows
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import IDENTITY, Transform

# The variance of what nothing has shown.
UNKNOWN = 1e6
# Keeps the covariance invertible, which its users need.
_LEAST = 1e-9 * np.eye(MOTION)
_POSE = frozenset((0, 1, 2, YAW))


@dataclass
class Setup:
    """What a filter is told beforehand. All its snapshots share it."""

    flat: bool = True
    continuous: bool = False
    start: Transform = IDENTITY
    twist: tuple[float, ...] = (0.0,) * 6
    known: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    """By sensor, what an earlier run learned."""
    frozen: bool = False
    constants: Constants = CONSTANTS
    lead: float | None = None
    """`Filter.lead`, if it is known."""


class Filter:
    """The bank and its sensors. They join with their first reading, so silent ones cost nothing."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.constants = setup, setup.constants
        self.bank, self.rates = Bank(self.constants, setup.start), Rates(self.constants)
        self.bank.belief.mean[:, TWIST] = setup.twist
        self.aids: dict[tuple[int, type, tuple[float, ...]], Aid] = {}
        self.checks, self._windows = Checks(self.constants), Windows(self.constants)
        self.counts: Counter[tuple[int, str]] = Counter()
        self.stamp, self._origin, self.time = -(2**63), 0, -math.inf
        """The newest and the first stamp, and the seconds from that to the bank's last step."""
        self.placed: frozenset[int] = frozenset()
        """The states of position and attitude that an aid has placed."""
        self.regime = Regime(setup.flat, frozenset(k for k in range(6) if setup.twist[k]))
        self._preintegral, self._standstill = inertial.Preintegral(), rest.Standstill()
        self._anchor, self._placings, self._aligned = Anchor(), 0, False
        self._summarize()

    def copy(self) -> "Filter":
        """Return a snapshot."""
        other = snapshot(self, "bank", "_windows")
        other.rates, other.checks = self.rates.copy(), self.checks.copy()
        other.aids = {key: snapshot(aid, "error") for key, aid in self.aids.items()}
        other.counts = self.counts.copy()
        return other

    @property
    def located(self) -> bool:
        """Whether an aid has said where in the plane it is."""
        return 0 in self.placed or 1 in self.placed

    @property
    def attitude_only(self) -> bool:
        """Whether an IMU is all that it has for a position."""
        falls = self.regime.inertial and bool(self.regime.gravity)
        return falls and not (self.located or self._has(Velocity))

    def learned(self, sensor: int) -> dict[str, float]:
        """Return what the data have shown of one sensor."""
        found: dict[str, float] = {}
        for channel in self.rates.channels.values():
            if channel.sensor == sensor and not channel.faulty:
                found |= channel.learned(self.blend)
        for aid in self.aids.values():
            if aid.sensor == sensor and not isinstance(aid, Agreement):
                found |= aid.learned(self.bank, self.blend)
        return found

    def take(self, readings: Sequence[Reading]) -> bool:
        """Take all readings of one stamp. Return whether the bank has stepped."""
        self.stamp, stepped = readings[0].stamp, self.time
        if self.time == -math.inf:
            self._origin, self.time = self.stamp, 0.0
        time = (self.stamp - self._origin) / 1e9
        self._expire(time)
        aids = [reading for reading in readings if not self._take_rate(reading, time)]
        aids = [reading for reading in aids if self._is_due(reading, time)]
        longest = self.constants.inertial_step if self.regime.inertial else self.constants.step
        if aids or time - self.time >= longest - 1e-6:
            self._step(time, aids)
        return self.time != stepped

    def estimate(self, stamp: int) -> Pose:
        """Return the pose at the newest stamp, or predicted to a later one."""
        time = (stamp - self._origin) / 1e9
        if stamp > self.stamp and time - self.time > 2 * self.constants.step:
            ahead = self.copy()
            ahead.take([Reading(stamp, -1, "turn", ())])
            return ahead.estimate(stamp)
        step = self._motion(time)
        pose, twist = (inertial if self.regime.inertial else wheeled).extrapolate(self.blend, step)
        if self.lead:
            pose = wheeled.along(pose, [rate * self.lead for rate in twist])
        pose = self._anchor.apply(pose)
        if self.attitude_only:
            x, y, z = self.setup.start.shift
            pose = Transform((x, y, pose.shift[2] if 2 in self.placed else z), pose.turn)
            twist[:3] = 0.0, 0.0, 0.0
        return Pose(stamp, pose, tuple(twist), self._covariance, self._placings, step.resting)

    def _has(self, kind: type) -> bool:
        return any(type(aid) is kind for aid in self.aids.values())

    def _take_rate(self, reading: Reading, time: float) -> bool:
        """Add a reading to the rates if it is one, and return whether it is."""
        kind = "speed" if reading.kind is Velocity and not self.regime.inertial else reading.kind
        if not isinstance(kind, str) or kind == SET_POSE:
            return False
        prior = getattr(self.constants, kind)
        if kind == "speed" and (reading.arm or reading.in_world):
            pose, twist = wheeled.extrapolate(self.blend, self._motion(time))
            reading = wheeled.at_origin(reading, self._anchor.apply(pose), twist[3:])
        if new := self.rates.is_new(reading, prior):
            self._step(time, [])  # so that a channel is live for a whole step or not at all
            self.regime = self.regime._replace(
                wheeled=self.regime.wheeled or reading.kind == "speed"
            )
        if kind == "accelerometer":
            self._preintegrate(reading, time)
        self.rates.take(self.bank, reading, prior, time, self.setup.known.get(reading.sensor, {}))
        if new:
            self._choose_model()
            self._summarize()
        return True

    def _preintegrate(self, reading: Reading, time: float) -> None:
        gravity = 0.0 if reading.weightless or self.setup.flat else self.constants.gravity
        if gravity != self.regime.gravity:
            self.regime = self.regime._replace(gravity=gravity)
        found = (self.rates.channels.get((reading.sensor, axis)) for axis in range(3, 9))
        own = [channel for channel in found if channel and channel.live]
        if self.regime.inertial and len(own) == 6:
            spin, dt = [channel.value for channel in own[:3]], time - max(own[3].time, self.time)
            force = [v if v == v else c.value for v, c in zip(reading.value, own[3:], strict=True)]
            self._preintegral = self._preintegral.then(spin, force, dt)

    def _is_due(self, reading: Reading, time: float) -> bool:
        aid = None if reading.kind == SET_POSE else self.aids.get(_key(reading))
        return aid is None or time - aid.seen >= self.constants.spacing

    def _expire(self, time: float) -> None:
        """Step to where each silent channel's last reading runs out."""
        while time > self.time + self.constants.step / 2:
            due = min((c.expiry for c in self.rates.channels.values() if c.live), default=time)
            if due >= time:
                break
            self._step(max(due, self.time), [])

    def _choose_model(self) -> None:
        bank, before = self.bank, self.regime
        self.regime = regime = before.then(self.rates, self.aids.values(), self.placed, self.time)
        bank.inertial = regime.inertial
        bank.floating = regime.inertial and self.located and not self._has(Velocity)
        blind = regime.inertial and regime.gravity and not (self.located or YAW in self.placed)
        gyro = [c.bias for axis in (3, 4, 5) for c in self.rates.on(axis)[:1]] if blind else []
        bank.unseen = gyro * (len(gyro) == 3)
        if regime.levelled and not before.levelled:
            if FORWARD not in regime.driven:
                speeds = range(VELOCITY.start, VELOCITY.stop - regime.flat)
                bank.loosen(speeds, self.constants.first_speed**2)
            if regime.gravity and 3 not in self.placed:
                force = [self.rates.on(axis)[0].smooth for axis in (6, 7, 8)]
                placing.level(bank, force, rotation.to_angles(self.blend.transform.turn)[2])

    def _motion(self, time: float) -> Interval:
        dt, shares, regime = time - self.time, self.rates.shares(time), self.regime
        if not shares:
            dt = min(dt, self.constants.memory)  # or a long gap's variances would drown all others
        if regime.inertial:
            corrections = self._preintegral.corrections()
            return Interval(
                dt, shares, regime.free, regime.flat, False, regime.gravity, *corrections
            )
        resting = rest.is_resting(shares, dt, time, self.blend, self.constants)
        if resting and TURN in regime.free:
            resting = abs(self.blend.mean[SPIN.stop - 1]) < self.constants.standing
        return Interval(dt, shares, regime.free, regime.flat, resting)

    def _step(self, time: float, readings: list[Reading]) -> None:
        step, model = self._motion(time), inertial if self.regime.inertial else wheeled
        before, twist = model.extrapolate(self.blend, step)
        model.predict(self.bank, step)
        evidence = self.bank.evidence
        self.bank.evidence = evidence * math.exp(-step.dt / self.constants.memory)
        self._standstill = self._standstill.then(self.bank, step)
        if self.setup.frozen:
            self.bank.evidence = evidence
        context = self._context(-1)
        implied = self._windows.add(step, self.blend, before, twist, self.regime, context)
        watch.add_rates(self.checks, self.rates, step, self.blend, before)
        self.rates.mark(time)
        self.time, self._preintegral = time, inertial.Preintegral()

        placed, jumped, was_set = self.placed, False, False
        for reading in (*implied, *sorted(readings, key=_positions_last)):
            if reading.kind == SET_POSE:
                self._set_pose(reading)
                was_set = True
            else:
                jumped |= self._correct(reading, before, step)
        watch.enforce(self.checks, self.rates, step)
        self._choose_model()
        self._align()
        self._summarize()
        if self.regime.inertial and self._has(Velocity) and not (jumped or self.located):
            before = recent_part(before, twist, self.blend, self.constants.recent)
        self._hide(self.blend.transform if was_set else before, self.placed - placed, jumped)

    def _context(self, sensor: int) -> Context:
        known = self.setup.known.get(sensor, {})
        return Context(self.placed, list(self.aids.values()), known, self.rates, self.regime.free)

    def _correct(self, reading: Reading, pose: Transform, step: Interval) -> bool:
        """Take an aid's reading, and return whether the pose has jumped to it."""
        bank, time, context = self.bank, self.time, self._context(reading.sensor)
        if (aid := self.aids.get(_key(reading))) is None:
            if bank.guessing and issubclass(reading.kind, Heading):
                alignment.settle(bank, context.others, bank.blend(True))
            aid = self.aids[_key(reading)] = reading.kind(bank, reading, context)
            if aid.is_first(context):
                aid.place(bank, reading, time, context)
                self._aligned |= type(aid) is Heading
                self._placings += aid.offset is None
                self.placed |= {k for k in aid.places if k < VELOCITY.start}
        aid.seen = time
        if not watch.admits(self.checks, aid, reading, pose, step, context):
            return False
        if aid.update(bank, reading, time, context, not self.setup.frozen):
            return False
        self.counts[reading.sensor, "outlier"] += bool(aid.places)
        if not (aid.places and placing.is_due(bank, aid, context.others, time)):
            return False
        self.counts[reading.sensor, "relocation"] += 1
        placing.relocate(bank, aid, reading, time, context)
        self._aligned &= 0 not in aid.places or any(isinstance(a, Heading) for a in context.others)
        return isinstance(aid, Position | Heading)

    def _set_pose(self, reading: Reading) -> None:
        if self.bank.guessing:
            alignment.settle(self.bank, list(self.aids.values()), self.bank.blend(True))
        placing.set_pose(self.bank, reading)
        self._anchor, self._placings = Anchor(), self._placings + 1
        for aid in self.aids.values():
            aid.since = self.time

    def _align(self) -> None:
        bank, aids = self.bank, list(self.aids.values())
        if bank.guessing:
            if alignment.is_settled(bank, self.blend):
                alignment.settle(bank, aids, self.blend)
                self._aligned, self.placed = True, self.placed | {YAW}
        elif self.placed >= {0, 1} and not self._aligned:
            moves = self.regime.inertial or any(channel.live for channel in self.rates.on(FORWARD))
            if moves:
                alignment.guess(bank, aids, YAW in self.placed)

    def _summarize(self) -> None:
        self.blend = self.bank.blend(self.located)
        self._covariance = self.blend.covariance[:MOTION, :MOTION] + _LEAST
        # A fix cannot be early: if it seems so, the odometry is late, and the pose with it. Up to
        # a period of delay is not the fix's either, as a speed may stand for the time after it.
        fixes = (a for a in self.aids.values() if isinstance(a, Position) and 0 in a.places)
        early = min((-self.blend.mean[aid.latency] for aid in fixes), default=0.0)
        period = max((c.period * c.prior.lead for c in self.rates.on(FORWARD)), default=0.0)
        self.lead = max(early, -period) if self.setup.lead is None else self.setup.lead
        """Seconds by which the published pose is ahead of the rates' time."""

    def _hide(self, before: Transform, placed: frozenset[int], jumped: bool) -> None:
        """Hide the corrections that no aid of the pose asked for, and own up to them."""
        after, P = self.blend.transform, self._covariance
        if new := placed & _POSE:
            self._anchor, self._placings = self._anchor.without(new), self._placings + 1
        elif self.bank.guessing and abs(rotation.heading_between(before.turn, after.turn)) > 1:
            self._placings += 1
        hidden = _POSE - self.placed - ({YAW} if self.located else set())
        if self.regime.inertial and not self._has(Velocity):
            hidden -= {0, 1, 2}
        states = _POSE - new if jumped and self.setup.continuous else hidden
        self._anchor = self._anchor.holding(before, after, states)
        if hidden:
            shift = rotation.minus(self._anchor.apply(after).shift, after.shift)
            off = [v * (k in hidden) for k, v in enumerate((*shift, 0, 0, self._anchor.angle))]
            P[:6, :6] += np.outer(off, off)
        alive = [aid for aid in self.aids.values() if aid.alive(self.time)]
        for k in self.placed:
            floor = min((aid.error.steady() for aid in alive if k in aid.places), default=0.0)
            P[k, k] = max(P[k, k], floor)
        if self.located and YAW not in self.placed and not self.bank.guessing:
            P[YAW, YAW] += math.pi**2 / 3
        if self.attitude_only:
            unknown = [k for k in (0, 1, 2, 6, 7, 8) if k not in self.placed]
            P[unknown], P[:, unknown] = 0.0, 0.0
            P[unknown, unknown] = UNKNOWN


def _key(reading: Reading) -> tuple[int, type, tuple[float, ...]]:
    return reading.sensor, reading.kind, reading.kind.identity(reading)


def _positions_last(reading: Reading) -> bool:
    """A pose's position is read on a lever and in motion, for which its attitude must be known."""
    return reading.kind != SET_POSE and issubclass(reading.kind, Position)
