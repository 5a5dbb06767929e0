"""What a user can rely on when one sensor breaks, whichever it is."""

import math
import random

import faults
import numpy as np
import pytest
from drives import (
    NO_FIXES,
    PRECISE,
    Run,
    config,
    fusion_of,
    moments,
    planar,
    robots,
    rover_fusion,
    spoil,
    stating,
)

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization.troubles import is_undecided, problems
from iwakf_ros.replay import fuse
from iwakf_ros.scenarios import drone
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS

TILT, YAW = slice(3, 5), slice(5, 6)


def precise(seconds, **changes):
    return spoil(moments(seconds, **PRECISE | changes), FIXES, 0, seconds, stating(0.03))


def flight(seconds):
    return robots.moments(drone.Drone(imu_hz=25), seconds, 1)


def biased_gyro(measured):
    return measured._replace(angular=rotation.plus(measured.angular, (0.0, 0.0, 0.4)))


def test_a_seeded_sample_of_the_fault_matrix_meets_its_targets():
    sample = random.Random(0).sample([cell for cell in faults.cells() if cell.fault], 8)
    results = [faults.run(cell, seed=4) for cell in sample]
    assert sum(result.safe for result in results) >= 0.9 * len(sample)
    assert sum(result.named for result in results) >= 0.85 * len(sample)
    assert not any(result.unjust or result.silent for result in results)


def test_the_damage_of_a_broken_gyro_is_undone_and_it_is_taken_back_once_it_recovers():
    drive, fusion = spoil(precise(70), IMU, 25, 45, biased_gyro), rover_fusion()
    assert not Run(fusion, drive[:310]).problems
    assert is_undecided(fusion)
    broken = Run(fusion, drive[310:450])
    assert list(broken.problems) == ["imu0"]
    assert broken.worst(33) < 0.15 and broken.worst(33, axes=YAW) < 0.1
    assert fusion.stored()["imu0"]["wz_bias"] == pytest.approx(0.01, abs=0.003)
    Run(fusion, drive[450:])
    assert not problems(fusion, IMU)
    assert not fusion.status(IMU)[0].integrity.withheld


def test_the_odom_frame_stays_continuous_through_a_repair():
    drive = spoil(precise(50), IMU, 25, 50, lambda m: m._replace(angular=(0.0, 0.0, 0.4)))
    run = Run(rover_fusion(**NO_FIXES), drive)
    assert list(run.problems) == ["imu0"]
    x, y, yaw = np.array([planar(pose) for pose in run.poses[200:]]).T
    assert np.hypot(np.diff(x), np.diff(y)).max() < 0.15
    assert np.abs(np.diff(np.unwrap(yaw))).max() < 0.15
    assert len({pose.resets for pose in run.poses[200:]}) == 1


def test_one_full_scale_gyro_sample_leaves_no_tilt():
    drive = spoil(flight(45), drone.IMU, 25, 25.03, lambda m: m._replace(angular=(35.0, 0, 0)))
    run = Run(robots.fusion_of("drone"), drive)
    assert run.worst(28) < 3.5
    assert run.worst(28, axes=TILT) < 0.03


def test_a_reversed_compass_is_not_confirmed_before_the_robot_has_moved():
    cell = next(cell for cell in faults.cells() if cell.name == "drone mag0.field reversed")
    assert faults.run(cell, seed=3).safe


def test_wheels_are_used_again_when_the_fixes_that_accused_them_fall_silent():
    drive = spoil(precise(60), WHEELS, 22, 36, lambda m: m._replace(linear=(3.0, 0.0, 0.0)))
    fusion = rover_fusion()
    run = Run(fusion, spoil(drive, FIXES, 37, 60, lambda m: None))
    assert "odom0" in run.problems
    assert not any(status.integrity.withheld for status in fusion.status(WHEELS))
    assert run.poses[-1].twist[0] == pytest.approx(drive[-1].velocity[0], abs=0.1)


def test_two_sensors_alone_are_both_named():
    run = Run(rover_fusion(**NO_FIXES), spoil(moments(45), IMU, 25, 45, biased_gyro))
    ((name, text),) = run.problems.items()
    assert f"cannot tell this from a fault of {({'imu0', 'odom0'} - {name}).pop()}" in text


@pytest.mark.parametrize("states_its_error", [False, True])
def test_the_pose_never_leaves_consistent_fixes_however_slowly_the_gyro_drifts(states_its_error):
    drive = moments(100, fix_color=0.0, latency=0.0)
    start = drive[0].stamp

    def drifting(measured):
        drift = 0.002 * ((measured.stamp - start) / 1e9 - 20)
        return measured._replace(angular=rotation.plus(measured.angular, (0.0, 0.0, drift)))

    spoil(drive, IMU, 20, 100, drifting)
    spoil(drive, FIXES, 0, 100 * states_its_error, stating(0.3))
    assert Run(rover_fusion(odom0_config=config("vx")), drive).worst(20) < 2.0


@pytest.mark.parametrize(("factor", "words"), [(1 / 9.81, "g in place of"), (-1, "upside down")])
def test_an_accelerometer_is_checked_against_gravity(factor, words):
    drive = flight(10)
    spoil(drive, drone.IMU, 0, 10, lambda m: m._replace(force=rotation.times(m.force, factor)))
    assert words in Run(robots.fusion_of("drone"), drive).problems["imu0"]


def test_an_orientation_in_ned_is_named():
    drive = spoil(moments(10), IMU, 0, 10, lambda m: m._replace(angles=(math.pi, 0.0, 0.0)))
    wheels = {"odom0": "odom", "odom0_config": config("vx", "vy", "vz")}
    fusion = fusion_of(imu0="imu", imu0_config=config("roll", "pitch", "vyaw"), **wheels)
    for moment in drive:
        order = [source.name for source in fusion.inputs]
        names = {WHEELS: "odom0", IMU: "imu0"}
        moment.said[:] = [(order.index(names[i]), m) for i, m in moment.said if i in names]
    assert "NED" in Run(fusion, drive).problems["imu0"]


def test_a_real_husky_follows_its_gps(data, tmp_path):
    from rosbags.highlevel import AnyReader

    bag = data / "bags" / "ros1_husky" / "test1.bag"
    summary = fuse(bag, tmp_path).summary
    sensors, datum = summary["sensors"], Datum(*summary["input"]["datum"])
    received = {name: sensor["counts"]["received"] for name, sensor in sensors.items()}
    assert received == {"gps0": 989, "imu0": 11_865, "odom0": 3_952}
    assert all((sensor["nis"] or 0) < 3 for sensor in sensors.values())
    assert sensors["imu0"]["variables"] == ["yaw", "vpitch"]  # it lies on its side, without TF
    assert summary["verdict"] == "good"
    path, distances = np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True), []
    with AnyReader([bag]) as reader:
        for connection, _, raw in reader.messages(reader.topics["/fix"].connections):
            fix = reader.deserialize(raw, connection.msgtype)
            time = fix.header.stamp.sec + fix.header.stamp.nanosec / 1e9
            ours = [np.interp(time, path["time"], path[axis]) for axis in "xy"]
            distances.append(math.dist(ours, datum.to_map(fix.latitude, fix.longitude, 0.0)[:2]))
    assert np.sqrt(np.mean(np.square(distances))) < 5
