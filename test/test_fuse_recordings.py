"""What `iwakf fuse` makes of recordings as people have them, with no config."""

import math
import os
import subprocess
import sys
from contextlib import ExitStack
from datetime import datetime, timezone
from functools import reduce
from operator import xor

import numpy as np
import pytest
from drives import PRECISE, START, moments, recorded, spoil, yaw_of

from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.localization import writer
from iwakf_ros.replay import InputError, fuse, replay
from iwakf_ros.scenarios.robot import message_of, truth_of
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS, Rover

pytest.importorskip("rosbags")
from iwakf_ros.recordings.bags.reader import Bag
from iwakf_ros.recordings.bags.writer import WRITER, BagWriter

DRIVE = {**PRECISE, "rest": 2, "gyro_bias": 0.0, "wheel_scale": 0.0}


@pytest.fixture(scope="module")
def columns():
    drive = moments(25, fix_hz=10, **DRIVE)
    said = [dict(moment.said) for moment in drive]
    x, y = np.array([moment.pose.shift[:2] for moment in drive]).T
    return {
        "time": START / 1e9 + np.arange(len(drive)) / 10,
        "v": np.array([item[WHEELS].linear[0] for item in said]),
        "w": np.array([item[IMU].angular[2] for item in said]),
        **{"x": x, "y": y, "yaw": np.array([yaw_of(moment.pose) for moment in drive])},
    }


def table(path, time, **named):
    path.parent.mkdir(exist_ok=True)
    rows = np.column_stack([time, *named.values()])
    np.savetxt(path, rows, "%.9f", ",", header=",".join(["time", *named]), comments="")
    return path


def variables(summary):
    return {name: " ".join(sensor["variables"]) for name, sensor in summary["sensors"].items()}


@pytest.fixture
def truth(tmp_path, columns):
    return str(
        table(tmp_path / "gt/true.csv", **{k: columns[k] for k in ("time", "x", "y", "yaw")})
    )


def test_usual_names_and_units(tmp_path, columns, truth):
    c, folder = columns, tmp_path / "in"
    table(folder / "Wheel_Odom.CSV", c["time"], **{"Speed (km/h)": c["v"] * 3.6, "amps": c["v"]})
    table(folder / "imu_data.csv", c["time"], **{"gyro_z [deg/s]": np.degrees(c["w"])})
    summary = fuse(folder, truth=truth).summary
    assert variables(summary) == {"imu0": "vyaw", "odom0": "vx"}
    assert summary["rmse"] < 0.3
    assert "amps" in str(summary["input"]["left_out"])


def test_one_wide_table_with_latitude_and_longitude_needs_align(tmp_path, columns, truth):
    c, datum = columns, Datum(48.0, 11.0, 0.7)
    lat, lon, _ = np.array([datum.from_map(x, y, 0) for x, y in zip(c["x"], c["y"], strict=True)]).T
    path = table(tmp_path / "wide.csv", c["time"], odom_v=c["v"], imu_wz=c["w"], lat=lat, lon=lon)
    summary = fuse(path, truth=truth).summary
    assert (list(summary["sensors"]), summary["verdict"]) == (["gps0", "imu0", "odom0"], "doubtful")
    assert "--align" in summary["reason"] + str(summary["warnings"])
    assert fuse(path, truth=truth, align=True).summary["rmse"] < 0.1


