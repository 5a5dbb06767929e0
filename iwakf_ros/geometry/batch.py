"""Rotations of many filters at once: quaternions (..., 4) as x, y, z, w, and vectors (..., 3).

Each is a few products with a constant table, since a NumPy call costs more than its arithmetic.
"""

import numpy as np

from iwakf_ros.core.checks import Array
from iwakf_ros.geometry import rotation

_UNITS = np.eye(4).tolist()
# (a b)[k] = Σ a[i] b[j] _PRODUCT[i, k, j]
_PRODUCT = np.array([[rotation.product(a, b) for b in _UNITS] for a in _UNITS]).swapaxes(1, 2)
CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
# R v = q v q⁻¹ is bilinear in q.
_MATRIX = np.einsum("ikl,lmj,j->ijmk", _PRODUCT.swapaxes(1, 2), _PRODUCT, CONJUGATE)
_MATRIX = _MATRIX[..., :3, :3].reshape(16, 9)
_SKEW = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
_LEFT = _PRODUCT.reshape(4, 16)
_SUM = np.ones((3, 1))


def apply(matrices: Array, vectors: Array) -> Array:
    """Return each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def product(a: Array, b: Array) -> Array:
    """Return the rotations b, followed by a."""
    return apply(a.dot(_LEFT).reshape(*a.shape, 4), b)


def matrix(q: Array) -> Array:
    """Return the rotation matrices."""
    return (q[:, :, None] * q[:, None, :]).reshape(-1, 16).dot(_MATRIX).reshape(-1, 3, 3)


def skew(v: Array) -> Array:
    """Return the matrices of the cross products v × ·."""
    return v.dot(_SKEW).reshape(*v.shape, 3)


def exp(v: Array) -> Array:
    """Return the quaternions of rotation vectors."""
    angle = _norm(v)
    half = angle / 2
    return np.concatenate([v * (np.sin(half) / angle), np.cos(half)], axis=-1)


def log(q: Array) -> Array:
    """Return the shortest rotation vectors of quaternions."""
    v, w = q[..., :3], q[..., 3:]
    sine = _norm(v)
    return v * np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w)


def wrap(angles: Array) -> Array:
    """Return angles between -π and π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def _norm(v: Array) -> Array:
    """Return the lengths, (..., 1). They are never zero, so that they can be divisors."""
    return np.sqrt((v * v).dot(_SUM) + 1e-200)
