"""The likely cause of a fault, from a source's values beside what the other sources say.

Each cause is a small regression, and the simplest one that fits is chosen. The result is a
sentence for the user, and changes no estimate.
"""

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.fusion.integrity.signals import RATES
from iwakf_ros.fusion.readings import Quantity
from iwakf_ros.geometry import batch


class Cause(Enum):
    """What is wrong with a source."""

    ZERO = "zero"
    FROZEN = "frozen"
    CLIPPED = "clipped"
    NOISY = "noisy"
    REVERSED = "reversed"
    UNIT = "unit"
    SCALE = "scale"
    OFFSET = "offset"
    DRIFTING = "drifting"
    AXES = "axes"
    UNKNOWN = "unknown"


class Diagnosis(NamedTuple):
    """A cause, and the words that follow "its speed" or the like."""

    cause: Cause
    text: str


NOISY = Diagnosis(Cause.NOISY, "is far noisier than it was: vibration, interference or a bad cable")
_ZERO = Diagnosis(
    Cause.ZERO, "is always zero while the robot moves: not filled in, or the wrong axis"
)
_FROZEN = Diagnosis(Cause.FROZEN, "is frozen while the robot moves")
_CLIPPED = Diagnosis(Cause.CLIPPED, "is clipped: it stops at a limit that the motion exceeds")
_AXES = Diagnosis(
    Cause.AXES, "is along the wrong axes: swapped, in another frame, or a mount missing in TF"
)
_DRIFTING = Diagnosis(Cause.DRIFTING, "is drifting away from the other sensors")
_OFFSET = Diagnosis(Cause.OFFSET, "is offset from the other sensors: a step in its bias, or slip")
UNKNOWN = Diagnosis(Cause.UNKNOWN, "contradicts the other sensors")

_LENGTHS = {100.0: "centimetres in place of metres", 1000.0: "millimetres in place of metres"}
_ANGLES = {180 / math.pi: "degrees in place of radians"}
# By quantity, the factors that a wrong unit gives.
_UNITS = {
    Quantity.SPEED: {3.6: "km/h in place of m/s", **_LENGTHS},
    Quantity.POSITION: _LENGTHS,
    Quantity.HEIGHT: _LENGTHS,
    Quantity.TURN_RATE: _ANGLES,
    Quantity.HEADING: _ANGLES,
    Quantity.ACCELERATION: {1 / 9.81: "g in place of m/s²"},
}
# Epochs that are kept, and the fewest that a regression needs.
_KEPT, _ENOUGH = 60, 5
# The share of epochs in which a clipped source is stuck at its limit.
_STUCK_SHARE = 0.2
# The share of the disagreement's square that a cause may leave unexplained.
_UNEXPLAINED = 0.3
# A cause that is tested later must leave less than this share of what an earlier one does.
_PARSIMONY = 0.4


class Sample(NamedTuple):
    """One epoch of a source."""

    time: float
    z: Array
    """What it says of the quantity."""
    h: Array
    """What a filter that does not use it says."""
    raw: tuple[float, ...]
    """The values as the sensor gave them."""
    stuck: bool
    """Whether it failed the test for repeated values."""


class Evidence:
    """One source's recent samples."""

    def __init__(self, quantity: Quantity) -> None:
        self._quantity, self._samples = quantity, deque[Sample](maxlen=_KEPT)

    def add(self, sample: Sample) -> None:
        """Take an epoch."""
        if self._samples and len(sample.z) != len(self._samples[-1].z):
            self._samples.clear()
        self._samples.append(sample)

    def diagnose(self) -> Diagnosis:
        """Return the likely cause."""
        if len(self._samples) < _ENOUGH:
            return UNKNOWN
        time, z, h, raw, stuck = map(np.array, zip(*self._samples, strict=True))
        # The first epochs may hold readings from before the fault.
        raw = np.nan_to_num(raw[2:])
        if not raw.any():
            return _ZERO
        if np.ptp(raw, axis=0).max() <= 1e-9 * np.abs(raw).max():
            return _FROZEN
        if stuck.mean() > _STUCK_SHARE:
            return _CLIPPED
        if self._quantity in RATES or self._quantity is Quantity.TILT:
            return self._regress(time - time[0], z, h)
        # An aid's offset is unknown, so its changes are compared. An offset of those is drift.
        z, h = np.diff(z, axis=0), np.diff(h, axis=0)
        if self._quantity is Quantity.HEADING:
            z, h = batch.wrap(z), batch.wrap(h)
        found = self._regress(time[1:] - time[0], z, h)
        return _DRIFTING if found is _OFFSET else found

    def _regress(self, time: Array, z: Array, h: Array) -> Diagnosis:
        slope = float((z * h).sum() / ((h * h).sum() + 1e-12))
        constant = np.ones((len(time), 1))
        candidates = [
            (self._of_slope(slope), float(np.square(z - slope * h).sum())),
            (_OFFSET, _residual(constant, z - h)),
            (_DRIFTING, _residual(np.column_stack([constant, time]), z - h)),
            *([(_AXES, _residual(h, z))] if z.shape[1] > 1 else []),
        ]
        found, least = UNKNOWN, _UNEXPLAINED / _PARSIMONY * float(np.square(z - h).sum())
        for diagnosis, residual in candidates:
            if residual < _PARSIMONY * least:
                found, least = diagnosis, residual
        return found

    def _of_slope(self, slope: float) -> Diagnosis:
        if slope < -0.3:
            causes = "a wrong sign, a frame with z down such as NED, or a mount missing in TF"
            return Diagnosis(Cause.REVERSED, f"is reversed: {causes}")
        times = f"is {abs(slope):.3g} times what the other sensors say"
        for factor, unit in _UNITS.get(self._quantity, {}).items():
            if 0.8 < slope / factor < 1.25:
                return Diagnosis(Cause.UNIT, f"{times}: {unit}")
        return Diagnosis(Cause.SCALE, f"{times}: a wrong scale, or slip")


def _residual(regressors: Array, values: Array) -> float:
    """Return the sum of squares that a least-squares fit leaves."""
    coefficients = np.linalg.lstsq(regressors, values, rcond=None)[0]
    return float(np.square(values - regressors @ coefficients).sum())
