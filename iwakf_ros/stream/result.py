"""What the estimator makes of one sample."""

import math
from dataclasses import dataclass

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.core.estimate import Estimate
from iwakf_ros.stream.group import Part
from iwakf_ros.stream.sample import Sample


def output_covariance(estimate: Estimate, readout: Array) -> Array:
    """Return (names, 2, 2): the covariance of each measured value and its derivative."""
    P = readout @ estimate.covariance @ readout.T
    outputs = len(readout) // 2
    if outputs == 1:
        return P
    return np.einsum("ciojo->coij", P.reshape(-1, 2, outputs, 2, outputs)).reshape(-1, 2, 2)


@dataclass(slots=True)
class Result:
    """The estimates at one stamp. A sample that was dropped has no parts."""

    sample: Sample
    stamp: int
    parts: list[Part]

    def joint_state(self) -> tuple[list[str], list[float], list[float]]:
        """Return names, positions and velocities in the sample's order.

        Rates have no position: the list is empty if all are rates, and holds 0 beside others.
        """
        first = self.parts[0]
        if (
            len(self.parts) == 1
            and first.names == self.sample.names
            and not math.isnan(sum(first.value))
        ):
            if first.rate:
                return list(first.names), [], first.value
            return list(first.names), first.value, first.derivative
        found = {
            name: (0.0, value) if part.rate else (value, derivative)
            for part in self.parts
            for name, value, derivative in zip(part.names, part.value, part.derivative, strict=True)
            if not math.isnan(value)
        }
        names = [name for name in dict.fromkeys([*self.sample.names, *found]) if name in found]
        positions = [] if all(part.rate for part in self.parts) else [found[n][0] for n in names]
        return names, positions, [found[name][1] for name in names]

    def measured(self) -> dict[str, tuple[float, float]]:
        """Return the estimate and variance of what each channel measures."""
        found = {}
        for part in self.parts:
            variances = output_covariance(part.estimate, part.readout)[:, 0, 0].tolist()
            for name, value, variance in zip(part.names, part.value, variances, strict=True):
                if not math.isnan(value):
                    found[name] = value, variance
        return found
