"""What a user can rely on in the plane, on simulated and real drives."""

import math

import numpy as np
import pytest
from drives import (
    NO_FIXES,
    PRECISE,
    START,
    Run,
    config,
    moments,
    planar,
    recorded,
    robots,
    rover_fusion,
    spoil,
    stating,
    yaw_of,
)

from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import from_angles
from iwakf_ros.localization.contents import Measured
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS

STILL = (0.0, 0.0, 0.0)


def test_it_learns_each_sensors_faults_and_blames_none():
    run = Run(rover_fusion(), moments(120, fix_color=0.1))
    learned = run.fusion.stored()
    assert learned["imu0"]["wz_bias"] == pytest.approx(0.01, abs=0.001)
    assert learned["odom0"]["vx_scale"] == pytest.approx(0.03, abs=0.015)
    assert learned["pose0"]["position_noise"] == pytest.approx(0.3, rel=0.4)
    assert 0.3 < robots.nees(run.poses[300:], run.errors[300:], slice(2)) < 2
    assert not run.problems


def test_what_the_data_have_not_shown_is_not_reported():
    fusion = rover_fusion(imu0="", **NO_FIXES)
    for moment in moments(30):
        fusion.add(0, dict(moment.said)[WHEELS])
    assert fusion.stored() == {}


@pytest.mark.parametrize("seed", range(6))
def test_a_random_robot_is_no_worse_than_its_best_sensor(seed):
    assert robots.fleet_ratio(seed, seconds=50) < 1.2


@pytest.mark.parametrize(
    ("name", "protocol", "most"),
    [
        ("drives/tiers_uwb_a", "outage", 0.9),
        ("drives/plaza2_uwb", "all", 0.9),
        ("odometry/wifibot2_dr", "all", 0.9),
    ],
)
def test_it_beats_the_defaults_of_robot_localization_on_real_drives(data, name, protocol, most):
    assert recorded.ratios(data / name, protocol)["default"] < most


def test_an_outage_is_bridged_with_a_growing_ellipse():
    run = Run(rover_fusion(), moments(70, outage=(50, 70), **PRECISE))
    assert run.poses[-1].covariance[0, 0] > 4 * run.poses[490].covariance[0, 0]
    assert run.worst(50) < 1.0
    assert "nothing usable" in run.problems["pose0"]


def test_a_stop_teaches_the_gyros_bias_without_moving_the_pose():
    drive = moments(50, rest=-3)
    spoil(drive, WHEELS, 40, 50, lambda m: m._replace(linear=STILL, angular=STILL))
    spoil(drive, IMU, 40, 50, lambda m: m._replace(angular=(0, 0, 0.01)))
    run = Run(rover_fusion(**NO_FIXES), drive)
    assert planar(run.poses[-1]) == pytest.approx(planar(run.poses[410]), abs=1e-6)
    assert run.fusion.stored()["imu0"]["wz_bias"] == pytest.approx(0.01, abs=1e-3)
    assert np.abs(np.diff([planar(pose)[:2] for pose in run.poses], axis=0)).max() < 0.35


def test_creeping_and_turning_on_the_spot_are_not_rest():
    fusion = rover_fusion(odom0_config=config("vx"), **NO_FIXES)
    for k in range(201):
        stamp = START + k * 10**8
        fusion.add(IMU, Measured(stamp, angular=(0, 0, 0.2 * (k > 100))))
        fusion.add(WHEELS, Measured(stamp, linear=(0.002 * (k <= 100), 0, 0)))
    assert planar(fusion.estimate(0)) == pytest.approx((0.02, 0.0, 2.0), abs=0.005, rel=0.02)


def test_the_twist_is_filtered_and_a_spike_does_not_reach_it():
    drive = moments(40, wheel_noise=0.05)
    raw = np.std([dict(m.said)[WHEELS].linear[0] - m.velocity[0] for m in drive[150:]])
    spoil(drive, WHEELS, 30, 30.05, lambda m: m._replace(linear=(60.0, 0, 0)))
    assert Run(rover_fusion(**NO_FIXES), drive).errors[150:, 6].std() < 0.8 * raw


