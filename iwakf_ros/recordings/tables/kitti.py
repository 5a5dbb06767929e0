"""KITTI's poses: twelve numbers a line, with the times in a file beside them."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from iwakf_ros.geometry import rotation
from iwakf_ros.localization.contents import Measured
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Message, Stream

# Its axes are a camera's: right, down and forward.
_TO_ROBOT = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


def streams(path: Path) -> list[Stream]:
    """Return the file's stream, if it is such a file."""
    with path.open("rb") as file:
        try:
            turn = _matrix(file.readline(1000))[:, :3]
        except ValueError:
            return []
    if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-3):
        return []
    if not (times := path.with_name("times.txt")).is_file():
        raise InputError(f"{path} holds KITTI poses, whose times must be in times.txt beside it")
    return [Stream(path.stem, "path", partial(_poses, path, times))]


def _matrix(line: bytes) -> np.ndarray:
    return np.array([float(word) for word in line.split()]).reshape(3, 4)


def _poses(path: Path, times: Path, events: Counter[str]) -> Iterator[Message]:
    with path.open("rb") as lines, times.open("rb") as stamps:
        for number, (line, time) in enumerate(zip(lines, stamps, strict=False), start=1):
            try:
                stamp, pose = round(float(time) * 1e9), _TO_ROBOT @ _matrix(line)
                turn = Rotation.from_matrix(pose[:, :3] @ _TO_ROBOT.T).as_quat()
            except (ValueError, OverflowError):
                raise InputError(f"{path} or {times}, line {number}: no pose or time") from None
            yield Measured(stamp, tuple(pose[:, 3].tolist()), rotation.to_angles(turn)), None
