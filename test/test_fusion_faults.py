"""A broken sensor is named with its cause, no other is blamed, and the estimate carries on."""

import math

import pytest
from drives import (
    NO_FIXES,
    PRECISE,
    START,
    Run,
    config,
    fusion_of,
    moments,
    planar,
    rover_fusion,
    shifted,
    spoil,
    stating,
)

from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.geometry.rotation import times
from iwakf_ros.localization.contents import Measured
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS


def precise(seconds, **faults):
    return spoil(moments(seconds, **PRECISE, **faults), FIXES, 0, seconds, stating(0.03))


@pytest.mark.parametrize(
    ("factor", "cause"), [(57.3, "degrees"), (-1, "reversed"), (0, "always zero")]
)
def test_a_wrong_gyro(factor, cause):
    drive = moments(
        60, gyro_bias=0.0, gyro_noise=2e-4, wheel_turn_scale=0, wheel_turn_noise=1e-3, winding=2
    )
    spoil(drive, IMU, 0, 60, lambda m: m._replace(angular=times(m.angular, factor)))
    run = Run(rover_fusion(**NO_FIXES), drive)
    assert list(run.problems) == ["imu0"]
    assert cause in run.problems["imu0"]
    assert run.turn_missed() < 0.5


@pytest.mark.parametrize(("factor", "cause"), [(3.6, "km/h"), (2, "times"), (0, "always zero")])
def test_a_wrong_speed(factor, cause):
    drive = spoil(precise(40), WHEELS, 0, 40, lambda m: m._replace(linear=times(m.linear, factor)))
    run = Run(rover_fusion(), drive)
    assert list(run.problems) == ["odom0"]
    assert cause in run.problems["odom0"]
    assert run.worst(30) < 0.3


def test_slipping_wheels_do_not_carry_the_pose_away():
    drive = spoil(precise(45), WHEELS, 25, 35, lambda m: m._replace(linear=(1.8, 0, 0)))
    run = Run(rover_fusion(), drive)
    assert run.worst(20) < 0.8
    assert run.worst(42) < 0.15


def test_skidding_wheels_are_calibrated_by_the_gyro_and_stand_in_for_it():
    drive = moments(70, wheel_turn_scale=0.6, wheel_turn_noise=1e-3)
    run = Run(rover_fusion(**NO_FIXES), spoil(drive, IMU, 60, 70, lambda m: None))
    assert run.fusion.stored()["odom0"]["wz_scale"] == pytest.approx(0.6, abs=0.05)
    assert run.turn_missed() < 0.15
    assert list(run.problems) == ["imu0"]


def test_a_frozen_fix():
    drive = precise(40)
    held = dict(drive[250].said)[FIXES].position
    run = Run(rover_fusion(), spoil(drive, FIXES, 25, 40, lambda m: m._replace(position=held)))
    assert list(run.problems) == ["pose0"]
    assert "frozen" in run.problems["pose0"]
    assert run.worst(25) < 1


def test_a_relocalization_is_followed_and_stays_followed():
    run = Run(rover_fusion(), spoil(precise(45), FIXES, 30, 45, shifted(8.0)))
    assert run.errors[350:, 0] == pytest.approx(8.0, abs=0.2)


@pytest.mark.parametrize(("metres", "end"), [(700.0, 45), (8.0, 36)])
def test_a_burst_of_bad_satellite_fixes_is_not_followed(metres, end):
    drive, datum = spoil(precise(50), FIXES, 30, end, shifted(metres)), Datum(48.0, 11.0)
    wheels = {"odom0": "odom", "odom0_config": config("vx", "vyaw")}
    fusion = fusion_of(gps0="fix", world_frame="map", two_d_mode=True, datum=[48.0, 11.0], **wheels)
    spoil(drive, FIXES, 0, 50, lambda m: m._replace(quantity=datum.from_map(*m.position)))
    for moment in drive:
        moment.said[:] = [(i % 2, m) for i, m in moment.said if i != IMU]
    run = Run(fusion, drive)
    assert run.worst(25) < 3
    assert "contradicts" in run.problems["gps0"]


def test_a_wild_stamp_and_bad_numbers_change_nothing():
    drive = moments(20)
    drive[150].said.append((WHEELS, Measured(START + 10**15, linear=(1.0, 0.0, 0.0))))
    drive[151].said.append((FIXES, Measured(drive[151].stamp, (math.nan, 0.0, 0.0))))
    drive[153].said.append((IMU, Measured(drive[153].stamp, angular=(0.0, 0.0, math.inf))))
    run = Run(rover_fusion(), drive)
    assert planar(run.poses[-1]) == planar(Run(rover_fusion(), moments(20)).poses[-1])
    assert run.fusion.counts()["wild_stamp"] == 1
