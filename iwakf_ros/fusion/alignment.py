"""The first heading, where only motion can show it: each member holds several guesses at first."""

import math

import numpy as np

from iwakf_ros.fusion.bank import POSITION, YAW, Bank, Blend
from iwakf_ros.fusion.sensors.aid import Aid, unnoticed
from iwakf_ros.geometry import batch


def guess(bank: Bank, aids: list[Aid], likely: bool) -> None:
    """Spread guesses around the circle. A `likely` present heading stays among them as it is."""
    constants, members = bank.constants, bank.constants.members
    apart = math.tau / constants.headings
    # The first is slightly ahead, so that nothing turns until the data speak.
    guesses = [(k * apart, 0.4 * apart, 1.0 + (k == 0)) for k in range(constants.headings)]
    if likely:
        guesses.insert(0, (0.0, constants.compass_offset, 1 / constants.compass_doubt))
    angles, deviations, odds = np.repeat(guesses, members, axis=0).T
    _select(bank, aids, np.tile(np.arange(members), len(guesses)))
    direction = bank.rows(1)
    direction[:, 0, YAW] = 1.0
    direction = unnoticed(direction, aids)
    # The turn is about the antenna, since that is what the fixes have placed.
    arm = np.array(next((aid.arm for aid in aids if 0 in aid.places and aid.arm), (0.0, 0.0, 0.0)))
    before = batch.matrix(bank.attitude) @ arm
    bank.move(angles[:, None] * direction[:, 0])
    reach, shift = batch.matrix(bank.attitude) @ arm, np.zeros_like(bank.belief.mean)
    shift[:, POSITION], direction[:, 0, POSITION] = before - reach, np.cross(reach, (0, 0, 1))
    bank.move(shift)
    bank.widen(direction, deviations**2)
    bank.evidence = bank.evidence + np.log(odds) / constants.tempering


def is_settled(bank: Bank, blend: Blend) -> bool:
    """Return whether the guesses that still count agree."""
    radians, chance = bank.constants.aligned
    return bool(bank.weights() @ (_apart(bank, blend) > radians) < chance)


def settle(bank: Bank, aids: list[Aid], blend: Blend) -> None:
    """Keep each member's best guess among those that agree with the mean, or else its nearest."""
    members, beyond = bank.constants.members, _apart(bank, blend) - bank.constants.aligned[0]
    merit = np.where(beyond > 0, -1e30 * beyond, bank.evidence).reshape(-1, members)
    _select(bank, aids, merit.argmax(0) * members + np.arange(members))


def _apart(bank: Bank, blend: Blend) -> np.ndarray:
    back = np.array(blend.transform.turn) * batch.CONJUGATE
    return np.abs(batch.log(batch.product(bank.attitude, back))[:, 2])


def _select(bank: Bank, aids: list[Aid], rows: np.ndarray) -> None:
    bank.select(rows)
    for aid in aids:
        aid.select(rows)
