"""A fusion run from start to end."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from iwakf_ros.fusion.readings import Pose, Reading
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import health
from iwakf_ros.localization.settings import cautions, ignored, schema_for
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.choice import Choice
from iwakf_ros.recordings.drive import Drive, Stream
from iwakf_ros.recordings.merge import merge
from iwakf_ros.recordings.opening import open_drive
from iwakf_ros.recordings.source import MOST_LOST
from iwakf_ros.replay import fuse_summary, outputs
from iwakf_ros.replay.contest import SMOOTHED, Contest
from iwakf_ros.replay.logbook import Logbook
from iwakf_ros.replay.outputs import Outcome, PathLike, Thresholds
from iwakf_ros.replay.smoothing import Smoother
from iwakf_ros.replay.trajectory import TrajectoryWriter
from iwakf_ros.reports import fuse_page

_TRAJECTORY = "trajectory.csv"


def fuse(
    recording: PathLike,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    node: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    truth: str | None = None,
    max_rmse: float | None = None,
    expect: PathLike | None = None,
    tolerance: float = 1e-6,
    overwrite: bool = False,
    align: bool = False,
    compare: str | None = None,
    smooth: bool = False,
    tum: bool = False,
) -> Outcome:
    """Fuse a bag, a table or a folder of tables. The arguments are those of `iwakf fuse`.

    Without `output`, no files are kept. Bad input raises `InputError`.
    """
    path = Path(recording)
    checks = Thresholds(path, _TRAJECTORY, truth is not None, max_rmse, expect, tolerance)
    if truth is None and (align or compare):
        raise InputError(f"{'--align' if align else '--compare'} needs --truth")
    with ExitStack() as stack:
        folder = outputs.claim(stack, output, overwrite, path)
        drive = open_drive(path, stack)
        true = None if truth is None else _poses(drive, str(truth), "--truth", stack)
        compared = None if compare is None else _poses(drive, compare, "--compare", stack)
        if config is None:
            choice = Choice(drive, [s.name for s in (true, compared) if s and s in drive.streams])
            given, notes, left_out = choice.values, choice.warnings, choice.left_out()
        else:
            (given, notes), left_out = _configured(Path(config), node), {}
        given |= parameters or {}
        schema = schema_for(given)
        fusion = Fusion(schema.parse(given))
        notes = notes + cautions(fusion.settings)
        left_out = {k: v for k, v in left_out.items() if k not in [i.topic for i in fusion.inputs]}
        if not fusion.inputs:
            cause = " ".join(notes or ["no odometry, IMU, pose or fix was found or configured"])
            listing = "".join(f"\n  {name}: {why}" for name, why in left_out.items())
            raise InputError(f"{path} has nothing to fuse: {cause}{listing}")

        draft = stack.enter_context(outputs.drafting(folder))
        logbook, contest = Logbook(fusion), Contest(true, fusion) if true else None
        smoother = Smoother(fusion, stack) if smooth else None
        followers = [item for item in (logbook, contest) if item]
        with ExitStack() as files:
            writer = TrajectoryWriter(draft / _TRAJECTORY, tum, files)
            for readings, pose in run(drive, fusion, files):
                for follower in followers:
                    follower.add_readings(readings)
                    if pose:
                        follower.add_pose(pose)
                if pose:
                    writer.add(pose)
                    if smoother:
                        smoother.add_pose(pose)
            logbook.look(fusion.newest or 0, final=True)
            if smoother:
                writer = TrajectoryWriter(draft / "smoothed.csv", tum, files)
                for pose in smoother.poses():
                    writer.add(pose)
                    if contest:
                        contest.add_pose(pose, SMOOTHED)

        content = fuse_summary.summarize(
            path, fusion, logbook, config is None, left_out, drive.unread
        )
        if smoother:
            for index, sensor in enumerate(content["sensors"].values()):
                smoothed = smoother.calibrations(index)
                sensor["smoothed_calibrations"] = fuse_summary.as_records(smoothed)
        content |= contest.score(align, compared) if contest else {}
        content["ignored"] = ignored(given)
        content["warnings"] += drive.notes() + notes + (contest.warnings if contest else [])
        failures = checks.against_earlier(draft)
        if checks.max_rmse is not None and content["rmse"] > checks.max_rmse:
            rmse, most = content["rmse"], checks.max_rmse
            failures.insert(0, f"the position has an RMSE of {rmse:.4g}, above {most:g}")
        content |= {"passed": not failures, "failures": failures}
        elsewhere = contest is not None and contest.truth_elsewhere
        content["verdict"], content["reason"] = fuse_summary.verdict(
            content, fusion, logbook, elsewhere
        )
        settings = schema.changed(fusion.settings) | _start(fusion)
        page = fuse_page.render(content, logbook, contest)
        return outputs.conclude(draft, content, page, "fusion_node", settings)


def run(
    drive: Drive, fusion: Fusion, stack: ExitStack | None = None
) -> Iterator[tuple[list[Reading], Pose | None]]:
    """Yield for each time the readings that were fused, and the pose if that is a new row."""
    drive.add_links(fusion.place)
    if not any(stream.type_name for stream in drive.streams):
        fusion.take_as_table()
    streams = [drive.of(source) for source in fusion.inputs]
    messages = [stream.read(fusion.events) if stream else iter(()) for stream in streams]
    total = sum(stream.count for stream in streams if stream)
    bar, last = None if stack is None else outputs.progress_bar(stack, total), None
    for time, group in merge(messages, fusion, bar.update if bar is not None else lambda: None):
        readings, pose = fusion.fuse(group), None
        if (newest := fusion.newest) is not None:
            stamp = max(time, newest)
            if last is None or stamp > last:
                pose, last = fusion.estimate(stamp), stamp
        yield readings, pose
    fusion.catch_up()
    if last is None:
        problems = "; ".join(f"{i.name} ({i.topic}): {i.problem}" for i in health(fusion))
        raise InputError(f"{drive.path} has nothing to fuse: {problems}")
    events, received = fusion.events, sum(fusion.received)
    if events["time_reset"] or events["wild_stamp"] > MOST_LOST * received:
        raise InputError(f"{drive.path}: its stamps go back in time, or use different clocks")


def _configured(config: Path, node: str | None) -> tuple[dict[str, Any], list[str]]:
    everything = {k: v for s in parameter_files.sections(config).values() for k, v in s.items()}
    given, notes = parameter_files.find(config, schema_for(everything), "fusion_node", node)
    return given, notes


def _poses(drive: Drive, name: str, flag: str, stack: ExitStack) -> Stream:
    """Return the poses of a topic, or of a file that is in, beside or apart from the recording."""
    if (stream := drive.named(name)) is not None:
        return stream
    folders = drive.path, Path(), drive.path.parent
    paths = (folder / f"{name}{suffix}" for folder in folders for suffix in ("", ".csv"))
    if (path := next(filter(Path.is_file, paths), None)) is None:
        raise drive.missing(name, flag)
    inside = [s for s in drive.streams if s.name.partition(":")[0] == path.stem]
    streams = inside if inside and path.parent == drive.path else open_drive(path, stack).streams
    for stream in sorted(streams, key=lambda s: s.kind == "odom"):
        if stream.kind in ("pose", "path", "gps", "odom"):
            return stream
    raise InputError(f"{path} has no position for {flag}: x and y, or latitude and longitude")


def _start(fusion: Fusion) -> dict[str, Any]:
    stored = fusion.stored()
    learned = {f"{owner}.{name}": v for owner in stored for name, v in stored[owner].items()}
    # ROS cannot tell the type of an empty list.
    start = {"initial.names": list(learned), "initial.values": list(learned.values())}
    return start if learned else {}
