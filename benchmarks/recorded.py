"""Real recordings, fused as `iwakf fuse` does with no parameters, and scored as their peers are."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from iwakf_ros.fusion.constants import CONSTANTS, Constants
from iwakf_ros.fusion.readings import Pose
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import schema_for
from iwakf_ros.recordings.choice import Choice
from iwakf_ros.recordings.opening import open_drive
from iwakf_ros.replay.fusing.run import run
from iwakf_ros.replay.fusing.smoothing import Smoother


def table_of(path: Path) -> np.ndarray:
    """Return a CSV file's columns by name."""
    return np.genfromtxt(path, delimiter=",", names=True)


def peers(folder: Path) -> dict:
    """Return the other filters' errors on a set of recordings."""
    return json.loads(next(folder.glob("*.json")).read_text())


def fused(
    folder: Path, outages: bool, constants: Constants = CONSTANTS, smooth: bool = False
) -> list[Pose]:
    """Return the poses. Outages take 3 s in 15 from an IMU's aid, and else a third of the fixes."""
    with ExitStack() as stack:
        drive = open_drive(folder, stack)
        given = Choice(drive, []).values
        fusion = Fusion(schema_for(given).parse(given), constants)
        if outages:
            period = min(60.0, table_of(folder / "truth.csv")["time"][-1] / 3)
            period, kept = (period, 2 / 3) if given["two_d_mode"] else (15.0, 0.8)
            aid = drive.named("position") or drive.named("velocity")

            def read(events):
                return (m for m in aid.read(events) if m[0].stamp / 1e9 % period < kept * period)

            drive.streams[drive.streams.index(aid)] = replace(aid, read=read)
        if not smooth:
            return [pose for _, pose in run(drive, fusion) if pose]
        smoother = Smoother(fusion, stack)
        for _, pose in run(drive, fusion):
            if pose:
                smoother.add_pose(pose)
        return list(smoother.poses())


def score(folder: Path, poses: list[Pose]) -> dict[str, float]:
    """Return the RMS errors over the last 80%, of the latest pose carried on to each true one."""
    truth, time = table_of(folder / "truth.csv"), np.array([pose.stamp / 1e9 for pose in poses])
    place, turn = (np.array([pose.transform[k] for pose in poses]) for k in (0, 1))
    twist, flat = np.array([pose.twist for pose in poses]), "qw" not in truth.dtype.names
    found, moved = {}, Rotation.identity()
    if flat and not (folder / "position.csv").exists():
        yaw = np.unwrap(Rotation.from_quat(turn).as_euler("xyz")[:, 2])
        for name, steps, rates in (
            ("jump", np.linalg.norm(np.diff(place, axis=0), axis=1), np.hypot(*twist[:, :2].T)),
            ("yaw_jump", np.abs(np.diff(yaw)), np.abs(twist[:, 5])),
        ):
            found[name] = max(steps - 1.5 * np.maximum(rates[1:], rates[:-1]) * np.diff(time))
        first = truth[np.isfinite(truth["yaw"]) & (truth["time"] >= time[0])][0]
        moved = Rotation.from_euler("z", first["yaw"] - np.interp(first["time"], time, yaw))
        start = [np.interp(first["time"], time, axis) for axis in place.T]
        place = moved.apply(place - start) + [first["x"], first["y"], 0]
    truth = truth[truth["time"] >= truth["time"][-1] / 5]
    at = np.searchsorted(time, truth["time"] + 1e-6) - 1
    attitude, age = moved * Rotation.from_quat(turn[at]), (truth["time"] - time[at])[:, None]
    if flat:
        velocity = (attitude * Rotation.from_rotvec(twist[at, 3:] * age / 2)).apply(twist[at, :3])
    else:
        velocity, true = attitude.apply(twist[at, :3]), _columns(truth, "qx qy qz qw")
        known = np.isfinite(true[:, 0])
        x, y, z, w = (attitude[known] * Rotation.from_quat(true[known]).inv()).as_quat().T
        found["tilt"] = _rms(2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))[:, None])
        found["heading"] = _rms(2 * np.arctan2(np.abs(z), np.abs(w))[:, None])
        if not np.isfinite(truth["x"]).any():
            return found
        found["velocity"] = _rms(velocity - _columns(truth, "vx vy vz"))
    miss = (place[at] + velocity * age)[:, : 3 - flat] - _columns(truth, "x y" + " z" * (not flat))
    found["position"] = _rms(miss)
    P, e = np.array([poses[k].covariance[:2, :2] for k in at]), miss[:, :2]
    found["inside"] = np.mean((e * np.linalg.solve(P, e[..., None])[..., 0]).sum(1) < 5.991)
    found["stated"] = np.median(np.sqrt(np.einsum("kii->k", P))) / _rms(e)
    return {name: float(value) for name, value in found.items()}


def ratios(folder: Path, protocol: str, constants: Constants = CONSTANTS) -> dict[str, float]:
    """Return the score, with the error over that of the `default` and of the `tuned` peer."""
    found = score(folder, fused(folder, protocol == "outage", constants))
    rivals = peers(folder.parent)[folder.name]
    rivals = rivals.get(protocol, rivals)
    keys = ["position"] if "tilt" not in found else ["tilt", "heading"]
    keys = ["position", "velocity", "tilt"] if "velocity" in found else keys
    default = rivals.get("default") or rivals.get("robot_localization") or rivals["vqf"]
    tuned = rivals.get("tuned") or rivals.get("ins_tuned") or default
    keys = [key for key in keys if key in default]
    for name, peer in (("default", default), ("tuned", tuned)):
        found[name] = geometric([found[key] / peer[key] for key in keys])
    return found


def geometric(values: list[float]) -> float:
    """Return the geometric mean."""
    return float(np.exp(np.mean(np.log(values))))


def _columns(table: np.ndarray, names: str) -> np.ndarray:
    return np.column_stack([table[name] for name in names.split()])


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors).sum(1))))
