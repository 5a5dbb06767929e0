"""The IWAKF as the paper states it, and nothing else.

Almuhaihi and Bernstein, "An Adaptive Kalman Filter that Learns the Coloring Dynamics of the
Process Noise", arXiv:2604.21644. The plant has one disturbance and one sensor:

    x_k = A x_{k-1} + B v_{k-1}
    y_k = C x_k + n_k,          n white with the variance R
    v   = H(q) w,               w white with the variance 1
    H(q) = (γ3 q + γ2) / (q² + γ1 q + γ0)

The paper's theorem is that the innovations are white exactly when the filter's process noise is.
So the right γ is the one whose augmented filter has white innovations.

`IWAKF` finds the same γ in constant time per sample, and is tested against this file.
"""

from collections import deque

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import least_squares
from scipy.signal import lfilter, ss2tf

from iwakf_ros.core.checks import Array

# The paper leaves these open: the lags in J, the samples that it is taken over, and when.
LAGS, MEMORY = 20, 10_000
FIRST_FIT, LONGEST_WAIT = 100, 2000
# Innovations that still show the filter's start.
TRANSIENT = 30


def augment(A: Array, B: Array, C: Array, gamma: Array) -> tuple[Array, Array, Array]:
    """Return the plant with the coloring filter as its last two states, driven by w."""
    # X_{H,k+1} = A_H X_{H,k} + B_H w_k
    # v_k       = C_H X_{H,k}
    A_H = np.array([[-gamma[1], -gamma[0]], [1.0, 0.0]])
    B_H = np.array([[1.0], [0.0]])
    C_H = np.array([[gamma[3], gamma[2]]])

    A_aug = np.block([[A, B @ C_H], [np.zeros((2, len(A))), A_H]])
    B_aug = np.vstack([np.zeros((len(A), 1)), B_H])
    C_aug = np.hstack([C, np.zeros((1, 2))])
    return A_aug, B_aug, C_aug


def kalman_step(
    A: Array, B: Array, C: Array, R: float, x: Array, P: Array, y: float
) -> tuple[Array, Array]:
    """Return the next x^da and P^da."""
    # Forecast
    # x^fc = A x^da
    # P^fc = A P^da Aᵀ + B Bᵀ
    x = A @ x
    P = A @ P @ A.T + B @ B.T

    # Innovation
    # z = y - C x^fc
    # S = C P^fc Cᵀ + R
    z = y - C @ x
    S = C @ P @ C.T + R

    # Data assimilation, in Joseph's form, which keeps P positive
    # K    = P^fc Cᵀ S⁻¹
    # x^da = x^fc + K z
    # P^da = (I - K C) P^fc
    K = P @ C.T / S
    rest = np.eye(len(x)) - K @ C
    return x + K @ z, rest @ P @ rest.T + R * K @ K.T


def innovations(A: Array, B: Array, C: Array, R: float, y: Array) -> Array:
    """Return z / √S of the filter in its steady state, where it is one linear system from y."""
    P = solve_discrete_are(A.T, C.T, B @ B.T, np.array([[R]]))
    S = C @ P @ C.T + R
    K = P @ C.T / S

    # x^fc_{k+1} = F x^fc_k + A K y_k, with F = A (I - K C)
    # z_k        = y_k - C x^fc_k
    numerator, denominator = ss2tf(A - A @ K @ C, A @ K, -C, np.ones((1, 1)))
    z: Array = lfilter(numerator[0], denominator, y)[TRANSIENT:] / np.sqrt(S[0, 0])
    return z


def autocorrelation(z: Array) -> Array:
    """Return Γ_z(ℓ) = E[z_k z_{k-ℓ}] for ℓ = 0, ..., LAGS."""
    return np.array([z[lag:] @ z[: len(z) - lag] for lag in range(LAGS + 1)]) / len(z)


def whiten(A: Array, B: Array, C: Array, R: float, y: Array, gamma: Array) -> Array:
    """Return arg min J, searched from a γ."""

    def terms(candidate: Array) -> Array:
        # J = ‖Γ_z(ℓ)‖ over ℓ ≥ 1, which cannot fix the size of v. Γ_z(0) = 1 does.
        found = autocorrelation(innovations(*augment(A, B, C, candidate), R, y))
        return np.r_[np.log(found[0]) / np.sqrt(2), found[1:] / found[0]]

    # Poles mirrored to the outside of the unit circle whiten as well, but are not the coloring.
    limit = np.array([1.0, 2.0, np.inf, np.inf])
    found = least_squares(terms, gamma, bounds=(-limit, limit), x_scale="jac", max_nfev=30)
    return np.asarray(found.x)


class PaperFilter:
    """Filters with the latest γ, and whitens at growing intervals."""

    def __init__(self, A: Array, B: Array, C: Array, R: float, std: float) -> None:
        """It starts as the standard filter does, with a white v of this deviation."""
        self.plant, self.R = (A, B, C), R
        self.gamma = np.array([0.0, 0.0, 0.0, std])
        self._augmented = augment(A, B, C, self.gamma)
        self._x, self._P = np.zeros(len(A) + 2), np.eye(len(A) + 2)
        self._y: deque[float] = deque(maxlen=MEMORY)
        self._count, self._due = 0, FIRST_FIT

    def step(self, y: float) -> Array:
        """Take a measurement, and return the plant's state."""
        self._x, self._P = kalman_step(*self._augmented, self.R, self._x, self._P, y)
        self._y.append(y)
        self._count += 1
        if self._count == self._due:
            self._due += min(self._count // 2, LONGEST_WAIT)
            self.gamma = whiten(*self.plant, self.R, np.array(self._y), self.gamma)
            self._augmented = augment(*self.plant, self.gamma)
        return self._x[:-2]
