"""fusion_node in real time, on a busy rover and a busy drone, beside robot_localization's ekf_node.

All nodes hear the same messages at once. Without robot_localization, its rows are left out.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path

import common
import numpy as np
import rclpy
import yaml
from load import cpu_seconds
from nav_msgs.msg import Odometry
from rclpy.task import Future

from iwakf_ros.localization.settings import KINDS
from iwakf_ros.messages.reader import stamp_of
from iwakf_ros.nodes.common import DEEP, WRITER, message_class
from iwakf_ros.nodes.runner import make_executor
from iwakf_ros.parameters import parameter_files
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.robot import Robot, message_of
from iwakf_ros.scenarios.rover import Rover

SECONDS = 30
_ROVER = Rover(imu_hz=200, wheel_hz=50, fix_hz=10, rest=0.0)
# By label: the shipped config, the robot, the seconds by which its messages are old, and changes.
RUNS = {
    "rover, odom frame": ("rover", _ROVER, 0.0, {"pose0": "", "world_frame": "odom"}),
    "the same, 150 ms late": ("rover", _ROVER, 0.15, {"pose0": "", "world_frame": "odom"}),
    "rover, with 10 Hz fixes": ("rover", _ROVER, 0.0, {}),
    "drone": ("drone", Drone(imu_hz=400, fix_hz=10), 0.0, {}),
}
_PEER, _OURS = "ekf_node", [sys.executable, "-m", "iwakf_ros.nodes", "fusion_node"]


def _nodes(config: str) -> dict[str, tuple[list[str], dict[str, str]]]:
    """Return each node's command and environment. ekf_node has no input for a drone's fixes."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    peers = (Path(prefix, "lib/robot_localization", _PEER) for prefix in prefixes if prefix)
    peer = next(filter(Path.is_file, peers), None)
    return ({_PEER: ([str(peer)], {})} if peer and config == "rover" else {}) | {
        "fusion_node": (_OURS, {}),
        "with Humble's executor": (_OURS, {"IWAKF_EXECUTOR": "single_threaded"}),
    }


def _start(config: str, changes: dict, stack: ExitStack) -> dict[str, subprocess.Popen]:
    """Start the nodes on one parameter file. Node k publishes on output{k}."""
    given = parameter_files.sections(parameter_files.shipped(f"{config}.yaml"))["/**/fusion_node"]
    given |= {"frequency": 30.0, "sensor_timeout": 1 / 30, "qos.reliability": "best_effort"}
    given = {name: value for name, value in (given | changes).items() if value != ""}
    file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "parameters.yaml")
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    processes = {}
    for k, (name, (command, environment)) in enumerate(_nodes(config).items()):
        words = f"--log-level error -r __node:=node{k} -r odometry/filtered:=output{k}".split()
        command = [*command, "--ros-args", "--params-file", str(file), *words]
        processes[name] = stack.enter_context(
            subprocess.Popen(command, env=os.environ | environment)
        )
        stack.callback(processes[name].kill)
    return processes


def _waits(heard: list[tuple[int, int]]) -> np.ndarray:
    """Return for instants throughout a run the seconds until an estimate covered them."""
    arrivals, stamps = np.array(heard).T
    stamps = np.maximum.accumulate(stamps)
    instants = np.linspace(arrivals[0] + 3e9, stamps[-1] - 2e9, 2000)
    return np.maximum(arrivals[np.searchsorted(stamps, instants)] - instants, 0) / 1e9


def measure(label: str, config: str, robot: Robot, age: float, changes: dict) -> list[list[object]]:
    """Return a row for each node."""
    node, executor = rclpy.create_node("driver"), make_executor()
    executor.add_node(node)
    sensors = [
        node.create_publisher(message_class(KINDS[kind].type_name), topic, 10)
        for kind, topic in robot.inputs
    ]
    moments = deque(islice(robot.drive(0, 0), SECONDS * robot.imu_hz))

    def publish_due() -> None:
        while moments and start + moments[0].stamp <= time.time_ns() - age * 1e9:
            for index, measured in moments.popleft().said:
                measured = measured._replace(stamp=start + measured.stamp)
                sensors[index].publish(message_of(WRITER, robot.inputs[index][0], measured))

    def note(heard: list[tuple[int, int]], message: Odometry) -> None:
        heard.append((time.time_ns(), stamp_of(message)))

    with ExitStack() as stack:
        processes = _start(config, changes, stack)
        outputs: dict[str, list[tuple[int, int]]] = {name: [] for name in processes}
        for k, heard in enumerate(outputs.values()):
            node.create_subscription(Odometry, f"output{k}", partial(note, heard), DEEP)
        while sensors[0].get_subscription_count() < len(processes):
            executor.spin_until_future_complete(Future(), timeout_sec=0.5)
        before = {name: cpu_seconds(process.pid) for name, process in processes.items()}
        start = time.time_ns()
        node.create_timer(1 / robot.imu_hz, publish_due)
        executor.spin_until_future_complete(Future(), timeout_sec=SECONDS)
        used = {name: cpu_seconds(p.pid) - before[name] for name, p in processes.items()}
    executor.shutdown()
    node.destroy_node()
    return [
        [
            label,
            name,
            f"{used[name] / SECONDS:.1%}",
            f"{used[name] / used[_PEER]:.1f}" if _PEER in used else "not run",
            f"{len(heard) / SECONDS:.1f}",
            *(f"{1e3 * wait:.0f}" for wait in np.percentile(_waits(heard), [50, 99])),
        ]
        for name, heard in outputs.items()
    ]


def main() -> None:
    """Print the table."""
    domain = str(1 + os.getpid() % 100)
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=domain)
    rclpy.init()
    rows = [row for label, run in RUNS.items() for row in measure(label, *run)]
    heading = ["Robot", "Node", "Share of a core", "Over ekf_node", "Estimates a second"]
    common.table([*heading, "Median wait, ms", "99%, ms"], rows)


if __name__ == "__main__":
    main()
