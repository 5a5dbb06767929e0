"""robot_localization's parameters, and what they make of messages."""

import math
from pathlib import Path

import numpy as np
import pytest
from drives import START, config, fusion_of, moments

from iwakf_ros.fusion import writer
from iwakf_ros.fusion.frames import Transform
from iwakf_ros.fusion.health import findings, health
from iwakf_ros.fusion.reader import Measured
from iwakf_ros.fusion.settings import ignored
from iwakf_ros.scenarios.rover import FIXES, WHEELS
from iwakf_ros.schema import InputError
from iwakf_ros.stream import store
from iwakf_ros.stream.rotation import from_angles

pytest.importorskip("rosbags")
from iwakf_ros.replay.bag_writer import WRITER

STILL = (0.0, 0.0, 0.0)


def mount(fusion, child, shift=STILL, angles=STILL, parent="base_link"):
    fusion.place.frames.add(
        writer.tf(WRITER, 0, parent, child, Transform(shift, from_angles(*angles)))
    )


def play(fusion, count=101, **fields):
    """Give the first input ten messages a second, with fields that are functions of the time."""
    for k in range(count):
        values = {name: f(k / 10) if callable(f) else f for name, f in fields.items()}
        fusion.add(0, Measured(START + k * 10**8, **values))
    return fusion.estimate(0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"odom0": "odom", "odom0_config": [True] * 14}, "odom0_config has 14 entries"),
        ({"world_frame": "earth"}, "world_frame is 'earth'"),
        ({"initial_state": [0.0] * 6}, "initial_state has 6 numbers"),
        ({"datum": [91.0, 0.0]}, "latitude"),
        ({"initial__names": ["robot.slip"], "initial__values": [1.0]}, "robot.slip is unknown"),
        ({f"imu{i}": "imu" for i in range(17)}, "limit of 16"),
    ],
)
def test_a_bad_parameter_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        fusion_of(**given)


def test_noise_matrices_and_thresholds_are_accepted_and_listed():
    given = {
        "imu0": "imu",
        "imu0_config": config("vyaw", "ax"),
        "imu0_twist_rejection_threshold": 0.8,
        "process_noise_covariance": [0.05] * 225,
    }
    assert ignored(given, fusion_of(**given).inputs) == [
        "imu0_twist_rejection_threshold",
        "process_noise_covariance",
        "imu0's ax",
    ]


def test_the_initial_state_is_where_it_starts():
    state = [1.0, 2.0, 0.0, 0.0, 0.0, math.pi / 2] + [0.0] * 9
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vyaw"), initial_state=state)
    pose = play(fusion, linear=(1.0, 0.0, 0.0), angular=STILL)
    assert pose[1:4] == pytest.approx((1.0, 12.0, math.pi / 2), abs=0.02)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("", (5, 17, math.pi / 2)), ("relative", (10, 0, 0)), ("differential", (10, 0, 0))],
)
def test_a_pose_is_absolute_relative_or_differential(mode, expected):
    flag = {f"odom0_{mode}": True} if mode else {}
    fusion = fusion_of(odom0="odom", odom0_config=config("x", "y", "yaw"), **flag)
    pose = play(fusion, position=lambda t: (5.0, 7 + t, 0.0), angles=(0.0, 0.0, math.pi / 2))
    assert pose[1:4] == pytest.approx(expected, abs=0.15)


def test_an_imu_that_is_mounted_upside_down_is_turned_over():
    fusion = fusion_of(imu0="imu", imu0_config=config("vyaw"))
    turning = {"angular": (0.0, 0.0, 0.1), "child": "imu_link"}
    play(fusion, **turning)
    assert "TF has no base_link to imu_link" in health(fusion)[0].problem
    fusion.reset()
    mount(fusion, "imu_link", angles=(math.pi, 0.0, 0.0))
    assert play(fusion, **turning).yaw == pytest.approx(-1.0, abs=0.01)
    assert not health(fusion)[0].problem


