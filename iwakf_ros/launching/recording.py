"""The recorder, and the QoS that keeps a bag whole."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import (
    ExecuteProcess,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown

from iwakf_ros.launching.parts import (
    end,
)
from iwakf_ros.messages.writer import PER_SAMPLE, PERIODIC

RECORD = "record", "", "A new folder to record the run into with `ros2 bag record`."
OUTPUTS = (
    "estimate",
    "estimate/with_covariance",
    *(f"iwakf_node/{n}" for n in PER_SAMPLE | PERIODIC),
)
_DEEP = {"reliability": "reliable", "history": "keep_last", "depth": 50_000}
LATCHED = _DEEP | {"durability": "transient_local"}


def qos_file(profiles: dict[str, dict[str, Any]]) -> tuple[list[str], Any]:
    """Return rosbag2's flag for these profiles, and the action that removes their file."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name, "qos.yaml")
    path.write_text(json.dumps(profiles))
    cleanup = RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))
    return ["--qos-profile-overrides-path", str(path)], cleanup


def recorder(folder: str, topics: list[str]) -> list[Any]:
    """Return the actions that record these topics."""
    # Its own queues hold ten messages, which a run faster than real time overflows.
    overrides, cleanup = qos_file(dict.fromkeys(topics, _DEEP))
    pattern = f"^({'|'.join(map(re.escape, [*topics, '/diagnostics']))})$"
    command = ["ros2", "bag", "record", f"--output={folder}", *overrides, "--regex", pattern]
    return [cleanup, ExecuteProcess(cmd=command, name="recorder", output="screen", on_exit=end)]
