"""Argument checks whose errors name the argument, and the size limits."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer]

MAX_STATES = 32
MAX_ORDER = 8
MAX_LAGS = 100
# Larger measurements count as missing, which keeps every square and ratio far from overflow.
MAX_VALUE = 1e30


def numbers(name: str, value: ArrayLike) -> Array:
    """Return `value` as a new array of finite floats."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Array:
    """Return a read-only matrix. A vector is taken as the one row or column that fits."""
    array = numbers(name, value)
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if rows is None else (-1, 1))
    fits = array.ndim == 2 and all(
        size > 0 and wanted in (None, size)
        for size, wanted in zip(array.shape, (rows, columns), strict=True)
    )
    if not fits:
        raise ValueError(
            f"{name} must have shape ({rows or 'any'}, {columns or 'any'}), not {given}"
        )
    array.flags.writeable = False
    return array


def covariance(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    """Return a covariance matrix from a variance, a diagonal or the whole matrix."""
    array = numbers(name, value)
    if array.shape in ((), (size,)):
        array = np.eye(size) * array
    array = matrix(name, array, size, size)
    # Judged as a correlation matrix, so that mixed units do not matter.
    scale = np.sqrt(np.abs(np.diag(array)))
    scale[scale == 0] = 1.0
    correlation = array / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] < (1e-12 if definite else -1e-9):
        raise ValueError(f"{name} must be positive {'definite' if definite else 'semidefinite'}")
    return (array + array.T) / 2


def positive(name: str, value: float, *, or_zero: bool = False) -> float:
    """Return one finite number above zero, or zero too."""
    array = numbers(name, value)
    if array.ndim or array < 0 or (array == 0 and not or_zero):
        raise ValueError(f"{name} must be a number {'>=' if or_zero else '>'} 0, not {value!r}")
    return float(array)


def whole(name: str, value: Any, low: int, high: int) -> int:
    """Return an integer within bounds."""
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise ValueError(f"{name} must be an integer from {low} to {high}, not {value!r}")
    return int(value)


def per_channel(name: str, value: ArrayLike, channels: int, size: int) -> Array:
    """Return one step's values as (channels, size). NaN is allowed."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {value!r}") from None
    ambiguous = channels > 1 and size > 1 and array.shape != (channels, size)
    if array.size != channels * size or ambiguous:
        raise ValueError(
            f"{name} must hold {size} value(s) for each of {channels} channel(s), "
            f"but has shape {array.shape}"
        )
    return array.reshape(channels, size)


def control_input(value: ArrayLike, channels: int, size: int) -> Array:
    """Return a control input as (channels, size). One vector serves every channel."""
    if size == 0:
        raise ValueError("control was given, but the plant has no control matrix G")
    array = numbers("control", value)
    if array.size == size:
        array = np.tile(array.ravel(), (channels, 1))
    return per_channel("control", array, channels, size)
