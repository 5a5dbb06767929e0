"""Tables as ROS's tools, loggers and other programs export them."""

import numpy as np
import pytest
from signals import read_estimates, swing

from iwakf_ros.cli import main
from iwakf_ros.replay import InputError, replay

A, B = (np.round(swing(80, seed)[0] + 2 * seed, 5) for seed in (0, 1))
EPOCH = 1_700_000_000
XYZ, QUATERNION = "x y z", "x y z w"


def table(head, row, tail=""):
    """Fill in 80 rows, 10 ms apart. `row` is a format string of k, t, ms, ns, a and b."""
    rows = (
        row.format(k=k, t=f"{k / 100:.2f}", ms=10 * k, ns=10**7 * k, a=a, b=b, e=EPOCH)
        for k, (a, b) in enumerate(zip(A, B, strict=True))
    )
    return "\n".join([*filter(None, [head]), *rows]) + "\n" + tail


def fields(prefix, axes):
    return ",".join(prefix + axis for axis in axes.split())


def covariance(prefix, size):
    return ",".join(f"{prefix}{k}" for k in range(size))


CLEAN, AB = table("time,a,b", "{t},{a},{b}"), ["a", "b"]
ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
ROSTOPIC_ROW = "{e}{ns:09d},{k},{e}{ns:09d},base,"
BAGPY = "Time,header.seq,header.stamp.secs,header.stamp.nsecs,header.frame_id,"
BAGPY_ROW = "{e}.{k:02d}3,{k},{e},{ns},,"
PLANAR = ["position.x", "position.y", "orientation.yaw", "linear.x", "angular.z"]
ANGLES = [f"orientation.{axis}" for axis in ("roll", "pitch", "yaw")]
IMU = [f"{name}.{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"]
MOTIVE = "Format Version,1.23,Export Frame Rate,100\n\n,Type,M,M\n,Name,tip,toe\n,ID,1,2\n,,Position,Position\n"

