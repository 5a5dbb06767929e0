"""fusion_node as a process, over real DDS."""

import json
import math
import sys
from collections import Counter
from importlib.util import find_spec

import pytest

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticArray
from drives import START, Run, config, moments, planar, rover_fusion
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Empty, Trigger

from iwakf_ros.geometry.frames import Transform
from iwakf_ros.geometry.rotation import from_angles
from iwakf_ros.localization import writer
from iwakf_ros.localization.place import Place, add_links
from iwakf_ros.localization.settings import FUSION, KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes import inbox
from iwakf_ros.nodes.common import WRITER, message_class
from iwakf_ros.parameters import parameter_files
from iwakf_ros.scenarios.robot import message_of
from iwakf_ros.scenarios.rover import Rover

NODE = "/fusion_node"
TOPICS = [(topic, KINDS[kind].type_name) for kind, topic in Rover.inputs]
HAS_TF = find_spec("tf2_msgs") is not None
needs_tf = pytest.mark.skipif(not HAS_TF, reason="tf2_msgs comes only with a ROS installation")


class Robot:
    """The node on the rover's parameters, with publishers for its sensors."""

    def __init__(self, ros, sensors=3, **parameters):
        self.ros, self.estimates = ros, ros.listen("odometry/filtered", Odometry)
        parameters = {"diagnostics__period": 0.1, "sensor_timeout": 1e5, **parameters}
        file = parameter_files.shipped("rover.yaml")
        self.process = ros.start("fusion_node", "--params-file", file, **parameters)
        self.sensors = [
            ros.publisher(topic, message_class(kind), 1000, NODE)
            for topic, kind in TOPICS[:sensors]
        ]
        self.sent = 0

    def status(self, text="", **counts):
        return self.ros.status(text, NODE, **counts)

    def drive(self, drive):
        """Play a second at a time, which is within the history, and return the last estimate."""
        for k, moment in enumerate(drive):
            for index, measured in moment.said:
                if index < len(self.sensors):
                    self.sensors[index].publish(
                        message_of(WRITER, Rover.inputs[index][0], measured)
                    )
                    self.sent += 1
            if k % 10 == 9:
                self.status(received=self.sent)
        return self.at(drive[-1].stamp)

    def at(self, stamp):
        self.ros.until(lambda: self.estimates and stamp_of(self.estimates[-1]) >= stamp)
        return self.estimates[-1]


def test_live_and_offline_agree(ros):
    robot, drive = Robot(ros), moments(26)
    robot.drive(drive[:250])
    # With one message at the last stamp, no estimate can have been made of a part of them.
    drive[250].said[1:] = []
    expected = Run(rover_fusion(), drive[:251]).poses[-1]
    message = robot.drive(drive[250:251])
    position = message.pose.pose.position
    assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
    assert (position.x, position.y) == pytest.approx(planar(expected)[:2], abs=1e-6)
    assert message.pose.covariance[0] == pytest.approx(expected.covariance[0, 0])


def test_it_publishes_the_whiteness_of_each_axis_and_the_deviation_of_each_calibration(ros):
    seen, robot = ros.listen("fusion_node/autocorrelation"), Robot(ros)
    robot.drive(moments(25))
    ros.until(lambda: seen and any(seen[-1].position[:20]))
    names = [f"lag{lag:02d}" for lag in range(1, 21)] + ["band"]
    assert seen[-1].name == [f"pose0/{axis}/{name}" for axis in "xy" for name in names]
    reports = ros.listen("/diagnostics", DiagnosticArray)
    ros.until(lambda: reports)
    keys = {s.name[-5:].strip(): {pair.key for pair in s.values} for s in reports[-1].status}
    assert {"wz_bias", "wz_bias_std", "wz_noise", "wz_scale_shown"} <= keys["imu0"]
    assert {"x_ljung_box_p_value", "y_mean_nis", "position_noise"} <= keys["pose0"]


def test_set_pose_reset_and_saved_state(ros, tmp_path):
    path, poses = tmp_path / "state.json", PoseWithCovarianceStamped
    robot = Robot(ros, 2, pose0="''", world_frame="odom", state__file=path)
    placer = ros.publisher("set_pose", poses, 10, NODE)
    stamp = stamp_of(robot.drive(moments(10)))
    placed = poses()
    placed.pose.pose.position.x = 7.0
    placer.publish(placed)
    assert robot.at(stamp + 1).pose.pose.position.x == pytest.approx(7.0)

    assert ros.call(Trigger, "fusion_node/save").success
    assert json.loads(path.read_text())["channels"]["imu0"]["wz_bias"] == pytest.approx(0.01, 0.2)
    assert ros.call(Trigger, "fusion_node/reset").success
    robot.estimates.clear()
    assert robot.drive(moments(1)).pose.pose.position.x == pytest.approx(0.0)
    assert robot.process.stop() == 0


