"""What messages say about themselves, and every type's way through."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from signals import START, STEP, estimator, rms, swing

pytest.importorskip("rosbags")
from iwakf_ros.messages.layouts import FILTERED_TYPES, JOINT_STATE, LAYOUTS
from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.parameters.settings import MESSAGE_TYPES
from iwakf_ros.recordings.bags.reader import typestore
from iwakf_ros.recordings.bags.writer import WRITER

Y, TRUTH = swing(400)
STAMPS = (START + STEP * np.arange(400)).tolist()
ODOMETRY, POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"


def through(kind, messages, **parameters):
    """Return the `estimate` messages, those with a covariance, and the counts."""
    stream = estimator(**parameters)
    reader, plain, filtered = MessageReader(kind, stream.settings, stream.events), [], []
    for stamp, message in zip(STAMPS, messages, strict=False):
        (result,) = stream.process(reader.read(message, stamp))
        plain.append(WRITER.estimate(result))
        filtered += [WRITER.filtered(kind, result)] if kind in FILTERED_TYPES else []
    return plain, filtered, Counter(stream.counts())


def new(kind, k):
    message = WRITER.new(kind)
    return WRITER.stamped(kind, STAMPS[k], "odom") if hasattr(message, "header") else message


@pytest.mark.parametrize("kind", [kind for kind in MESSAGE_TYPES if kind != JOINT_STATE])
def test_every_type_is_filtered(kind):
    messages = [new(kind, k) for k in range(400)]
    for message, y in zip(messages, Y, strict=True):
        if kind not in LAYOUTS:
            message.data = np.array([y, y])
        for block in LAYOUTS[kind].blocks if kind in LAYOUTS else ():
            for axis in "w" if block.orientation else block.axes:
                setattr(block.field(message), axis, 1.0 if block.orientation else y)
    plain, filtered, _ = through(kind, messages)
    found = np.array([(m.position if len(m.position) else m.velocity)[0] for m in plain])
    assert rms((found - TRUTH)[150:]) < 0.95 * rms((Y - TRUTH)[150:])
    if filtered:
        assert typestore().serialize_cdr(filtered[-1], FILTERED_TYPES[kind])


def test_joints_may_differ_in_what_they_have_and_the_rest_passes_through():
    messages = [
        WRITER.joint_state(at, ["steer", "wheel"], [y, np.nan], [np.nan, y], [3.0, -1.5])
        for at, y in zip(STAMPS, Y, strict=True)
    ]
    last = through(JOINT_STATE, messages)[0][-1]
    assert (last.name, last.effort.tolist()) == (["steer", "wheel"], [3.0, -1.5])
    assert [last.position[0], last.velocity[1]] == pytest.approx([TRUTH[-1]] * 2, abs=3e-3)
    by_speed = through(JOINT_STATE, messages, measurement__field="velocity")[0]
    assert by_speed[-1].name == ["wheel"]
    both = [WRITER.joint_state(at, ["w"], [7.0], [y]) for at, y in zip(STAMPS, Y, strict=True)]
    assert through(JOINT_STATE, both, measurement__field="velocity")[0][-1].position.tolist() == [7]


@pytest.mark.parametrize(("null", "variance"), [(True, 9999.0), (True, 0.0), (False, 1e6)])
def test_a_source_that_says_it_is_lost_is_not_believed(null, variance):
    messages = [new(ODOMETRY, k) for k in range(400)]
    for k, message in enumerate(messages):
        lost = 300 <= k < 330
        message.pose.covariance = np.eye(6).ravel() * (variance if lost else 1e-4)
        message.pose.pose.position.x = 0.0 if lost else 3 + Y[k]
        message.pose.pose.orientation.w = 0.0 if lost and null else 1.0
    _, filtered, counts = through(ODOMETRY, messages)
    errors = np.array([m.pose.pose.position.x for m in filtered]) - 3 - TRUTH
    assert np.abs(errors / np.sqrt([m.pose.covariance[0] for m in filtered]))[100:].max() < 5
    assert (counts["source_lost"], np.abs(errors).max() < 0.2) == (30, True)


def test_a_variance_that_was_always_huge_is_kept_but_the_values_are_filtered():
    messages = [new(ODOMETRY, k) for k in range(400)]
    for message, y in zip(messages, Y, strict=True):
        message.pose.covariance, message.pose.pose.position.x = 1e5 * np.eye(6).ravel(), y
    last = through(ODOMETRY, messages)[1][-1].pose
    assert (last.pose.position.x, last.covariance[0]) == (pytest.approx(TRUTH[-1], abs=3e-3), 1e5)


def test_an_unknown_covariance_does_not_come_out_as_certain():
    messages = [new("sensor_msgs/msg/Imu", k) for k in range(400)]
    for message, y in zip(messages, Y, strict=True):
        message.angular_velocity.z, message.orientation.w = y, 1.0
    last = through(messages[0].__msgtype__, messages, measurement__channels="angular_velocity.z")[
        1
    ][-1]
    x, y, z = last.angular_velocity_covariance[::4]
    assert min(x, y) >= 1e6 > 1e-5 > z > 0
    assert not last.linear_acceleration_covariance.any()


def test_a_range_beyond_its_limits_is_no_obstacle():
    messages = [new("sensor_msgs/msg/Range", k) for k in range(400)]
    for message, y in zip(messages, Y, strict=True):
        message.max_range, message.range = 10.0, 2 + y
    messages[-1].range = np.inf
    _, filtered, counts = through("sensor_msgs/msg/Range", messages)
    assert (filtered[-1].range, filtered[-1].max_range, counts["missing_value"]) == (np.inf, 10, 1)


@pytest.mark.parametrize("attitude", [(0, 90, 0), (40, -90, 10), (180, 0, 180), (20, 30, 40)])
@pytest.mark.parametrize("spin", [0.0, 3.0])
def test_an_orientation_is_filtered_as_a_rotation_with_the_inputs_sign(attitude, spin):
    t, random = np.arange(400) * 0.01, np.random.RandomState(0)
    turning = Rotation.from_rotvec(np.c_[0.02 * np.sin(t), spin * t, 0.3 * np.sin(0.5 * t)])
    truth = turning * Rotation.from_euler("xyz", attitude, degrees=True)
    measured = truth * Rotation.from_rotvec(0.005 * random.randn(400, 3))
    given, messages = (
        measured.as_quat() * random.choice([-1, 1], (400, 1)),
        [new(POSE, k) for k in range(400)],
    )
    for message, q in zip(messages, given, strict=True):
        field = message.pose.orientation
        field.x, field.y, field.z, field.w = q
    plain, filtered, counts = through(POSE, messages)
    found = np.array([LAYOUTS[FILTERED_TYPES[POSE]].blocks[1].raw(m) for m in filtered])
    ours, raw = (
        rms((truth.inv() * r).magnitude()[200:]) for r in (Rotation.from_quat(found), measured)
    )
    assert ours < 0.7 * raw
    assert np.all((found * given).sum(axis=1) > 0.99)
    assert (plain[-1].name[3], counts["second_publisher"]) == ("orientation.roll", 0)


def test_every_type_that_the_parameters_offer_has_a_layout():
    from iwakf_ros.messages import layouts
    from iwakf_ros.parameters.settings import MESSAGE_TYPES as OFFERED

    assert set(OFFERED) == {*layouts.LAYOUTS, layouts.JOINT_STATE, layouts.FLOAT64_ARRAY}
