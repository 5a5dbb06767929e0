"""trajectory.csv, and the same path as a TUM file."""

from contextlib import ExitStack
from pathlib import Path

from iwakf_ros.fusion.readings import Pose
from iwakf_ros.geometry import rotation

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

    def add(self, pose: Pose) -> None:
        """Write one row."""
        (x, y, z), turn = pose.transform
        time, entry = (
            ("-" * (pose.stamp < 0), *divmod(abs(pose.stamp), 10**9)),
            pose.covariance.item,
        )
        vx, vy, vz, _, _, wz = pose.twist
        plane = x, y, rotation.to_angles(turn)[2], vx, wz, entry(0, 0), entry(1, 1), entry(0, 1)
        self._table.write(_LINE % (*time, *plane, vy, entry(5, 5), z, *turn, vz, entry(2, 2)))
        for file in self._tum:
            file.write(_TUM % (*time, x, y, z, *turn))
