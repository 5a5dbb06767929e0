"""`iwakf demo`: a scenario's nodes as processes, without launch."""

import os
import subprocess
import sys
import time
from importlib.util import find_spec
from typing import Any

from iwakf_ros.nodes.main import NO_ROS
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import FREQUENT_DIAGNOSTICS, NO_FAULT, ROBOTS


def run(scenario: str, overrides: dict[str, Any]) -> int:
    """Run a scenario over DDS on this machine, and return the exit code."""
    if find_spec("rclpy") is None:
        raise InputError(NO_ROS)
    config = parameter_files.shipped(f"{scenario}.yaml")
    environment = {"ROS_DOMAIN_ID": str(1 + os.getpid() % 100), **os.environ}
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    common = ["--ros-args", "-r", f"__ns:=/demo_{os.getpid()}", "--log-level", "warn"]
    common += ["--params-file", str(config)]
    chosen = _arguments(overrides)

    # The run ends with the first of these.
    plan = [("evaluator_node", chosen), ("simulator_node", chosen), ("iwakf_node", [])]
    flow = "simulator_node -> iwakf_node -> evaluator_node"
    if scenario in ROBOTS:
        healthy = overrides.get("fault", NO_FAULT) == NO_FAULT
        reporting = [] if healthy else _arguments(FREQUENT_DIAGNOSTICS)
        plan = [(f"{scenario}_node", chosen), ("fusion_node", reporting)]
        flow = f"{scenario}_node -> fusion_node"
    print(f"Running {scenario}: {flow}", flush=True)
    nodes = []
    try:
        for name, extra in plan:
            command = [sys.executable, "-m", "iwakf_ros.nodes", name, *common, *extra]
            nodes.append(subprocess.Popen(command, env=environment))
        while nodes[0].poll() is None and not any(node.poll() for node in nodes):
            time.sleep(0.1)
    finally:
        for node in nodes:
            node.terminate()
        codes = [_reap(node) for node in nodes]
    return 1 if any(codes) else 0


def _arguments(parameters: dict[str, Any]) -> list[str]:
    return [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]


def _reap(node: "subprocess.Popen[bytes]") -> int:
    try:
        return node.wait(timeout=15)
    except subprocess.TimeoutExpired:
        node.kill()
        return node.wait()
