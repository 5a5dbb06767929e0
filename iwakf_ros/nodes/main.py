"""The node executables. Nothing slow is imported until signals are handled."""

import os
import signal
import sys
import threading
from importlib import import_module
from importlib.util import find_spec

from iwakf_ros.terminal import escape_unprintable

NO_ROS = (
    "rclpy is not installed. Source a ROS 2 installation or, on Linux x86-64, install this "
    "package with its `ros` extra. The library, `iwakf replay`, `iwakf fuse`, "
    "`iwakf simulate` and `iwakf compare` work without it."
)


def simulator_node() -> int:
    """Run the simulator."""
    return _run("simulator", "SimulatorNode")


def iwakf_node() -> int:
    """Run the estimator."""
    return _run("estimator", "EstimatorNode")


def evaluator_node() -> int:
    """Run the evaluator."""
    return _run("evaluator", "EvaluatorNode")


def fusion_node() -> int:
    """Run the fusion filter."""
    return _run("fusion", "FusionNode")


def rover_node() -> int:
    """Run the simulated rover."""
    return _run("robot", "RoverNode")


def drone_node() -> int:
    """Run the simulated drone."""
    return _run("robot", "DroneNode")


def conductor_node() -> int:
    """Run the helper of replay.launch.py."""
    return _run("conductor", "ConductorNode")


def _run(module: str, name: str) -> int:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    # The matrices are tiny, so more threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    escape_unprintable()
    if find_spec("rclpy") is None:
        print(f"{module}: {NO_ROS}", file=sys.stderr)
        return 2
    from iwakf_ros.nodes.runner import run

    code = run(getattr(import_module(f"iwakf_ros.nodes.{module}"), name), stop)
    # Python restores the default handlers as it exits, and launch repeats a terminal's Ctrl-C.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    return code
