"""Bags of the messages that the nodes publish."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.recordings.bags.reader import typestore


def blank(type_name: str) -> Any:
    """Return a message with every field at zero or empty."""
    store, values = typestore(), []
    for _, (kind, detail) in store.fielddefs[type_name][1]:
        if kind == Nodetype.NAME:
            values.append(blank(detail))
        elif kind == Nodetype.BASE:
            values.append({"string": "", "float64": 0.0, "float32": 0.0}.get(detail[0], 0))
        else:
            (_, item), length = detail
            values.append(np.zeros(length) if item[0] == "float64" else [])
    return store.types[type_name](*values)


WRITER = MessageWriter(blank, lambda values: np.fromiter(values, float))


class BagWriter:
    """A new bag that takes messages by topic. Use it as a context manager."""

    def __init__(self, path: Path, storage: str) -> None:
        # The later version changed the QoS format, which Humble cannot read.
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> "BagWriter":
        self._writer.open()
        return self

    def __exit__(self, *error: Any) -> None:
        self._writer.__exit__(*error)

    def write(self, topic: str, time: int, message: Any) -> None:
        """Add a message, received at `time`."""
        store, kind = typestore(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=store)
        self._writer.write(
            self._connections[topic], max(time, 0), store.serialize_cdr(message, kind)
        )
