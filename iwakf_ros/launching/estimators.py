"""The estimating nodes alone, on a user's parameter file."""

from pathlib import Path
from typing import Any

from iwakf_ros.launching.parts import NAMESPACE, PARAMS_FILE, USE_SIM_TIME, configured, describe
from iwakf_ros.localization.settings import schema_for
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
    """Return the fusion node, on a user's parameter file."""

    def start(given: dict[str, str]) -> list[Any]:
        sections = parameter_files.sections(Path(given["params_file"]).expanduser()).values()
        schema = schema_for(
            {name: value for section in sections for name, value in section.items()}
        )
        return [configured("fusion_node", schema, given, _clock(given), [])]

    params_file = "params_file", None, "The parameter file, as written for robot_localization."
    return describe(start, params_file, NAMESPACE, USE_SIM_TIME)


def _clock(given: dict[str, str]) -> dict[str, Any]:
    clock = Parameter("use_sim_time", False, "")
    return {clock.name: clock.parse(given[clock.name])} if given[clock.name] else {}
