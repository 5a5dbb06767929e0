"""The Kalman filters that run side by side for each channel, in one array.

Each holds its covariance and state together as [P | x], so one product advances both. The
coloring's states are the disturbance now and its forecasts, which keep their meaning when γ
changes under them.
"""

import numpy as np

from iwakf_ros.core.checks import Array, Mask
from iwakf_ros.core.parameters import Layout
from iwakf_ros.core.plant import Plant

# The first four share the output. They cover for the learned filter until learning catches up.
LEARNED = 0
CALM = 1  # the learned coloring, weaker
BOLD = 2  # the learned coloring, stronger
FALLBACK = 3  # a broad, strong coloring that assumes little
WHITE = 4  # the best white-noise filter, for comparison only
TWIN = 5  # turns the learned filter's innovations into residuals for the learner
MEMBERS = 6

_STRENGTH = np.array([1.0, 0.03, 30.0, 1.0, 1.0, 1.0])
_FALLBACK_POLE = 0.7
_FALLBACK_STRENGTH = 30.0

# The chance per step that the row's member hands over to the column's.
HANDOVER = np.zeros((MEMBERS, MEMBERS))
HANDOVER[LEARNED, CALM:WHITE] = 1e-3, 1e-3, 1e-6
HANDOVER[CALM:WHITE, LEARNED] = 1e-2
HANDOVER[BOLD, FALLBACK] = 1e-5
HANDOVER[range(WHITE), range(WHITE)] = 1 - HANDOVER[:WHITE].sum(axis=1)