# fmt: off
READ = {
    "temperature before the time": (table("T,timestamp,a", "{a},{e}.{k:02d},{b}"), ["T", "a"]),
    "seconds beside a wall clock": (table("time,time_s,a,b", "2024-03-05 10:20:30,{t},{a},{b}"), AB),
    "sec and nanosec": (table("stamp_sec,stamp_nanosec,a,b", "{e},{ns},{a},{b}"), AB),
    "greek mu": (table("time [μs],a,b", "{ms}000,{a},{b}"), AB),
    "epoch milliseconds": (table("timestamp,a,b", "{e}{ms:03d},{a},{b}"), AB),
    "named units": (table("time_boot_ms,a,b", "{ms},{a},{b}"), AB),
    "millis": (table("millis,a,b", "{ms},{a},{b}"), AB),
    "another language": (table("Zeit (s),a,b", "{t},{a},{b}"), AB),
    "an unknown name": (table("czas,a,b", "{t},{a},{b}"), AB),
    "units row": (table("time,a,b\nms,rad,rad", "{ms},{a},{b}"), AB),
    "units comment": (table("time,a,b\n# ms,rad,rad", "{ms},{a},{b}"), AB),
    "time of day": (table("Time,a,b", "10:20:30.{ms:03d},{a},{b}"), AB),
    "date and time": (table("Date,Time,a,b", "2024-03-05,10:20:30.{ms:03d},{a},{b}"), AB),
    "slashed date": (table("time,a,b", "2024/03/05/10:20:30.{ms:03d},{a},{b}"), AB),
    "pandas index": (table(",a,b", "2024-03-05 10:20:30.{ms:03d},{a},{b}"), AB),
    "pandas twice": (table(",Unnamed: 0,time,a,b", "{k},{k},{t},{a},{b}"), AB),
    "pandas duration": (table("time,a,b", "0 days 00:00:0{t},{a},{b}"), AB),
    "comment on time": ("# time, of the arm\n" + CLEAN, AB),
    "date in words": ("Date,5 March 2024\nRobot,arm\n" + CLEAN, AB),
    "log level": (table("time,a,b,level", "{t},{a},{b},INFO"), AB),
    "broken header cell": (table('time,"a\n(rad)",b', "{t},{a},{b}"), ["a (rad)", "b"]),
    "unclosed quote": (table("time,a,note", "{t},{a},ok").replace("ok", '"oops', 1), ["a"]),
    "boot garbage": ("\udc8c\x13\udce0\n" + CLEAN, AB),
    "serial monitor": ("".join(f"10:15:02.100 -> {line}\n" for line in CLEAN.split()), AB),
    "spaces": (CLEAN.replace(",", "  "), AB),
    "no header": (table("", "{t},{a},{b}"), ["column2", "column3"]),
    "second stamp": (table("time_us,timestamp_sample,a,b", "{ms}000,{ms}001,{a},{b}"), AB),
    "list in a cell": (table("time,seq,p", '{t},{k},"[{a}, {b}]"'), ["p[0]", "p[1]"]),
    "tum": (table("# a run\n# timestamp tx ty tz qx qy qz qw", "{t} {a} {b} {a} 0 0 0 1"), ["tx", "ty", "tz", *ANGLES]),
    "tum without header": (table("", "{e}.{k:02d} {a} {b} {a} 0 0 0 1"), ["tx", "ty", "tz", *ANGLES]),
    "motive": (table(MOTIVE + "Frame,Time (Seconds),X,X", "{k},{t},{a},{b}"), ["tip Position X", "toe Position X"]),
    "vicon": (table("Objects\n100\n,,wand,\nFrame,Sub Frame,RX,TX\n,,rad,mm", "{k},0,{a},{b}"), ["RX", "TX"]),
    "comma in a name": (table("__time,/o/covariance[0,0],/o/x,/o/y", "{t},0.001,{a},{b}"), ["/o/x", "/o/y"]),
    "plotjuggler joints": (table("__time,/js/a/position,/js/a/velocity,/js/b/position", "{t},{a},0,{b}"), AB),
    "rostopic joints": (
        table(ROSTOPIC + fields("field.", "name0 name1 position0 position1 velocity0 velocity1"), ROSTOPIC_ROW + "a,b,{a},{b},0,0"), AB),
    "rostopic imu": (
        table(ROSTOPIC + ",".join([fields("field.orientation.", QUATERNION), fields("field.angular_velocity.", XYZ), covariance("field.angular_velocity_covariance", 9), fields("field.linear_acceleration.", XYZ)]),
              ROSTOPIC_ROW + "0,0,0,1,{a},{b},{a}" + ",0" * 9 + ",{a},{b},{a}"), IMU),
    "rostopic odometry": (
        table(ROSTOPIC + ",".join([fields("field.pose.pose.position.", XYZ), fields("field.pose.pose.orientation.", QUATERNION), covariance("field.pose.covariance", 36), fields("field.twist.twist.linear.", XYZ), fields("field.twist.twist.angular.", XYZ)]),
              ROSTOPIC_ROW + "{a},{b},0,0,0,0,1" + ",0" * 36 + ",{a},0,0,0,0,{b}"), PLANAR),
    "bagpy joints": (table(BAGPY + "name,position,effort", BAGPY_ROW + "\"['a', 'b']\",\"({a}, {b})\",()"), AB),
    "bagpy point": (table(BAGPY + fields("point.", XYZ), BAGPY_ROW + "{a},{b},{a}"), ["point.x", "point.y", "point.z"]),
    "ros2 echo joints": (table("", "{e},{ns},,a,b,{a},{b},0,0,nan,nan"), AB),
    "ros2 echo odometry": (table("", "{e},{ns},odom,base,{a},{b},0,0,0,0,1" + ",0" * 36 + ",{a},0,0,0,0,{b}" + ",0" * 36), PLANAR),
    "long format": (table("time,joint,position", "{t},a,{a}\n{t},b,{b}"), AB),
    "foxglove": (table("elapsed time,timestamp,topic,value", "{t},{e}.{k:02d},a,{a}") + table("", "{t},{e}.{k:02d},b,{b}"), AB),
}
# fmt: on


