"""Delays, the published covariance, and the calibrations' standard deviations."""

import math

import numpy as np
import pytest
from drives import NO_FIXES, PRECISE, Run, moments, robots, rover_fusion, spoil, stating

from iwakf_ros.fusion import covariance, latency, start
from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.mixture import diverged_rows, match_moments
from iwakf_ros.fusion.state import POSE, POSITION, diagonal, initial_bank
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import IDENTITY, Transform
from iwakf_ros.localization.findings import findings
from iwakf_ros.localization.health import health
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.2])
def test_late_fixes_beside_slow_encoders_give_a_pose_that_is_on_time(delay):
    drive = moments(60, **PRECISE | {"latency": delay, "pace": 1.3, "wheel_turn_noise": 0.002})
    for earlier, moment in zip(drive[-2::-1], drive[::-1], strict=False):
        # An encoder gives the mean over the period before its stamp.
        now, before = dict(moment.said)[WHEELS], dict(earlier.said)[WHEELS]
        mean = rotation.times(rotation.plus(now.linear, before.linear), 0.5)
        moment.said[WHEELS] = WHEELS, now._replace(linear=mean)
    run = Run(rover_fusion(), drive)
    assert np.sqrt(np.square(run.errors[300:, :2]).sum(1).mean()) < 0.08
    found = run.fusion.filter.calibrations(FIXES)["latency"]
    assert found.shown and abs(found.value - delay) < max(3 * found.std, 0.02)


def test_a_delay_counts_only_as_far_as_the_data_show_it():
    assert latency.probability_of_delay(0.01, 0.01**2, CONSTANTS) < 0.5
    assert latency.probability_of_delay(0.05, 0.01**2, CONSTANTS) > 0.99


def test_the_map_pose_is_unknown_until_a_fix_or_a_set_pose():
    drive = spoil(moments(8), FIXES, 0, 5, lambda m: None)
    poses = Run(rover_fusion(), drive).poses
    assert poses[40].covariance[0, 0] == covariance.UNKNOWN_VARIANCE
    assert poses[40].covariance[5, 5] > 3
    assert poses[-1].covariance[0, 0] < 100
    fusion = Run(rover_fusion(), drive[:20]).fusion
    fusion.set_pose(Transform((5.0, 6.0, 0.0)), (0.01,) * 6)
    assert Run(fusion, drive[20:40]).poses[-1].covariance[0, 0] < 1


def test_the_floor_stays_when_a_rate_sensor_rejoins():
    drive = spoil(moments(30, **PRECISE), FIXES, 0, 30, stating(3.0))
    run = Run(rover_fusion(), spoil(drive, IMU, 20, 25.05, lambda m: None))
    assert min(pose.covariance[0, 0] for pose in run.poses[150:]) > 1


def test_the_covariance_grows_between_steps_as_it_does_over_them():
    drive = robots.moments(robots.Rover(rest=-3), 20)
    variances = [
        pose.covariance[:2, :2].trace() for pose in Run(rover_fusion(**NO_FIXES), drive).poses
    ]
    growth = np.diff(variances[500:])
    assert np.mean(growth > 0) > 0.9
    assert np.median(growth) == pytest.approx(np.mean(growth), rel=0.5)


def test_the_covariance_turns_with_its_frame():
    P = np.diag([4.0, 1.0, 1.0, 9.0, 1.0, 1.0, 16.0, *[1.0] * 5])
    turned = covariance.turned(P, math.pi / 4)
    assert (turned[0, 1], turned[3, 4], turned[6, 7]) == pytest.approx((1.5, 4.0, 0.0))


def test_the_published_twist_has_an_honest_variance_and_so_has_its_side_slip():
    run = Run(rover_fusion(), moments(60))
    assert 0.5 < robots.nees(run.poses[200:], run.errors[200:], slice(6, 7)) < 1.5
    assert 1e-6 < run.poses[-1].covariance[7, 7] < 1e-2


def test_a_diverged_member_does_not_count_and_is_restarted():
    bank = initial_bank(CONSTANTS, IDENTITY, (0.0,) * 6)
    diagonal(bank.covariance)[:, POSE] = 1.0
    bank.mean[3, POSITION], bank.log_likelihood[3] = 5000.0, -5.0
    mixture = match_moments(bank, located=False)
    assert mixture.covariance[0, 0] < 3
    diverged = diverged_rows(bank, mixture)
    assert np.flatnonzero(diverged).tolist() == [3]
    assert not start.restart_rows(bank, {}, diverged, mixture)[0].mean[:, POSITION].any()


def test_calibrations_have_deviations_and_those_not_shown_say_so():
    imu, wheels, _ = health(Run(rover_fusion(), moments(100, fix_color=0.1)).fusion)
    bias, scale = imu.calibrations["wz_bias"], wheels.calibrations["vx_scale"]
    assert bias.shown and abs(bias.value - 0.01) < 3 * bias.std < 0.003
    assert scale.shown and abs(scale.value - 0.03) < 3 * scale.std < 0.06
    assert "±" in findings(imu)[0]

    _, wheels = health(Run(rover_fusion(**NO_FIXES), moments(30)).fusion)
    assert not wheels.calibrations["vx_scale"].shown
    assert "do not show its speed's scale" in findings(wheels)[-1]
