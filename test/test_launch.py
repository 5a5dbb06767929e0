"""The launch files under the real `ros2 launch`, after `colcon build`."""

import shutil
from contextlib import ExitStack

import pytest
from signals import START, read_estimates, swing

from iwakf_ros.replay import replay

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
from ament_index_python import PackageNotFoundError, get_package_prefix


@pytest.fixture
def launch(ros):
    try:
        get_package_prefix("iwakf_ros")
    except (PackageNotFoundError, OSError):
        pytest.skip("iwakf_ros is not in a sourced colcon workspace")
    if shutil.which("ros2") is None:
        pytest.skip("the ros2 command is not installed")
    return lambda name, *arguments: ros.run(
        "ros2", "launch", "iwakf_ros", f"{name}.launch.py", *arguments
    )


@pytest.mark.parametrize("name", ["sf1", "sf2", "sf3", "switching"])
def test_a_finite_scenario_ends_on_the_table(launch, name):
    process = launch(name, "duration:=5", "seed:=4", "speed:=20", "namespace:=run")
    assert process.wait() == 0
    assert "over 500 samples" in process.output
    assert "/run/measurement" in process.output
    assert "ERROR" not in process.output
    assert "sensor_timeout" not in process.output


def test_the_estimator_alone_takes_a_topic_and_a_file(ros, launch, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "iwakf_node: {ros__parameters: {measurement.channels: [y, '1']}}"
    )
    estimates = ros.listen("/arm/estimate")
    process = launch("iwakf", "topic:=/js", "namespace:=arm", f"params_file:={tmp_path}/p.yaml")
    publisher = ros.publisher("/js", node="/arm/iwakf_node")
    ros.status("sends nothing", node="/arm/iwakf_node")
    ros.send(publisher, [[1.0, 2.0, 3.0]], [START], ["x", "y", "1"])
    assert list(ros.until(lambda: estimates)[0].name) == ["y", "1"]
    assert process.stop() == 0


@pytest.fixture
def bag(tmp_path):
    """A stamped sensor, an unstamped one and a control input, 400 messages each."""
    pytest.importorskip("rosbag2_py", reason="rosbag2 comes only with a ROS installation")
    pytest.importorskip("rosbags")
    import bags

    plain = [bags.WRITER.new("std_msgs/msg/Float64") for _ in range(400)]
    for message, y in zip(plain, swing(400)[0], strict=True):
        message.data = y
    topics = {"/js": bags.joints(swing(400)[0]), "/plain": plain, "/push": plain}
    return bags.write(tmp_path / "bag", topics, "SQLITE3")


def test_live_replay_gives_the_estimates_of_offline_replay_and_records_them(launch, bag, tmp_path):
    process = launch("replay", f"bag:={bag}", "topic:=js", "speed:=5", f"record:={tmp_path}/run")
    assert process.wait() == 0
    replay(bag, tmp_path / "out", topic="/js")
    live = [message.position[0] for _, message in read(tmp_path / "run", "/estimate")]
    assert live == read_estimates(tmp_path / "out")["a.position"].tolist()


def read(path, topic):
    from iwakf_ros.recordings.bags.reader import Bag

    with ExitStack() as stack:
        return list(Bag(path, stack).messages(topic, "sensor_msgs/msg/JointState"))


def test_unstamped_input_and_a_control_are_played_at_speed(ros, launch, bag):
    others = ros.listen("/js")
    process = launch(
        "replay", f"bag:={bag}", "topic:=/plain", "control:=/push", "topics:=/js", "speed:=5"
    )
    status = ros.status(received=400)
    assert (status["published"], int(status["control_timeout"]) < 10) == ("400", True)
    assert len(others) > 0
    assert process.wait() == 0


def test_a_replay_that_gets_other_samples_than_the_bags_fails(launch, bag):
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("message_count: 400", "message_count: 401"))
    process = launch("replay", f"bag:={bag}", "topic:=/js", "speed:=10")
    assert process.wait() == 1
    assert "received 400 of the 401" in process.output


@pytest.mark.parametrize("topic", ["/jss", "/own"])
def test_an_unusable_topic_is_refused_with_the_usable_ones(launch, bag, topic):
    process = launch("replay", f"bag:={bag}", f"topic:={topic}")
    assert process.wait() != 0
    assert "/js  sensor_msgs/msg/JointState  400 messages" in process.output


def test_a_recorded_scenario_is_complete(launch, bag, tmp_path):
    assert launch("sf1", "duration:=20", f"record:={tmp_path}/run").wait() == 0
    topics = "/measurement", "/ground_truth", "/estimate", "/iwakf_node/innovation"
    assert [len(read(tmp_path / "run", topic)) for topic in topics] == [2000] * 4


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("sf1", "speed:=fast"), "speed is 'fast'"), (("replay", "bag:=absent"), "does not exist")],
)
def test_a_bad_argument_is_named(launch, arguments, words):
    process = launch(*arguments)
    assert process.wait() != 0
    assert words in process.output


@pytest.mark.parametrize("name", ["rover", "inertial"])
def test_a_robot_ends_on_its_table(launch, name):
    process = launch(name, "duration:=15", "namespace:=run")
    assert process.wait() == 0
    assert "latest fix" in process.output
    assert "ERROR" not in process.output


def test_fusion_takes_a_file_of_robot_localization_in_any_namespace(ros, launch, tmp_path):
    (tmp_path / "ekf.yaml").write_text(
        "ekf_filter_node: {ros__parameters: {gps0: fix, process_noise_covariance: [1, 0.5]}}"
    )
    process = launch("fusion", f"params_file:={tmp_path}/ekf.yaml", "namespace:=robot")
    assert "/robot/fix" in ros.status("gps0: ", node="/robot/fusion_node")["message"]
    assert "ignored: process_noise_covariance" in process.output
    assert process.stop() == 0


def test_a_dual_filter_file_brings_up_both_filters(ros, launch, tmp_path):
    (tmp_path / "ekf.yaml").write_text(
        "near: {ros__parameters: {imu0: imu}}\n"
        "far: {ros__parameters: {gps0: fix, world_frame: map}}\n"
        "navsat_transform: {ros__parameters: {frequency: 30.0, delay: 3.0}}\n"
    )
    process = launch("fusion", f"params_file:={tmp_path}/ekf.yaml")
    assert "imu0: " in ros.status("", node="/near")["message"]
    assert "gps0: " in ros.status("", node="/far")["message"]
    ros.until(lambda: all(ros.node.count_publishers(f"/odometry/{n}") for n in ("local", "global")))
    assert process.stop() == 0
