"""The estimator on a bag that is played live."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from launch.actions import (
    ExecuteProcess,
)

from iwakf_ros.launching.parts import (
    NAMESPACE,
    PARAMS_FILE,
    configured,
    describe,
    end,
    end_on_failure,
    values_of,
    within,
)
from iwakf_ros.launching.recording import LATCHED, OUTPUTS, RECORD, qos_file, recorder
from iwakf_ros.messages.topics import choose_topic
from iwakf_ros.parameters.schema import InputError, Parameter
from iwakf_ros.parameters.settings import CONTROL_TYPES, ESTIMATOR, MESSAGE_TYPES

_CLOCK_HZ, _FASTEST_CLOCK_HZ = 200.0, 1000.0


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
        settings, inputs = ESTIMATOR.parse(values_of(given)), [topic]
        # The publisher's history covers the moment in which only one side knows of the other.
        lossless = {"use_sim_time": True, "measurement.type": kind.rpartition("/")[2]}
        lossless |= {f"qos.{name}": value for name, value in LATCHED.items() if name != "history"}
        lossless["diagnostics.period"] = min(settings["diagnostics.period"], 0.5)
        remappings = [("measurement", topic)]
        if given["control"] or settings["control.type"] != "none":
            wanted = given["control"] or within(namespace, "control")
            control, control_kind = choose_topic(
                str(bag), counts, wanted, CONTROL_TYPES, "control:="
            )
            lossless["control.type"] = control_kind.rpartition("/")[2]
            remappings.append(("control", control))
            inputs.append(control)
        types = tuple(kind for _, kind in counts)
        names = given["topics"].replace(",", " ").split()
        others = [choose_topic(str(bag), counts, name, types, "topics:=")[0] for name in names]
        outputs = [within(namespace, name) for name in OUTPUTS]

        speed = Parameter("speed", 1.0, "", 0, above=True).parse(given["speed"])
        name = f"iwakf_player_{os.getpid()}"
        overrides, cleanup = qos_file(dict.fromkeys(inputs, LATCHED))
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
            configured("iwakf_node", ESTIMATOR, given, lossless, remappings),
            ExecuteProcess(cmd=command, name="player", output="screen", on_exit=end_on_failure),
            ExecuteProcess(cmd=conductor, name="conductor", output="screen", on_exit=end),
            *(recorder(given["record"], outputs) if given["record"] else ()),
        ]

    return describe(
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
        PARAMS_FILE,
        NAMESPACE,
        RECORD,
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
