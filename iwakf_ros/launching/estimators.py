"""The estimating nodes alone, on a user's parameter file."""

from pathlib import Path
from typing import Any

from launch.logging import get_logger

from iwakf_ros.launching.parts import (
    NAMESPACE,
    PARAMS_FILE,
    USE_SIM_TIME,
    configured,
    describe,
    with_values,
)
from iwakf_ros.localization.settings import frame_names, schema_for, schema_for_sections
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import Parameter
from iwakf_ros.parameters.settings import ESTIMATOR


def estimator() -> Any:
    """Return the estimator alone, on a user's topic."""

    def start(given: dict[str, str]) -> list[Any]:
        return [
            configured(
                "iwakf_node", ESTIMATOR, given, _clock(given), [("measurement", given["topic"])]
            )
        ]

    topic = "topic", "measurement", "The topic to filter."
    return describe(start, topic, PARAMS_FILE, NAMESPACE, USE_SIM_TIME)


def fusion() -> Any:
    """Return a fusion node for each filter in a user's parameter file."""

    def start(given: dict[str, str]) -> list[Any]:
        path = Path(given["params_file"]).expanduser()
        sections = parameter_files.sections(path)
        schema = schema_for_sections(sections.values())
        names = list(parameter_files.candidates(sections, schema, "fusion_node"))
        # Filters of one namespace belong together. Those of several are different robots'.
        if len(names) == 1 or len({name.rpartition("/")[0] for name in names}) > 1:
            return [configured("fusion_node", schema, given, _clock(given), [])]
        filters = {name: parameter_files.find(path, schema, "fusion_node", name) for name in names}
        topics = _output_topics({name: found.values for name, found in filters.items()})
        nodes = []
        for name, (values, notes) in filters.items():
            for note in notes:
                get_logger("iwakf_ros").warning(note)
            nodes.append(
                with_values(
                    "fusion_node",
                    schema,
                    values | _clock(given),
                    given["namespace"],
                    name=name.rpartition("/")[2],
                    remappings=[("odometry/filtered", topics[name])],
                )
            )
        return nodes

    params_file = "params_file", None, "The parameter file, as written for robot_localization."
    return describe(start, params_file, NAMESPACE, USE_SIM_TIME)


def _output_topics(filters: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Name each filter's output as robot_localization's example does, or else after the node."""
    topics = {}
    for name, values in filters.items():
        frames = frame_names(schema_for(values).parse(values))
        topics[name] = "odometry/local" if frames.world == frames.odom else "odometry/global"
    if len(set(topics.values())) == len(topics):
        return topics
    return dict.fromkeys(filters, "~/odometry/filtered")


def _clock(given: dict[str, str]) -> dict[str, Any]:
    clock = Parameter("use_sim_time", False, "")
    return {clock.name: clock.parse(given[clock.name])} if given[clock.name] else {}
