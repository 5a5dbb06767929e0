"""Fusion in three dimensions."""

import math

import numpy as np
import pytest
from drives import START, Run, config, fusion_of, recorded, robots, spoil

from iwakf_ros.fusion.readings import Quantity
from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import Measured
from iwakf_ros.replay.fusing.vibration import VibrationLog
from iwakf_ros.scenarios.drone import GPS, IMU, MAG, PRESSURE, Drone

TILT, G = slice(3, 5), 9.80665
WHOLE_IMU = {"imu0": "imu", "imu0_config": config("vroll", "vpitch", "vyaw", "ax", "ay", "az")}


def flight(seconds, **changes):
    return robots.moments(Drone(imu_hz=25, **changes), seconds, 1)


def only(drive, *sensors):
    """Keep some sensors, as the inputs of these indexes in turn."""
    for moment in drive:
        moment.said[:] = [(sensors.index(i), m) for i, m in moment.said if i in sensors]
    return drive


def test_a_flight_is_followed_honestly_through_an_outage_and_its_biases_are_learned():
    run = Run(robots.fusion_of("drone"), flight(60, outage=(45, 50)))
    assert run.worst(20) < 3.5
    assert run.worst(20, axes=TILT) < 0.03
    for first in (0, 3, 6):
        assert 0.2 < robots.nees(run.poses[500:], run.errors[500:], slice(first, first + 3)) < 2.5
    learned = run.fusion.stored()["imu0"]
    assert [learned[f"w{a}_bias"] for a in "xyz"] == pytest.approx(Drone.gyro_bias, abs=3e-3)
    assert learned["az_bias"] == pytest.approx(Drone.force_bias[2], abs=0.07)


def test_the_heading_is_found_from_motion_alone():
    run = Run(robots.fusion_of("drone", mag0="", pressure0=""), only(flight(40), GPS, IMU))
    assert run.worst(30, axes=slice(3, 6)) < 0.15


def test_a_disturbed_compass_and_a_gust_do_not_tilt_or_drag_it():
    drive = spoil(flight(40), MAG, 30, 34, lambda m: m._replace(quantity=(5e-5, 0.0, 1e-5)))
    spoil(drive, PRESSURE, 30, 34, lambda m: m._replace(quantity=(m.quantity[0] + 150,)))
    run = Run(robots.fusion_of("drone"), drive)
    assert run.worst(25, axes=TILT) < 0.03
    assert run.worst(25, axes=slice(5, 6)) < 0.15
    assert run.worst(25, axes=slice(2, 3)) < 1.5


def test_an_imu_alone_is_an_attitude_filter_that_loops_through_any_pitch():
    fusion = fusion_of(**WHOLE_IMU)
    for k in range(501):
        pitch = 0.8 * max(k - 100, 0) / 50
        midway = pitch - 0.008 * (k > 100)
        force, spin = (-G * math.sin(midway), 0, G * math.cos(midway)), (0, 0.8 * (k > 100), 0)
        fusion.add(0, Measured(START + k * 2 * 10**7, angular=spin, force=force))
        pose = fusion.estimate(0)
        missed = rotation.product(pose.transform.turn, rotation.exp((0, -pitch, 0)))
        assert math.hypot(*rotation.log(missed)) < 0.01
    assert (pose.transform.shift, fusion.filter.attitude_only) == ((0, 0, 0), True)
    assert pose.covariance[0, 0] > 1e5


def test_a_body_velocity_gives_a_continuous_path():
    drive = only(flight(30), IMU)
    for moment in drive[::5]:
        moment.said.append((1, Measured(moment.stamp, linear=moment.velocity)))
    start = [*drive[0].pose.shift, 0, 0, rotation.to_angles(drive[0].pose.turn)[2]] + [0] * 9
    speeds = {"twist0": "dvl", "twist0_config": config("vx", "vy", "vz")}
    run = Run(fusion_of(initial_state=start, **WHOLE_IMU, **speeds), drive)
    steps = np.linalg.norm(np.diff([pose.transform.shift for pose in run.poses], axis=0), axis=1)
    speeds = np.linalg.norm([moment.velocity for moment in drive[1:]], axis=1)
    assert (steps - 1.5 * speeds / 25)[50:].max() < 0.05
    assert run.worst(axes=slice(5, 6)) < 0.6  # no more than the gyro's bias adds up to
    assert run.worst(10, axes=slice(6, 9)) < 0.1


@pytest.mark.parametrize(
    "level", [("roll", "pitch", "vyaw"), ("vroll", "vpitch", "vyaw", "ax", "ay", "az")]
)
def test_wheels_climb_a_ramp_by_an_orientation_or_by_gravity(level):
    wheels = {"odom0": "odom", "odom0_config": config("vx", "vy", "vz")}
    fusion, slope = fusion_of(imu0="imu", imu0_config=config(*level), **wheels), 0.3
    force = G * math.sin(slope), 0.0, G * math.cos(slope)
    for k in range(241):
        stamp = START + k * 5 * 10**7
        fusion.add(0, Measured(stamp, angles=(0, -slope, 0), angular=(0, 0, 0), force=force))
        fusion.add(1, Measured(stamp, linear=(1.0 * (k > 40), 0, 0)))
    wanted = 10 * math.cos(slope), 0.0, 10 * math.sin(slope)
    assert fusion.estimate(0).transform.shift == pytest.approx(wanted, abs=0.15)


@pytest.mark.parametrize(("name", "most"), [("tumvi_walk", 0.85), ("comma_gnss", 0.35)])
def test_it_beats_its_peers_on_real_recordings(data, name, most):
    assert recorded.ratios(data / "inertial" / name, "all")["default"] < most


def test_an_impact_that_the_accelerometer_clips_does_not_sink_the_estimate():
    fusion = fusion_of(**WHOLE_IMU, pose0="pose", pose0_config=config(*"xyz"), world_frame="map")
    random, heights = np.random.RandomState(0), []
    for k in range(700):
        # It descends at 2.5 m/s, and stops within one sample, which reads only 4 g.
        stamp, height = START + k * 2 * 10**7, max(0.0, 2.5 * (10 - k / 50))
        force = (0, 0, 39.2 if k == 500 else 9.81) + 0.05 * random.randn(3)
        fusion.add(0, Measured(stamp, angular=tuple(0.003 * random.randn(3)), force=tuple(force)))
        if k % 10 == 0:
            fusion.add(1, Measured(stamp, tuple((0, 0, height) + 0.3 * random.randn(3))))
        heights.append(fusion.estimate(stamp).transform.shift[2])
    assert min(heights[500:]) > -1.0


def test_clipping_is_counted_and_one_spike_does_not_hide_it():
    log, shaken = VibrationLog(Quantity.ACCELERATION), 10 + 20 * np.sin(np.arange(1000))
    for k, z in enumerate(np.minimum(shaken, 20.0)):
        log.add(k / 100, (0.0, 0.0, 30.0 if k == 990 else z))
    log.end_stretch()
    assert log.clipped_share() == pytest.approx(np.mean(shaken >= 20), abs=0.02)
    assert log.level() == pytest.approx(10, abs=1.5)
