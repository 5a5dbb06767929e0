"""trajectory.csv, and paths as TUM files."""

import math
from contextlib import ExitStack
from pathlib import Path

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.recordings.drive import Stream
from iwakf_ros.replay.fusing.scoring import poses_of

_HEADER = "time,x,y,yaw,vx,wz,var_x,var_y,cov_xy,vy,var_yaw,z,qx,qy,qz,qw,vz,var_z\n"
_TIME = "%s%d.%09d"
_LINE, _TUM = _TIME + ",%.12g" * 17 + "\n", _TIME + " %.12g" * 7 + "\n"


class TrajectoryWriter:
    """Open for as long as `stack` is."""

    def __init__(self, path: Path, tum: bool, stack: ExitStack) -> None:
        paths = (path, path.with_suffix(".tum"))[: 1 + tum]
        self._table, *self._tum = (
            stack.enter_context(name.open("w", encoding="utf-8", newline="")) for name in paths
        )
        self._table.write(_HEADER)

    def add_pose(self, pose: Pose) -> None:
        """Write one row."""
        (x, y, z), turn = pose.transform
        time, entry = _time(pose.stamp), pose.covariance.item
        vx, vy, vz, _, _, wz = pose.twist
        plane = x, y, rotation.to_angles(turn)[2], vx, wz, entry(0, 0), entry(1, 1), entry(0, 1)
        self._table.write(_LINE % (*time, *plane, vy, entry(5, 5), z, *turn, vz, entry(2, 2)))
        for file in self._tum:
            file.write(_TUM % (*time, x, y, z, *turn))


def write_tum(path: Path, stream: Stream, datum: Datum | None) -> None:
    """Write a stream's poses as recorded, with zeros for what it lacks. Fixes go into the map."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for stamp, values in poses_of(stream, datum):
            x, y, z, *angles = (0.0 if math.isnan(value) else value for value in values)
            file.write(_TUM % (*_time(stamp), x, y, z, *rotation.from_angles(*angles)))


def _time(stamp: int) -> tuple[str, int, int]:
    return "-" * (stamp < 0), *divmod(abs(stamp), 10**9)
