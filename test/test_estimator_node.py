"""iwakf_node in a robot's stack, as a process over DDS."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from signals import START, STEP, estimator, feed, read_estimates, swing, write_csv

pytest.importorskip("rclpy")
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String
from std_srvs.srv import SetBool, Trigger

from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import WRITER, message_class
from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.replay import replay

Y, TRUTH = swing(900)
STAMPS = START + STEP * np.arange(900)


def set_parameter(ros, name, value):
    request = [Parameter(name, value=value).to_parameter_msg()]
    return ros.call(SetParameters, "iwakf_node/set_parameters", parameters=request).results[0]


def transition(ros, name):
    change = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
    return ros.call(ChangeState, "iwakf_node/change_state", transition=change).success


def test_the_real_pendulum_gives_the_same_numbers_live_and_in_replay(ros, data, tmp_path):
    path = data / "series/pendulum_free_swing.csv"
    times, angles = np.loadtxt(path, delimiter=",", skiprows=1).T
    estimates = ros.listen("estimate")
    ros.estimator()
    replay(path, tmp_path / "out")
    ros.send(ros.publisher(), angles, START + np.round(times * 1e9), ["angle"])
    ros.until(lambda: len(estimates) == len(times))
    table = read_estimates(tmp_path / "out")
    for field in ("position", "velocity"):
        live = [getattr(message, field)[0] for message in estimates]
        np.testing.assert_allclose(live, table[f"angle.{field}"], rtol=0, atol=1e-9)


def test_default_qos_hears_a_best_effort_publisher_with_every_joint(ros):
    estimates = ros.listen("estimate")
    ros.start("iwakf_node", "-r", "measurement:=/joint_states", diagnostics__period=0.1)
    publisher = ros.publisher("/joint_states", qos=qos_profile_sensor_data)
    for k, names in enumerate(["ab", "ba", "c"]):
        ros.send(publisher, [[float(ord(name)) for name in names]], STAMPS[k : k + 1], names)
        ros.until(lambda k=k: len(estimates) > k)
        assert list(estimates[k].name) == list(names)
        assert list(estimates[k].position) == pytest.approx([ord(name) for name in names])


def test_the_timing_faults_over_dds(ros):
    stamps = STAMPS.copy()
    stamps[100] = stamps[99]
    stamps[150] -= 4 * STEP
    stamps[200], stamps[250] = 2 * 10**18, 5
    stamps[300:] += 10 * 10**9
    stamps[400:] += 86_400 * 10**9
    stamps[600:] = STAMPS[:300]
    values = [[y] for y in Y.tolist()]
    values[500], values[510], values[520] = [], [float("nan")], [1e300]
    estimates, node = ros.listen("estimate"), ros.estimator()
    ros.send(ros.publisher(), values, stamps)
    status = ros.status(received=900)
    ros.until(lambda: len(estimates) == 896)
    kept = np.delete(np.arange(900), [100, 150, 200, 250])
    assert list(map(stamp_of, estimates)) == stamps[kept].tolist()
    assert np.abs([message.position[0] for message in estimates] - TRUTH[kept]).max() < 5e-3
    expected = {"duplicate_stamp": 1, "late_stamp": 1, "wild_stamp": 2, "gap": 2, "time_reset": 1}
    assert {name: int(status[name]) for name in expected} == expected
    assert node.stop() == 0
    assert all(node.output.count(f"{name} (") == 1 for name in [*expected, "missing_value"])


def test_zero_stamps_get_increasing_receive_times_and_one_warning(ros):
    estimates, node = ros.listen("estimate"), ros.estimator()
    publisher = ros.publisher()
    for k in range(60):
        ros.send(publisher, [Y[k]], [0])
        ros.until(lambda k=k: len(estimates) >= k)
        if k == 30:
            ros.status(zero_stamp=20)
    assert np.all(np.diff([0, *map(stamp_of, estimates)]) > 0)
    assert node.stop() == 0
    assert node.output.count("zero_stamp") == 1


@pytest.mark.parametrize("kind", ["nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"])
def test_the_type_is_found_and_answered_with_a_covariance(ros, kind):
    odometry = "Odometry" in kind
    filtered = ros.listen(
        "estimate/with_covariance", Odometry if odometry else PoseWithCovarianceStamped
    )
    ros.estimator()
    publisher = ros.publisher(kind=message_class(kind))
    for k in range(100):
        message = WRITER.stamped(kind, int(STAMPS[k]), "odom")
        (message.pose.pose if odometry else message.pose).position.x = Y[k].item()
        if odometry:
            message.child_frame_id, message.twist.covariance[14] = "base_link", 7.0
        publisher.publish(message)
    ros.until(lambda: len(filtered) == 100)
    last = filtered[-1]
    assert (last.header.frame_id, stamp_of(last)) == ("odom", STAMPS[99])
    assert last.pose.pose.position.x == pytest.approx(TRUTH[99], abs=4e-3)
    assert 0 < last.pose.covariance[0] < 2e-6
    if odometry:
        assert (last.child_frame_id, last.twist.covariance[14]) == ("base_link", 7.0)


def test_a_custom_plant_with_a_control_topic(ros):
    estimates = ros.listen("estimate")
    ros.estimator(
        "--params-file",
        Path(__file__).parents[1] / "config/custom_plant.yaml",
        control__timeout=1000,
    )
    control, publisher = ros.publisher("control", Float64), ros.publisher()
    control.publish(Float64(data=2.0))
    control.publish(Float64(data=float("nan")))
    ros.status(bad_control=1)
    ros.send(publisher, [[0.0, 0.0], [float("nan")] * 2], STAMPS[:2], ["load", "motor"])
    ros.until(lambda: len(estimates) == 2)
    assert list(estimates[1].name) == ["load", "motor"]
    assert estimates[1].velocity[1] == pytest.approx(10 * 2.0 * 0.01, rel=0.05)


def test_lists_are_taken_as_people_write_them(ros, tmp_path):
    (tmp_path / "p.yaml").write_text(
        "iwakf_node:\n  ros__parameters:\n"
        "    model: {type: discrete, A: [[1, 0.01], [0, 1]], G: []}\n"
        "    measurement.channels: [x, y]\n    measurement.noise_std: 1e-5\n    sample_period: 1\n"
    )
    estimates = ros.listen("estimate")
    ros.estimator("--params-file", tmp_path / "p.yaml", model__B="[0, 1.0]", model__C="[1, 0]")
    ros.send(ros.publisher(), [[1.0, 2.0, 3.0]], STAMPS[:1], "xyz")
    assert list(ros.until(lambda: estimates)[0].name) == ["x", "y"]
    assert ros.status(received=1)["noise_std"] == "1e-05"


def test_it_obeys_a_lifecycle_manager(ros):
    estimates, node = ros.listen("estimate"), ros.estimator(autostart=False)
    ros.status("unconfigured")
    assert set_parameter(ros, "coloring.order", 3).successful
    assert transition(ros, "CONFIGURE")
    ros.status("inactive")
    assert ros.node.count_subscribers("measurement") == 0
    assert transition(ros, "ACTIVATE")
    assert ros.call(GetState, "iwakf_node/get_state").current_state.label == "active"
    publisher = ros.publisher()
    ros.send(publisher, Y[:5], STAMPS[:5])
    ros.until(lambda: len(estimates) == 5)
    assert ros.status(received=5)["gamma"].count(",") == 5
    assert transition(ros, "DEACTIVATE")
    ros.until(lambda: not publisher.get_subscription_count())
    assert transition(ros, "CLEANUP")
    assert set_parameter(ros, "model.type", "discrete").successful
    assert not transition(ros, "CONFIGURE")
    assert transition(ros, "UNCONFIGURED_SHUTDOWN")
    assert node.stop() == 0


def test_services_and_run_time_settings(ros):
    ros.estimator()
    publisher = ros.publisher()
    ros.send(publisher, Y[:400], STAMPS[:400])
    learned = ros.status(received=400)["gamma"]
    assert ros.call(SetBool, "iwakf_node/freeze", data=True).success
    ros.send(publisher, Y[400:700], STAMPS[400:700])
    assert ros.status(received=700)["gamma"] == learned
    assert ros.call(SetBool, "iwakf_node/freeze", data=False).success
    assert ros.status()["frozen"] == "false"

    assert set_parameter(ros, "gate.sigmas", 4).successful
    assert "must be a number" in set_parameter(ros, "gate.sigmas", -1.0).reason
    assert "unconfigured" in set_parameter(ros, "coloring.order", 3).reason
    assert "state.file is not set" in ros.call(Trigger, "iwakf_node/save").message
    assert ros.call(Trigger, "iwakf_node/reset").success
    ros.send(publisher, Y[:3], STAMPS[:3])
    assert ros.status(received=703)["gamma"] != learned


def test_learning_survives_shutdown_and_a_kill(ros, tmp_path):
    path = tmp_path / "state.json"
    node = ros.estimator(state__file=path, state__save_period=0)
    publisher = ros.publisher()
    ros.send(publisher, Y[:600], STAMPS[:600])
    learned = ros.status(received=600)["gamma"]
    assert not path.exists()
    assert node.stop(signal.SIGTERM) == 0
    ros.until(lambda: not publisher.get_subscription_count())

    node = ros.estimator(state__file=path, state__save_period=0.01)
    publisher = ros.publisher()
    ros.send(publisher, Y[:3], STAMPS[:3])
    ros.send(publisher, Y[:100], STAMPS[:100], ["b"])
    assert ros.status(received=103)["gamma"] == learned
    ros.until(lambda: "b" in json.loads(path.read_text())["channels"])
    assert ros.call(Trigger, "iwakf_node/save").success
    node.stop(signal.SIGKILL)
    assert set(json.loads(path.read_text())["channels"]) == {"a", "b"}


def test_a_corrupt_state_file_is_reported_and_left_untouched(ros, tmp_path):
    (path := tmp_path / "state.json").write_text("{broken")
    node = ros.estimator(state__file=path)
    ros.send(ros.publisher(), Y[:100], STAMPS[:100])
    assert ros.status("left untouched", published=100)["level"] >= 1
    assert not ros.call(Trigger, "iwakf_node/save").success
    assert node.stop() == 0
    assert path.read_text() == "{broken"


def test_learned_yaml_starts_the_node(ros, tmp_path):
    learned = replay(write_csv(tmp_path / "in.csv", y=Y), tmp_path / "out").summary["channels"]["y"]
    ros.estimator("--params-file", tmp_path / "out/learned.yaml")
    ros.send(ros.publisher(), Y[:2], STAMPS[:2], ["y"])
    gamma = [float(value) for value in ros.status(received=2)["gamma"].split(",")]
    assert gamma == pytest.approx(learned["gamma"], rel=1e-4)


def test_a_timeout_is_reported_and_bridged_with_predictions(ros):
    covariances = ros.listen("iwakf_node/covariance")
    ros.estimator(measurement__timeout=0.3)
    ros.send(ros.publisher(), Y[:200], STAMPS[:200])
    assert ros.status("sensor timeout", received=200)["level"] == 2
    assert ros.status()["published"] == "200"
    assert set_parameter(ros, "measurement.predict_on_timeout", True).successful
    ros.until(lambda: len(covariances) > 210)
    assert np.all(np.diff([message.position[0] for message in covariances[199:]]) > 0)
    assert np.all(np.diff(list(map(stamp_of, covariances))) > 0)


def test_it_says_why_there_is_no_data(ros):
    ros.estimator()
    assert "/measurement" in ros.status("no publisher")["message"]
    lossy = ros.node.create_publisher(JointState, "measurement", qos_profile_sensor_data)
    ros.status("incompatible QoS")
    ros.node.destroy_publisher(lossy)
    ros.estimator("-r", "__node:=second", "-r", "measurement:=words", use_sim_time=True)
    ros.node.create_publisher(String, "words", 1)
    assert "no /clock" in ros.status("another type, std_msgs/msg/String", node="/second")["message"]


@pytest.mark.parametrize("executor", ["default", "single_threaded"])
def test_a_bag_played_with_its_clock(ros, executor):
    ros.environment["IWAKF_EXECUTOR"] = executor
    estimates = ros.listen("estimate")
    ros.estimator(use_sim_time=True)
    publisher, clock = ros.publisher(), ros.publisher("/clock", Clock)

    def tick(stamp):
        clock.publish(Clock(clock=WRITER.joint_state(int(stamp), [], []).header.stamp))

    # The bag plays twice, as with --loop.
    values, stamps = np.tile(Y[:200], 2), np.tile(STAMPS[:200], 2)
    for k in range(400):
        tick(stamps[k])
        ros.send(publisher, values[k : k + 1], stamps[k : k + 1])
        ros.until(lambda k=k: len(estimates) >= k)
    ros.until(lambda: len(estimates) == 400)
    expected = [result.joint_state()[1][0] for result in feed(estimator(), values, stamps)]
    assert [message.position[0] for message in estimates] == expected
    assert ros.status(time_reset=1)["sensor_timeout"] == "0"
    tick(stamps[-1] + 5 * 10**9)
    ros.status("sensor timeout")


def test_two_instances_do_not_clash(ros):
    heard = {side: ros.listen(f"/{side}/estimate") for side in ("left", "right")}
    for side in heard:
        ros.estimator("-r", f"__ns:=/{side}")
    for value, side in enumerate(heard):
        publisher = ros.publisher(f"/{side}/measurement", node=f"/{side}/iwakf_node")
        ros.status("sends nothing", node=f"/{side}/iwakf_node")
        ros.send(publisher, [value], STAMPS[:1])
        assert ros.status(node=f"/{side}/iwakf_node", received=1)["received"] == "1"
    ros.until(lambda: all(heard.values()))
    assert [[m.position[0] for m in messages] for messages in heard.values()] == [[0], [1]]


def test_a_batch_loses_nothing_with_the_default_qos(ros):
    estimates = ros.listen("estimate")
    ros.start("iwakf_node", diagnostics__period=0.1)
    publisher = ros.publisher()
    for k in range(0, 200, 20):
        ros.send(publisher, Y[k : k + 20], STAMPS[k : k + 20])
        ros.until(lambda k=k: len(estimates) == k + 20)
    assert list(map(stamp_of, estimates)) == STAMPS[:200].tolist()


def test_a_request_for_an_impossible_transition_is_refused(ros):
    node = ros.estimator()
    ros.status("no publisher")
    assert not transition(ros, "CONFIGURE")
    assert ros.call(GetState, "iwakf_node/get_state").current_state.label == "active"
    assert node.stop() == 0
    assert "set autostart to false" in node.output


def test_a_failed_activation_is_logged_and_leaves_the_node_configured(ros):
    # DDS refuses a second type on the topic that the node publishes itself.
    node = ros.estimator("-r", "control:=estimate", autostart=False, control__type="Float64")
    assert transition(ros, "CONFIGURE")
    assert not transition(ros, "ACTIVATE")
    assert ros.call(GetState, "iwakf_node/get_state").current_state.label == "inactive"
    assert node.stop() == 0
    assert "Could not activate" in node.output


def test_files_are_merged_and_foreign_keys_tolerated_as_on_any_node(ros, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters: {measurement.channels: ['y'], robot_name: a}\n"
        "/**:\n  ros__parameters: {measurement.noise_std: 0.5, gate.sigma: 3,"
        " initial.gamma: null}\n"
    )
    (tmp_path / "other.yaml").write_text("ekf_node:\n  ros__parameters: {frequency: 3}\n")
    files = [w for name in ("mine", "other") for w in ("--params-file", tmp_path / f"{name}.yaml")]
    estimates, node = ros.listen("estimate"), ros.estimator(*files, wheel_radius=0.1)
    ros.send(ros.publisher(), [[1.0, 2.0]], STAMPS[:1], "xy")
    assert list(ros.until(lambda: estimates)[0].name) == ["y"]
    assert ros.status(received=1)["noise_std"] == "0.5"
    assert node.stop() == 0
    assert all(words in node.output for words in ("mean gate.sigmas", "other.yaml has no section"))
    assert not any(words in node.output for words in ("robot_name", "wheel_radius", "mine.yaml"))


def test_every_parameter_has_a_value_that_can_be_set_again(ros):
    ros.estimator()
    names = list(ESTIMATOR.parameters)
    values = ros.call(GetParameters, "iwakf_node/get_parameters", names=names).values
    assert all(value.type for value in values)
    request = [ParameterMessage(name=n, value=v) for n, v in zip(names, values, strict=True)]
    results = ros.call(SetParameters, "iwakf_node/set_parameters", parameters=request).results
    assert all(result.successful for result in results)