def test_when_the_wheels_fall_silent_the_pose_comes_to_rest_and_its_covariance_grows():
    run = Run(rover_fusion(**NO_FIXES), spoil(moments(40), WHEELS, 20, 40, lambda m: None))
    assert math.dist(planar(run.poses[-1])[:2], planar(run.poses[200])[:2]) < 4
    assert run.poses[-1].twist[0] == pytest.approx(0, abs=1e-3)
    assert run.poses[-1].covariance[0, 0] > 2 * run.poses[200].covariance[0, 0]


def test_a_stated_variance_is_a_floor_under_the_covariance():
    drive = spoil(moments(30, **PRECISE), FIXES, 0, 30, stating(3.0))
    assert Run(rover_fusion(), drive).poses[-1].covariance[0, 0] > 1


@pytest.mark.parametrize("variance", [1e-12, 1e6, math.nan, -1.0])
def test_a_nonsense_variance_does_no_harm(variance):
    drive = spoil(
        moments(30, **PRECISE), FIXES, 0, 30, lambda m: m._replace(variances=(variance,) * 15)
    )
    assert Run(rover_fusion(), drive).worst(20) < 0.1


def test_a_variable_that_is_not_selected_has_no_effect():
    junk = spoil(moments(20), WHEELS, 0, 20, lambda m: m._replace(angular=(1.0, 2.0, 3.0)))
    runs = (Run(rover_fusion(odom0_config=config("vx")), d) for d in (moments(20), junk))
    assert planar(next(runs).poses[-1]) == planar(next(runs).poses[-1])


@pytest.mark.parametrize("left_out", ["imu0", "odom0", "imu0 odom0"])
def test_any_selection_follows_precise_fixes(left_out):
    selections = {f"{name}_config": [False] for name in left_out.split()}
    assert Run(rover_fusion(**selections), moments(30, **PRECISE)).worst(18) < 0.25


def test_sideways_speed_is_fused():
    fusion = rover_fusion(odom0_config=config("vx", "vy", "vyaw"), **NO_FIXES)
    for k in range(101):
        fusion.add(WHEELS, Measured(START + k * 10**8, linear=(0.0, 0.5, 0.0), angular=STILL))
    assert planar(fusion.estimate(0)) == pytest.approx((0.0, 5.0, 0.0), abs=0.01)


def test_late_messages_give_the_estimate_of_punctual_ones():
    late = moments(30)
    for now, later in zip(late[-10::-1], late[::-1], strict=False):
        later.said.extend(item for item in now.said if item[0] == FIXES)
        now.said[:] = [item for item in now.said if item[0] != FIXES]
    fusion = Run(rover_fusion(), late).fusion
    fusion.fuse(fusion.clock.close())
    fusion.catch_up()
    found, wanted = fusion.estimate(0), Run(rover_fusion(), moments(30)).poses[-1]
    assert planar(found) == pytest.approx(planar(wanted), abs=1e-9)


def test_set_pose_is_taken_over_and_driven_on_from():
    drive, fusion = moments(21), rover_fusion(**NO_FIXES)
    Run(fusion, drive[:200])
    fusion.set_pose(Transform((5.0, 6.0, 9.0), from_angles(0, 0, 1.0)))
    assert planar(fusion.estimate(0)) == pytest.approx((5.0, 6.0, 1.0))
    end = Run(fusion, drive[200:]).poses[-1].transform
    assert math.atan2(end.shift[1] - 6, end.shift[0] - 5) == pytest.approx(1.0, abs=0.2)
    assert (end.shift[2], yaw_of(end)) == pytest.approx((0.0, 1.0), abs=0.4)


def test_frozen_keeps_the_noise_and_reset_forgets_it():
    start = {"initial__names": ["pose0.position_noise"], "initial__values": [0.7]}
    fusion = Run(rover_fusion(adaptation__frozen=True, **start), moments(20)).fusion
    assert fusion.stored()["pose0"]["position_noise"] == 0.7
    fusion.reset()
    assert (fusion.stored(), fusion.estimate(0)) == ({}, None)
