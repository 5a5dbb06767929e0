"""The launch descriptions. The files in launch/ only call these."""

import json
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnShutdown
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from iwakf_ros import parameter_files
from iwakf_ros.localization.settings import schema_for
from iwakf_ros.messages.layouts import MESSAGE_TYPES
from iwakf_ros.messages.topics import choose_topic
from iwakf_ros.messages.writer import PER_SAMPLE, PERIODIC
from iwakf_ros.schema import InputError, Parameter, Schema, belongs_to_ros
from iwakf_ros.settings import CONTROL_TYPES, ESTIMATOR, ROVER, SIMULATOR

_NAMESPACE = "namespace", "", "Namespace of the nodes and their topics."
_PARAMS_FILE = "params_file", "", "ROS parameter file for iwakf_node. Empty uses the defaults."
_USE_SIM_TIME = "use_sim_time", "", "true takes the time from /clock. Empty leaves it to the file."
_RECORD = "record", "", "A new folder to record the run into with `ros2 bag record`."
_OUTPUTS = (
    "estimate",
    "estimate/with_covariance",
    *(f"iwakf_node/{n}" for n in PER_SAMPLE | PERIODIC),
)
_DEEP = {"reliability": "reliable", "history": "keep_last", "depth": 50_000}
_LATCHED = _DEEP | {"durability": "transient_local"}
_CLOCK_HZ, _FASTEST_CLOCK_HZ = 200.0, 1000.0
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
            _node(
                "evaluator_node",
                namespace,
                [str(config), run],
                _end_after_a_pause if record else _end,
            ),
            _node("simulator_node", namespace, [str(config), run, listeners], _end_on_failure),
        ]
        if record:
            topics = ("measurement", "ground_truth", *_OUTPUTS)
            actions += _recorder(record, [_within(namespace, topic) for topic in topics])
        return actions

    return _describe(
        start,
        *((key, str(defaults[key]), SIMULATOR.parameters[key].help) for key in _SCENARIO_ARGUMENTS),
        _NAMESPACE,
        _RECORD,
    )


def rover() -> Any:
    """Return the rover and the fusion node of config/rover.yaml."""
    return _robot("rover")


def drone() -> Any:
    """Return the drone and the fusion node of config/drone.yaml."""
    return _robot("drone")


def _robot(name: str) -> Any:
    config = parameter_files.shipped(f"{name}.yaml")
    defaults = ROVER.parse(parameter_files.find(config, ROVER, f"{name}_node").values)

    def start(given: dict[str, str]) -> list[Any]:
        run = {key: parameter.parse(given[key]) for key, parameter in ROVER.parameters.items()}
        return [
            _node("fusion_node", given["namespace"], [str(config)]),
            _node(f"{name}_node", given["namespace"], [str(config), run]),
        ]

    arguments = ((key, str(defaults[key]), p.help) for key, p in ROVER.parameters.items())
    return _describe(start, *arguments, _NAMESPACE)


def estimator() -> Any:
    """Return the estimator alone, on a user's topic."""

    def start(given: dict[str, str]) -> list[Any]:
        return [
            _configured(
                "iwakf_node", ESTIMATOR, given, _clock(given), [("measurement", given["topic"])]
            )
        ]

    topic = "topic", "measurement", "The topic to filter."
    return _describe(start, topic, _PARAMS_FILE, _NAMESPACE, _USE_SIM_TIME)


def fusion() -> Any:
    """Return the fusion node, on a user's parameter file."""

    def start(given: dict[str, str]) -> list[Any]:
        sections = parameter_files.sections(Path(given["params_file"]).expanduser()).values()
        schema = schema_for(
            {name: value for section in sections for name, value in section.items()}
        )
        return [_configured("fusion_node", schema, given, _clock(given), [])]

    params_file = "params_file", None, "The parameter file, as written for robot_localization."
    return _describe(start, params_file, _NAMESPACE, _USE_SIM_TIME)