def test_it_says_which_sensor_is_missing_and_why(ros):
    robot = Robot(ros, 2)
    assert "no data" in robot.status()["message"]
    robot.drive(moments(1))
    assert "/fix/pose" in robot.status("fusing; pose0: ")["message"]


def test_a_file_of_robot_localization_works_as_it_is(ros, tmp_path):
    values = {
        "odom0": "odom",
        "odom0_config": config("vx", "vyaw"),
        "odom0_queue_size": 2,
        "frequency": 50,
        "use_control": False,
        "process_noise_covariance": [0.05] * 225,
    }
    (file := tmp_path / "ekf.yaml").write_text(
        json.dumps({"ekf_filter_node": {"ros__parameters": values}})
    )
    estimates = ros.listen("odometry/filtered", Odometry)
    process = ros.start("fusion_node", "--params-file", file)
    publisher = ros.publisher("odom", Odometry, node="/ekf_filter_node")
    ros.status("sends nothing", "/ekf_filter_node")
    publisher.publish(WRITER.stamped(TOPICS[1][1], START, "odom"))
    ros.until(lambda: len(estimates) > 3)
    assert stamp_of(estimates[-1]) > START  # it predicts through the silence
    assert "ignored: process_noise_covariance; use_control" in process.output
    assert ("no TF is published" in process.output) != HAS_TF


@needs_tf
def test_odom_to_base_link_is_published_and_mounts_are_read(ros):
    kind = message_class("tf2_msgs/msg/TFMessage")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static, seen = ros.node.create_publisher(kind, "/tf_static", latched), ros.listen("/tf", kind)
    static.publish(
        writer.tf(WRITER, 0, "base_link", "imu", Transform(turn=from_angles(math.pi, 0, 0)))
    )
    robot = Robot(ros, 1, pose0="''", odom0="''", world_frame="odom", publish_tf=True)
    ros.until(static.get_subscription_count)
    robot.status()
    for k in range(11):
        message = WRITER.stamped(TOPICS[0][1], START + k * 10**8, "imu")
        message.angular_velocity.z = 0.5
        robot.sensors[0].publish(message)
    ros.until(lambda: seen and stamp_of(seen[-1].transforms[0]) == START + 10**9)
    link = seen[-1].transforms[0]
    assert (link.header.frame_id, link.child_frame_id) == ("odom", "base_link")
    assert link.transform.rotation.z == pytest.approx(math.sin(-0.25), abs=0.01)


@needs_tf
def test_map_to_odom_closes_the_chain_to_the_estimate(ros):
    kind = message_class("tf2_msgs/msg/TFMessage")
    robot, drive, seen = Robot(ros, publish_tf=True), moments(2), ros.listen("/tf", kind)
    robot.drive(drive[:10])
    robot.status("TF has no odom to base_link")
    below = ros.publisher("/tf", kind, node=NODE)
    below.publish(writer.tf(WRITER, START, "odom", "base_link", Transform((5.0, 0.0, 0.0))))
    ros.until(lambda: seen)
    below.publish(
        writer.tf(WRITER, drive[-1].stamp, "odom", "base_link", Transform((5.0, 0.0, 0.0)))
    )
    robot.status()
    position = robot.drive(drive[10:]).pose.pose.position
    ros.until(lambda: stamp_of(seen[-1].transforms[0]) == drive[-1].stamp)
    link = seen[-1].transforms[0]
    shift = link.transform.translation
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
    assert math.hypot(position.x - shift.x, position.y - shift.y) == pytest.approx(5.0, abs=0.01)


@needs_tf
def test_a_sensor_that_runs_already_is_never_fused_without_its_mount(ros):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = ros.node.create_publisher(
        message_class("tf2_msgs/msg/TFMessage"), "/tf_static", latched
    )
    static.publish(writer.tf(WRITER, 0, "base_link", "imu", Transform(turn=from_angles(0, 0, 1.5))))
    sensor = ros.node.create_publisher(message_class(TOPICS[0][1]), "imu", 10)

    def send():
        message = WRITER.stamped(TOPICS[0][1], ros.node.get_clock().now().nanoseconds, "imu")
        message.orientation.z, message.orientation.w = math.sin(0.75), math.cos(0.75)
        sensor.publish(message)

    ros.node.create_timer(0.01, send)
    seen = ros.listen("odometry/filtered", Odometry)
    ros.start("fusion_node", imu0="imu", imu0_config=json.dumps(config("yaw")))
    ros.until(lambda: len(seen) > 10)
    assert max(abs(message.pose.pose.orientation.z) for message in seen) < 1e-6


