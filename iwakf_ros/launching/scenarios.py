"""The simulated scenarios, with their estimators."""

from typing import Any

from iwakf_ros.launching.parts import (
    NAMESPACE,
    describe,
    end,
    end_after_a_pause,
    end_on_failure,
    node_of,
    within,
)
from iwakf_ros.launching.recording import OUTPUTS, RECORD, recorder
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.settings import FREQUENT_DIAGNOSTICS, NO_FAULT, ROBOTS, SIMULATOR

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
            node_of("iwakf_node", namespace, [str(config)]),
            node_of(
                "evaluator_node",
                namespace,
                [str(config), run],
                end_after_a_pause if record else end,
            ),
            node_of("simulator_node", namespace, [str(config), run, listeners], end_on_failure),
        ]
        if record:
            topics = ("measurement", "ground_truth", *OUTPUTS)
            actions += recorder(record, [within(namespace, topic) for topic in topics])
        return actions

    return describe(
        start,
        *((key, str(defaults[key]), SIMULATOR.parameters[key].help) for key in _SCENARIO_ARGUMENTS),
        NAMESPACE,
        RECORD,
    )


def rover() -> Any:
    """Return the rover and the fusion node of config/rover.yaml."""
    return _robot("rover")


def drone() -> Any:
    """Return the drone and the fusion node of config/drone.yaml."""
    return _robot("drone")


def _robot(name: str) -> Any:
    config = parameter_files.shipped(f"{name}.yaml")
    schema = ROBOTS[name]
    defaults = schema.parse(parameter_files.find(config, schema, f"{name}_node").values)

    def start(given: dict[str, str]) -> list[Any]:
        run = {key: parameter.parse(given[key]) for key, parameter in schema.parameters.items()}
        reporting = [] if run["fault"] == NO_FAULT else [FREQUENT_DIAGNOSTICS]
        return [
            node_of("fusion_node", given["namespace"], [str(config), *reporting]),
            node_of(f"{name}_node", given["namespace"], [str(config), run]),
        ]

    arguments = ((key, str(defaults[key]), p.help) for key, p in schema.parameters.items())
    return describe(start, *arguments, NAMESPACE)