def _clock(given: dict[str, str]) -> dict[str, Any]:
    clock = Parameter("use_sim_time", False, "")
    return {clock.name: clock.parse(given[clock.name])} if given[clock.name] else {}


def replay() -> Any:
    """Return the estimator, and a bag player that starts once the estimator listens."""

    def start(given: dict[str, str]) -> list[Any]:
        bag = Path(given["bag"]).expanduser().resolve()
        if not bag.exists():
            raise FileNotFoundError(f"bag {bag} does not exist")
        counts, namespace = _topics_of(bag), given["namespace"]
        usual = next((name for name, _ in counts if name == "/measurement"), None)
        topic, kind = choose_topic(
            str(bag), counts, given["topic"] or usual, MESSAGE_TYPES, "topic:="
        )
        settings, inputs = ESTIMATOR.parse(_values(given)), [topic]
        # The publisher's history covers the moment in which only one side knows of the other.
        lossless = {"use_sim_time": True, "measurement.type": kind.rpartition("/")[2]}
        lossless |= {f"qos.{name}": value for name, value in _LATCHED.items() if name != "history"}
        lossless["diagnostics.period"] = min(settings["diagnostics.period"], 0.5)
        remappings = [("measurement", topic)]
        if given["control"] or settings["control.type"] != "none":
            wanted = given["control"] or _within(namespace, "control")
            control, control_kind = choose_topic(
                str(bag), counts, wanted, CONTROL_TYPES, "control:="
            )
            lossless["control.type"] = control_kind.rpartition("/")[2]
            remappings.append(("control", control))
            inputs.append(control)
        types = tuple(kind for _, kind in counts)
        names = given["topics"].replace(",", " ").split()
        others = [choose_topic(str(bag), counts, name, types, "topics:=")[0] for name in names]
        outputs = [_within(namespace, name) for name in _OUTPUTS]

        speed = Parameter("speed", 1.0, "", 0, above=True).parse(given["speed"])
        name = f"iwakf_player_{os.getpid()}"
        overrides, cleanup = _qos_file(dict.fromkeys(inputs, _LATCHED))
        command = [
            *("ros2", "bag", "play", str(bag), "--rate", str(speed), "--start-paused"),
            # The clock ticks in wall time, and should tick as often per played second at any speed.
            *("--clock", str(min(_CLOCK_HZ * speed, _FASTEST_CLOCK_HZ))),
            *("--wait-for-all-acked", "60000", "--disable-keyboard-controls", *overrides),
            *("--remap", f"__node:={name}", "--topics", *dict.fromkeys(inputs + others)),
        ]
        listened = inputs + outputs[:1] * bool(given["record"])
        plan = {
            "player": name,
            "topic": topic,
            "samples": counts[topic, kind],
            "listened": listened,
        }
        conductor = [sys.executable, "-m", "iwakf_ros.nodes", "conductor_node", "--ros-args"]
        conductor += ["-r", f"__ns:=/{namespace.strip('/')}"]
        conductor += [word for k, v in plan.items() for word in ("-p", f"{k}:={json.dumps(v)}")]
        return [
            cleanup,
            _configured("iwakf_node", ESTIMATOR, given, lossless, remappings),
            ExecuteProcess(cmd=command, name="player", output="screen", on_exit=_end_on_failure),
            ExecuteProcess(cmd=conductor, name="conductor", output="screen", on_exit=_end),
            *(_recorder(given["record"], outputs) if given["record"] else ()),
        ]

    return _describe(
        start,
        ("bag", None, "The bag to play."),
        (
            "topic",
            "",
            "The bag's topic to filter. Empty takes /measurement, or the only usable one.",
        ),
        ("control", "", "The bag's topic with the control input."),
        ("topics", "", "Further topics to play, separated by commas."),
        ("speed", "1.0", "Playback rate."),
        _PARAMS_FILE,
        _NAMESPACE,
        _RECORD,
    )