class Bank:
    """Moments (channels, MEMBERS, N, N + 1) and the matrices that advance them."""

    PER_CHANNEL = ("moments", "weights", "noise", "boost", "_A", "_AT", "_Q", "_fallback")

    def __init__(self, plant: Plant, layout: Layout, channels: int) -> None:
        self._layout = layout
        self._n = n = len(plant.A)
        size = n + layout.order * layout.disturbances
        self._heads = np.arange(n, size, layout.order)
        self.moments = np.zeros((channels, MEMBERS, size, size + 1))
        self.weights = np.tile(np.eye(MEMBERS)[LEARNED], (channels, 1))
        self.noise = np.ones((layout.outputs, channels, MEMBERS)).swapaxes(0, 1)
        self.boost = np.zeros(channels)
        """A floor under the fallback's disturbance variance, raised by a jump."""
        self._A = np.zeros((channels, MEMBERS, size, size))
        self._AT = np.zeros((channels, MEMBERS, size + 1, size + 1))
        self._AT[..., -1, -1] = 1.0
        self._Q = np.zeros_like(self.moments)
        self._fallback = np.zeros((channels, layout.disturbances))
        self._driven = False
        self.set_plant(plant)

    def set_plant(self, plant: Plant) -> None:
        """Make `plant` the nominal one."""
        self._plant = plant
        self._set_transition(plant.A, plant.B, MEMBERS)
        self._nominal = True

    def load(self, theta: Array, white: Array, hedge: Mask) -> None:
        """Give the members their models. Without `hedge`, all four are the learned one."""
        layout, n, order = self._layout, self._n, self._layout.order
        models = np.repeat(theta[:, None], MEMBERS, axis=1)
        models[:, WHITE] = white
        self.noise[...] = np.exp(models[..., layout.noises]).swapaxes(1, 2)
        a, b = layout.transfer(models)
        b[hedge] *= np.sqrt(_STRENGTH)[:, None, None]
        a[hedge, FALLBACK, :, 1:] = b[hedge, FALLBACK, :, 1:] = 0.0
        a[hedge, FALLBACK, :, 1] = -_FALLBACK_POLE
        b[hedge, FALLBACK] *= np.sqrt(_FALLBACK_STRENGTH)
        self._fallback = b[:, FALLBACK, :, 0] ** 2
        # w enters the forecasts through the impulse response of b / a.
        for i in range(1, order):
            b[..., i] -= (a[..., i:0:-1] * b[..., :i]).sum(axis=-1)
        for j, head in enumerate(self._heads):
            part = slice(head, head + order)
            self._A[..., part, part] = np.eye(order, k=1)
            self._A[..., head + order - 1, part] = -a[:, :, j, :0:-1]
            self._A[hedge, FALLBACK, part, part] = np.diag(_FALLBACK_POLE * np.eye(order)[0])
            self._Q[..., part, part] = b[:, :, j, :, None] * b[:, :, j, None, :]
            self._Q[hedge, FALLBACK, part, part] = 0.0
        self._AT[..., n:-1, n:-1] = self._A[..., n:, n:].swapaxes(-1, -2)
        self.set_boost(self.boost)

    def set_boost(self, boost: Array) -> None:
        """Set the floor under each channel's fallback."""
        self.boost = boost
        heads = self._heads
        self._Q[:, FALLBACK, heads, heads] = np.maximum(self._fallback, boost[:, None])

    def restart(self, which: Mask, state: Array, variances: Array) -> None:
        """Start these channels over from a plant state and its variances."""
        n, size = self._n, self.moments.shape[2]
        fresh = self._Q[which].copy()
        fresh[..., -1] = 0.0
        # Ten steps' worth: the stationary value has no bound for poles near 1.
        for _ in range(10):
            fresh[..., n:, n:size] = (
                self._A[which, :, n:, n:] @ fresh[..., n:, n:size] @ self._AT[which, :, n:-1, n:-1]
                + self._Q[which, :, n:, n:size]
            )
        fresh[:, :TWIN, :n, -1] = state[:, None]
        fresh[:, :TWIN, range(n), range(n)] = variances[:, None]
        self.moments[which] = fresh
        self.weights = np.where(which[:, None], np.eye(MEMBERS)[LEARNED], self.weights)

    def loosen(self, which: Mask, variances: Array) -> None:
        """Add to the variances of these channels' plant states."""
        n = self._n
        self.moments[which, :TWIN, :n, :n] += (variances[:, :, None] * np.eye(n))[:, None]

    def align_twin(self, which: Mask) -> None:
        """Make the twin agree with the learned filter, so that it repeats the data exactly."""
        self.moments[which, TWIN] = self.moments[which, LEARNED]
        self.moments[which, TWIN, : self._n, -1] = 0.0

    def predict(self, plant: Plant, dt: float, control: Array | None) -> None:
        """Advance by `dt`. The twin and every coloring advance by one nominal period."""
        n = self._n
        nominal = plant is self._plant and dt == plant.period and plant._linear
        G = plant.G
        if self._driven:
            self._Q[:, :, :n, -1] = 0.0
            self._driven = False
        if not (nominal and self._nominal):
            A, B, G = (plant.A, plant.B, G) if dt == plant.period else plant._transition(dt)
            if not plant._linear:
                x = self.moments[:, :TWIN, :n, -1]
                u = np.zeros((len(x), G.shape[1])) if control is None else control
                moved, A = plant._propagate(x, u[:, None], dt)
                self._drive(moved - (A @ x[..., None])[..., 0])
                control = None
            self._set_transition(A, B, TWIN)
            self._nominal = nominal
        if control is not None:
            self._drive((control @ G.T)[:, None])
        # [P | x] = A [P | x] diag(Aᵀ, 1) + [B Q Bᵀ | G u]
        moments = self._A @ self.moments @ self._AT
        moments += self._Q
        self.moments = moments

    def broken(self) -> Mask:
        """Return the channels whose numbers are no longer usable."""
        moments = self.moments
        bounded = np.abs(moments).reshape(len(moments), -1).max(axis=1) < 1e120
        return ~bounded | (np.einsum("cmii->cmi", moments[..., : self._n, : self._n]) < 0).any(
            (1, 2)
        )

    def _drive(self, shift: Array) -> None:
        self._Q[:, :TWIN, : self._n, -1] = shift
        self._driven = True

    def _set_transition(self, A: Array, B: Array, members: int) -> None:
        n, rows = self._n, self._A[:, :members, : self._n]
        rows[..., :n] = A
        rows[..., n :: self._layout.order] = B
        self._AT[:, :members, :-1, :n] = rows.swapaxes(-1, -2)
