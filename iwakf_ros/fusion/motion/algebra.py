"""Vector and rotation operations in two forms, so that a motion model is written only once.

`SCALAR` works on tuples, which is fastest for one state. `BATCH` works on arrays with a row for
each member of the bank.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from iwakf_ros.geometry import batch, rotation

# A vector or a rotation: a tuple for `SCALAR`, and an array (rows, ...) for `BATCH`.
Operand = Any


class Algebra(NamedTuple):
    """The operations that the motion models need."""

    plus: Callable[[Operand, Operand], Operand]
    times: Callable[[Operand, float], Operand]
    exp: Callable[[Operand], Operand]
    """Returns the quaternion of a rotation vector."""
    product: Callable[[Operand, Operand], Operand]
    """Returns the product of two quaternions."""
    rotator: Callable[[Operand], Operand]
    """Returns a quaternion in the form that `rotate` takes. For `BATCH` that is a matrix."""
    inverse: Callable[[Operand], Operand]
    """Returns the inverse of a rotator."""
    rotate: Callable[[Operand, Operand], Operand]
    """Returns a vector rotated by a rotator."""
    rotate_and_scale: Callable[[Operand, Operand, float], Operand]
    """Returns that vector times a factor."""


SCALAR = Algebra(
    plus=rotation.plus,
    times=rotation.times,
    exp=rotation.exp,
    product=rotation.product,
    rotator=tuple,
    inverse=rotation.inverse,
    rotate=rotation.rotate,
    rotate_and_scale=lambda q, vector, factor: rotation.times(rotation.rotate(q, vector), factor),
)
BATCH = Algebra(
    plus=operator.add,
    times=operator.mul,
    exp=batch.exp,
    product=batch.product,
    rotator=batch.matrix,
    inverse=lambda matrices: matrices.swapaxes(1, 2),
    rotate=batch.apply,
    rotate_and_scale=lambda matrices, vectors, factor: batch.apply(matrices * factor, vectors),
)
