"""What the adaptive filter can do, through the public library."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, linalg, signal
from signals import NOISE, known_coloring_states, rmse, scenario_data, states, swing

import iwakf_ros
from iwakf_ros import (
    IWAKF,
    AugmentedKalmanFilter,
    Coloring,
    KalmanFilter,
    NonlinearPlant,
    Plant,
    constant_rate,
    constant_velocity,
    pendulum,
)
from iwakf_ros.core.adaptive.constants import CONSTANTS
from iwakf_ros.scenarios.scenario import Scenario

SF1 = Scenario.named("sf1").colorings[0]


def colored(coloring, length, seed):
    gamma, order = np.array(coloring.gamma), coloring.order
    noise = np.random.RandomState(seed).randn(length)
    return signal.lfilter(gamma[order:][::-1], [1, *gamma[:order][::-1]], noise)


def test_the_library_imports_without_ros():
    code = "import sys; from iwakf_ros import *; sys.exit('rclpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert all(getattr(iwakf_ros, name) for name in iwakf_ros.__all__)


def test_the_same_input_gives_the_same_output_alone_or_in_a_batch():
    y = scenario_data("sf1", 1500, 3)[0]
    alone = states(IWAKF(pendulum()), y[:, 1])
    assert np.array_equal(alone, states(IWAKF(pendulum()), y[:, 1]))
    np.testing.assert_allclose(states(IWAKF(pendulum(), channels=3), y)[:, 1], alone, atol=1e-7)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e3, 0), (1, 1e6)])
def test_units_and_offsets_do_not_matter(scale, offset):
    y = swing(1500)[0]
    moved = states(IWAKF(constant_velocity(0.01)), y * scale + offset)
    expected = states(IWAKF(constant_velocity(0.01)), y)
    np.testing.assert_allclose((moved - [offset, 0]) / scale, expected, atol=1e-5)


def test_frozen_at_the_true_gamma_it_is_the_augmented_filter():
    y = scenario_data("sf1", 600)[0]
    kalman = IWAKF(pendulum(), NOISE**2, coloring=SF1, frozen=True)
    gamma = kalman.gamma
    expected = known_coloring_states("sf1", 600)[:, 0]
    np.testing.assert_allclose(states(kalman, y)[100:], expected[100:], atol=1e-7)
    assert np.array_equal(kalman.gamma, gamma)
    np.testing.assert_allclose(kalman.coloring().zeros, [1 / 3])
    np.testing.assert_allclose(kalman.coloring().spectrum([0.1, 2]), SF1.spectrum([0.1, 2]))


def test_freezing_holds_gamma_and_resuming_relearns():
    kalman = IWAKF(pendulum())
    states(kalman, scenario_data("sf1", 1000)[0])
    kalman.frozen = True
    held, y = kalman.gamma, scenario_data("sf3", 3000)[0]
    kalman.reset()
    states(kalman, y[:1000])
    assert np.array_equal(kalman.gamma, held)
    kalman.frozen = False
    states(kalman, y[1000:])
    assert np.degrees(abs(np.angle(kalman.coloring().poles[0]))) == pytest.approx(145, abs=5)


def test_a_given_gamma_is_good_from_the_start():
    y, x = scenario_data("sf3", 200, 8)
    start = Scenario.named("sf3").colorings[0]
    found = states(IWAKF(pendulum(), NOISE**2, coloring=start, channels=8), y)
    assert rmse(found, x).mean() < 1.03 * rmse(known_coloring_states("sf3", 200, 8), x).mean()


@pytest.mark.parametrize("poles", [[0.9], [0.9j, -0.9j, -0.8 + 0.4j, -0.8 - 0.4j]])
def test_other_orders_on_a_rate(poles):
    coloring, plant = Coloring.from_poles(poles, std=0.1), constant_rate(0.01)
    x = np.cumsum(colored(coloring, 5000, 0))[:, None]
    y = x + 0.03 * np.random.RandomState(1).randn(5000, 1)
    kalman, untold = IWAKF(plant, 0.03**2, order=len(poles)), IWAKF(plant, order=len(poles))
    best = states(AugmentedKalmanFilter(plant, coloring, 0.03**2), y)
    assert rmse(states(kalman, y)[2500:], x[2500:]) < 1.05 * rmse(best[2500:], x[2500:])
    assert rmse(states(untold, y)[2500:], x[2500:]) < 1.05 * 0.03
    assert kalman.gamma.shape == (2 * len(poles),)


@pytest.mark.parametrize("R", [np.diag([1e-8, 4e-8]), np.array([[1e-8, 1e-8], [1e-8, 4e-8]])])
def test_two_outputs_two_disturbances_and_a_control(R):
    A = [[0, 1, 0, 0], [-20, -0.4, 10, 0], [0, 0, 0, 1], [10, 0, -10, -0.3]]
    B, C = [[0, 0], [1, 0], [0, 0], [0, 1]], [[1, 0, 1, 0], [1, 0, -2, 0]]
    plant = Plant.continuous(A, B, C, [0, 1, 0, 0], period=0.01)
    parts = [
        Coloring.from_poles(0.85 * np.exp([2j, -2j]), std=5),
        Coloring.from_poles([0.9, 0.5], std=2),
    ]
    filters, squares = (IWAKF(plant, R), AugmentedKalmanFilter(plant, parts, R)), np.zeros(2)
    x, noise = np.zeros(4), np.random.RandomState(2).randn(5000, 2) @ np.linalg.cholesky(R).T
    for k, v in enumerate(np.c_[colored(parts[0], 5000, 0), colored(parts[1], 5000, 1)]):
        u = 50 * np.sin(0.3 * k)
        x = plant.A @ x + plant.B @ v + plant.G[:, 0] * u
        errors = [f.step(plant.C @ x + noise[k], control=u).state - x for f in filters]
        squares += np.square(errors).sum(axis=1) * (k > 2500)
    assert np.sqrt(squares[0] / squares[1]) < 1.03


def test_dropped_samples_keep_the_colorings_meaning():
    y, x = scenario_data("sf2", 6000)
    kept = np.flatnonzero(np.random.RandomState(0).rand(6000) > 0.25)
    kalman = IWAKF(pendulum())
    found = [
        kalman.step(y[k], dt=0.01 * n).state
        for k, n in zip(kept, np.diff(kept, prepend=-1), strict=True)
    ]
    gappy = np.full_like(y, np.nan)
    gappy[kept] = y[kept]
    best = states(
        AugmentedKalmanFilter(pendulum(), Scenario.named("sf2").colorings[0], NOISE**2), gappy
    )
    assert rmse(found[2000:], x[kept, 0][2000:]) < 1.02 * rmse(best[kept][2000:], x[kept, 0][2000:])
    assert kalman.changes == 0


@pytest.mark.parametrize("dt", [0.004, 0.013, 0.4])
def test_an_uneven_step_is_discretized_exactly(dt):
    expected = linalg.expm(np.array([[0, 1], [-9.81, -0.5]]) * dt)
    np.testing.assert_allclose(pendulum().transition(dt)[0], expected, atol=1e-12)


def test_a_large_swing_needs_the_nonlinear_pendulum():
    def slope(_, x):
        return [x[1], -9.81 * np.sin(x[0]) - 0.05 * x[1]]

    def move(x, u, dt):
        return x + dt * np.array(slope(0, x + dt / 2 * np.array(slope(0, x))))

    t = np.arange(1200) * 0.01
    x = integrate.solve_ivp(slope, (0, 12), [2.8, 0], t_eval=t, rtol=1e-10, atol=1e-10).y.T
    y, linear = x[:, 0] + 0.01 * np.random.RandomState(0).randn(len(t)), pendulum(damping=0.05)
    plants = linear, pendulum(damping=0.05, nonlinear=True), NonlinearPlant(move, linear)
    plain, sine, own = (rmse(states(IWAKF(plant), y)[600:], x[600:]) for plant in plants)
    assert max(sine, own) < 0.5 * plain
    assert rmse(states(KalmanFilter(plants[1], 1e-8, 1e-4), y)[600:], x[600:]) < 0.5 * plain


def test_smooth_motion_gives_a_smooth_velocity():
    y = 0.003 * np.arange(3000) + 1e-3 * np.random.RandomState(0).randn(4, 3000)
    found = states(IWAKF(constant_velocity(0.01), channels=4), y.T)
    # Differencing the measurements would give 0.14.
    assert np.std(found[1000:, :, 1]) < 0.002


def test_a_time_varying_plant():
    kalman, x, errors = IWAKF(pendulum()), np.zeros(2), []
    noise = NOISE * np.random.RandomState(1).randn(3000)
    for k, v in enumerate(colored(SF1, 3000, 0)):
        swinging = pendulum(length=1 + 0.5 * np.sin(k / 100))
        plant = Plant(swinging.A, swinging.B, [1 + 0.2 * np.cos(k / 70), 0], period=0.01)
        x = plant.A @ x + plant.B[:, 0] * v
        errors.append(kalman.step(plant.C @ x + noise[k], plant=plant).state - x)
    assert rmse(np.array(errors[1500:]), 0) < 0.08
    np.testing.assert_allclose(np.sort(kalman.coloring().poles), np.sort(SF1.poles), atol=0.06)


def test_outliers_act_as_missing_samples():
    y, x = scenario_data("sf1", 4000)
    wild = np.zeros_like(y)
    wild[200::97], wild[201::485] = 0.5, -3.0
    hit, skipping = IWAKF(pendulum()), IWAKF(pendulum())
    found, expected = states(hit, y + wild), states(skipping, np.where(wild, np.nan, y))
    assert rmse(found, x[:, 0]) == pytest.approx(rmse(expected, x[:, 0]), rel=0.005)
    assert hit.outliers == np.count_nonzero(wild)


def test_a_loud_burst_leaves_the_coloring():
    y, x = scenario_data("sf2", 5000, 4)
    loud = y.copy()
    loud[2000:2400] += 100 * NOISE * np.random.RandomState(0).randn(400, 4)
    best = rmse(known_coloring_states("sf2", 5000, 4)[3000:], x[3000:])
    assert np.mean(rmse(states(IWAKF(pendulum(), channels=4), loud)[3000:], x[3000:]) / best) < 1.2


def test_a_coloring_that_cannot_be_fitted_is_no_change():
    kalman = IWAKF(pendulum(), NOISE**2, order=1)
    states(kalman, scenario_data("sf1", 3000)[0])
    assert not kalman.whiteness().white
    assert kalman.changes == 0


def test_the_steady_gains_change_nothing(monkeypatch):
    y = scenario_data("sf1", 2500)[0].copy()
    y[1500], y[1800] = np.nan, 1.0
    steps = np.where(np.arange(len(y)) == 2100, 0.012, 0.01)
    runs = []
    for settled in (CONSTANTS.settled, -1.0):
        monkeypatch.setattr(CONSTANTS, "settled", settled)
        kalman = IWAKF(pendulum())
        estimates = [kalman.step(value, dt=dt) for value, dt in zip(y, steps, strict=True)]
        runs.append([(*estimate.state, *estimate.std) for estimate in estimates])
        assert kalman._engine.filters.steady == (settled > 0)
    np.testing.assert_allclose(*runs, atol=1e-6)


def test_an_outlier_before_the_first_fit_is_outlived():
    y, x = scenario_data("sf1", 3000)
    y = y.copy()
    y[8] = 1e9
    best = rmse(known_coloring_states("sf1", 3000)[1000:, 0], x[1000:, 0])
    assert rmse(states(IWAKF(pendulum()), y)[1000:], x[1000:, 0]) < 1.03 * best


@pytest.mark.parametrize("change", [np.ones(200), 0.05 * np.arange(1, 201)], ids=["step", "impact"])
def test_a_real_jump_is_followed_and_leaves_gamma(change):
    y = scenario_data("sf1", 2200)[0][:, 0] + np.r_[np.zeros(2000), change]
    kalman = IWAKF(constant_velocity(0.01))
    states(kalman, y[:2000])
    before = kalman.gamma
    assert np.abs(states(kalman, y[2000:])[3:, 0] - y[2003:]).max() < 5 * NOISE
    np.testing.assert_allclose(kalman.gamma, before, atol=0.05)


@pytest.mark.parametrize("kind", ["constant", "quantized after moving", "noisy"])
def test_a_joint_that_rests_for_minutes_is_followed_when_it_moves(kind):
    t = np.arange(13_000) * 0.01
    truth = np.where(t > 125, np.sin(3 * (t - 125)), 0.0)
    if kind == "quantized after moving":
        truth += np.sin(np.minimum(t, 4 * np.pi))
    noise = 1e-3 * np.random.RandomState(0).randn(len(t)) * (kind == "noisy")
    y, kalman = np.round(truth + noise, 3), IWAKF(constant_velocity(0.01))
    states(kalman, y[:12_499])
    resting = kalman.step(y[12_499])
    assert 1e-5 < resting.std[0] < 2e-3
    assert abs(resting.state[1]) < 0.05
    errors = np.abs(states(kalman, y[12_500:])[:, 0] - truth[12_500:])
    assert errors[3 if kind == "noisy" else 0 :].max() < 0.006


def test_an_unstable_plant_left_without_data_stays_finite():
    kalman = IWAKF(Plant(1.5, 1, 1))
    assert np.isfinite(states(kalman, [1.0, *[np.nan] * 3000])).all()
    assert states(kalman, [2.0] * 5)[-1] == pytest.approx(2.0, abs=0.5)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Plant([[1, 0]], 1, 1), "A must have shape"),
        (lambda: Plant(np.eye(2), [1, 2, 3], [1, 0]), "B must have shape"),
        (lambda: Plant(np.eye(2), [0, 1], [1]), "C must have shape"),
        (lambda: Plant(np.nan, 1, 1), "A must be finite"),
        (lambda: Plant(np.eye(40), np.ones(40), np.ones(40)), "at most 32"),
        (lambda: pendulum(length=0), "length must be"),
        (lambda: KalmanFilter(pendulum(), -1, 1), "Q must be positive"),
        (
            lambda: KalmanFilter(pendulum(), 1, 1, initial_covariance=[[1, 1], [0, 1]]),
            "initial_cov",
        ),
        (lambda: IWAKF(pendulum(), 0), "R must be positive definite"),
        (lambda: IWAKF(pendulum(), order=99), "order must be"),
        (lambda: IWAKF(pendulum(), coloring=SF1, order=1), "coloring has more poles"),
        (lambda: IWAKF(Plant(np.diag([2, 0.5]), [1, 1], [0, 1])), "C must observe"),
        (lambda: IWAKF(pendulum()).step([1, 2]), "measurement must hold 1"),
        (lambda: IWAKF(pendulum()).step(1, dt=0), "dt must be"),
        (lambda: IWAKF(Plant(1, 1, 1)).step(1, control=1), "no control matrix"),
        (lambda: Coloring([2, 0, 0, 1]), "gamma must be stable"),
        (lambda: Coloring.from_poles([0.5j, 0.1]), "poles must be real or"),
    ],
)
def test_errors_name_the_argument(build, words):
    with pytest.raises(ValueError, match=words):
        build()
