"""The fusion filter on a simulated rover, with the faults of real ones."""

import math

import numpy as np
import pytest
from drives import HZ, START, benchmark, config, follow, fusion_of, moments, rms, shifted, spoil

from iwakf_ros.fusion.health import health
from iwakf_ros.fusion.reader import Measured
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS, Rover

rover_fusion = benchmark.rover_fusion


def problems(fusion):
    return {item.name: item.problem for item in health(fusion) if item.problem}


def dead_reckoning():
    return rover_fusion(pose0="", world_frame="odom")


def without_fixes(seconds, **faults):
    return moments(seconds, outage=(0, math.inf), **faults)


@pytest.fixture(scope="module")
def clean():
    fusion = rover_fusion()
    return fusion, *follow(fusion, moments(240))


def test_it_learns_the_faults_of_each_sensor(clean):
    learned = clean[0].learned()
    assert learned["imu0", "wz_bias"] == pytest.approx(0.01, abs=0.001)
    assert learned["odom0", "wz_scale"] == pytest.approx(-0.03, abs=0.015)
    too_fast = learned["odom0", "vx_scale"] + learned["odom0", "vx_bias"] / 1.5
    assert too_fast == pytest.approx(0.03, abs=0.01)
    assert learned["pose0", "position_noise"] == pytest.approx(0.3, rel=0.4)
    assert learned["pose0", "position_color"] == pytest.approx(1.0, rel=0.5)
    assert not problems(clean[0])


def test_it_learns_the_latency_of_precise_fixes():
    fusion = rover_fusion()
    follow(fusion, moments(120, latency=0.2, fix_noise=0.02, fix_color=0.02))
    assert fusion.learned()["pose0", "latency"] == pytest.approx(0.2, abs=0.03)


def test_it_comes_close_to_the_filter_that_is_told_the_noise():
    rover = Rover(imu_hz=5, wheel_hz=5, latency=0.2, outage=(0, 0))
    learned, told = (
        np.mean([benchmark.simulate(rover, seed, 400, **changes) for seed in range(3)], axis=0)
        for changes in ({}, benchmark.told(rover))
    )
    assert math.sqrt(learned[0] / told[0]) < 1.1
    assert 0.5 < learned[1] < 1.5


@pytest.mark.parametrize("name", ["comma_gnss", "labyrinth_uwb"])
@pytest.mark.parametrize("protocol", ["all", "outage"])
def test_it_beats_the_defaults_of_robot_localization_on_real_drives(data, name, protocol):
    peer = benchmark.peers(data)[name][protocol]["default"]
    found = benchmark.score_drive(data / "drives" / name, protocol == "outage")
    assert found["position"] < 0.8 * peer["position"]


def test_an_outage_is_bridged_with_a_growing_ellipse():
    poses, misses = follow(rover_fusion(), moments(160, outage=(120, 150)))
    before, during, after = (poses[t * HZ].covariance[:2, :2].trace() for t in (119, 149, 159))
    assert during > max(before, after)
    assert abs(misses[149 * HZ]) < 2.5 * math.sqrt(during) < 8


def test_a_burst_of_bad_fixes_is_ignored_and_reported(clean):
    fusion, drive = rover_fusion(), spoil(moments(130), FIXES, 100, 108, shifted(40))
    follow(fusion, drive[: 106 * HZ])
    assert "contradicts" in problems(fusion)["pose0"]
    misses = follow(fusion, drive[106 * HZ :])[1]
    assert np.abs(misses - clean[2][106 * HZ : 130 * HZ]).max() < 1
    assert not problems(fusion)


def test_a_real_relocalization_is_followed():
    fusion = rover_fusion()
    misses = follow(fusion, spoil(moments(160), FIXES, 100, 160, shifted(40)))[1]
    assert rms(misses - 40, 120) < 2.5
    assert fusion.counts()["relocation"] == 1


def test_spinning_wheels_do_not_carry_the_pose_away_for_long():
    drive = spoil(moments(160), WHEELS, 100, 104, lambda m: m._replace(linear=(6.0, 0.0, 0.0)))
    fusion = rover_fusion()
    assert rms(follow(fusion, drive)[1], 120) < 3
    assert abs(fusion.learned()["odom0", "vx_scale"]) < 0.08


def test_skidding_wheels_do_not_turn_the_heading():
    drive = spoil(without_fixes(60), WHEELS, 40, 44, lambda m: m._replace(angular=(0, 0, 1.0)))
    turned = follow(dead_reckoning(), drive)[0][-1].yaw - (drive[-1].yaw - drive[0].yaw)
    assert abs(math.remainder(turned, math.tau)) < 0.05


