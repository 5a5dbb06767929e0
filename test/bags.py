"""Small bags for the tests."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from signals import START, STEP

from iwakf_ros.recordings.bags.writer import WRITER


def joints(values, names=("a",), stamps=None):
    stamps = START + STEP * np.arange(len(values)) if stamps is None else stamps
    rows = zip(stamps, values, strict=True)
    return [WRITER.joint_state(int(stamp), list(names), np.ravel(row)) for stamp, row in rows]


def write(path, topics, storage="MCAP", compression=None):
    """Write lists of messages by topic, received 10 ms apart, and a topic of a custom type."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg("int32 value", "own_msgs/msg/Thing"))
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, messages in {**topics, "/own": [store.types["own_msgs/msg/Thing"](1)]}.items():
            kind = messages[0].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=store)
            for k, message in enumerate(messages):
                writer.write(connection, START + k * STEP, store.serialize_cdr(message, kind))
    return path


def write_ros1(path, messages):
    new, old = get_typestore(Stores.ROS2_JAZZY), get_typestore(Stores.ROS1_NOETIC)
    kind = messages[0].__msgtype__
    with rosbag1.Writer(path) as writer:
        connection = writer.add_connection("/js", kind, typestore=old)
        for k, message in enumerate(messages):
            writer.write(
                connection,
                START + k * STEP,
                new.cdr_to_ros1(new.serialize_cdr(message, kind), kind),
            )
    return path


def read(path):
    """Return lists of messages by topic."""
    store, found = get_typestore(Stores.ROS2_JAZZY), {}
    with rosbag2.Reader(path) as reader:
        for connection, _, data in reader.messages():
            found.setdefault(connection.topic, []).append(
                store.deserialize_cdr(data, connection.msgtype)
            )
    return found
