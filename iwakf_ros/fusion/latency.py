"""Splits the delay between the fixes and the rates into that of each.

The state's time is that of the rate sensors, and a fix's latency state is the delay relative to
them. No data can tell which of the two is wrongly stamped, but no message can describe the future.
"""

import math
from collections.abc import Collection

from iwakf_ros.fusion import kalman
from iwakf_ros.fusion.aid import Aid
from iwakf_ros.fusion.constants import Constants
from iwakf_ros.fusion.mixture import Mixture
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import VX
from iwakf_ros.fusion.state import POSITION, VELOCITY, Bank, X
from iwakf_ros.geometry import batch


def rate_latency(
    mixture: Mixture, aids: Collection[Aid], rates: Rates, tabulated: bool, constants: Constants
) -> float:
    """Return the seconds by which the state lags its stamp. The published pose is advanced by that.

    That is the fix's latency less the estimated delay, so it can be negative. A negative delay goes
    wholly to the rates. A positive one goes to the fix in proportion to the probability that it is
    not zero. In a table, a row's speed may describe the period after its stamp, so with `tabulated`
    up to one such period goes to the rates first.
    """
    if not (states := _latency_states(aids)):
        return 0.0
    state = min(states, key=lambda k: mixture.covariance[k, k])
    delay, variance = mixture.mean[state], float(mixture.covariance[state, state])
    lead = max((channel.period for channel in rates.on(VX)), default=0.0) if tabulated else 0.0
    of_fix = max(delay - lead, 0.0) * probability_of_delay(delay, variance, constants)
    return of_fix - delay


def keep_unobservable(predicted: Bank, corrected: Bank, aids: Collection[Aid]) -> Bank:
    """Shear P so that the unobservable direction δp = v δdelay follows the corrected velocity.

    A delay shows only in real changes of velocity. Without this, the filter would take its own
    corrections of the velocity for such changes, and learn a delay that is not there.
    """
    state = next(iter(_latency_states(aids)), None)
    if state is None or predicted.rows != corrected.rows:
        return corrected
    before, after = (
        batch.apply(batch.matrix(bank.attitude), bank.mean[:, VELOCITY])
        for bank in (predicted, corrected)
    )
    return kalman.couple(corrected, POSITION, state, after - before)


def probability_of_delay(delay: float, variance: float, constants: Constants) -> float:
    """Return the probability that a delay is not exactly zero, given its state's posterior."""
    if variance <= 0:
        return 1.0
    # The Savage-Dickey ratio: the Bayes factor for zero is posterior over prior density at zero.
    bayes_factor = (
        constants.latency_std / math.sqrt(variance) * math.exp(-(delay**2) / variance / 2)
    )
    return 1 / (1 + constants.exact_stamp_odds * bayes_factor)


def _latency_states(aids: Collection[Aid]) -> list[int]:
    return [a.model.latency for a in aids if X in a.model.observed and a.model.latency]
