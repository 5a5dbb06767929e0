"""Start a node, spin it and stop it cleanly."""

import gc
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from iwakf_ros.nodes.arguments import readable_by_rcl
from iwakf_ros.parameters.schema import InputError


def make_executor() -> Any:
    """Return the events executor, which halves rclpy's cost per message, where it exists."""
    if os.environ.get("IWAKF_EXECUTOR") != "single_threaded":
        try:
            from rclpy.experimental import EventsExecutor

            return EventsExecutor()
        except ImportError:
            pass
    return SingleThreadedExecutor()


def run(build: Callable[[threading.Event], Any], stop: threading.Event) -> int:
    """Spin `build(stop)` until `stop` is set, and return the exit code of its `finish()`."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            arguments = readable_by_rcl(sys.argv, Path(folder))
            try:
                rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
            except RuntimeError as error:
                raise InputError(f"ROS refused the arguments: {error}") from None
        node = build(stop)
    except InputError as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        rclpy.try_shutdown()
        return 2

    executor = make_executor()
    executor.add_node(node)
    # A full collection of all that was imported would stall a callback for tens of milliseconds.
    gc.freeze()
    try:
        while not stop.is_set():
            # With a timeout, since without one this events executor never dispatches anything.
            executor.spin_until_future_complete(Future(), timeout_sec=0.25)
    finally:
        code: int = node.finish()
        executor.remove_node(node)
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()
    return code
