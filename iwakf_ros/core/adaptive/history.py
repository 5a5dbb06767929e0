"""The recent innovations of each channel, as evidence for tests and diagnoses."""

from typing import NamedTuple

import numpy as np

from iwakf_ros.core.adaptive.channels import PerChannel
from iwakf_ros.core.adaptive.constants import BLOCK
from iwakf_ros.core.adaptive.members import WHITE
from iwakf_ros.core.checks import Array, Mask

# The samples that are tested, and those after a start or a change that are left out.
_LENGTH, _SKIPPED = 1024, 200


class Record(NamedTuple):
    """One output's step, (channels, members) or (channels, 1). A block adds (outputs, samples)."""

    innovation: Array
    variance: Array
    """As modelled, before `level`."""
    level: Array
    weights: Array
    inlier: Array
    fresh: Array
    measured: Array

    @classmethod
    def join(cls, records: "list[Record]") -> "Record":
        """Return a block from its steps."""
        parts = (np.array(part) for part in zip(*records, strict=True))
        return cls._make(p.reshape(BLOCK, -1, *p.shape[1:]).transpose(2, 3, 1, 0) for p in parts)


class Evidence(NamedTuple):
    """One output's samples to test, NaN where there was no fresh one within the gate."""

    innovations: Array
    """Normalized."""
    white_filter_innovations: Array
    deviations: Array
    """What `innovations` were divided by."""


class History(PerChannel):
    """The latest evidence, by channel and output."""

    def __init__(self, channels: int, outputs: int) -> None:
        self._blocks = [np.full((channels, outputs, len(Evidence._fields), BLOCK), np.nan)]
        self._count = np.full(channels, -_SKIPPED)

    def add(self, block: Record, limit: float) -> Array:
        """Take a block, and the gate as a distance. Return the blend's predictions."""
        variance = block.variance * block.level
        miss = (block.weights * block.innovation).sum(axis=1)
        spread = variance + (block.innovation - miss[:, None]) ** 2
        deviation = np.sqrt((block.weights * spread).sum(axis=1))
        white = block.innovation[:, WHITE] / np.sqrt(variance[:, WHITE])
        latest = np.array([miss / deviation, white, deviation]).transpose(1, 2, 0, 3)
        valid = (block.fresh[:, 0] > 0) & (np.abs(miss) <= limit**0.5 * deviation)
        latest = np.where(valid[:, :, None], latest, np.nan)
        self._blocks = [*self._blocks, latest][-_LENGTH // BLOCK :]
        self._count += BLOCK * (valid.any(axis=(1, 2)) | (self._count > 0))
        return block.measured[:, 0] - miss

    def restart(self, which: Mask) -> None:
        """Leave out what these channels did so far, and their next rough fits."""
        self._count[which] = -_SKIPPED

    def evidence(self, channel: int, output: int) -> Evidence:
        """Return one output's samples to test."""
        past = np.hstack([block[channel, output] for block in self._blocks])
        return Evidence(*past[:, max(past.shape[1] - max(self._count[channel], 0), 0) :])
