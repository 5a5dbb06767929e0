"""The filters that the IWAKF is compared with. All are told the sensor noise."""

import warnings

import numpy as np
from numpy.typing import NDArray

from iwakf_ros import AugmentedKalmanFilter, Coloring, KalmanFilter, Plant

Array = NDArray[np.float64]


def run(kalman: KalmanFilter, y: Array) -> Array:
    """Return the states for measurements (samples, ...)."""
    return np.array([kalman.step(value).state for value in y])


def white_filters(A: Array, Q: Array, R: float, y: Array, memory: int = 0) -> Array:
    """Return states (samples, filters, n) for transitions (samples, n, n) and one Q per filter.

    The first state is the measured one. With `memory`, each Q is scaled online until the
    innovations' variance over that many samples matches the filter's own: covariance matching.
    """
    count, n = Q.shape[-3], A.shape[-1]
    x, P = np.zeros((count, n, 1)), np.tile(1e3 * np.eye(n), (count, 1, 1))
    x[:, 0, 0], scale, states = y[0], np.ones((count, 1, 1)), np.empty((len(y), count, n))
    for k in range(len(y)):
        x, P = A[k] @ x, A[k] @ P @ A[k].T + scale * (Q if Q.ndim == 3 else Q[k])
        z, S = np.reshape(y[k], (-1, 1, 1)) - x[:, :1], P[:, :1, :1] + R
        K = P[:, :, :1] / S
        x, P = x + K * z, P - K * P[:, :1]
        if memory:
            scale = scale * np.exp((np.minimum(z * z / S, 25) - 1) / memory)
        states[k] = x[..., 0]
    return states


def maximum_likelihood(plant: Plant, R: float, y: Array) -> Array:
    """Fit a second-order coloring to the whole recording with statsmodels, then filter it."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    def coloring(parameters: Array) -> Coloring:
        k1, k2, zero = 0.99999 * np.tanh(parameters[:3])
        gain = np.exp(np.clip(parameters[3], -30, 30))
        return Coloring([k2, k1 * (1 + k2), gain * zero, gain])

    class Model(MLEModel):
        def update(self, parameters: Array, **_: object) -> None:
            A_H, B_H, C_H = coloring(parameters).realization()
            B = plant.B * np.linalg.norm(C_H)
            top = np.hstack([plant.A, B @ C_H / np.linalg.norm(C_H)])
            self["transition"] = np.block([[top], [np.zeros((2, 2)), A_H]])
            self["selection"] = np.vstack([np.zeros((2, 1)), B_H]) / np.sqrt(R)

    # In units of the sensor noise, where the default diffuse start is wide enough.
    model = Model(
        (y - y[0]) / np.sqrt(R),
        4,
        k_posdef=1,
        initialization="approximate_diffuse",
        loglikelihood_burn=4,
    )
    model["design"], model["obs_cov"], model["state_cov"] = np.eye(1, 4), [[1.0]], [[1.0]]
    level = np.log(np.sqrt(R) / plant.period)
    starts = [0, 0, 0, level], [-2.5, 1.5, 0, level - 5]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [
            model.fit(start, disp=False, return_params=True, optim_complex_step=False)
            for start in starts
        ]
    best = max(fits, key=model.loglike)
    return run(AugmentedKalmanFilter(plant, coloring(best), R), y)
