"""Small seeded versions of the accuracy targets that benchmarks/ measures in full."""

import colorings
import numpy as np
import pytest
import real_motion
import real_sensors
from signals import NOISE, known_coloring_states, rmse, scenario_data, states

from iwakf_ros import IWAKF, Coloring, pendulum, whiteness
from iwakf_ros.scenarios.scenario import FixedFilters, Scenario


@pytest.mark.parametrize("name", ["sf1", "sf2", "sf3"])
def test_the_papers_scenarios_are_learned_with_honest_statistics(name):
    y, x = scenario_data(name, 20_000, 4)
    kalman = IWAKF(pendulum(), channels=4)
    found, nees, verdicts = [], [], []
    for k in range(len(y)):
        estimate = kalman.step(y[k])
        found.append(estimate.state)
        if k > 2000 and k % 3 == 0:
            error = (estimate.state - x[k])[..., None]
            nees.append(np.sum(error * np.linalg.solve(estimate.covariance, error)) / 8)
        if k % 100 == 0:
            verdicts += [kalman.whiteness(run).white for run in range(4)]
    assert np.mean(rmse(found, x) / rmse(known_coloring_states(name, 20_000, 4), x)) <= 1.01
    assert 0.9 <= np.mean(nees) <= 1.1
    assert np.mean(verdicts) > 0.99
    true = Scenario.named(name).colorings[0]
    np.testing.assert_allclose(np.sort(kalman.coloring().poles), np.sort(true.poles), atol=0.05)
    np.testing.assert_allclose(np.sqrt(kalman.R), NOISE, rtol=0.3)
    assert abs(kalman.coloring().zeros[0]) < 1


@pytest.mark.parametrize("name", ["sf1", "sf2", "sf3"])
def test_the_standard_filter_is_not_white_within_500_samples(name):
    y = scenario_data(name, 500)[0]
    fixed, frozen = (
        FixedFilters(Scenario.named(name)),
        IWAKF(pendulum(), NOISE**2, process_std=0.1, frozen=True),
    )
    assert not whiteness([fixed.step(value)[0].innovation for value in y]).white
    states(frozen, y)
    assert not frozen.whiteness().white


@pytest.mark.parametrize(("guess", "noise_known"), [(0.001, True), (10.0, False)])
def test_random_colorings_are_learned_from_a_bad_guess(guess, noise_known):
    assert colorings.ratios(12, 0, guess, noise_known).max() <= 1.02


def test_slow_and_white_disturbances_are_learned():
    hard = [Coloring.from_poles(poles, std=0.1) for poles in ([0.98, 0.98], [0.98, -0.98], [0, 0])]
    assert colorings.ratios(3, 1, None, False, hard).max() <= 1.02


def test_switching_is_detected_and_followed():
    y, x = scenario_data("switching", 20_000, 4)
    kalman = IWAKF(pendulum(), NOISE**2, channels=4)
    ratios = rmse(states(kalman, y), x) / rmse(known_coloring_states("switching", 20_000, 4), x)
    assert ratios.mean() <= 1.04
    assert np.all((kalman.changes >= 3) & (kalman.changes <= 6))


def test_real_motion_beats_the_tuned_filters_without_parameters(data):
    rows = [real_motion.score(data, *column, seed=0) for column in real_motion.PROTOCOL]
    velocity, acceleration = (
        np.array([row["IWAKF"] / row[key] for row in rows]) for key in ("CV", "CA")
    )
    assert np.exp(np.log(velocity).mean()) <= 0.87
    assert np.exp(np.log(acceleration).mean()) <= 1.00
    assert velocity.max() <= 1.02


def test_raw_sensors_are_improved_and_never_harmed(data):
    names = (
        "broad_gyro",
        "wifibot_speed",
        "comma_wheel",
        "uwb_indoor",
        "uwb_outdoor",
        "uwb_labyrinth",
    )
    runs = [real_sensors.score(data, name) for name in names]
    assert real_sensors.geometric_mean(runs, "value") <= 0.52
    assert real_sensors.geometric_mean(runs, "velocity") <= 0.80
    assert max(run["value"] for run in runs) <= 1.03
    assert max(run.get("velocity", 0) for run in runs) <= 1.3
    assert np.median([run["inside"] for run in runs]) >= 0.75
