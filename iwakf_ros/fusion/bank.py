"""A fixed set of error-state Kalman filters that differ in their noise, and how they are weighed.

Nothing is fitted. Every array has the members on its first axis, and is replaced, never changed,
so a shallow copy is a snapshot.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.belief import Belief, mixed_covariance, symmetric
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.constants import Constants, Range
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Transform

# The states that every bank has. Position and attitude error are in the world's axes, and the
# twist is in the robot's. Sensors append their own.
POSITION, ATTITUDE, VELOCITY, SPIN = (slice(k, k + 3) for k in range(0, 12, 3))
YAW, TWIST, SLIP, MOTION = 5, slice(6, 12), 12, 12

# The ways in which members differ. Sensors of one kind share theirs.
TRAITS = (
    *("travel", "turn", "ratio", "seconds", "angle ratio", "angle seconds"),
    *("calibration", "bias", "agility", "understated"),
)


class Blend(NamedTuple):
    """The members as one."""

    transform: Transform
    mean: list[float]
    covariance: Array
    weights: Array
    """By likelihood alone."""

    def average(self, values: Array) -> float:
        """Return the weighted mean of a value that each member has."""
        return float(self.weights.reshape(-1, len(values)).sum(0) @ values)


@cache
def _traits(members: int, draw: int) -> Array:
    """Return a Latin hypercube whose columns are all but uncorrelated, (traits, members)."""
    x = np.random.RandomState(draw).randn(len(TRAITS), members)
    for _ in range(10):
        x = np.linalg.solve(np.linalg.cholesky(np.cov(x) + 1e-9 * np.eye(len(x))), x)
        x = (x.argsort().argsort() + 0.5) / members
    return x


class Bank:
    """The members' beliefs, and the evidence for each."""

    def __init__(self, constants: Constants, start: Transform) -> None:
        self.constants, count = constants, constants.members
        self.member = np.arange(count)
        """Whose settings each row has. A member has several rows while it guesses the heading."""
        self.belief = Belief(np.zeros((count, MOTION)), np.zeros((count, MOTION, MOTION)))
        self.belief.mean[:, POSITION] = start.shift
        self.attitude = np.tile(start.turn, (count, 1))
        self.evidence = np.zeros(count)
        self.walk = np.zeros(MOTION)
        """The variance per second by which each state wanders."""
        self.inertial = self.floating = False
        """Whether an accelerometer drives it, and whether only fixes then show its speed."""
        self.unseen: list[int] = []
        """The states of a gyro's three biases, while no aid shows the heading."""
        self._settings: dict[tuple[str, Range], Array] = {}
        self.grow(self.setting("calibration", constants.slip) ** 2)

    @property
    def guessing(self) -> bool:
        """Whether each member holds several guesses of the heading."""
        return len(self.member) > self.constants.members

    def setting(self, trait: str, within: Range) -> Array:
        """Return each member's value in a range."""
        if (trait, within) not in self._settings:
            place = _traits(self.constants.members, self.constants.draw)[TRAITS.index(trait)]
            value = within[0] * (within[1] / within[0]) ** place if within[0] else 0 * place
            self._settings[trait, within] = value
        return self._settings[trait, within][self.member]

    def grow(self, variance: Array | float, mean: float = 0.0, walk: float = 0.0) -> int:
        """Append a state, and return its index."""
        x, P = self.belief
        P = np.pad(P, ((0, 0), (0, 1), (0, 1)))
        P[:, -1, -1] = variance
        self.belief = Belief(np.column_stack([x, np.full(len(x), mean)]), P)
        self.walk = np.append(self.walk, walk**2)
        return x.shape[1]

    def rows(self, count: int) -> Array:
        """Return a Jacobian of zeros, (members, count, states)."""
        return np.zeros((len(self.member), count, len(self.walk)))

    def predict(self, mean: Array, attitude: Array, F: Array, Q: Array, dt: float) -> None:
        """Take a motion model's step. F and Q are for the first `MOTION` states."""
        # P = F P Fᵀ + Q, where the rest of F is the identity
        P = self.belief.covariance.copy()
        P[:, :MOTION] = FP = F @ P
        P[:, :, :MOTION] = FP.swapaxes(1, 2)
        P[:, :MOTION, :MOTION] = symmetric(FP @ F.swapaxes(1, 2) + Q)
        np.einsum("mii->mi", P)[...] += self.walk * dt
        self.belief, self.attitude = Belief(mean, P), attitude

    def widen(self, directions: Array, variance: Array | float) -> None:
        """Add a variance along each of some directions, (members, count, states)."""
        spread = directions * np.reshape(variance, (-1, 1, 1))
        x, P = self.belief
        self.belief = Belief(x, P + spread.swapaxes(1, 2) @ directions)

    def loosen(self, states: Iterable[int], variance: Array | float) -> None:
        """Add a variance to each of some states."""
        (x, P), chosen = self.belief, list(states)
        P = P.copy()
        P[:, chosen, chosen] += np.reshape(variance, (-1, 1))
        self.belief = Belief(x, P)

    def update(self, miss: Array, H: Array, noise: Array) -> None:
        """Assimilate innovations (members, count) whose noise has these variances."""
        # S = H P Hᵀ + R, K = P Hᵀ S⁻¹, x = x + K z, P = P - K H P
        HP = H @ self.belief.covariance
        S = HP @ H.swapaxes(1, 2)
        np.einsum("mii->mi", S)[...] += noise
        K = (inverse(S * (1 + 1e-9)) @ HP).swapaxes(1, 2)
        lost = K @ HP
        if self.unseen:
            # Nothing shows a turn about the vertical, so a bias about it must not seem to be seen.
            up = batch.matrix(self.attitude)[:, 2, :, None]
            spurious = np.zeros_like(K)
            spurious[:, self.unseen] = up @ (up.swapaxes(1, 2) @ K[:, self.unseen])
            K, lost = K - spurious, lost - spurious @ S @ spurious.swapaxes(1, 2)
        self._correct(batch.apply(K, miss), symmetric(self.belief.covariance - lost))

    def move(self, by: Array) -> None:
        """Displace the members by any amount, taking their attitude errors along."""
        turn, P = batch.matrix(batch.exp(by[:, ATTITUDE])), self.belief.covariance.copy()
        P[:, ATTITUDE] = turn @ P[:, ATTITUDE]
        P[:, :, ATTITUDE] = P[:, :, ATTITUDE] @ turn.swapaxes(1, 2)
        floating, self.floating = self.floating, False
        self._correct(by, P)
        self.floating = floating

    def _correct(self, by: Array, covariance: Array) -> None:
        mean = self.belief.mean + by
        attitude = batch.product(batch.exp(by[:, ATTITUDE]), self.attitude)
        mean[:, ATTITUDE] = 0.0
        if self.floating:
            # Fixes show the velocity in the world, where a turn of the robot must leave it alone.
            R, back = batch.matrix(self.attitude), batch.matrix(attitude).swapaxes(1, 2)
            swing = batch.skew(batch.apply(R, self.belief.mean[:, VELOCITY]))
            world = batch.apply(R, mean[:, VELOCITY]) - batch.apply(swing, by[:, ATTITUDE])
            mean[:, VELOCITY] = batch.apply(back, world)
            J = back @ np.concatenate([batch.skew(world) - swing, R], axis=2)
            both = slice(ATTITUDE.start, VELOCITY.stop)
            covariance[:, VELOCITY] = J @ covariance[:, both]
            covariance[:, :, VELOCITY] = covariance[:, :, both] @ J.swapaxes(1, 2)
        self.attitude = attitude
        self.belief = Belief(mean, covariance)

    def select(self, rows: Array) -> None:
        """Keep or repeat rows."""
        self.belief = Belief(self.belief.mean[rows], self.belief.covariance[rows])
        self.attitude, self.evidence = self.attitude[rows], self.evidence[rows]
        self.member = self.member[rows]

    def weights(self) -> Array:
        """Return the chance of each row, with a cap on the evidence between members."""
        guesses = self.evidence.reshape(-1, self.constants.members)
        totals = guesses.max(0)
        guesses = (guesses - totals) * self.constants.tempering
        guesses -= np.logaddexp.reduce(guesses)
        order = np.sort(totals)
        lead = order[-1] - order[len(order) // 2]
        capped = (totals - order[-1]) * min(
            1.0, self.constants.lead[self.inertial] / (lead + 1e-12)
        )
        weights = np.exp(guesses + capped).ravel()
        return weights / weights.sum()

    def blend(self, located: bool) -> Blend:
        """Return the members as one. It leans to those that trust the aids."""
        (x, P), weights = self.belief, self.weights()
        # Wrongly following an aid costs at most its error. Wrongly trusting the rates has no
        # bound. So each member counts by the error relative to what it thinks possible.
        leaning, variances = weights, np.einsum("mii->mi", P)
        if located or self.inertial:
            own = (
                variances[:, :2].sum(1)
                if located
                else variances[:, YAW] * variances[:, VELOCITY].sum(1)
            )
            leaning = weights / (own + 1e-20) ** self.constants.caution
            leaning /= leaning.sum()
        # Relative to one member, so that angles do not wrap and large coordinates cost nothing.
        best = int(leaning.argmax())
        spread = x - x[best]
        back = self.attitude[best] * batch.CONJUGATE
        spread[:, ATTITUDE] = batch.log(batch.product(self.attitude, back))
        shift = leaning @ spread
        if self.guessing:  # the mean of opposite headings is none of them
            near = leaning * (np.abs(spread[:, YAW]) < 1)
            shift[3:] = near @ spread[:, 3:] / near.sum()
        spread -= shift
        covariance = mixed_covariance(P, spread, weights)
        mean = (x[best] + shift).tolist()
        turn = rotation.product(rotation.exp(mean[ATTITUDE]), self.attitude[best].tolist())
        size = math.hypot(*turn)
        turn = turn[0] / size, turn[1] / size, turn[2] / size, turn[3] / size
        if self.floating:
            world = leaning @ batch.apply(batch.matrix(self.attitude), x[:, VELOCITY])
            mean[VELOCITY] = rotation.rotate(rotation.inverse(turn), world.tolist())
        return Blend(Transform((mean[0], mean[1], mean[2]), turn), mean, covariance, weights)


def inverse(S: Array) -> Array:
    """Return the inverses of small covariances."""
    return 1 / S if S.shape[-1] == 1 else np.linalg.inv(S)