def write(folder, text):
    (folder / "in.csv").write_bytes(text.encode(errors="surrogateescape"))
    return folder / "in.csv"


@pytest.mark.parametrize("form", READ)
def test_each_export_gives_its_signals_at_their_rate(tmp_path, form):
    text, names = READ[form]
    summary = replay(write(tmp_path, text), tmp_path / "out").summary
    assert list(summary["channels"]) == names
    first = summary["channels"][names[0]]
    assert (first["counts"]["samples"], summary["dropped"]) == (80, 0)
    assert first["sample_period"] == pytest.approx(0.01, rel=1e-3)
    assert list(read_estimates(tmp_path / "out").values())[1][-1] == pytest.approx(A[-1], abs=0.01)


@pytest.mark.parametrize(
    ("text", "samples", "words"),
    [
        (CLEAN.replace("\n0.40,", "\n,"), 79, "Skipped line 42"),
        (CLEAN.replace("\n0.40,", "\nFIFO overflow!\n0.40,"), 80, "Skipped line 42"),
        (CLEAN + "0.80,1,7.04e-", 80, "Skipped line 82"),
        (CLEAN + "\0" * 300, 80, "Skipped line 82"),
        (CLEAN + "Average,0.5,1.2\n", 80, "Skipped line 82"),
        (CLEAN[:-5], 80, "Line 81 has no line end"),
        (CLEAN.replace(f",{A[30]},", ",ovf,"), 80, "missing_value (1)"),
        (table("time,a", "{ms},{a}"), 80, "--time-unit ms"),
        (
            "time,a\n" + "".join(f"{k // 10},{a}\n" for k, a in enumerate(A)),
            80,
            "coarser than the rows",
        ),
        (
            "time,a,note\n"
            + "".join(f"{k / 100},{k % 7},{'hi' * (k == 1400)}\n" for k in range(1500)),
            1500,
            "'note' holds text",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_doubtful_is_named(tmp_path, text, samples, words):
    summary = replay(write(tmp_path, text)).summary
    assert summary["samples"] == samples
    assert any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("timestamp,a", "21{ms:03d}000,{a}"), "--time-unit"),
        (table("time,a", "1.70000E+18,{a}"), "rounded to one value"),
        ("\n".join(["time,a,b", *CLEAN.split()[:0:-1]]), "runs backwards"),
        (table("a,b", "{k},{b}").replace(",2.", ",-2.", 9), "--time-column"),
        (table("time,a", "{t},{a}\nnoise,{a}"), "80 of the 160 rows are unusable"),
        (
            table("time,a", "{t},{a}\n{t},{a}\n{t},{a}\n0,{a}"),
            "samples were dropped for their time",
        ),
        (
            "time," + ",".join(f"c{k}" for k in range(30_000)) + "\n0" + ",1" * 30_000,
            "10,000 columns",
        ),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_table_that_would_mislead_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        replay(write(tmp_path, text))


def test_flags_settle_the_time_and_the_run_says_how_it_read(tmp_path, capsys):
    path = write(tmp_path, table("seq,tick,a", "{k},{ms},{a}"))
    flags = ["--time-column", "tick", "--time-unit", "ms"]
    assert main(["replay", str(path), "-o", str(tmp_path / "out"), *flags]) == 0
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("tick (ms)", "100 Hz", "Channels: a.", "seq (counter)"))


def test_any_column_can_still_be_chosen_by_its_own_name(tmp_path):
    names = ["field.position1", "field.header.seq"]
    path = write(tmp_path, READ["rostopic joints"][0])
    assert (
        list(replay(path, parameters={"measurement.channels": names}).summary["channels"]) == names
    )
    assert list(replay(path, parameters={"measurement.channels": "b"}).summary["channels"]) == ["b"]
