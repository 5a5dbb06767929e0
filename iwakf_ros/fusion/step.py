"""One epoch of the extended Kalman filter: wander, measure the twist, move, and correct.

It runs any number of copies with different figures along the first axis. Jacobians and all
decisions are the first copy's, so that the others differ from it smoothly.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief, Innovation, innovate, predict, symmetric, update, wander
from iwakf_ros.core.checks import Array
from iwakf_ros.core.weighing import outlier_weight
from iwakf_ros.fusion.dispute import Dispute
from iwakf_ros.fusion.inputs import FORWARD, SIDEWAYS, TURN, Epoch, Fix, Path
from iwakf_ros.fusion.model import TWIST, YAW, Model, X, Y

# Per root second. Where a sensor measures the twist, it may change almost freely.
_FREE_CHANGE = 3.0
# Sigmas. Beyond the first, a sensor's colored error has jumped. Beyond the second, it is garbage.
_JUMP, _GARBAGE = 3.0, 8.0
# The variance of a twist that is known to be zero.
_AT_REST = 1e-10
# A calibration may change by its prior in this time, so that a wrong one does not last for ever.
_DRIFT_SECONDS = 36_000.0


class State(NamedTuple):
    """The filter between epochs."""

    belief: Belief
    disputes: dict[tuple[int, str], Dispute]
    """By sensor and quantity. What has never been measured is absent."""


class Evidence(NamedTuple):
    """One scalar measurement's outcome."""

    sensor: int
    quantity: str
    innovation: Innovation
    trust: float
    disputed: bool = False
    relocated: bool = False


def advance(
    model: Model, state: State, figures: Array, epoch: Epoch
) -> tuple[State, list[Evidence]]:
    """Return the state after an epoch. `figures` is (copies, figures)."""
    step = _Step(model, state, figures, epoch)
    if epoch.dt > 0:
        step.wander()
        step.measure_twist()
        step.move()
    if epoch.placed is not None:
        step.place()
    for sensor, (heading, age) in epoch.headings.items():
        step.correct_heading(sensor, heading, age)
    for sensor, (fix, age) in epoch.fixes.items():
        step.correct_position(sensor, fix, age)
    belief = Belief(step.belief.mean, symmetric(step.belief.covariance))
    return State(belief, step.disputes), step.evidence


