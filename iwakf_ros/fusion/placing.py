"""Moves of the bank that are no correction: levelling, a pose that is set, and relocation."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from iwakf_ros.core.belief import Belief
from iwakf_ros.fusion.bank import VELOCITY, Bank
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.aid import Aid, Context
from iwakf_ros.geometry import rotation

# Readings that must agree on a jump.
_WITNESSES = 3


def level(bank: Bank, force: Sequence[float], yaw: float) -> None:
    """Set the members upright by an acceleration."""
    turn = rotation.from_angles(*rotation.tilt_of(force), yaw)
    bank.attitude = np.tile(turn, (len(bank.member), 1))
    bank.loosen((3, 4), bank.constants.first_tilt**2)


def set_pose(bank: Bank, reading: Reading) -> None:
    """Replace the members' pose."""
    mean, P = (array.copy() for array in bank.belief)
    mean[:, :3], P[:, :6], P[:, :, :6] = reading.value[:3], 0.0, 0.0
    P[:, range(6), range(6)] = reading.variance
    bank.belief, bank.attitude = Belief(mean, P), np.tile(reading.value[3:], (len(mean), 1))


def is_due(bank: Bank, aid: Aid, others: Iterable[Aid], time: float) -> bool:
    """Return whether an aid has insisted on a jump for long enough, and no other objects."""
    constants = bank.constants
    # What has held only briefly, as a bad first fix has, is given up sooner.
    held = max(constants.pose.patience, _WITNESSES * (aid.used - aid.since))
    if bank.inertial and aid.insists - aid.used > constants.hold[0]:
        held = 0.0  # after an outage, an accelerometer's word counts for little
    if aid.doubted < _WITNESSES or time - aid.insists < min(aid.prior.patience, held):
        return False
    jump = math.hypot(*aid.miss.tolist())
    return aid.offset is not None or not any(
        other.places == aid.places
        and other.offset is None
        and other.alive(time)
        and not other.doubted
        and jump > constants.gate * other.deviation(bank)
        for other in others
    )


def relocate(bank: Bank, aid: Aid, reading: Reading, time: float, context: Context) -> None:
    """Follow an aid's jump."""
    if bank.inertial and aid.places[0] < 3 and aid.offset is None:
        # It may have been the velocity that was wrong.
        speeds = range(VELOCITY.start, VELOCITY.stop - (aid.places == (0, 1)))
        bank.loosen(speeds, aid.miss @ aid.miss * (2 / (time - aid.used)) ** 2)
    aid.place(bank, reading, time, context)
    aid.update(bank, reading, time, context, False)
