"""The paper's two fixed filters: the standard one, and the one that knows the coloring."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_discrete_lyapunov

from iwakf_ros.core import checks
from iwakf_ros.core.checks import Array
from iwakf_ros.core.coloring import Coloring, colorings
from iwakf_ros.core.estimate import Estimate, Mixture, Step, View
from iwakf_ros.core.plant import Plant
from iwakf_ros.core.scales import Scales


class KalmanFilter:
    """The standard filter, for white disturbances of covariance Q and sensor noise R.

    Q and R may each be a variance, a diagonal or a matrix. Given `initial_state` or
    `initial_covariance`, every step forecasts and then assimilates. Given neither, the first
    measurement sets the state. `channels` runs that many independent copies at once.
    """

    def __init__(
        self,
        plant: Plant,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        initial_state: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        channels: int | None = None,
    ) -> None:
        (n, disturbances), outputs = plant.B.shape, len(plant.C)
        Q = checks.covariance("Q", Q, disturbances, definite=False)
        self._R = checks.covariance("R", R, outputs, definite=True)
        self._plant, self._root = plant, np.linalg.cholesky(self._R)
        self._count = 1 if channels is None else checks.whole("channels", channels, 1, 10**5)
        self._pick = 0 if channels is None else slice(None)
        self._A, self._C, self._Q = plant.A, plant.C, plant.B @ Q @ plant.B.T

        x = np.zeros((n, 1))
        if initial_state is not None:
            x = checks.matrix("initial_state", initial_state, n, 1)
        if initial_covariance is None:
            P = np.diag(Scales(plant).diffuse(np.diag(Q), np.diag(self._R)))
        else:
            P = checks.covariance("initial_covariance", initial_covariance, n, definite=False)
        self._x, self._P = np.tile(x, (self._count, 1, 1)), np.tile(P, (self._count, 1, 1))
        self._started = initial_state is not None or initial_covariance is not None

    def step(self, measurement: ArrayLike, *, control: ArrayLike | None = None) -> Estimate:
        """Advance one period under `control` and assimilate `measurement`. NaN is missing."""
        plant = self._plant
        y = checks.per_channel("measurement", measurement, self._count, len(plant.C))
        n, controls = plant.G.shape
        u = np.zeros((self._count, controls))
        if control is not None:
            u = checks.control_input(control, self._count, controls)
        seen = np.abs(y) <= checks.MAX_VALUE
        known = np.where(seen, y, 0.0)
        if self._started:
            x, P = self._forecast(u)
        else:
            x, P = self._x.copy(), self._P
            x[:, :n, 0] = known @ np.linalg.pinv(plant.C).T
            self._started = bool(seen.any())
        self._x, self._P = self._assimilate(x, P, known, seen)

        weights = np.ones((self._count, 1))
        prior = Mixture(x[:, None, :, 0], P[:, None], weights, weights)
        posterior = Mixture(self._x[:, None, :, 0], self._P[:, None], weights, weights)
        state, noise = self._x[:, :n, 0].copy(), np.ones((*y.shape, 1))
        step = Step(state, y, noise, np.zeros_like(y), prior, posterior)
        return Estimate(step, View(self._C, self._root, self._pick))

    def _forecast(self, u: Array) -> tuple[Array, Array]:
        plant, A, n = self._plant, self._A, len(self._plant.A)
        # x = A x + G u
        x = A @ self._x
        if plant.linear:
            x[:, :n, 0] += u @ plant.G.T
        else:
            moved, slopes = plant.propagate(self._x[:, :n, 0], u, plant.period)
            x[:, :n] = moved[..., None] + A[:n, n:] @ self._x[:, n:]
            A = np.tile(A, (self._count, 1, 1))
            A[:, :n, :n] = slopes
        # P = A P Aᵀ + B Q Bᵀ
        return x, A @ self._P @ A.swapaxes(-1, -2) + self._Q

    def _assimilate(self, x: Array, P: Array, y: Array, seen: checks.Mask) -> tuple[Array, Array]:
        C, R = self._C, self._R
        if not seen.all():
            # An output that sees nothing and correlates with nothing gets no gain.
            C = C * seen[..., None]
            R = np.where(seen[..., None] & seen[:, None], R, np.eye(len(R)))
        # K = P Cᵀ S⁻¹, with S = C P Cᵀ + R
        CP = C @ P
        K = np.linalg.solve(CP @ C.swapaxes(-1, -2) + R, CP).swapaxes(1, 2)
        # P = (I - K C) P (I - K C)ᵀ + K R Kᵀ, which rounding cannot make indefinite
        F = np.eye(P.shape[-1]) - K @ C
        P = F @ P @ F.swapaxes(1, 2) + K @ R @ K.swapaxes(1, 2)
        return x + K @ (y[..., None] - C @ x), (P + P.swapaxes(1, 2)) / 2


class AugmentedKalmanFilter(KalmanFilter):
    """The optimal filter for a known coloring: one, or one per disturbance input.

    The other arguments are those of `KalmanFilter`, and describe the plant's states. The
    coloring's states start at zero with their stationary covariance.
    """

    def __init__(
        self,
        plant: Plant,
        coloring: Coloring | Sequence[Coloring],
        R: ArrayLike,
        *,
        initial_state: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        channels: int | None = None,
    ) -> None:
        parts = colorings("coloring", coloring, plant.B.shape[1])
        super().__init__(
            plant,
            [part.std**2 for part in parts],
            R,
            initial_state=initial_state,
            initial_covariance=initial_covariance,
            channels=channels,
        )
        self._orders = [part.order for part in parts]
        self.set_coloring(parts)
        n, extra = len(plant.A), sum(self._orders)
        stationary = solve_discrete_lyapunov(self._A[n:, n:], self._Q[n:, n:])
        self._C = np.pad(plant.C, ((0, 0), (0, extra)))
        self._x = np.pad(self._x, ((0, 0), (0, extra), (0, 0)))
        self._P = np.tile(block_diag(self._P[0], stationary), (self._count, 1, 1))

    def set_coloring(self, coloring: Coloring | Sequence[Coloring]) -> None:
        """Switch to another coloring of the same order, keeping the state."""
        parts = colorings("coloring", coloring, len(self._orders))
        if [part.order for part in parts] != self._orders:
            raise ValueError(f"coloring must keep the order {self._orders}")
        realizations = zip(*(part.realization() for part in parts), strict=True)
        A_H, B_H, C_H = (block_diag(*blocks) for blocks in realizations)
        A, B = self._plant.A, self._plant.B
        self._A = np.block([[A, B @ C_H], [np.zeros((len(A_H), len(A))), A_H]])
        self._Q = block_diag(np.zeros_like(A), B_H @ B_H.T)
