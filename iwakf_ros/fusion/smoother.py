"""The Rauch-Tung-Striebel smoother for all members of a bank, in the Bryson-Frazier form.

That form needs no inverse of P, which is singular for states that the robot does not have. It runs
the filter's operations backward on an adjoint λ and its covariance Λ. At each step,

    smoothed x = x + P λ        smoothed P = P - P Λ P

Each measurement counts once. The model probabilities use the likelihoods of later readings too.
"""

import math
from collections.abc import Sequence

import numpy as np

from iwakf_ros.core.belief import symmetric
from iwakf_ros.core.checks import Array
from iwakf_ros.fusion import kalman
from iwakf_ros.fusion.state import Bank, diagonal, select_rows
from iwakf_ros.fusion.tape import Operation, Propagation, Selection, Update
from iwakf_ros.geometry import batch


class Adjoint:
    """What the readings after some step say about the state at that step."""

    def __init__(self, last: Bank) -> None:
        """Start at the filter's last step, after which there are no readings."""
        self._rows = np.arange(last.rows)
        """For each row of the last bank, the row of the current one that it descends from."""
        self._lambda: Array = np.zeros(last.mean.shape)
        self._Lambda: Array = np.zeros(last.covariance.shape)
        self._later_log_likelihood = np.zeros(last.rows)

    def smoothed(self, filtered: Bank) -> Bank:
        """Return the current step's bank, given all readings."""
        bank = select_rows(filtered._replace(tape=None), self._rows)
        P = bank.covariance
        smoothed_P = symmetric(P - P @ self._Lambda @ P)
        diagonal(smoothed_P)[...] = np.maximum(diagonal(smoothed_P), 0.0)  # against rounding
        bank = kalman.inject(bank, batch.apply(P, self._lambda), smoothed_P)
        return bank._replace(log_likelihood=bank.log_likelihood + self._later_log_likelihood)

    def step_back(self, later: Bank, earlier: Bank, dt: float) -> None:
        """Go from one step's bank to that of the step `dt` seconds before it."""
        gained = later.log_likelihood[self._rows]
        self._undo(later.tape or (), earlier.size)
        kept = math.exp(-dt / later.constants.likelihood_memory)
        gained = gained - kept * earlier.log_likelihood[self._rows]
        self._later_log_likelihood = kept * (self._later_log_likelihood + gained)

    def _undo(self, operations: Sequence[Operation], size: int) -> None:
        for operation in reversed(operations):
            if isinstance(operation, Update):
                self._undo_update(operation)
            elif isinstance(operation, Propagation):
                self._undo_propagation(operation)
            elif isinstance(operation, Selection):
                self._rows = operation.rows[self._rows]
        self._drop_states_from(size)

    def _undo_update(self, update: Update) -> None:
        # λ = Cᵀ λ + Hᵀ S⁻¹ ν and Λ = Cᵀ Λ C + Hᵀ S⁻¹ H, where C = I - K H
        rows = self._rows
        H, K, S_inverse = update.H[rows], update.K[rows], update.S_inverse[rows]
        innovation = update.innovation[rows]
        size = H.shape[-1]
        self._drop_states_from(size)
        C, gain = np.eye(size) - K @ H, H.swapaxes(1, 2) @ S_inverse
        self._lambda = batch.apply(C.swapaxes(1, 2), self._lambda) + batch.apply(gain, innovation)
        self._Lambda = C.swapaxes(1, 2) @ self._Lambda @ C + gain @ H

    def _undo_propagation(self, propagation: Propagation) -> None:
        # λ = Fᵀ λ and Λ = Fᵀ Λ F
        outputs, inputs, part = propagation
        F = np.tile(np.eye(self._lambda.shape[-1]), (len(self._rows), 1, 1))
        F[:, outputs] = 0.0
        F[:, outputs, inputs] = part[self._rows]
        self._lambda = batch.apply(F.swapaxes(1, 2), self._lambda)
        self._Lambda = F.swapaxes(1, 2) @ self._Lambda @ F

    def _drop_states_from(self, size: int) -> None:
        """Forget the states that did not exist yet. They began independent of all others."""
        self._lambda, self._Lambda = self._lambda[:, :size], self._Lambda[:, :size, :size]
