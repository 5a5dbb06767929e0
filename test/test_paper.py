"""The fast filter against the paper's plain one."""

import numpy as np
import pytest

from iwakf_ros import IWAKF
from iwakf_ros.core import paper
from iwakf_ros.scenarios.scenario import Scenario


def spectrum(gamma):
    q = np.exp(1j * np.linspace(0.5, 3, 30))
    return np.abs((gamma[3] * q + gamma[2]) / (q * q + gamma[1] * q + gamma[0]))


@pytest.mark.parametrize("name", ["sf1", "sf2", "sf3"])
def test_both_learn_the_same_coloring_and_give_the_same_states(name):
    scenario = Scenario.named(name)
    plant, R, (y, x) = scenario.plant, scenario.noise_std**2, scenario.simulate(4000, [7])
    plain, fast = paper.PaperFilter(plant.A, plant.B, plant.C, R, 0.1), IWAKF(plant, R)
    states = np.array([(plain.step(value), fast.step(value).state) for value in y[:, 0]])[2000:]
    errors = np.linalg.norm(states - x[2000:], axis=(0, 2))
    assert errors[1] == pytest.approx(errors[0], rel=0.02)
    assert np.linalg.norm(states[:, 0] - states[:, 1]) < 0.2 * errors[0]
    assert spectrum(fast.gamma) == pytest.approx(spectrum(plain.gamma), rel=0.25)


def test_the_true_coloring_whitens_the_innovations_and_a_white_one_does_not():
    scenario = Scenario.named("sf1")
    plant, y = scenario.plant, scenario.simulate(5000, [1])[0][:, 0]
    true, white = (
        paper.autocorrelation(
            paper.innovations(
                *paper.augment(plant.A, plant.B, plant.C, gamma), scenario.noise_std**2, y
            )
        )
        for gamma in (scenario.colorings[0].gamma, (0.0, 0.0, 0.0, 0.1))
    )
    assert true == pytest.approx(np.eye(len(true))[0], abs=0.05)
    assert np.abs(white[1:]).max() > 0.3
