"""The launch files under the real `ros2 launch`, after `colcon build`."""

import shutil

import pytest
from signals import START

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
    from sensor_msgs.msg import JointState

    publisher = ros.node.create_publisher(JointState, "/js", 10)
    ros.status("sends nothing", node="/arm/iwakf_node")
    ros.send(publisher, [[1.0, 2.0, 3.0]], [START], ["x", "y", "1"])
    assert list(ros.until(lambda: estimates)[0].name) == ["y", "1"]
    assert process.stop() == 0


def test_the_player_starts_once_the_node_is_ready_and_can_fail_the_launch(launch, tmp_path):
    (tmp_path / "no_bag").mkdir()
    process = launch("replay", f"bag:={tmp_path}/no_bag")
    assert process.wait() == 1
    assert "ros2-2 failed with exit code" in process.output
    assert process.output.index("Ready: listening") < process.output.index(
        "[ros2-2]: process started"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(("sf1", "speed:=fast"), "speed is 'fast'"), (("replay", "bag:=absent"), "does not exist")],
)
def test_a_bad_argument_is_named(launch, arguments, words):
    process = launch(*arguments)
    assert process.wait() != 0
    assert words in process.output