@pytest.mark.parametrize(("sensor", "name"), [(IMU, "imu0"), (WHEELS, "odom0"), (FIXES, "pose0")])
def test_a_sensor_dies_and_returns(sensor, name):
    fusion, drive = rover_fusion(), spoil(moments(150), sensor, 90, 110, lambda _: None)
    during = follow(fusion, drive[: 109 * HZ])[1]
    assert problems(fusion) == {name: "nothing usable for 19 s"}
    assert rms(during, 90) < 3
    assert rms(follow(fusion, drive[109 * HZ :])[1], 10) < 2.5
    assert not problems(fusion)


def test_late_messages_give_the_estimate_of_punctual_ones():
    drive, punctual, late = moments(40), rover_fusion(), rover_fusion()
    expected = follow(punctual, drive)[0][-1]
    said = [pair for moment in drive for pair in moment.said]
    delays = {IMU: 0, WHEELS: 0.15e9, FIXES: 0.9e9}
    for index, measured in sorted(said, key=lambda pair: pair[1].stamp + delays[pair[0]]):
        late.add(index, measured)
        found = late.estimate(0)
    assert found[:4] == pytest.approx(expected[:4], abs=1e-6)
    assert late.counts() == punctual.counts()


def test_what_is_older_than_the_history_is_counted_and_left_out():
    fusion = rover_fusion()
    before = follow(fusion, moments(30))[0][-1]
    fusion.add(FIXES, Measured(START + 25 * 10**9, (500.0, 0.0, 0.0)))
    assert fusion.estimate(0)[:4] == before[:4]
    assert fusion.counts()["late_stamp"] == 1


def test_a_wild_stamp_and_bad_numbers_change_nothing(clean):
    drive = moments(60)
    drive[300].said.append((IMU, Measured(2**62, angular=(0.0, 0.0, 0.1))))
    drive[310].said.append((WHEELS, Measured(drive[310].stamp, linear=(math.inf, 0.0, 0.0))))
    drive[320].said.append((FIXES, Measured(drive[320].stamp, (1e300, math.nan, 0.0))))
    assert follow(rover_fusion(), drive)[1] == pytest.approx(clean[2][:600])


def test_a_bag_that_starts_over_is_followed_with_what_was_learned():
    fusion, drive = rover_fusion(), moments(60)
    follow(fusion, drive)
    poses, misses = follow(fusion, drive)
    assert poses[-1].stamp == drive[-1].stamp
    assert rms(misses, 30) < 2.5
    assert fusion.counts()["time_reset"] == 1


def test_a_robot_at_rest_does_not_drift_and_learns_its_gyro_bias():
    fusion, random = dead_reckoning(), np.random.RandomState(0)
    for k in range(3000):
        stamp = START + k * 10**8
        fusion.add(IMU, Measured(stamp, angular=(0.0, 0.0, 0.03 + 0.005 * random.randn())))
        fusion.add(WHEELS, Measured(stamp, linear=(0.0, 0.0, 0.0), angular=(0.0, 0.0, 0.0)))
        pose = fusion.estimate(stamp)
        assert max(map(abs, (pose.x, pose.y, pose.yaw))) < 0.01
    assert fusion.learned()["imu0", "wz_bias"] == pytest.approx(0.03, abs=1e-3)


def test_with_odometry_and_imu_alone_the_pose_is_continuous():
    poses = follow(dead_reckoning(), drive := without_fixes(120))[0]
    assert np.abs(np.diff([complex(pose.x, pose.y) for pose in poses])).max() < 0.4
    end = drive[-1].place * np.exp(-1j * drive[0].yaw)
    assert abs(complex(poses[-1].x, poses[-1].y) - end) < 0.05 * 165


def test_sideways_speed_is_fused():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vy", "vyaw"))
    for k in range(101):
        fusion.add(0, Measured(START + k * 10**8, linear=(0.0, 0.5, 0.0), angular=(0.0, 0.0, 0.0)))
    assert fusion.estimate(0)[1:3] == pytest.approx((0.0, 5.0), abs=0.02)


def test_set_pose_is_taken_over_and_driven_on_from():
    fusion, drive = dead_reckoning(), without_fixes(31)
    follow(fusion, drive[:300])
    fusion.set_pose(100 + 200j, 1.0, 0.01)
    assert fusion.estimate(0)[1:4] == pytest.approx((100, 200, 1.0))
    pose = follow(fusion, drive[300:])[0][-1]
    assert np.angle(complex(pose.x - 100, pose.y - 200)) == pytest.approx(1.0, abs=0.25)


def test_frozen_keeps_the_figures_and_reset_forgets_them():
    frozen, fusion = rover_fusion(**{"adaptation.frozen": True}), rover_fusion()
    fresh = fusion.learned()
    assert rms(follow(frozen, moments(60))[1], 30) < 3
    assert frozen.learned()["pose0", "position_color"] == fresh["pose0", "position_color"]
    follow(fusion, moments(60))
    assert fusion.learned() != fresh
    fusion.reset()
    assert (fusion.learned(), fusion.estimate(0)) == (fresh, None)