@needs_tf
def test_two_filters_give_one_chain_from_map_to_base_link(ros):
    seen, frames = (
        ros.listen("/tf", message_class("tf2_msgs/msg/TFMessage")),
        Place(FUSION.parse({})),
    )
    local = {"pose0": "''", "world_frame": "odom", "publish_tf": True, "frequency": 10.0}
    file = parameter_files.shipped("rover.yaml")
    renamed = "-r", "__ns:=/local", *(w for t, _ in TOPICS for w in ("-r", f"{t}:=/{t}"))
    ros.start("fusion_node", "--params-file", file, *renamed, sensor_timeout=1e5, **local)
    robot = Robot(ros, publish_tf=True)
    ros.until(lambda: all(sensor.get_subscription_count() == 2 for sensor in robot.sensors[:2]))
    drive = moments(12, rest=0)
    stamp = stamp_of(robot.drive(drive[:-1]))
    ros.until(lambda: sum(stamp_of(m.transforms[0]) == stamp for m in seen) == 2)
    robot.status()
    last = robot.drive(drive[-1:])
    ros.until(lambda: sum(stamp_of(m.transforms[0]) == stamp_of(last) for m in seen) == 2)
    for message in seen:
        add_links(frames.frames, message, False)
    position = last.pose.pose.position
    chained = frames.frames.at("map", "base_link", stamp_of(last)).shift
    assert chained[:2] == pytest.approx((position.x, position.y), abs=0.1)


def test_enable_reset_and_the_acceleration(ros):
    flags = {"disabled_at_startup": True, "publish_acceleration": True}
    robot = Robot(ros, 2, pose0="''", world_frame="odom", **flags)
    seen, drive = (
        ros.listen("accel/filtered", AccelWithCovarianceStamped),
        moments(4, rest=0, wheel_noise=0),
    )
    robot.status("disabled")
    ros.call(Empty, "enable")
    assert robot.drive(drive[:30]).pose.pose.position.x > 1
    ros.until(lambda: seen and stamp_of(seen[-1]) == drive[29].stamp)
    assert 0.1 < seen[-1].accel.accel.linear.x < 1
    ros.call(Empty, "reset")
    assert robot.drive(drive[30:32]).pose.pose.position.x < 0.3


@pytest.mark.skipif(not find_spec("robot_localization"), reason="needs robot_localization's types")
def test_the_services_of_robot_localization(ros):
    from geographic_msgs.msg import GeoPoint, GeoPose
    from geometry_msgs.msg import Quaternion
    from robot_localization import srv

    robot, drive = Robot(ros, 2, pose0="''", world_frame="odom", gps0="fix"), moments(3)
    robot.status()
    north = GeoPose(
        position=GeoPoint(latitude=48.0, longitude=11.0), orientation=Quaternion(z=1.0, w=1.0)
    )
    ros.call(srv.SetDatum, "datum", geo_pose=north)
    point = ros.call(
        srv.FromLL, "fromLL", ll_point=GeoPoint(latitude=48.001, longitude=11.0)
    ).map_point
    assert (point.x, point.y) == pytest.approx((111.19, 0.0), abs=0.01)
    assert ros.call(srv.ToLL, "toLL", map_point=point).ll_point.latitude == pytest.approx(
        48.001, 1e-9
    )
    if hasattr(srv, "FromLLArray"):
        many = ros.call(srv.FromLLArray, "fromLLArray", ll_points=[north.position] * 2)
        assert [point.x for point in many.map_points] == pytest.approx([0.0, 0.0], abs=1e-6)
    robot.drive(drive[:10])
    placed = PoseWithCovarianceStamped()
    placed.pose.pose.position.x = 7.0
    ros.call(srv.SetPose, "set_pose", pose=placed)
    assert robot.drive(drive[10:20]).pose.pose.position.x == pytest.approx(7.0)
    answers = [ros.call(srv.ToggleFilterProcessing, "toggle", on=False).status for _ in range(2)]
    assert answers == [True, False]
    assert robot.at(drive[20].stamp).pose.pose.position.x == pytest.approx(7.0)


def test_the_drone_demo_ends_on_its_table(ros):
    process = ros.run(sys.executable, "-m", "iwakf_ros.cli", "demo", "drone", "--duration", 10)
    assert process.wait() == 0
    rows = {line[:20].strip(): line[20:].split() for line in process.output.splitlines()}
    assert float(rows["fused"][0]) < 1.5