def test_odometry_as_a_pose_beside_an_nmea_log(tmp_path, columns):
    c, lines = columns, []
    table(tmp_path / "in/odom.csv", c["time"], x=c["x"] + 50, y=c["y"], theta=c["yaw"])
    for time, x, y in zip(c["time"][::10], c["x"][::10], c["y"][::10], strict=True):
        lat, lon = (100 * (a // 1) + a % 1 * 60 for a in Datum(48.1, 11.5).from_map(x, y, 0)[:2])
        at = datetime.fromtimestamp(time, timezone.utc)
        body = f"GNRMC,{at:%H%M%S}.00,A,{lat:.6f},N,{lon:012.6f},E,0,0,{at:%d%m%y},,,A"
        lines.append(f"${body}*{reduce(xor, body.encode()):02X}\r\n")
    (tmp_path / "in/gps.nmea").write_text("".join(lines))
    assert variables(fuse(tmp_path / "in", tmp_path / "out").summary)["odom0"] == "x y yaw"
    end = recorded.table_of(tmp_path / "out/trajectory.csv")[-1]
    assert (end["x"], end["y"]) == pytest.approx((c["x"][-1], c["y"][-1]), abs=0.2)


def test_the_measures_of_a_compared_path_are_its_known_errors(tmp_path, columns, truth):
    c, folder = columns, tmp_path / "in"
    table(folder / "odom.csv", c["time"], vx=c["v"], wz=c["w"])
    table(folder / "position.csv", c["time"], x=c["x"], y=c["y"])
    table(folder / "ekf.csv", c["time"], x=c["x"] + 0.3, y=c["y"] - 0.4, yaw=c["yaw"] + 0.1)
    summary = fuse(folder, truth=truth, compare="ekf").summary
    wanted = {"rmse": 0.5, "max": 0.5, "heading": 0.1, "drift": 0.1}
    assert summary["errors"]["ekf"] == pytest.approx(wanted, rel=0.1)
    assert list(summary["errors"]) == ["fused", "dead reckoning", "raw fixes", "ekf"]


def test_smoothing_bridges_an_outage_and_tum_files_serve_as_a_truth(tmp_path, columns, truth):
    c, folder, out = columns, tmp_path / "in", tmp_path / "out"
    kept = np.abs(np.arange(250) - 130) > 60
    table(folder / "odom.csv", c["time"], vx=c["v"], wz=c["w"] + 0.03 * ~kept)
    table(folder / "position.csv", c["time"][kept], x=c["x"][kept], y=c["y"][kept])
    errors = fuse(folder, out, truth=truth, smooth=True, tum=True).summary["errors"]
    assert errors["smoothed"]["rmse"] < 0.7 * errors["fused"]["rmse"]
    causal, smoothed = (recorded.table_of(out / f"{n}.csv") for n in ("trajectory", "smoothed"))
    assert (causal.dtype, causal["time"].tolist()) == (smoothed.dtype, smoothed["time"].tolist())
    assert fuse(folder, truth=str(out / "trajectory.tum")).summary["rmse"] < 1e-6


def bag_of(path, drive, extra=lambda moment: ()):
    with BagWriter(path, "mcap") as bag:
        for moment in drive:
            for index, measured in moment.said:
                kind, topic = Rover.inputs[index]
                bag.write(f"/{topic}", moment.stamp, message_of(WRITER, kind, measured))
            for topic, message in (("/ground_truth", truth_of(WRITER, moment)), *extra(moment)):
                bag.write(topic, moment.stamp, message)
    return path


def test_an_imu_on_its_side_and_on_its_own_clock_beside_another_filter(tmp_path):
    def tipped(m):
        turned = {"angular": (0.0, m.angular[2], 0.0), "force": (0.0, 9.81, 0.0)}
        return m._replace(stamp=m.stamp - START + 10**9, **turned)

    drive = spoil(spoil(moments(25, **DRIVE), IMU, 0, 25, tipped), FIXES, 0, 25, lambda m: None)
    path = bag_of(tmp_path / "bag", drive, lambda m: [("/odometry/filtered", truth_of(WRITER, m))])
    summary = fuse(path, tmp_path / "out", truth="/ground_truth").summary
    assert variables(summary) == {"imu0": "vpitch", "odom0": "vx vy vyaw"}
    assert summary["rmse"] < 0.3
    assert [(p["sensor"], p["kind"]) for p in summary["problems"]] == [("imu0", "clock")]
    assert "--compare" in summary["input"]["left_out"]["/odometry/filtered"]
    again = fuse(path, config=tmp_path / "out/learned.yaml", truth="/ground_truth")
    assert again.summary["rmse"] < 0.3


def test_a_simulator_that_is_slow_and_pauses_has_no_wrong_clock(tmp_path):
    with BagWriter(tmp_path / "bag", "mcap") as bag:
        for k, moment in enumerate(moments(30, fix_hz=0.25, **DRIVE)):
            for index, measured in moment.said:
                (kind, topic), wall = (
                    Rover.inputs[index],
                    10**18 + (3 * k + 200 * (k > 150)) * 10**8,
                )
                bag.write(f"/{topic}", wall, message_of(WRITER, kind, measured))
    summary = fuse(tmp_path / "bag").summary
    assert (summary["rows"], summary["problems"]) == (300, [])


def test_odometry_and_truth_on_tf_and_one_wild_stamp(tmp_path):
    def links(moment):
        elsewhere = Transform((3.0, 4.0, 0.0), rotation.from_angles(0, 0, 1)).then(moment.pose)
        stamp = moment.stamp + 10**17 * (moment.stamp == START + 10**10)
        yield "/tf", writer.tf(WRITER, stamp, "odom", "base_link", elsewhere)
        yield "/tf", writer.tf(WRITER, moment.stamp, "map", "true", moment.pose)

    drive = [moment._replace(said=[]) for moment in moments(20, **DRIVE)]
    summary = fuse(bag_of(tmp_path / "bag", drive, links), truth="/tf:map.true").summary
    assert summary["sensors"]["odom0"]["topic"] == "/tf:odom.base_link"
    assert (summary["rmse"], summary["rows"]) == pytest.approx((0, 198), abs=0.1)


def test_a_ros_1_bag_with_tf_is_not_corrupt(tmp_path):
    from rosbags.rosbag1 import Writer

    from iwakf_ros.recordings.bags.reader import typestore

    store, name = typestore(ros1=True), "tf2_msgs/msg/TFMessage"
    with Writer(tmp_path / "a.bag") as bag:
        topic = bag.add_connection("/tf", name, typestore=store)
        for k in range(21):
            link = writer.tf(
                WRITER, START + k * 10**8, "odom", "base_link", Transform((k / 10, 0, 0))
            )
            data = typestore().cdr_to_ros1(typestore().serialize_cdr(link, name), name)
            bag.write(topic, START + k * 10**8, data)
    fuse(tmp_path / "a.bag", tmp_path / "out")
    assert recorded.table_of(tmp_path / "out/trajectory.csv")["x"][-1] == pytest.approx(2, abs=0.01)


def test_a_crashed_split_bag_under_the_newest_names_is_whole(tmp_path):
    (folder := tmp_path / "split").mkdir()
    drive = moments(11, **DRIVE)
    for k in range(11):
        part = next(bag_of(tmp_path / f"{k}", drive[10 * k : 10 * k + 10]).glob("*.mcap"))
        part.rename(folder / f"{k}_drive_2025_01_02-03_04_{k:02}.mcap")
    (folder / "notes.bag").write_text("no bag")
    assert fuse(folder).summary["rows"] == len(drive)


def test_a_foreign_format_is_named_with_the_way_to_convert_it(tmp_path):
    (path := tmp_path / "flight.ulg").write_bytes(b"ULog\x01\x12\x35" + bytes(100))
    with pytest.raises(InputError, match=r"PX4 ULog.*ulog2csv"):
        fuse(path)


def test_names_stay_text_in_the_report(tmp_path, columns):
    c, name = columns, "<img src=x onerror=alert(1)>"
    table(tmp_path / name / f"odom {name}.csv", c["time"], **{"vx": c["v"], name: math.pi + c["v"]})
    fuse(tmp_path / name, tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "<img" not in page
    assert page.count("&lt;img") >= 3


@pytest.mark.parametrize(
    ("kind", "arrival", "stamp"),
    [
        ("late", lambda t: min(t + 2, 14) if 10 <= t < 14 else t, lambda t: t),
        ("clock", lambda t: t, lambda t: t + 3 * (t >= 10)),
    ],
)
def test_trouble_with_time_is_reported_and_changes_no_pose(tmp_path, kind, arrival, stamp):
    drive = spoil(moments(20, **DRIVE), FIXES, 0, 20, lambda m: None)
    with BagWriter(tmp_path / "troubled", "mcap") as bag:
        for moment in drive:
            for index, measured in moment.said:
                (input_kind, topic), t = Rover.inputs[index], (moment.stamp - START) / 1e9
                times = (t, t) if index == IMU else (arrival(t), stamp(t))
                received, stamped = (START + round(time * 1e9) for time in times)
                message = message_of(WRITER, input_kind, measured._replace(stamp=stamped))
                bag.write(f"/{topic}", received, message)
    summary = fuse(tmp_path / "troubled", tmp_path / "out").summary
    assert [(p["sensor"], p["kind"]) for p in summary["problems"]] == [("odom0", kind)]
    assert fuse(bag_of(tmp_path / "plain", drive), expect=tmp_path / "out")


def read_bag(path):
    with ExitStack() as stack:
        bag = Bag(path, stack)
        return {topic: [m for _, m in bag.messages(topic, kind)] for topic, kind in bag.counts}


def chained(moment):
    """Return map to odom, which turns and moves all the time, and odom to the true base_link."""
    t = (moment.stamp - START) / 1e9
    above = Transform((0.1 * t, 2.0, 0.0), rotation.from_angles(0, 0, 0.02 * t))
    yield (
        "/tf",
        writer.tf(WRITER, moment.stamp, "odom", "base_link", above.inverse().then(moment.pose)),
    )
    if round(t * 10) % 5 == 0:
        yield "/tf", writer.tf(WRITER, moment.stamp, "map", "odom", above)


def test_a_truth_follows_a_chain_and_the_outputs_are_written_as_tum_and_as_a_bag(tmp_path):
    bag, out = bag_of(tmp_path / "bag", moments(12.1, **DRIVE), chained), tmp_path / "out"
    options = {"truth": "/tf:map.base_link", "compare": "/ground_truth", "tum": True, "bag": True}
    summary = fuse(bag, out, **options).summary
    assert summary["errors"]["/ground_truth"]["rmse"] < 1e-6
    truth, compared = (np.loadtxt(out / f"{name}.tum") for name in ("truth", "compared"))
    assert truth[:, :4] == pytest.approx(compared[-len(truth) :, :4], abs=1e-6)

    topics, last = read_bag(out / "bag"), recorded.table_of(out / "trajectory.csv")[-1]
    assert topics["/odometry/filtered"][-1].pose.pose.position.x == pytest.approx(last["x"])
    assert topics["/fusion_node/path"][-1].poses[-1].pose.position.x == pytest.approx(last["x"])
    assert topics["/tf"][-1].transforms[0].child_frame_id == "odom"
    learned = topics["/fusion_node/learned"][-1]
    bias = learned.position[learned.name.index("imu0/wz_bias")]
    assert bias == summary["sensors"]["imu0"]["learned"]["wz_bias"]
    assert len(topics["/diagnostics"]) > 10
    with pytest.raises(InputError, match="would change the input"):
        fuse(bag, out, truth=str(out / "truth.tum"), tum=True, overwrite=True)
    with pytest.raises(InputError, match=r"no /tf:map\.moon"):
        fuse(bag, truth="/tf:map.moon")


def test_a_moving_link_is_followed_through_the_whole_bag(tmp_path):
    def in_ship(moment):
        ship = Transform((0.2 * (moment.stamp - START) / 1e9, 0.0, 0.0))
        message = WRITER.stamped("geometry_msgs/msg/PoseStamped", moment.stamp, "ship")
        position = message.pose.position
        position.x, position.y, _ = ship.inverse().then(moment.pose).shift
        message.pose.orientation.w = 1.0
        yield "/pose", message
        for k in range(5):
            yield "/tf", writer.tf(WRITER, moment.stamp, "map", f"ship{k or ''}", ship)

    drive = spoil(moments(25, **DRIVE), FIXES, 0, 25, lambda m: None)
    frames = {"world_frame": "map", "map_frame": "map"}
    bag = bag_of(tmp_path / "bag", drive, in_ship)
    assert fuse(bag, truth="/ground_truth", parameters=frames).summary["rmse"] < 0.1


def test_without_a_truth_a_path_is_compared_with_the_smoothed_one(tmp_path):
    def own_filter(moment):
        shift = rotation.plus(moment.pose.shift, (0.0, 3.0, 0.0))
        yield "/ekf", truth_of(WRITER, moment._replace(pose=moment.pose._replace(shift=shift)))

    bag = bag_of(tmp_path / "bag", moments(12, **DRIVE), own_filter)
    summary = fuse(bag, tmp_path / "out", compare="/ekf").summary
    assert (summary["reference"], summary["rmse"]) == ("smoothed", None)
    assert summary["errors"]["/ekf"]["rmse"] == pytest.approx(3, abs=0.2)
    assert not (tmp_path / "out/smoothed.csv").exists()


@pytest.mark.parametrize("absurd", [1e300, 3.4e38])
def test_an_absurd_value_in_a_truth_is_missing(tmp_path, absurd):
    time = np.arange(50) / 5
    table(tmp_path / "drive.csv", time, vx=0.5 + 0 * time, wz=0 * time, x=time / 2, y=0 * time)
    table(tmp_path / "true.csv", time, x=np.where(time == 4, absurd, time / 2), y=0 * time)
    assert fuse(tmp_path / "drive.csv", truth="true.csv").summary["rmse"] < 0.1
    table(tmp_path / "one.csv", time, x=time / 2, true=np.where(time == 4, absurd, time / 2))
    assert replay(tmp_path / "one.csv", truth="true", max_rmse=0.1)


def test_nmea_of_any_talker_is_read_without_its_dead_reckoned_fixes(tmp_path):
    def sentence(body):
        return f"${body}*{reduce(xor, body.encode()):02X}\n"

    lines = [sentence("PGRMC,A,218.8,100,,,,,,A,3,1,2,4,30")]
    for k in range(20):
        where = f"1200{k:02}.00,A,4807.{k:03},N,01131.000,E"
        lines.append(sentence(f"BDRMC,{where},1,0,230394,,,{'E' if k < 3 else 'A'}"))
        lines.append(sentence(f"BDGGA,{where.replace('A,', '')},{6 if k > 15 else 1},08,0.9,545,M"))
    (tmp_path / "log.nmea").write_text("".join(lines))
    summary = fuse(tmp_path / "log.nmea").summary
    assert (summary["samples"], summary["counts"]["source_lost"]) == (13, 7)


def test_the_tables_of_a_px4_log_are_a_drone_in_our_axes(tmp_path):
    time, ones = 10**6 + 10**4 * np.arange(300), np.ones(300)
    imu = {f"gyro_rad[{k}]": value * ones for k, value in enumerate((0.0, 0.0, 0.2))}
    imu |= {f"accelerometer_m_s2[{k}]": value * ones for k, value in enumerate((0.0, 0.0, -9.81))}
    noise = np.random.RandomState(0).randn(6, 300) / 1000
    rows = np.column_stack([time, *(noise + list(imu.values()))])
    header = ",".join(["timestamp", *imu])
    np.savetxt(
        tmp_path / "log_sensor_combined_0.csv", rows, "%.9g", ",", header=header, comments=""
    )
    (tmp_path / "log_vehicle_local_position_0.csv").write_text("timestamp,x,y,z\n1,2,3,4\n")
    summary = fuse(tmp_path, tmp_path / "out").summary
    last = recorded.table_of(tmp_path / "out/trajectory.csv")[-1]
    assert list(summary["sensors"]) == ["imu0"]
    assert (last["yaw"], last["qx"]) == pytest.approx((-0.6, 0.0), abs=0.02)
    assert "Vibration of the acceleration" in (tmp_path / "out/report.html").read_text()


def test_the_advice_for_a_time_unit_can_be_followed(tmp_path, columns):
    table(tmp_path / "odom.csv", np.arange(250) * 100.0, vx=columns["v"], wz=columns["w"])
    with pytest.raises(InputError, match="--time-unit"):
        fuse(tmp_path / "odom.csv")
    table(tmp_path / "true.csv", np.arange(250) / 10, x=columns["x"], y=columns["y"])
    summary = fuse(tmp_path / "odom.csv", time_unit="ms", truth="true.csv").summary
    assert (summary["seconds"], summary["rmse"] < 2) == (pytest.approx(24.9), True)
    with pytest.raises(InputError, match="no column 'tick'"):
        fuse(tmp_path / "odom.csv", time_column="tick")


def test_times_count_from_the_start_when_one_table_is_months_off(tmp_path, columns):
    c = columns
    table(tmp_path / "odom.csv", c["time"] + 1.7e9, vx=c["v"], wz=c["w"])
    table(tmp_path / "position.csv", c["time"] + 1.7e9, x=c["x"], y=c["y"])
    table(tmp_path / "imu.csv", c["time"] + 1.69e9, wz=c["w"])
    summary = fuse(tmp_path).summary
    assert summary["seconds"] == pytest.approx(24.9, abs=0.01)
    assert [(p["sensor"], p["kind"], p["to"] < 25) for p in summary["problems"]] == [
        ("imu0", "clock", True)
    ]


def test_printing_works_in_the_c_locale(tmp_path, columns, truth):
    table(tmp_path / "odom.csv", columns["time"], vx=columns["v"], wz=columns["w"])
    words = "fuse", tmp_path / "odom.csv", "--truth", truth, "-o", tmp_path / "out"
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    output = subprocess.check_output(
        [sys.executable, "-m", "iwakf_ros.cli", *words], env=ascii_only
    )
    assert b"heading, " in output
