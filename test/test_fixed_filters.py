"""The fixed filters and statistics against independent references."""

import numpy as np
import pytest
from scipy import linalg, signal
from signals import NOISE, scenario_data, states

from iwakf_ros import AugmentedKalmanFilter, Coloring, KalmanFilter, Plant, pendulum, whiteness
from iwakf_ros.scenarios.scenario import Scenario


def augmented(plant, coloring):
    A_H, B_H, C_H = coloring.realization()
    A = np.block([[plant.A, plant.B @ C_H], [np.zeros((2, 2)), A_H]])
    return A, linalg.block_diag(np.zeros((2, 2)), B_H @ B_H.T), np.eye(1, 4)


def test_standard_filter_matches_filterpy_with_control_and_two_outputs():
    peer = pytest.importorskip("filterpy.kalman").KalmanFilter(3, 2, 1)
    random = np.random.RandomState(0)
    A, B, C, G = (random.randn(*shape) / 2 for shape in ((3, 3), (3, 2), (2, 3), (3, 1)))
    Q, R = np.array([[2, 0.5], [0.5, 1]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    peer.F, peer.H, peer.B, peer.Q, peer.R = A, C, G, B @ Q @ B.T, R
    ours = KalmanFilter(Plant(A, B, C, G), Q, R, initial_covariance=1.0)
    for y, u in zip(random.randn(200, 2), random.randn(200), strict=True):
        peer.predict(np.array([[u]]))
        peer.update(y)
        estimate = ours.step(y, control=u)
        np.testing.assert_allclose(estimate.state, peer.x[:, 0], atol=1e-11)
        np.testing.assert_allclose(estimate.covariance, peer.P, atol=1e-11)
        np.testing.assert_allclose(estimate.innovation, peer.y[:, 0], atol=1e-11)
        np.testing.assert_allclose(estimate.innovation_covariance, peer.S, atol=1e-11)


def test_augmented_filter_matches_filterpy():
    peer = pytest.importorskip("filterpy.kalman").KalmanFilter(4, 1)
    plant, coloring = pendulum(), Scenario.named("sf2").colorings[0]
    peer.F, peer.Q, peer.H = augmented(plant, coloring)
    peer.R = np.array([[NOISE**2]])
    peer.P[2:, 2:] = linalg.solve_discrete_lyapunov(peer.F[2:, 2:], peer.Q[2:, 2:])
    ours = AugmentedKalmanFilter(plant, coloring, NOISE**2, initial_covariance=1.0)
    for y in scenario_data("sf2", 300)[0]:
        peer.predict()
        peer.update(y)
        np.testing.assert_allclose(ours.step(y).state, peer.x[:2, 0], atol=1e-9)


@pytest.mark.parametrize(("name", "expected"), [("sf1", 0.706), ("sf2", 0.566), ("sf3", 0.503)])
def test_steady_state_matches_riccati_and_the_performance_ratio(name, expected):
    plant, coloring, R = pendulum(), Scenario.named(name).colorings[0], np.array([[NOISE**2]])
    A, Q, C = augmented(plant, coloring)
    P = linalg.solve_discrete_are(A.T, C.T, Q, R)
    P = (P - P @ C.T @ C @ P / (P[0, 0] + R))[:2, :2]
    known, standard = AugmentedKalmanFilter(plant, coloring, R), KalmanFilter(plant, 0.01, R)
    for _ in range(300):
        best, plain = known.step(0.0), standard.step(0.0)
    np.testing.assert_allclose(best.covariance, P, rtol=1e-6)

    # The standard filter's true error, from the joint dynamics of its error and the coloring.
    K = np.r_[plain.covariance[:, 0] / NOISE**2, 0, 0][:, None]
    F = np.eye(4) - K @ C
    error = linalg.solve_discrete_lyapunov(F @ A, F @ Q @ F.T + K @ R @ K.T)[:2, :2]
    assert np.sqrt(np.trace(best.covariance) / np.trace(error)) == pytest.approx(expected, abs=1e-3)


def test_realization_spectrum_and_variance_match_scipy():
    coloring = Coloring([0.5, -0.3, 0.7, 1.9])
    numerator, denominator = signal.ss2tf(*coloring.realization(), 0)
    np.testing.assert_allclose(numerator[0], [0, 1.9, 0.7], atol=1e-12)
    np.testing.assert_allclose(denominator, [1, -0.3, 0.5])
    frequencies, response = signal.freqz(numerator[0], denominator, 4096, whole=True)
    np.testing.assert_allclose(coloring.spectrum(frequencies), abs(response) ** 2)
    assert coloring.std**2 == pytest.approx(np.mean(abs(response) ** 2))


def test_ljung_box_matches_statsmodels():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    z = signal.lfilter([1, 0.1], 1, np.random.RandomState(1).randn(700)) + 0.2
    expected, test = diagnostic.acorr_ljungbox(z, lags=[15]), whiteness(z, 15)
    assert test.statistic == pytest.approx(expected["lb_stat"].item(), rel=1e-10)
    assert test.p_value == pytest.approx(expected["lb_pvalue"].item(), rel=1e-8)


def test_a_missing_output_is_the_same_as_not_having_it():
    plant = pendulum()
    both = KalmanFilter(Plant(plant.A, plant.B, np.eye(2)), 0.01, [1e-6, 1], initial_covariance=1)
    one = KalmanFilter(plant, 0.01, 1e-6, initial_covariance=1)
    y = scenario_data("sf1", 50)[0]
    np.testing.assert_allclose(states(both, np.c_[y, y * np.nan]), states(one, y), atol=1e-12)


def test_the_simulated_disturbance_has_the_stated_deviation():
    x, plant = scenario_data("sf3", 20_000)[1][:, 0], pendulum()
    assert np.std((x[1:] - x[:-1] @ plant.A.T)[:, 1]) == pytest.approx(0.1, rel=0.03)
