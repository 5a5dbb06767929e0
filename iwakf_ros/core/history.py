"""The recent innovations of each channel, as evidence for tests and diagnoses."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.bank import WHITE
from iwakf_ros.core.channels import PerChannel
from iwakf_ros.core.checks import Array, Mask

LENGTH = 1024
# Samples after a start or a change that the tests leave out.
_ROUGH = 200


class Record(NamedTuple):
    """One output's step, (channels, members) or (channels, 1). A block adds (outputs, samples)."""

    innovation: Array
    variance: Array
    """As modelled, before `scale`."""
    scale: Array
    weights: Array
    trust: Array
    fresh: Array
    measured: Array


class Evidence(NamedTuple):
    """One output's samples to test, NaN where there was no fresh, believed one."""

    innovations: Array
    """Normalized."""
    white_filter_innovations: Array
    deviations: Array
    """What `innovations` were divided by."""


class History(PerChannel):
    """The last `LENGTH` samples of the evidence."""

    def __init__(self, channels: int, outputs: int) -> None:
        self._past = np.full((channels, outputs, len(Evidence._fields), LENGTH), np.nan)
        self._count = np.full(channels, -_ROUGH)

    def add(self, block: Record, gate: float) -> Array:
        """Take a block. Return the blend's predictions."""
        variance = block.variance * block.scale
        miss = (block.weights * block.innovation).sum(axis=1)
        spread = variance + (block.innovation - miss[:, None]) ** 2
        deviation = np.sqrt((block.weights * spread).sum(axis=1))
        white = block.innovation[:, WHITE] / np.sqrt(variance[:, WHITE])
        latest = np.stack([miss / deviation, white, deviation], axis=2)
        valid = (block.fresh[:, 0] > 0) & (np.abs(miss) <= gate * deviation)
        samples = miss.shape[-1]
        self._past[..., :-samples] = self._past[..., samples:]
        self._past[..., -samples:] = np.where(valid[:, :, None], latest, np.nan)
        self._count += samples * (valid.any(axis=(1, 2)) | (self._count > 0))
        return block.measured[:, 0] - miss

    def restart(self, which: Mask) -> None:
        """Leave out what these channels did so far, and their next rough fits."""
        self._count[which] = -_ROUGH

    def evidence(self, channel: int, output: int) -> Evidence:
        """Return one output's samples to test."""
        first = LENGTH - min(max(self._count[channel], 0), LENGTH)
        return Evidence(*self._past[channel, output, :, first:].copy())
