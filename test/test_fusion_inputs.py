"""robot_localization's parameters, and what they make of messages."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from drives import START, config, fusion_of, moments, planar, yaw_of

from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import from_angles
from iwakf_ros.localization import writer
from iwakf_ros.localization.contents import Measured, unpack
from iwakf_ros.localization.findings import findings
from iwakf_ros.localization.health import health
from iwakf_ros.localization.place import add_links
from iwakf_ros.localization.settings import cautions, ignored
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.bags.writer import WRITER
from iwakf_ros.scenarios.rover import FIXES, WHEELS
from iwakf_ros.stream import store

pytest.importorskip("rosbags")
pytest.importorskip("hypothesis")
import hypothesis
from hypothesis import strategies as st

STILL, FIX = (0.0, 0.0, 0.0), "sensor_msgs/msg/NavSatFix"


def mount(fusion, child, shift=STILL, angles=STILL, parent="base_link"):
    fusion.place.frames.add(parent, child, 0, Transform(shift, from_angles(*angles)), True)


def play(fusion, count=101, first=0, **fields):
    """Give the first input ten messages a second, with fields that are functions of the time."""
    for k in range(first, first + count):
        values = {name: f(k / 10) if callable(f) else f for name, f in fields.items()}
        fusion.add(0, Measured(START + k * 10**8, **values))
    return fusion.estimate(0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"odom0": "odom", "odom0_config": [True] * 16}, "odom0_config has 16 entries"),
        ({"world_frame": "earth"}, "world_frame is 'earth'"),
        ({"base_link_frame_output": "odom"}, "base_link_frame_output is 'odom'"),
        ({f"imu{i}": "imu" for i in range(30)}, "30 inputs .* limit of 16"),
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
    assert fusion_of(**given).inputs
    assert ignored(given) == [
        "imu0_twist_rejection_threshold",
        "process_noise_covariance",
    ]


def test_the_initial_state_is_where_it_starts():
    state = [1.0, 2.0, 0.0, 0.0, 0.0, math.pi / 2] + [0.0] * 9
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vyaw"), initial_state=state)
    pose = play(fusion, linear=(1.0, 0.0, 0.0), angular=STILL)
    assert planar(pose) == pytest.approx((1.0, 12.0, math.pi / 2), abs=0.02)


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("", (5, 17, math.pi / 2)), ("relative", (10, 0, 0)), ("differential", (10, 0, 0))],
)
def test_a_pose_is_absolute_relative_or_differential(mode, expected):
    flag = {f"odom0_{mode}": True} if mode else {}
    fusion = fusion_of(odom0="odom", odom0_config=config("x", "y", "yaw"), **flag)
    pose = play(fusion, position=lambda t: (5.0, 7 + t, 0.0), angles=(0.0, 0.0, math.pi / 2))
    assert planar(pose) == pytest.approx(expected, abs=0.15)


def test_an_imu_that_is_mounted_upside_down_is_turned_over():
    fusion = fusion_of(imu0="imu", imu0_config=config("vyaw"))
    turning = {"angular": (0.0, 0.0, 0.1), "child": "imu_link"}
    play(fusion, **turning)
    assert "TF has no base_link to imu_link" in health(fusion)[0].problem
    fusion.reset()
    mount(fusion, "imu_link", angles=(math.pi, 0.0, 0.0))
    assert yaw_of(play(fusion, **turning).transform) == pytest.approx(-1.0, abs=0.01)
    assert not health(fusion)[0].problem


def test_a_twist_measured_off_centre_loses_its_lever():
    fusion = fusion_of(twist0="flow", twist0_config=config("vx", "vy", "vyaw"))
    mount(fusion, "nose", shift=(1.0, 0.0, 0.0))
    pose = play(fusion, linear=(0.0, 0.2, 0.0), angular=(0.0, 0.0, 0.2), child="nose")
    assert planar(pose) == pytest.approx((0.0, 0.0, 2.0), abs=0.02)


def test_a_pose_in_another_frame_needs_tf_and_says_so():
    fusion = fusion_of(pose0="tag", pose0_config=config("x", "y"), world_frame="map")
    seen = {"position": (1.0, 0.0, 0.0), "frame": "camera"}
    assert play(fusion, **seen) is None
    assert "TF has no map to camera" in health(fusion)[0].problem
    mount(fusion, "camera", (10.0, 0.0, 0.0), (0.0, 0.0, math.pi / 2), parent="map")
    assert planar(play(fusion, **seen))[:2] == pytest.approx((10.0, 1.0), abs=0.01)


@pytest.mark.parametrize("flat", [False, True])
def test_height_roll_and_pitch_follow_their_sensors_unless_it_is_flat(flat):
    variables = config("x", "y", "z", "roll", "pitch", "yaw")
    fusion = fusion_of(odom0="odom", odom0_config=variables, two_d_mode=flat)
    pose = play(fusion, position=lambda t: (t, 0.0, 0.1 * t), angles=(0.05, -0.1, 0.0))
    found = pose.transform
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
                fix = WRITER.stamped(FIX, measured.stamp, "base_link")
                # The lengths of a degree at 48° north, from a geodetic table.
                fix.latitude, fix.longitude = 48 + place.imag / 111_190, 11 + place.real / 74_625
                fix.status.status = -2  # unknown, which a driver may leave it at
                fusion.add(0, unpack(fix, FIX, 0, Counter()))
    pose, origin = fusion.estimate(0), 0 if datum else first
    assert abs(complex(*planar(pose)[:2]) + origin - complex(*drive[-1].pose.shift[:2]) - 100) < 3
    assert abs(np.angle(np.exp(1j * (planar(pose)[2] - yaw_of(drive[-1].pose))))) < 0.1


def test_a_receiver_without_a_fix_sets_no_datum():
    fusion = fusion_of(gps0="fix", world_frame="map")
    fix = WRITER.stamped(FIX, START, "")
    fix.latitude, fix.longitude, fix.status.status = 48.0, 11.0, -1
    fusion.add(0, unpack(fix, FIX, 0, Counter()))
    assert (fusion.place.datum, fusion.estimate(0)) == (None, None)
    assert "lost" in health(fusion)[0].problem


def test_what_no_other_input_can_check_is_not_claimed():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx"))
    play(fusion, linear=(1.0, 0.0, 0.0))
    assert findings(health(fusion)[0])[-1].startswith("These data do not show")


def test_a_state_file_of_version_1_loads():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vyaw"))
    store.load(Path(__file__).parent / "formats/fusion_state_v1.json", fusion)
    pose = play(fusion, linear=(1.03, 0.0, 0.0), angular=STILL)
    assert fusion.stored()["odom0"]["vx_scale"] == pytest.approx(0.03)
    assert pose.twist[0] == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(("selected", "warned"), [("vpitch", False), ("vyaw", True)])
def test_a_selection_is_in_the_sensors_axes_and_one_in_the_robots_still_works(selected, warned):
    fusion = fusion_of(imu0="imu", imu0_config=config(selected)[:12], two_d_mode=True)
    mount(fusion, "imu", angles=(math.pi / 2, 0.0, 0.0))
    assert planar(play(fusion, angular=(0.0, 0.1, 0.0), child="imu"))[2] == pytest.approx(1.0)
    assert (f"imu0_config: {config('vpitch')}".lower() in health(fusion)[0].problem) == warned


def test_a_sensor_waits_for_its_mount_and_loses_nothing():
    fusion, turning = fusion_of(imu0="imu", imu0_config=config("vyaw")), (0.0, 0.0, 0.1)
    fusion.place.mount_timeout = 5.0
    assert play(fusion, 20, angular=turning, child="imu") is None
    mount(fusion, "imu", angles=(math.pi, 0.0, 0.0))
    assert planar(play(fusion, 81, 20, angular=turning, child="imu"))[2] == pytest.approx(-1.0)


def test_a_mount_that_comes_too_late_is_taken_up_in_place():
    fusion, north = fusion_of(imu0="imu", imu0_config=config("yaw")), (0.0, 0.0, 2.0)
    play(fusion, 20, angles=north, child="imu")
    mount(fusion, "imu", angles=(0.0, 0.0, 1.5))
    assert planar(play(fusion, 2, 20, angles=north, child="imu"))[2] == pytest.approx(0.5)


def test_a_differential_pose_needs_no_orientation_and_may_be_slow():
    fusion = fusion_of(pose0="p", pose0_config=config("x", "y", "z"), pose0_differential=True)
    for k in range(6):
        fusion.add(0, Measured(START + 4 * k * 10**9, (50.0 + k, 2.0 * k, -k)))
    assert fusion.estimate(0).transform.shift == pytest.approx((5.0, 10.0, -5.0), abs=0.05)


def test_set_pose_holds_with_a_relative_input():
    fusion = fusion_of(odom0="odom", odom0_config=config("x", "y", "yaw"), odom0_relative=True)
    driving = {"position": lambda t: (t, 0.0, 0.0), "angles": STILL}
    play(fusion, **driving)
    fusion.set_pose(Transform((3.0, 3.0, 0.0), from_angles(0, 0, math.pi / 2)))
    assert planar(play(fusion, 101, 101, **driving)) == pytest.approx((3, 13, math.pi / 2), abs=0.1)


def test_frames_take_the_prefix_and_the_output_name():
    place = fusion_of(tf_prefix="/r1", base_link_frame_output="base_footprint").place
    assert (place.world, place.base, place.output) == (
        "r1/odom",
        "r1/base_link",
        "r1/base_footprint",
    )


selections = st.lists(st.booleans(), min_size=15, max_size=15)


@hypothesis.settings(max_examples=12)
@hypothesis.given(
    selections, selections, st.booleans(), st.sampled_from(["", "differential", "relative"])
)
def test_any_selection_that_knows_the_way_follows_a_drive_after_a_rest(wheels, imu, flat, mode):
    wheels[6] = wheels[11] = True
    given = {"odom0_config": wheels, "imu0_config": imu, "two_d_mode": flat}
    given |= {f"{name}_{mode}": True for name in ("imu0", "odom0") if mode}
    fusion, x, y, yaw = fusion_of(imu0="imu", odom0="odom", **given), 0.0, 0.0, 0.0
    for k in range(140):
        going = min(max(k - 60, 0) / 20, 1)
        speed, turn, stamp = 0.5 * going, 0.3 * going, START + k * 10**8
        x, y = (
            x + speed * math.cos(yaw + turn / 20) / 10,
            y + speed * math.sin(yaw + turn / 20) / 10,
        )
        yaw += turn / 10
        shared = {"angles": (0.0, 0.0, yaw), "angular": (0.0, 0.0, turn)}
        fusion.add(0, Measured(stamp, force=(0.25 * (60 < k <= 80), speed * turn, 9.81), **shared))
        fusion.add(1, Measured(stamp, (x, y, 0.0), linear=(speed, 0.0, 0.0), **shared))
    assert math.dist(fusion.estimate(0).transform.shift, (x, y, 0.0)) < 0.15


def test_what_robot_localization_carries_on_with_is_only_warned_of():
    fusion = fusion_of(odom0="odom", history_length=-45.0, initial_state=[1.0] * 6)
    assert fusion.time_limits.late == 30e9
    assert fusion.filter.setup.start.shift == (0, 0, 0)
    assert ["history_length" in text for text in cautions(fusion.settings)] == [True, False]


@pytest.mark.parametrize(
    ("field", "yaw"), [((2e-5, 0.0, math.nan), math.pi / 2), ((2e-5, math.nan, -4e-5), None)]
)
def test_a_magnetometer_of_two_axes_gives_a_heading_if_both_are_level(field, yaw):
    fusion = fusion_of(mag0="mag", two_d_mode=True)
    fusion.add(0, Measured(START, quantity=field))
    if yaw is None:
        assert "lacks a horizontal axis" in health(fusion)[0].problem
    else:
        assert yaw_of(fusion.estimate(0).transform) == pytest.approx(yaw)


def test_a_link_with_a_zero_quaternion_is_rejected():
    place = fusion_of().place
    zero = Transform((1.0, 0.0, 0.0), (0.0,) * 4)
    add_links(place.frames, writer.tf(WRITER, START, "base_link", "imu", zero), static=True)
    assert place.mount("imu", START) is None


def test_a_huge_integer_in_the_state_file_is_a_corrupt_file(tmp_path):
    fusion, path = fusion_of(odom0="odom"), tmp_path / "state.json"
    store.save(path, fusion.signature, {"odom0": {"vx_scale": 10**400}})
    with pytest.raises(InputError, match="was not loaded"):
        store.load(path, fusion)


def test_the_residue_of_a_rolling_mean_is_zero():
    fusion = fusion_of(odom0="odom", odom0_config=config("vx", "vyaw"))
    readings = fusion.add(0, Measured(START, linear=(2e-15, 0, 0), angular=(0, 0, 3e-18)))
    assert (readings[0].value[0], readings[1].value[2]) == (0, 0)
