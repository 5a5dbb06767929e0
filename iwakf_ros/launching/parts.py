"""What the launch descriptions are made of."""

from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import Schema, belongs_to_ros
from iwakf_ros.parameters.settings import ESTIMATOR

NAMESPACE = "namespace", "", "Namespace of the nodes and their topics."
PARAMS_FILE = "params_file", "", "ROS parameter file for iwakf_node. Empty uses the defaults."
_ADVICE = "Choose one with the argument namespace, or name its section after the executable"
USE_SIM_TIME = "use_sim_time", "", "true takes the time from /clock. Empty leaves it to the file."


def within(namespace: str, topic: str) -> str:
    """Return a name's full form in a namespace."""
    return "/" + "/".join(filter(None, (namespace.strip("/"), topic)))


def describe(start: Any, *arguments: tuple[str, str | None, str]) -> Any:
    """Return a description that calls `start` with its arguments: name, default and help."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    begin = OpaqueFunction(function=lambda context: start(dict(context.launch_configurations)))
    return LaunchDescription([*declared, begin])


def values_of(
    given: dict[str, str], schema: Schema = ESTIMATOR, name: str = "iwakf_node"
) -> dict[str, Any]:
    """Read the file here, so that it applies in any namespace and a missing one is an error."""
    if not given["params_file"]:
        return {}
    path, node = Path(given["params_file"]).expanduser(), within(given["namespace"], name)
    named = any(
        parameter_files.matches(p, node) and p != "/**" for p in parameter_files.sections(path)
    )
    found = parameter_files.find(path, schema, name, node if named else None, _ADVICE)
    for note in found.notes:
        get_logger("iwakf_ros").warning(note)
    return found.values


def configured(
    name: str,
    schema: Schema,
    given: dict[str, str],
    overrides: dict[str, Any],
    remappings: list[Any],
) -> Any:
    """Return a node with the user's parameter file."""
    return with_values(
        name,
        schema,
        values_of(given, schema, name) | overrides,
        given["namespace"],
        remappings=remappings,
    )


def with_values(
    executable: str, schema: Schema, values: dict[str, Any], namespace: str, **more: Any
) -> Any:
    """Return a node with these parameters, once they have been checked."""
    parsed = schema.parse(values)
    # Of what has no effect, the node needs only the name.
    values = {key: parsed.get(key, v if belongs_to_ros(key) else "") for key, v in values.items()}
    # Wrapped, or launch would read a joint named "1" as a number.
    wrapped = {key: _literal(value) for key, value in values.items() if value != ()}
    return node_of(executable, namespace, [wrapped], **more)


def _literal(value: Any) -> Any:
    return ParameterValue(list(value) if isinstance(value, tuple) else value)


def node_of(
    executable: str,
    namespace: str,
    parameters: list[Any],
    on_exit: Any = None,
    name: str = "",
    **more: Any,
) -> Any:
    """Return a node whose end ends the launch."""
    return Node(
        package="iwakf_ros",
        executable=executable,
        name=name or executable,
        namespace=namespace or None,
        parameters=parameters,
        output="screen",
        on_exit=on_exit or end,
        **more,
    )


def end(event: Any, context: Any) -> Any:
    """Shut down, with a failure if the process failed."""
    if context.is_shutdown:
        return None
    if event.returncode:
        # Raising is the only way to make `ros2 launch` itself exit with a failure.
        raise RuntimeError(f"{event.process_name} failed with exit code {event.returncode}")
    return [Shutdown(reason="the run has ended")]


def end_on_failure(event: Any, context: Any) -> Any:
    """Shut down only if the process failed."""
    return end(event, context) if event.returncode else None


def end_after_a_pause(event: Any, context: Any) -> Any:
    """Let the recorder write what was published last."""
    actions = end(event, context)
    return actions and [TimerAction(period=2.0, actions=actions)]
