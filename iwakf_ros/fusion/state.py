"""The state vector's named blocks, and the bank of filters as an immutable record.

The state vector begins with the blocks below. Each sensor appends its own states (scale, bias,
latency, offset, colored noise) when its first reading arrives.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.constants import Constants, Range
from iwakf_ros.fusion.tape import Operation, Selection, Tape
from iwakf_ros.geometry.frames import Transform

# Position, and the attitude error as a rotation vector, both in the world's axes.
X, Y, Z, TILT_X, TILT_Y, YAW = range(6)
POSITION, ATTITUDE, POSE = slice(0, 3), slice(3, 6), slice(0, 6)
# The twist, in the robot's axes.
VELOCITY, ANGULAR_VELOCITY, TWIST = slice(6, 9), slice(9, 12), slice(6, 12)
# The states that a motion model propagates.
MOTION_SIZE = 12
MOTION = slice(0, MOTION_SIZE)
# The angle between the robot's x axis and its direction of travel.
SIDE_SLIP = 12

HORIZONTAL, TILT = slice(X, Y + 1), slice(TILT_X, TILT_Y + 1)
HORIZONTAL_STATES, POSITION_STATES, TILT_STATES = (X, Y), (X, Y, Z), (TILT_X, TILT_Y)
POSE_STATES = (X, Y, Z, TILT_X, TILT_Y, YAW)
VELOCITY_STATES = tuple(range(VELOCITY.start, VELOCITY.stop))
HORIZONTAL_VELOCITY_STATES = VELOCITY_STATES[HORIZONTAL]


class Hyperparameter(IntEnum):
    """The independent ways in which members differ. Sensors of one kind share a hyperparameter."""

    TRANSLATION_NOISE = 0
    ROTATION_NOISE = 1
    COLORED_RATIO = 2
    CORRELATION_TIME = 3
    ANGLE_COLORED_RATIO = 4
    ANGLE_CORRELATION_TIME = 5
    CALIBRATION = 6
    GYRO_BIAS = 7
    FREE_RATE_WALK = 8
    STD_OVER_STATED = 9


class Bank(NamedTuple):
    """A fixed set of error-state Kalman filters that differ in their hyperparameters.

    There is one row for each member. While the first heading is sought, the rows are repeated once
    for each heading hypothesis. Arrays are never changed in place, so snapshots can share them.
    """

    mean: Array
    """(rows, states). The `ATTITUDE` block is zero, because errors are injected at once."""
    covariance: Array
    """(rows, states, states)"""
    attitude: Array
    """(rows, 4). The nominal attitude, as a quaternion from the robot's axes to the world's."""
    log_likelihood: Array
    """(rows,)"""
    random_walk: Array
    """(states,). The variance per second that each state gains."""
    constants: Constants
    tape: Tape = None
    """The operations since the tape was last cleared. Only the smoother keeps one."""

    @property
    def rows(self) -> int:
        """The number of filters."""
        return len(self.mean)

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.random_walk)

    @property
    def has_heading_hypotheses(self) -> bool:
        """Whether each member has several rows, one for each hypothesis of the heading."""
        return len(self.mean) > self.constants.members

    def hyperparameter(self, which: Hyperparameter, within: Range) -> Array:
        """Return each row's value of a hyperparameter, (rows,)."""
        constants = self.constants
        return _values(
            which, within, constants.members, constants.hyperparameter_seed, len(self.mean)
        )

    def with_estimate(self, mean: Array, covariance: Array, attitude: Array) -> "Bank":
        """Return the bank with another estimate. This is faster than `_replace`."""
        return Bank(mean, covariance, attitude, *self[3:])

    def recording(self, *operations: Operation) -> "Bank":
        """Return the bank with operations added to its tape, if it keeps one."""
        return self if self.tape is None else self._replace(tape=self.tape + operations)

    def with_covariance(self, covariance: Array) -> "Bank":
        """Return the bank with another covariance."""
        return self.with_estimate(self.mean, covariance, self.attitude)

    def zero_jacobian(self, outputs: int) -> Array:
        """Return zeros of the shape (rows, outputs, states)."""
        return np.zeros((len(self.mean), outputs, len(self.random_walk)))


def initial_bank(constants: Constants, pose: Transform, twist: tuple[float, ...]) -> Bank:
    """Return a bank whose members all know this pose and twist exactly."""
    members = constants.members
    mean = np.zeros((members, MOTION_SIZE))
    mean[:, POSITION], mean[:, TWIST] = pose.shift, twist
    bank = Bank(
        mean=mean,
        covariance=np.zeros((members, MOTION_SIZE, MOTION_SIZE)),
        attitude=np.tile(pose.turn, (members, 1)),
        log_likelihood=np.zeros(members),
        random_walk=np.zeros(MOTION_SIZE),
        constants=constants,
    )
    side_slip_std = bank.hyperparameter(Hyperparameter.CALIBRATION, constants.side_slip_std)
    return append_state(bank, side_slip_std**2)[0]


def append_state(
    bank: Bank, variance: Array | float, mean: float = 0.0, walk: float = 0.0
) -> tuple[Bank, int]:
    """Return the bank with one more state, and that state's index. `walk` is per √s."""
    covariance = np.pad(bank.covariance, ((0, 0), (0, 1), (0, 1)))
    covariance[:, -1, -1] = variance
    grown = bank._replace(
        mean=np.column_stack([bank.mean, np.full(bank.rows, mean)]),
        covariance=covariance,
        random_walk=np.append(bank.random_walk, walk**2),
    )
    return grown, bank.size


def select_rows(bank: Bank, rows: Array) -> Bank:
    """Return a bank of the given rows. Row k gets the hyperparameters of member k % members."""
    return bank.recording(Selection(rows))._replace(
        mean=bank.mean[rows],
        covariance=bank.covariance[rows],
        attitude=bank.attitude[rows],
        log_likelihood=bank.log_likelihood[rows],
    )


def diagonal(matrices: Array) -> Array:
    """Return a writable view of the diagonals of (rows, n, n) matrices."""
    # This is several times faster than np.einsum("mii->mi", matrices).
    view = matrices.diagonal(0, 1, 2)
    view.setflags(write=True)
    return view


@cache
def _values(which: Hyperparameter, within: Range, members: int, seed: int, rows: int) -> Array:
    quantiles = _latin_hypercube(members, seed)[which]
    low, high = within
    values = np.tile(low * (high / low) ** quantiles if low else 0 * quantiles, rows // members)
    values.flags.writeable = False
    return values


@cache
def _latin_hypercube(members: int, seed: int) -> Array:
    """Return quantiles, (hyperparameters, members), with almost no correlation between rows."""
    x = np.random.RandomState(seed).randn(len(Hyperparameter), members)
    for _ in range(10):
        # Whiten the rows, and then replace each value by its rank.
        x = np.linalg.solve(np.linalg.cholesky(np.cov(x) + 1e-9 * np.eye(len(x))), x)
        x = (x.argsort().argsort() + 0.5) / members
    return x