def _topics_of(bag: Path) -> dict[tuple[str, str], int]:
    from rosbag2_py import Info

    try:
        listed = Info().read_metadata(str(bag), "").topics_with_message_count
    except RuntimeError as error:
        raise InputError(
            f"rosbag2 cannot open {bag}: {error}. `iwakf replay` also reads damaged bags"
        ) from None
    return {(i.topic_metadata.name, i.topic_metadata.type): i.message_count for i in listed}


def _within(namespace: str, topic: str) -> str:
    return "/" + "/".join(filter(None, (namespace.strip("/"), topic)))


def _qos_file(profiles: dict[str, dict[str, Any]]) -> tuple[list[str], Any]:
    """Return rosbag2's flag for these profiles, and the action that removes their file."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name, "qos.yaml")
    path.write_text(json.dumps(profiles))
    cleanup = RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup()))
    return ["--qos-profile-overrides-path", str(path)], cleanup


def _recorder(folder: str, topics: list[str]) -> list[Any]:
    # Its own queues hold ten messages, which a run faster than real time overflows.
    overrides, cleanup = _qos_file(dict.fromkeys(topics, _DEEP))
    pattern = f"^({'|'.join(map(re.escape, [*topics, '/diagnostics']))})$"
    command = ["ros2", "bag", "record", f"--output={folder}", *overrides, "--regex", pattern]
    return [cleanup, ExecuteProcess(cmd=command, name="recorder", output="screen", on_exit=_end)]


def _describe(start: Any, *arguments: tuple[str, str | None, str]) -> Any:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    begin = OpaqueFunction(function=lambda context: start(dict(context.launch_configurations)))
    return LaunchDescription([*declared, begin])


def _values(
    given: dict[str, str], schema: Schema = ESTIMATOR, name: str = "iwakf_node"
) -> dict[str, Any]:
    """Read the file here, so that it applies in any namespace and a missing one is an error."""
    if not given["params_file"]:
        return {}
    path, node = Path(given["params_file"]).expanduser(), _within(given["namespace"], name)
    named = any(
        parameter_files.matches(p, node) and p != "/**" for p in parameter_files.sections(path)
    )
    found = parameter_files.find(path, schema, name, node if named else None)
    for note in found.notes:
        get_logger("iwakf_ros").warning(note)
    return found.values


def _configured(
    name: str,
    schema: Schema,
    given: dict[str, str],
    overrides: dict[str, Any],
    remappings: list[Any],
) -> Any:
    values = _values(given, schema, name)
    parsed = schema.parse(values)
    # Of what has no effect, the node needs only the name.
    values = {key: parsed.get(key, v if belongs_to_ros(key) else "") for key, v in values.items()}
    # Wrapped, or launch would read a joint named "1" as a number.
    wrapped = {key: _literal(value) for key, value in (values | overrides).items() if value != ()}
    return _node(name, given["namespace"], [wrapped], remappings=remappings)


def _literal(value: Any) -> Any:
    return ParameterValue(list(value) if isinstance(value, tuple) else value)


def _node(
    name: str, namespace: str, parameters: list[Any], on_exit: Any = None, **more: Any
) -> Any:
    return Node(
        package="iwakf_ros",
        executable=name,
        name=name,
        namespace=namespace or None,
        parameters=parameters,
        output="screen",
        on_exit=on_exit or _end,
        **more,
    )


def _end(event: Any, context: Any) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:
        # Raising is the only way to make `ros2 launch` itself exit with a failure.
        raise RuntimeError(f"{event.process_name} failed with exit code {event.returncode}")
    return [Shutdown(reason="the run has ended")]


def _end_on_failure(event: Any, context: Any) -> Any:
    return _end(event, context) if event.returncode else None


def _end_after_a_pause(event: Any, context: Any) -> Any:
    """Let the recorder write what was published last."""
    actions = _end(event, context)
    return actions and [TimerAction(period=2.0, actions=actions)]
