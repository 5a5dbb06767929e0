"""Each aid learns its own coloring, and adding a healthy sensor does no harm."""

import numpy as np
import pytest
import sensor_sets
from drives import Run, config, fusion_of, moments, robots, shifted, spoil
from scipy.linalg import solve_discrete_are
from sensor_sets import Sensor

from iwakf_ros.fusion import coloring
from iwakf_ros.fusion.coloring import RATIO
from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.localization.health import health
from iwakf_ros.scenarios.rover import FIXES

WHITE, WANDERING = Sensor(0.3, 0.0, 1.0, 5, True), Sensor(0.03, 1.0, 20.0, 5, True)


def two_localizers(**more):
    rates = {"imu0_config": config("vyaw"), "odom0_config": config("vx", "vyaw")}
    poses = {"pose0_config": config("x", "y"), "pose1_config": config("x", "y")}
    topics = {name: name for name in ("imu0", "odom0", "pose0", "pose1")}
    return fusion_of(two_d_mode=True, world_frame="map", **topics, **rates, **poses, **more)


def drive_with(sensors, seconds):
    drive = moments(seconds)
    aids = [sensor_sets.messages(sensor, drive, [0, k]) for k, sensor in enumerate(sensors)]
    for moment in drive:
        moment.said[:] = [item for item in moment.said if item[0] != FIXES]
        moment.said.extend(
            (FIXES + k, aid[moment.stamp]) for k, aid in enumerate(aids) if moment.stamp in aid
        )
    return drive


def test_a_white_and_a_wandering_sensor_are_told_apart_and_remembered():
    run = Run(two_localizers(), drive_with([WHITE, WANDERING], 100))
    assert np.sqrt(np.square(run.errors[200:, :2]).sum(1).mean()) < 0.25
    white, wandering = health(run.fusion)[FIXES:]
    assert white.learned["position_noise"] == pytest.approx(0.3, rel=0.3)
    assert white.learned.get("position_color", 0.0) < 0.15
    assert wandering.learned["position_noise"] < 0.15
    # Five correlation times show how fast it wanders, but hardly how far.
    speed = wandering.learned["position_color"] / wandering.learned["position_seconds"] ** 0.5
    assert speed == pytest.approx(1.0 / 20.0**0.5, rel=0.3)
    assert all(item.tests[axis].white for item in (white, wandering) for axis in "xy")
    assert not run.problems

    again = two_localizers()
    again.restore(run.fusion.stored())
    early = Run(again, drive_with([WHITE, WANDERING], 20))
    assert np.sqrt(np.square(early.errors[50:, :2]).sum(1).mean()) < 0.3


def test_two_sensors_that_never_agree_are_both_named():
    drive = spoil(drive_with([WHITE, WHITE], 15), FIXES, 0, 15, shifted(30.0))
    assert (
        "cannot tell this from a fault of pose0" in Run(two_localizers(), drive).problems["pose1"]
    )


@pytest.mark.parametrize("seed", [200, 201, 202])
def test_a_random_set_of_sensors_is_about_as_good_as_its_best_one(seed):
    assert sensor_sets.ratio(seed, seconds=50) < 1.5


def test_whitening_steps_toward_the_autocorrelation_and_keeps_the_average():
    random = np.random.RandomState(0)
    states = [coloring.start_whitening(1, 2, (0.0, 0.0)) for _ in range(2)]
    samples = random.randn(201, 1, 2)
    for last, sample in zip(samples, samples[1:], strict=False):
        states[0] = coloring.whiten(states[0], (sample + last) / 2**0.5, states[1:], CONSTANTS)
        states[1] = coloring.whiten(states[1], (sample - last) / 2**0.5, states[:1], CONSTANTS)
    average = np.array([[0.5, 2.0]])
    first, second = (
        coloring.with_fixed_average(average, a, [b]) for a, b in (states, states[::-1])
    )
    assert first[0, RATIO] > average[0, RATIO] + 2
    assert (first + second) / 2 == pytest.approx(average)


def test_the_innovation_variance_is_that_of_the_riccati_equation():
    a, ratio = np.exp(-0.2 / 5.0), 3.0
    P = solve_discrete_are([[a]], [[1.0]], [[ratio**2 * (1 - a * a)]], [[1.0]])
    found = coloring.innovation_over_white(np.log([[ratio, 5.0]]), dt=0.2)
    assert found == pytest.approx(1 + P[0])


def test_every_aided_axis_is_tested_and_rates_have_a_noise_level():
    drive = robots.moments(robots.Rover(imu_hz=10, wheel_hz=10), 30)
    imu, _, fixes = health(Run(robots.fusion_of("rover"), drive).fusion)
    assert list(fixes.tests) == ["x", "y"]
    assert imu.learned["wz_noise"] == pytest.approx(robots.Rover.gyro_noise * 10**0.5, rel=0.2)
