"""The launch descriptions. The files in launch/ only call these."""

import re
import tempfile
from pathlib import Path
from typing import Any

import yaml
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessIO, OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from iwakf_ros import parameter_files
from iwakf_ros.schema import Parameter
from iwakf_ros.settings import ESTIMATOR, SIMULATOR

_NAMESPACE = "namespace", "", "Namespace of the nodes and their topics."
_PARAMS_FILE = "params_file", "", "ROS parameter file for iwakf_node. Empty uses the defaults."
_SCENARIO_ARGUMENTS = ("seed", "duration", "speed")


def scenario(name: str) -> Any:
    """Return the simulator, estimator and evaluator of config/NAME.yaml."""
    config = parameter_files.shipped(f"{name}.yaml")
    defaults = SIMULATOR.parse(parameter_files.find(config, SIMULATOR, "simulator_node").values)

    def start(given: dict[str, str]) -> list[Any]:
        namespace, record = given["namespace"], given["record"]
        run = {key: SIMULATOR.parameters[key].parse(given[key]) for key in _SCENARIO_ARGUMENTS}
        listeners = {"wait_for_subscribers": defaults["wait_for_subscribers"] + bool(record)}
        actions = [
            _node("iwakf_node", namespace, [str(config)]),
            _node("evaluator_node", namespace, [str(config), run]),
            _node("simulator_node", namespace, [str(config), run, listeners], may_finish=True),
        ]
        if record:
            prefix = re.escape(f"/{namespace.strip('/')}".rstrip("/"))
            topics = (
                f"^({prefix}/(measurement|estimate|ground_truth|iwakf_node/[a-z]+)|/diagnostics)$"
            )
            command = ["ros2", "bag", "record", f"--output={record}", "--regex", topics]
            actions.append(ExecuteProcess(cmd=command, output="screen", on_exit=_end))
        return actions

    return _describe(
        start,
        *((key, str(defaults[key]), SIMULATOR.parameters[key].help) for key in _SCENARIO_ARGUMENTS),
        _NAMESPACE,
        ("record", "", "A new folder to record the run into with `ros2 bag record`."),
    )


def estimator() -> Any:
    """Return the estimator alone, on a user's topic."""

    def start(given: dict[str, str]) -> list[Any]:
        clock = Parameter("use_sim_time", False, "")
        chosen = {clock.name: clock.parse(given[clock.name])} if given[clock.name] else {}
        return [_estimator(given, chosen)]

    return _describe(
        start,
        ("topic", "measurement", "The topic to filter."),
        _PARAMS_FILE,
        _NAMESPACE,
        ("use_sim_time", "", "true takes the time from /clock. Empty leaves it to the file."),
    )


def replay() -> Any:
    """Return the estimator, and a bag player that starts once the estimator listens."""

    def start(given: dict[str, str]) -> list[Any]:
        bag = Path(given["bag"]).expanduser().resolve()
        if not bag.exists():
            raise FileNotFoundError(f"bag {bag} does not exist")
        topic = given["topic"] = "/" + given["topic"].lstrip("/")
        # The player repeats the recorded QoS, and a best-effort one would never be matched.
        folder = tempfile.TemporaryDirectory()
        overrides = Path(folder.name, "qos.yaml")
        profile = {"reliability": "reliable", "history": "keep_last", "depth": 1000}
        overrides.write_text(yaml.safe_dump({topic: profile}))
        player = ExecuteProcess(
            cmd=[
                *("ros2", "bag", "play", str(bag), "--clock", "100", "--rate", given["speed"]),
                # The delay lets the node discover the player's publisher and its type.
                *("--delay", "2", "--wait-for-all-acked", "10000", "--disable-keyboard-controls"),
                *("--qos-profile-overrides-path", str(overrides), "--topics", topic),
            ],
            output="screen",
            on_exit=_end_after_a_pause,
        )
        lossless = {"use_sim_time": True, "qos.reliability": "reliable", "qos.depth": 50_000}
        node, waiting = _estimator(given, lossless), [player]

        def play_when_ready(event: Any) -> Any:
            return [waiting.pop()] if waiting and b"Ready: listening" in event.text else None

        ready = OnProcessIO(
            target_action=node, on_stdout=play_when_ready, on_stderr=play_when_ready
        )
        cleanup = OnShutdown(on_shutdown=lambda *_: folder.cleanup())
        return [RegisterEventHandler(ready), RegisterEventHandler(cleanup), node]

    return _describe(
        start,
        ("bag", None, "The bag to play."),
        ("topic", "/measurement", "The bag's topic to filter."),
        ("speed", "1.0", "Playback rate."),
        _PARAMS_FILE,
        _NAMESPACE,
    )


def _describe(start: Any, *arguments: tuple[str, str | None, str]) -> Any:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    begin = OpaqueFunction(function=lambda context: start(dict(context.launch_configurations)))
    return LaunchDescription([*declared, begin])


def _estimator(given: dict[str, str], overrides: dict[str, Any]) -> Any:
    values = {}
    if given["params_file"]:
        # Read here, so that a file applies in any namespace and a missing one is an error.
        values = parameter_files.find(
            Path(given["params_file"]).expanduser(), ESTIMATOR, "iwakf_node"
        ).values
    parsed = ESTIMATOR.parse(values)
    values = {name: parsed.get(name, value) for name, value in values.items()} | overrides
    # Wrapped, or launch would read a joint named "1" as a number.
    wrapped = {name: _literal(value) for name, value in values.items() if value != ()}
    remappings = [("measurement", given["topic"])]
    return _node("iwakf_node", given["namespace"], [wrapped], remappings=remappings)


def _literal(value: Any) -> Any:
    return ParameterValue(list(value) if isinstance(value, tuple) else value)


def _node(
    name: str, namespace: str, parameters: list[Any], may_finish: bool = False, **more: Any
) -> Any:
    def on_exit(event: Any, context: Any) -> Any:
        return None if may_finish and event.returncode == 0 else _end(event, context)

    return Node(
        package="iwakf_ros",
        executable=name,
        name=name,
        namespace=namespace or None,
        parameters=parameters,
        output="screen",
        on_exit=on_exit,
        **more,
    )


def _end(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:
        # Raising is the only way to make `ros2 launch` itself exit with a failure.
        raise RuntimeError(f"{event.process_name} failed with exit code {event.returncode}")
    return [Shutdown(reason="the run has ended")]


def _end_after_a_pause(event: Any, context: Any) -> Any:
    """Let the node finish what the player sent last."""
    actions = _end(event, context)
    return actions and [TimerAction(period=2.0, actions=actions)]
