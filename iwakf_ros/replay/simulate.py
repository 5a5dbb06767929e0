"""A scenario as a bag."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import Settings
from iwakf_ros.recordings.bags.writer import WRITER, BagWriter
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.faults import FAULTS, inject
from iwakf_ros.scenarios.robot import Robot, message_of, truth_of
from iwakf_ros.scenarios.rover import Rover
from iwakf_ros.scenarios.scenario import JOINT, Scenario, sample_count

# A stamp of zero would mean that there is none.
_START = 10**9


def check_finite(settings: Settings) -> None:
    """Refuse a run without end."""
    if not settings["duration"]:
        raise InputError("parameter duration is 0.0, but must be above 0 to write a file")


def write(settings: Settings, path: Path, storage: str = "mcap") -> int:
    """Write what the simulator would publish, and return the number of samples."""
    samples = Scenario.from_settings(settings).samples(settings["seed"])
    count, step = sample_count(settings), round(settings["sample_period"] * 1e9)
    with _new_bag(settings, path, storage) as bag:
        for k, (measured, (angle, rate)) in zip(range(count), samples, strict=False):
            time = _START + k * step
            bag.write("/ground_truth", time, WRITER.joint_state(time, [JOINT], [angle], [rate]))
            bag.write("/measurement", time, WRITER.joint_state(time, [JOINT], [measured]))
    return count


def write_robot(name: str, settings: Settings, path: Path, storage: str = "mcap") -> int:
    """Write what the rover or the drone would publish, and return the number of samples."""
    robot: Robot = Rover() if name == "rover" else Drone()
    count = max(1, round(settings["duration"] * robot.imu_hz))
    moments = robot.drive(settings["seed"], _START)
    if fault := FAULTS.get(settings["fault"]):
        moments = inject(fault, moments, _START)
    with _new_bag(settings, path, storage) as bag:
        for moment in islice(moments, count):
            bag.write("/ground_truth", moment.stamp, truth_of(WRITER, moment))
            for index, measured in moment.said:
                kind, topic = robot.inputs[index]
                bag.write(f"/{topic}", moment.stamp, message_of(WRITER, kind, measured))
    return count


@contextmanager
def _new_bag(settings: Settings, path: Path, storage: str) -> Iterator[BagWriter]:
    check_finite(settings)
    if path.exists():
        raise InputError(f"{path} exists. Remove it, or choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as folder:
        draft = Path(folder, path.name)
        with BagWriter(draft, storage) as bag:
            yield bag
        draft.rename(path)
