"""What the nodes share: parameters from a schema, QoS, timers and message classes."""

import sys
import time
from array import array
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile

from iwakf_ros.messages.writer import MessageWriter
from iwakf_ros.nodes import arguments
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import Schema, belongs_to_ros
from iwakf_ros.parameters.settings import Settings

# Scenario topics keep whole runs, so that nothing is lost faster than real time.
DEEP = QoSProfile(depth=50_000)


@cache
def message_class(type_name: str) -> Any:
    """Return the class of "package/msg/Name"."""
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


WRITER = MessageWriter(lambda type_name: message_class(type_name)(), partial(array, "d"))


def steady_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """Return a timer that runs even while simulated time does not."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def now(clock: Any) -> int:
    """Return the receive time. Simulated time that has not begun would be the same for all."""
    return int((clock.ros_time_is_active and clock.now().nanoseconds) or time.time_ns())


def overrides(node: Any) -> dict[str, Any]:
    """Return what a node was given, before `declare`."""
    return {name: item.value for name, item in node.get_parameters_by_prefix("").items()}


def declare(
    node: Any, schema_for: Callable[[dict[str, Any]], Schema], *, read_only: bool
) -> tuple[Schema, Settings]:
    """Check and declare the parameters of a node that has declared its overrides."""
    given = overrides(node)
    schema = schema_for(given)
    settings = schema.parse(schema.own(given))
    for warning in schema.typos(given) + _unused_files(node.get_fully_qualified_name()):
        node.get_logger().warning(warning)
    for name in given:
        if not belongs_to_ros(name):
            node.undeclare_parameter(name)
    for name, parameter in schema.parameters.items():
        value = settings[name]
        if isinstance(value, tuple):
            # An empty list has no ROS type, and an unset parameter cannot be loaded again.
            value = value[0] if len(value) == 1 and parameter.default != () else list(value) or ""
        descriptor = ParameterDescriptor(
            description=parameter.help,
            additional_constraints=parameter.allowed,
            dynamic_typing=True,
            read_only=read_only,
        )
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    return schema, settings


def _unused_files(node: str) -> list[str]:
    found = {path: parameter_files.sections(path) for path in arguments.files(sys.argv)}
    return [
        parameter_files.unmatched(path, sections, node)
        for path, sections in found.items()
        if not any(parameter_files.matches(pattern, node) for pattern in sections)
    ]