def test_a_twist_measured_off_centre_loses_its_lever():
    fusion = fusion_of(twist0="flow", twist0_config=config("vx", "vy", "vyaw"))
    mount(fusion, "nose", shift=(1.0, 0.0, 0.0))
    pose = play(fusion, linear=(0.0, 0.2, 0.0), angular=(0.0, 0.0, 0.2), child="nose")
    assert pose[1:4] == pytest.approx((0.0, 0.0, 2.0), abs=0.02)


def test_a_pose_in_another_frame_needs_tf_and_says_so():
    fusion = fusion_of(pose0="tag", pose0_config=config("x", "y"), world_frame="map")
    seen = {"position": (1.0, 0.0, 0.0), "frame": "camera"}
    assert play(fusion, **seen) is None
    assert "TF has no map to camera" in health(fusion)[0].problem
    mount(fusion, "camera", (10.0, 0.0, 0.0), (0.0, 0.0, math.pi / 2), parent="map")
    assert play(fusion, **seen)[1:3] == pytest.approx((10.0, 1.0), abs=0.01)


@pytest.mark.parametrize("flat", [False, True])
def test_height_roll_and_pitch_follow_their_sensors_unless_it_is_flat(flat):
    variables = config("x", "y", "z", "roll", "pitch", "yaw")
    fusion = fusion_of(odom0="odom", odom0_config=variables, two_d_mode=flat)
    pose = play(fusion, position=lambda t: (t, 0.0, 0.1 * t), angles=(0.05, -0.1, 0.0))
    found = writer.transform_of(fusion, pose)
    assert found.shift[2] == pytest.approx(0.0 if flat else 1.0, abs=0.02)
    assert found.turn == pytest.approx(from_angles(*(STILL if flat else (0.05, -0.1, 0))), abs=0.01)


@pytest.mark.parametrize("datum", [[], [48.0, 11.0]])
def test_satellite_fixes_give_the_place_and_the_heading(datum):
    fusion = fusion_of(
        gps0="fix", odom0="odom", odom0_config=config("vx", "vyaw"), world_frame="map", datum=datum
    )
    drive, first = moments(90, seed=3), None
    for moment in drive:
        for index, measured in moment.said:
            if index == WHEELS:
                fusion.add(1, measured)
            elif index == FIXES:
                place = complex(*measured.position[:2]) + 100
                first = first or place
                fix = WRITER.stamped("sensor_msgs/msg/NavSatFix", measured.stamp, "base_link")
                # The lengths of a degree at 48° north, from a geodetic table.
                fix.latitude, fix.longitude = 48 + place.imag / 111_190, 11 + place.real / 74_625
                fix.status.status = 0
                fusion.add(0, fusion.readers[0].unpack(fix, 0))
    pose, origin = fusion.estimate(0), 0 if datum else first
    assert abs(complex(pose.x, pose.y) + origin - drive[-1].place - 100) < 3
    assert abs(np.angle(np.exp(1j * (pose.yaw - drive[-1].yaw)))) < 0.1


def test_a_receiver_without_a_fix_sets_no_datum():
    fusion = fusion_of(gps0="fix", world_frame="map")
    fix = WRITER.stamped("sensor_msgs/msg/NavSatFix", START, "")
    fix.latitude, fix.longitude, fix.status.status = 48.0, 11.0, -1
    fusion.add(0, fusion.readers[0].unpack(fix, 0))
    assert (fusion.place.datum, fusion.estimate(0)) == (None, None)
    assert "lost" in health(fusion)[0].problem


def test_what_no_other_input_can_check_is_not_claimed():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx"))
    play(fusion, linear=(1.0, 0.0, 0.0))
    assert findings(fusion, health(fusion)[0]) == ["These data do not show how good its speed is."]


def test_a_state_file_of_version_1_loads():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vyaw"))
    store.load(Path(__file__).parent / "formats/fusion_state_v1.json", fusion)
    assert fusion.learned()["odom0", "vx_scale"] == pytest.approx(0.03)
    assert fusion.learned()["odom0", "wz_noise"] == 0.002
