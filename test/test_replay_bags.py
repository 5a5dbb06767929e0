"""Bags in every storage form, with every message type and the faults of real recordings."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from signals import START, STEP, estimator, feed, positions, read_estimates, swing

pytest.importorskip("rosbags")
import bags

from iwakf_ros.messages.layouts import LAYOUTS
from iwakf_ros.recordings.bags.writer import WRITER
from iwakf_ros.replay import InputError, replay

Y, TRUTH = swing(300)
STAMPS = START + STEP * np.arange(300)
EXPECTED = positions(feed(estimator(), Y))[:, 0]


def edit_metadata(path, change):
    metadata = yaml.safe_load((path / "metadata.yaml").read_text())
    change(metadata["rosbag2_bagfile_information"])
    (path / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return path


def split(path):
    first = bags.write(path, {"/js": bags.joints(Y[:100])}, "SQLITE3")
    second = bags.write(path.with_name("more"), {"/js": bags.joints(Y)[100:]}, "SQLITE3")
    (second / "more.db3").rename(first / "more.db3")
    return edit_metadata(first, lambda info: info["relative_file_paths"].append("more.db3"))


def old(info):
    info.update(version=2, relative_file_paths=["elsewhere/in.db3"])
    for key in ("files", "custom_data", "ros_distro", "compression_mode", "compression_format"):
        info.pop(key, None)


JOINTS = {"/js": bags.joints(Y)}
FORMS = {
    "mcap": lambda path: bags.write(path, JOINTS),
    "sqlite3": lambda path: bags.write(path, JOINTS, "SQLITE3"),
    "bare mcap": lambda path: bags.write(path, JOINTS) / "in.mcap",
    "bare db3": lambda path: bags.write(path, JOINTS, "SQLITE3") / "in.db3",
    "compressed file": lambda path: bags.write(path, JOINTS, "SQLITE3", "FILE"),
    "compressed messages": lambda path: bags.write(path, JOINTS, "SQLITE3", "MESSAGE"),
    "compressed chunks": lambda path: bags.write(path, JOINTS, "MCAP", "STORAGE"),
    "split": split,
    "old metadata": lambda path: edit_metadata(bags.write(path, JOINTS, "SQLITE3"), old),
    "ros 1": lambda path: bags.write_ros1(path.with_suffix(".bag"), JOINTS["/js"]),
    "simulated time": lambda path: bags.write(path, {"/js": bags.joints(Y, stamps=STAMPS - START)}),
    "zero stamps": lambda path: bags.write(path, {"/js": bags.joints(Y, stamps=0 * STAMPS)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_estimates(tmp_path, form):
    summary = replay(FORMS[form](tmp_path / "in"), tmp_path / "out").summary
    assert np.array_equal(read_estimates(tmp_path / "out")["a.position"], EXPECTED)
    assert summary["counts"]["zero_stamp"] == (300 if form == "zero stamps" else 0)


def filled(kind, stamp, value, yaw=0.0, length=1.0):
    """Return a message with `value` in every vector, and this yaw."""
    message = WRITER.stamped(kind, int(stamp), "odom")
    for block in LAYOUTS[kind].blocks:
        field = block.field(message)
        if block.orientation:
            field.x, field.y, field.z, field.w = (
                length * Rotation.from_euler("xyz", [0.1, -0.2, yaw]).as_quat()
            )
        else:
            field.x = field.y = field.z = value
    return message


@pytest.mark.parametrize(
    ("kind", "columns"),
    [
        ("sensor_msgs/msg/Imu", ["angular_velocity.z.velocity", "linear_acceleration.x.velocity"]),
        ("nav_msgs/msg/Odometry", ["position.x.position", "linear.x.velocity"]),
        ("geometry_msgs/msg/PoseStamped", ["position.z.position"]),
        ("geometry_msgs/msg/PoseWithCovarianceStamped", ["position.y.position"]),
        ("geometry_msgs/msg/TwistStamped", ["angular.x.velocity"]),
        ("geometry_msgs/msg/TwistWithCovarianceStamped", ["linear.y.velocity"]),
        ("geometry_msgs/msg/Vector3Stamped", ["y.position"]),
    ],
)
def test_each_type_has_its_channels_and_its_standard_output(tmp_path, kind, columns):
    messages = [filled(kind, stamp, y) for stamp, y in zip(STAMPS, Y, strict=True)]
    replay(bags.write(tmp_path / "in", {"/t": messages}), tmp_path / "out", bag=True)
    table, topics = read_estimates(tmp_path / "out"), bags.read(tmp_path / "out/bag")
    for column in columns:
        assert np.abs(table[column] - TRUTH).max() < 5e-3
        assert (column.replace(".velocity", ".position") in table) == column.endswith(".position")
    assert len(topics["/estimate"]) == 300
    assert {"/diagnostics", "/iwakf_node/gamma", "/iwakf_node/innovation"} <= set(topics)
    if "Vector3" not in kind:
        last = topics["/estimate/with_covariance"][-1]
        assert last.header == messages[-1].header
        name = columns[0].rpartition(".")[0]
        (block,) = [b for b in LAYOUTS[last.__msgtype__].blocks if name in b.names]
        i, matrix = block.names.index(name), block.matrix(last)
        assert block.values(last)[i] == table[columns[0]][-1]
        variance = np.diag(matrix.reshape(int(len(matrix) ** 0.5), -1))[block.offset + i]
        assert variance == pytest.approx(table[columns[0] + "_std"][-1] ** 2)


def test_float64_and_velocity_only_joints(tmp_path):
    plain = [WRITER.new("std_msgs/msg/Float64") for _ in Y]
    for message, y in zip(plain, Y, strict=True):
        message.data = y
    wheels = [WRITER.joint_state(int(at), ["w"], [], [y]) for at, y in zip(STAMPS, Y, strict=True)]
    path = bags.write(tmp_path / "in", {"/plain": plain, "/wheels": wheels})
    replay(path, tmp_path / "plain", topic="plain")
    assert np.array_equal(read_estimates(tmp_path / "plain")["data.position"], EXPECTED)
    assert replay(path, topic="/wheels").summary["channels"]["w"]["measures"] == "rate"


def test_yaw_wraps_and_quaternions_are_normalized(tmp_path):
    kind, yaw = "geometry_msgs/msg/PoseStamped", Y + 0.05 * np.arange(300)
    messages = [filled(kind, at, 1.0, angle, 3.0) for at, angle in zip(STAMPS, yaw, strict=True)]
    messages[200] = filled(kind, STAMPS[200], 1.0, length=0.0)
    summary = replay(
        bags.write(tmp_path / "in", {"/p": messages}), tmp_path / "out", bag=True
    ).summary
    assert np.abs(read_estimates(tmp_path / "out")["orientation.yaw.velocity"][20:] - 5).max() < 2
    assert summary["counts"]["bad_quaternion"] == 300
    q = bags.read(tmp_path / "out/bag")["/estimate/with_covariance"][-1].pose.pose.orientation
    error = Rotation.from_quat([q.x, q.y, q.z, q.w]).inv() * Rotation.from_euler(
        "xyz", [0.1, -0.2, yaw[-1]]
    )
    assert error.magnitude() < 4e-3


def test_covariances_mean_unknown_absent_or_stated(tmp_path):
    messages = [filled("sensor_msgs/msg/Imu", at, y) for at, y in zip(STAMPS, Y, strict=True)]
    for message in messages:
        message.linear_acceleration_covariance[0] = -1
        message.angular_velocity_covariance[8] = 4e-6
    path, trusting = (
        bags.write(tmp_path / "in", {"/imu": messages}),
        {"measurement.use_covariance": True},
    )
    channels = replay(path, tmp_path / "out", parameters=trusting, bag=True).summary["channels"]
    assert list(channels) == [f"angular_velocity.{axis}" for axis in "xyz"]
    assert channels["angular_velocity.z"]["measurement_noise_std"] == pytest.approx(2e-3)
    std, pole, share = (
        channels["angular_velocity.x"][f"measurement_noise_{key}"]
        for key in ("std", "pole", "share")
    )
    assert std * np.sqrt(1 - share * pole**2) == pytest.approx(1e-3, rel=0.3)
    assert (
        bags.read(tmp_path / "out/bag")["/estimate/with_covariance"][
            0
        ].linear_acceleration_covariance[0]
        == -1
    )


def test_faults_give_finite_estimates_and_named_warnings(tmp_path):
    stamps, values = STAMPS.copy(), np.c_[Y, np.full(300, 0.5)].tolist()
    stamps[50] -= 3 * STEP
    stamps[200:] += 5 * 10**9
    values[80], values[90], values[100] = [], [Y[90]], [np.nan, 0.5]
    path = bags.write(tmp_path / "in", {"/js": bags.joints(values, "ab", stamps)})
    summary = replay(path, tmp_path / "out").summary
    assert np.isfinite(list(read_estimates(tmp_path / "out").values())).all()
    for expected in ("late_stamp (1)", "gap (1)", "missing_value (4)", "frozen_sensor (1)"):
        assert any(warning.startswith(expected) for warning in summary["warnings"])
    assert summary["channels"]["b"]["verdict"] == "still"


def test_truth_from_another_topic_is_aligned_by_time(tmp_path):
    ramp = 0.3 * np.arange(300) * 0.01
    truth = bags.joints(ramp + 0.3 * 0.004, ["mocap"], STAMPS + 4_000_000)
    path = bags.write(tmp_path / "in", {"/js": bags.joints(ramp + Y - TRUTH), "/truth": truth})
    assert replay(path, topic="/js", truth="/truth").summary["channels"]["a"]["rmse"] < 0.7e-3


@pytest.mark.parametrize(("topic", "words"), [(None, "several usable"), ("/jss", "nearest is /js")])
def test_topics_are_listed_when_the_choice_is_unclear(tmp_path, topic, words):
    with pytest.raises(InputError, match=words) as caught:
        replay(bags.write(tmp_path / "in", JOINTS | {"/other": bags.joints(Y[:7])}), topic=topic)
    assert "/other  sensor_msgs/msg/JointState  7 messages" in str(caught.value)
    assert "/own  own_msgs/msg/Thing  1 messages  (not usable)" in str(caught.value)


@pytest.mark.parametrize("form", ["bare mcap", "bare db3", "ros 1"])
@pytest.mark.parametrize("kept", [0.0, 0.002])
def test_a_bag_with_no_whole_message_gets_a_message(tmp_path, form, kept):
    path = FORMS[form](tmp_path / "in")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match="truncated, corrupt or not a bag"):
        replay(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "topic", "samples"),
    [
        ("sim_abitobot_mcap", "/joint_states", 1866),
        ("synthetic_plotjuggler_db3", "/imu", 1565),
    ],
)
def test_public_bags_give_a_report(data, tmp_path, name, topic, samples):
    assert replay(data / "bags" / name, tmp_path, topic=topic).summary["samples"] == samples
    assert np.isfinite(list(read_estimates(tmp_path).values())).all()


@pytest.mark.parametrize(
    ("name", "topic", "samples"),
    [
        ("bags/turtlebot3_odom_db3", None, 2299),
        ("bags/ros1_husky/test1.bag", "/husky_velocity_controller/odom", 3952),
        ("bags/ros1_husky/test1.bag", "/imu/data", 11_865),
        ("series/tiago_arm.csv", None, 8022),
    ],
)
def test_raw_robots_raise_few_alarms_and_are_not_overconfident(
    data, tmp_path, name, topic, samples
):
    summary = replay(data / name, tmp_path, topic=topic).summary
    assert summary["samples"] == samples
    assert np.isfinite(list(read_estimates(tmp_path).values())).all()
    for channel in summary["channels"].values():
        assert channel["counts"]["coloring_change"] <= 0.5e-3 * summary["samples"]
        assert (channel["nis"] or 0) < 2


@pytest.mark.parametrize("name", ["format_split_db3", "format_file_zstd_db3"])
def test_public_bags_with_nothing_to_filter_say_so(data, name):
    with pytest.raises(InputError, match="nothing to filter"):
        replay(data / "bags" / name)
