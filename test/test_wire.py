"""The nodes' short cuts through serialized messages agree with rclpy's ordinary way."""

from collections import Counter

import numpy as np
import pytest

pytest.importorskip("hypothesis")
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import START, STEP, estimator

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from iwakf_ros.localization.contents import unpack
from iwakf_ros.localization.serialized import unpack_serialized
from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.layouts import JOINT_STATE, LAYOUTS
from iwakf_ros.messages.reader import MessageReader
from iwakf_ros.nodes.common import WRITER
from iwakf_ros.nodes.wire import WireReader, WireWriter

text = st.text("abγ", max_size=5)
sizes = st.tuples(*[st.sampled_from([None, None, 0, 1, 4])] * 3)
shapes = st.tuples(text, st.lists(text, max_size=3), sizes)


def message_of(shape, stamp, random):
    frame, names, lengths = shape
    position, velocity, effort = (random.randn(len(names) if n is None else n) for n in lengths)
    message = WRITER.joint_state(stamp, names, position, velocity)
    message.header.frame_id, message.effort = frame, WRITER.floats(effort)
    return message


def readers(stream):
    ordinary, inner = (MessageReader(JOINT_STATE, stream.settings, Counter()) for _ in range(2))
    return ordinary, WireReader(inner)


def described(sample):
    return sample.stamp, sample.names, repr(sample.values), sample.rates, sample.received


@settings(max_examples=150)
@given(st.lists(shapes, min_size=1, max_size=4), st.sampled_from(["auto", "position", "velocity"]))
def test_any_mix_of_shapes_gives_the_same_samples_and_estimates(shapes, field):
    stream, writer, random = (
        estimator(measurement__field=field),
        WireWriter(),
        np.random.RandomState(0),
    )
    ordinary, wire = readers(stream)
    for k, shape in enumerate(4 * shapes):
        now = START + k * STEP
        message = message_of(shape, 0 if k == 5 else now, random)
        sample = wire.read(serialize_message(message), now)
        assert described(sample) == described(ordinary.read(message, now))
        assert sample.message.header.frame_id == message.header.frame_id
        for result in stream.process(sample):
            if result.parts:
                data = writer.estimate(result)
                found = data and deserialize_message(data, JointState)
                assert repr(found) == repr(WRITER.estimate(result))


@pytest.mark.parametrize("little_endian", [True, False])
def test_an_independent_serializer_agrees(little_endian):
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    stream, writer, samples = estimator(), WireWriter(), []
    wire = readers(stream)[1]
    for k in range(3):
        types, values = store.types, np.array([k, 2.0 * k])
        header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](9, k), "base")
        message = types[JOINT_STATE](header, ["a", "bb"], values, -values, np.zeros(0))
        data = store.serialize_cdr(message, JOINT_STATE, little_endian=little_endian)
        samples.append(wire.read(bytes(data), 1))
        assert described(samples[-1])[:3] == (9 * 10**9 + k, ("a", "bb"), repr(values.tolist()))
        written = writer.estimate(*stream.process(samples[-1]))
        assert (
            store.serialize_cdr(store.deserialize_cdr(written, JOINT_STATE), JOINT_STATE) == written
        )
    # Only the encoding that the templates know skips the conversion.
    assert isinstance(samples[2].message, JointState) != little_endian


def test_damaged_bytes_count_as_an_empty_message():
    stream = estimator()
    wire = readers(stream)[1]
    data = serialize_message(WRITER.joint_state(START, ["a", "b"], [1.0, 2.0]))
    stream.process(wire.read(data, START))
    assert [result.parts for result in stream.process(wire.read(data[:30], START))] == [[]]
    assert stream.counts()["empty_message"] == 1


@pytest.mark.parametrize("kind", ["imu", "odom"])
@pytest.mark.parametrize("seed", range(12))
def test_fusion_reads_the_same_from_bytes_as_from_a_message(kind, seed):
    random, type_name = np.random.RandomState(seed), KINDS[kind].type_name
    message = WRITER.stamped(type_name, START + seed, "/" * (seed % 2) + "γ" * seed)
    if kind == "odom":
        message.child_frame_id = "b" * random.randint(9)
    for block in LAYOUTS[type_name].blocks:
        for axis in "xyzw"[: 3 + block.orientation]:
            setattr(block.field(message), axis, random.randn())
        matrix = block.matrix(message)
        matrix[:] = random.rand(len(matrix))
        matrix[0] = random.choice([-1, 1])
    data = serialize_message(message)
    assert repr(unpack_serialized(data, type_name)) == repr(
        unpack(message, type_name, 0, Counter())
    )
    assert unpack_serialized(data[:60], type_name) is None
