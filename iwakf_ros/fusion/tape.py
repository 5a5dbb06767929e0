"""A record of the linear operations on a bank, from which `smoother.py` runs them backward.

Arrays have the bank's rows on their first axis. Added process noise needs no record.
"""

from typing import NamedTuple

from iwakf_ros.core.checks import Array


class Propagation(NamedTuple):
    """x[outputs] = F x[inputs], while all other states stay as they are."""

    outputs: slice
    inputs: slice
    F: Array


class Update(NamedTuple):
    """A measurement update."""

    H: Array
    K: Array
    S_inverse: Array
    innovation: Array


class Selection(NamedTuple):
    """Row k became a copy of the earlier row `rows[k]`."""

    rows: Array


class Displacement(NamedTuple):
    """The means were moved by an initialization or a reset, and not by an update."""


Operation = Propagation | Update | Selection | Displacement
# The operations in their order, or None for a bank that keeps no record.
Tape = tuple[Operation, ...] | None