class _Step:
    def __init__(self, model: Model, state: State, figures: Array, epoch: Epoch) -> None:
        self.model, self.figures, self.epoch = model, figures, epoch
        self.belief, self.disputes = state.belief, dict(state.disputes)
        self.evidence: list[Evidence] = []
        # The twist that the sensors agree on, for what depends on it only mildly.
        self.twist = [0.0] * 3 if epoch.resting else self.belief.mean[0, TWIST : TWIST + 3].tolist()
        noise = figures[0].tolist()
        for axis in () if epoch.resting else range(3):
            pairs = zip(model.rates, epoch.rates, strict=True)
            votes = [(noise[r.noise] ** -2, z) for r, z in pairs if r.axis == axis and z == z]
            if votes:
                self.twist[axis] = sum(w * z for w, z in votes) / sum(w for w, _ in votes)
        self.speed = math.hypot(self.twist[FORWARD], self.twist[SIDEWAYS])

    def wander(self) -> None:
        """Let the twist, the biases and the colored errors change."""
        model, figures, dt = self.model, self.figures, self.epoch.dt
        kept, added = np.ones_like(self.belief.mean), np.zeros_like(self.belief.mean)
        heard = {r.axis for r, z in zip(model.rates, self.epoch.rates, strict=True) if z == z}
        for axis, figure in enumerate(model.agility):
            change = (
                _FREE_CHANGE if axis in heard else 0.3 if figure is None else figures[:, figure]
            )
            added[:, TWIST + axis] = change**2 * dt
        added += model.reopened * dt / _DRIFT_SECONDS
        states, walks = model.walks
        added[:, states] += figures[:, walks] ** 2 * dt
        for slow in model.slows:
            # A position's error changes with the place as well as with time.
            travel = self.speed * (len(slow.errors) > 1)
            rate = 1 / figures[:, slow.seconds] + travel / figures[:, slow.metres]
            kept[:, slow.errors] = decay = np.exp(-dt * rate)[:, None]
            added[:, slow.errors] = figures[:, slow.color, None] ** 2 * (1 - decay**2)
        self.belief = wander(self.belief, kept, added)

    def measure_twist(self) -> None:
        """z = (1 + scale) u + bias, with noise that grows with the motion."""
        epoch, figures, dt = self.epoch, self.figures, self.epoch.dt
        if epoch.resting:
            for axis in range(3):
                self._assimilate(0.0, {TWIST + axis: 1.0}, _AT_REST)
        elif self.model.side_slip is not None:
            slip = figures[:, self.model.side_slip] ** 2 * (0.1 + self.speed) / dt
            self._assimilate(0.0, {TWIST + SIDEWAYS: 1.0}, slip)
        spin, known = (
            epoch.path.spin if epoch.path else self.twist[TURN] ** 2,
            {TURN} if epoch.resting else set(),
        )
        for rate, z in zip(self.model.rates, epoch.rates, strict=True):
            if z != z or (epoch.resting and not rate.inertial):
                continue
            u, noise = self.twist[rate.axis], figures[:, rate.noise] ** 2
            if rate.axis == TURN:
                noise, side = noise + figures[:, rate.turn_noise] ** 2 * spin, 1.0
            else:
                # A wheel's offset has the sign of its travel.
                noise, side = noise * (0.1 + self.speed), math.tanh(u / 0.1)
            row = {TWIST + rate.axis: 1.0, rate.scale: u, rate.bias: side}
            # The first sensor of an axis has nothing to be held against.
            checked = rate.axis in known
            innovation, trust = self._assimilate(z, row, noise / dt, _JUMP if checked else 1e50)
            known.add(rate.axis)
            if checked:
                self.evidence.append(Evidence(rate.sensor, "twist", innovation, trust))

    def move(self) -> None:
        """Drive along the arc of the mean twist."""
        dt, (mean, covariance), path = self.epoch.dt, self.belief, self.epoch.path
        half = mean[:, TWIST + TURN] * (dt / 2)
        course = np.exp(1j * (mean[:, YAW] + half))
        travel = (mean[:, TWIST + FORWARD] + 1j * mean[:, TWIST + SIDEWAYS]) * dt
        shift = course * (travel + path.bend if path else travel * np.sinc(half[0] / math.pi))
        moved = mean.copy()
        moved[:, X] += shift.real
        moved[:, Y] += shift.imag
        moved[:, YAW] += 2 * half

        A, Q, ahead, aside = (
            np.eye(self.model.size),
            np.zeros(covariance.shape[1:]),
            course[0] * dt,
            1j * shift[0],
        )
        columns = np.array([aside, ahead, 1j * ahead, aside * dt / 2])
        A[X, YAW : TWIST + 3], A[Y, YAW : TWIST + 3], A[YAW, TWIST + TURN] = (
            columns.real,
            columns.imag,
            dt,
        )
        # The Jacobian misses that a wrong heading also shortens the way made good.
        Q[X, X] = Q[Y, Y] = (self.speed * min(covariance[0, YAW, YAW], 2.0)) ** 2 * dt
        self.belief = predict(self.belief, A, Q, moved)

    def place(self) -> None:
        """Take over a pose. Headings keep their direction's new meaning through their offsets."""
        placed = self.epoch.placed
        assert placed is not None and placed.fix is not None and placed.heading is not None
        mean, covariance = self.belief.mean.copy(), self.belief.covariance.copy()
        for slow in self.model.headings.values():
            mean[:, slow.shift] -= (placed.heading - mean[:, YAW]) * (
                covariance[0, slow.shift, slow.shift] > 1e-11
            )
        mean[:, :TWIST] = placed.fix.place.real, placed.fix.place.imag, placed.heading
        covariance[:, :TWIST] = covariance[:, :, :TWIST] = 0.0
        covariance[:, range(TWIST), range(TWIST)] = (
            placed.fix.variance + 1e-9,
            placed.fix.variance + 1e-9,
            min(placed.fix.variance, 0.07) + 1e-9,
        )
        self.belief = Belief(mean, covariance)

    def correct_heading(self, sensor: int, heading: float, age: float) -> None:
        """z = yaw + offset + colored error."""
        slow, mean = self.model.headings[sensor], self.belief.mean
        expected = (
            mean[:, YAW] + mean[:, slow.shift] + mean[:, slow.error] - self._path().turn * age
        )
        miss = heading - expected
        miss -= math.tau * round(miss[0] / math.tau)
        row = {YAW: 1.0, slow.shift: 1.0, slow.error: 1.0}
        # A free offset takes the blame for a lasting jump, unless the heading has no other source.
        free = self.belief.covariance[0, slow.shift, slow.shift] > 1e-11
        first = not any(quantity == "heading" for _, quantity in self.disputes)
        blamed = slow.shift if free and not first else YAW
        noise = self.figures[:, slow.noise] ** 2
        self._correct(
            sensor,
            "heading",
            [(miss, row, slow.error, blamed)],
            noise,
            (sensor, "heading") not in self.disputes,
        )

    def correct_position(self, sensor: int, fix: Fix, age: float) -> None:
        """z = position + R(yaw) (arm - velocity × latency) + colored error."""
        slow, mean = self.model.positions[sensor], self.belief.mean
        facing, velocity = np.exp(1j * mean[:, YAW]), self._path().velocity
        reach = facing * (fix.arm - velocity * (mean[:, slow.shift] + age))
        miss = (
            fix.place
            - reach
            - (mean[:, X] + mean[:, slow.error])
            - 1j * (mean[:, Y] + mean[:, slow.error + 1])
        )
        parts = []
        for axis in self.model.sensors[sensor].position:
            along = 1j**-axis
            row = {
                axis: 1.0,
                slow.error + axis: 1.0,
                YAW: (1j * reach[0] * along).real,
                slow.shift: -(facing[0] * velocity * along).real,
            }
            parts.append(((miss * along).real, row, slow.error + axis, axis))
        first = not any(quantity == "position" for _, quantity in self.disputes)
        noise = self.figures[:, slow.noise] ** 2 + fix.variance
        self._correct(sensor, "position", parts, noise, first)

    def _correct(
        self,
        sensor: int,
        quantity: str,
        parts: list[tuple[Array, dict[int, float], int, int]],
        noise: Array,
        first: bool,
    ) -> None:
        """Weigh a measurement whole, and assimilate its parts.

        A part is a miss, its row, its colored error and the state to move if the miss lasts.
        """
        slows = self.model.positions if quantity == "position" else self.model.headings
        before, color = self.belief, slows[sensor].color
        rows = [self._row(row) for _, row, _, _ in parts]
        values = [miss + before.mean @ row for (miss, *_), row in zip(parts, rows, strict=True)]
        innovations = [innovate(before, z, row, noise) for z, row in zip(values, rows, strict=True)]
        surprise = sum(float(i.value[0] ** 2 / i.variance[0]) for i in innovations) / len(parts)
        # How far the sensor is from the pose, with none of its error explained away.
        gaps = [miss + before.mean[:, error] for miss, _, error, _ in parts]
        spreads = [
            before.covariance[0, blamed, blamed] + self.figures[0, color] ** 2 + noise[0]
            for *_, blamed in parts
        ]
        apart = math.sqrt(
            sum(g[0] ** 2 / s for g, s in zip(gaps, spreads, strict=True)) / len(parts)
        )
        sigmas, key = math.sqrt(surprise), (sensor, quantity)
        pace = self.speed / math.sqrt(sum(spreads)) if quantity == "position" else 0.0
        dispute = self.disputes.get(key, Dispute()).after(self.epoch.stamp, apart, pace)
        relocated = dispute.is_won(self.epoch.stamp)
        self.disputes[key] = Dispute() if relocated or first else dispute

        trust, added = 1.0, np.zeros_like(before.mean)
        if first or relocated:
            mean = before.mean.copy()
            for (*_, error, blamed), gap, spread in zip(parts, gaps, spreads, strict=True):
                added[:, blamed] = 1e2 * (gap[0] ** 2 + spread)
                mean[:, blamed] += gap
                mean[:, error] = 0.0
            if relocated and quantity == "position":
                # Whatever led the pose astray may still be there.
                added += self.model.reopened
                added[:, YAW] += 0.1
            self.belief = Belief(mean, before.covariance)
        elif sigmas > _GARBAGE:
            trust = 0.0
        elif sigmas > _JUMP:
            for (_, _, error, _), innovation in zip(parts, innovations, strict=True):
                added[:, error] = innovation.variance * (surprise / _JUMP**2 - 1)
        if added.any():
            self.belief = wander(self.belief, np.ones_like(added), added)
        for z, row, innovation in zip(values, rows, innovations, strict=True) if trust else ():
            fresh = innovation if self.belief is before else innovate(self.belief, z, row, noise)
            self.belief = update(self.belief, fresh, 1.0)
        if not first:
            self.evidence += [
                Evidence(sensor, quantity, i, trust, dispute.since is not None, relocated)
                for i in innovations
            ]

    def _assimilate(
        self, z: float, row: dict[int, float], noise: Array | float, gate: float = 1e50
    ) -> tuple[Innovation, float]:
        innovation = innovate(self.belief, z, self._row(row), noise)
        trust = float(outlier_weight(innovation.value[0] ** 2 / innovation.variance[0], gate))
        self.belief = update(self.belief, innovation, trust)
        return innovation, trust

    def _row(self, entries: dict[int, float]) -> Array:
        row = np.zeros(self.model.size)
        for state, value in entries.items():
            row[state] = value
        return row

    def _path(self) -> Path:
        forward, sideways, turn = self.belief.mean[0, TWIST : TWIST + 3].tolist()
        return self.epoch.path or Path(0j, turn**2, complex(forward, sideways), turn)


def arc(velocity: complex, turn: float, dt: float) -> complex:
    """Return the displacement under a constant twist, in the frame at its start."""
    half = turn * dt / 2
    return velocity * dt * cmath.exp(1j * half) * (math.sin(half) / half if half else 1.0)