def test_the_rover_demo_ends_on_its_table(ros):
    words = "demo", "rover", "--duration", 20, "--speed", 20
    process = ros.run(sys.executable, "-m", "iwakf_ros.cli", *words)
    assert process.wait() == 0
    rows = {line[:20].strip(): line[20:].split() for line in process.output.splitlines()}
    assert float(rows["fused"][0]) < 3
    assert float(rows["gyro bias, rad/s"][1]) == pytest.approx(0.01, abs=0.002)


class Simulated:
    """The node on /clock, with wheels that drive straight at 1 m/s."""

    def __init__(self, ros, *arguments):
        self.ros, self.estimates, self.sent = ros, ros.listen("odometry/filtered", Odometry), 0
        wheels = {"odom0": "odom", "odom0_config": json.dumps(config("vx", "vyaw"))}
        timing = {"use_sim_time": True, "frequency": 10.0, "diagnostics__period": 0.1}
        self.process = ros.start(
            "fusion_node", *arguments, qos__reliability="reliable", **wheels, **timing
        )
        self.wheels = ros.publisher("odom", Odometry, node=NODE)
        self.clock = ros.node.create_publisher(Clock, "/clock", 10)
        ros.until(self.clock.get_subscription_count)

    def tick(self, now, *stamps):
        """Send wheel readings, set the clock, and return the next estimate. Times are in tenths."""
        for stamp in stamps:
            message = WRITER.stamped(TOPICS[1][1], START + stamp * 10**8, "odom")
            message.twist.twist.linear.x = 1.0
            self.wheels.publish(message)
        self.clock.publish(
            Clock(clock=WRITER.stamped(TOPICS[1][1], START + now * 10**8, "").header.stamp)
        )
        self.sent += len(stamps)

    def run(self, times, delay=0):
        """Send a reading at each time, and return the estimate that the clock then brings."""
        for now in times:
            self.tick(now, now - delay)
            self.ros.status(node=NODE, received=self.sent)
        self.estimates.clear()
        self.tick(times[-1] + 2)
        wanted = START + (times[-1] + 2) * 10**8
        return self.ros.until(lambda: [m for m in self.estimates if stamp_of(m) == wanted])[0]


def test_old_messages_give_a_fresh_estimate_and_a_short_loop_starts_over(ros):
    robot = Simulated(ros)
    robot.tick(0)
    assert robot.run(range(10, 20), delay=4).pose.pose.position.x == pytest.approx(1.5, abs=0.11)
    assert robot.run(range(5, 10)).pose.pose.position.x == pytest.approx(0.6, abs=0.11)
    ros.until(lambda: "time_reset" in robot.process.output)


def test_qos_overrides_take_effect_or_are_named(ros):
    good = "qos_overrides./odometry/filtered.publisher.reliability:=best_effort"
    process = ros.start("fusion_node", "-p", good, "-p", "qos_overrides./x.publisher.depth:=1")
    (info,) = ros.until(lambda: ros.node.get_publishers_info_by_topic("/odometry/filtered"))
    assert info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    ros.until(lambda: "can be set: qos_overrides./x.publisher.depth\n" in process.output)


def test_an_inbox_that_falls_behind_thins_out_its_busiest_input(ros, monkeypatch):
    ros.node.polled, events, handled = set(), Counter(), Counter()
    box = inbox.Inbox(ros.node, events)
    for topic, count in (("busy", 40), ("slow", 3)):
        box.subscribe(Odometry, topic, lambda *_, topic=topic: handled.update([topic]), 100)
        publisher = ros.node.create_publisher(Odometry, topic, 100)
        assert publisher.get_subscription_count()  # Within one process, matching is immediate.
        for _ in range(count):
            publisher.publish(Odometry())
        assert publisher.wait_for_all_acked(Duration(seconds=30))
    assert not box.handle(0, seconds=0)
    monkeypatch.setattr(inbox, "_LONGEST_WAIT", -1.0)
    assert box.handle(0, seconds=60)
    assert (handled, events) == ({"busy": 20, "slow": 3}, {"overload": 20})


@needs_tf
def test_the_first_set_pose_waits_for_its_frame(ros):
    kind = message_class("tf2_msgs/msg/TFMessage")
    robot, placed = Robot(ros, 2, pose0="''", world_frame="odom"), PoseWithCovarianceStamped()
    stamp = stamp_of(robot.drive(moments(1)))
    placed.header.frame_id = "dock"
    ros.publisher("set_pose", PoseWithCovarianceStamped, 10, NODE).publish(placed)
    links = ros.publisher("/tf", kind, node=NODE)
    links.publish(writer.tf(WRITER, START, "odom", "dock", Transform((5.0, 0.0, 0.0))))
    assert robot.at(stamp + 1).pose.pose.position.x == pytest.approx(5.0)
