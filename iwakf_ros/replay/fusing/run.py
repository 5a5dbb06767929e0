"""A fusion run from start to end."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from iwakf_ros.fusion.clock import Admitted
from iwakf_ros.fusion.readings import Pose, Reading
from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.health import health
from iwakf_ros.localization.settings import ignored
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Drive
from iwakf_ros.recordings.merge import merge
from iwakf_ros.recordings.opening import open_drive
from iwakf_ros.recordings.source import MOST_LOST
from iwakf_ros.recordings.tables.streams import TimeColumn
from iwakf_ros.replay import baseline as baselines
from iwakf_ros.replay import checks, outputs
from iwakf_ros.replay.fusing import configuration, figures, summary, trajectory, verdict
from iwakf_ros.replay.fusing.contest import Contest
from iwakf_ros.replay.fusing.logbook import Logbook
from iwakf_ros.replay.fusing.record import record
from iwakf_ros.replay.fusing.smoothing import Smoother
from iwakf_ros.replay.outputs import Outcome, PathLike
from iwakf_ros.reports import fuse_page
from iwakf_ros.reports.records import GOOD, SMOOTHED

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
    require_good: bool = False,
    baseline: PathLike | None = None,
    bag: bool = False,
    storage: str = "mcap",
    time_column: str | None = None,
    time_unit: str | None = None,
) -> Outcome:
    """Fuse a bag, a table or a folder of tables. The arguments are those of `iwakf fuse`.

    Without `output`, no files are kept. Bad input raises `InputError`.
    """
    path = outputs.existing(recording)
    max_rmse = checks.rmse_limit(max_rmse, truth is not None)
    expectation = checks.Expectation(_TRAJECTORY, expect, tolerance)
    checks.check_formats(time_unit, storage)
    if align and truth is None and compare is None:
        raise InputError("--align needs --truth or --compare")
    if baseline is not None:
        earlier = baselines.load(
            Path(baseline), output, summary.FORMAT, summary.FORMAT_VERSION, "fuse"
        )

    with ExitStack() as stack:
        folder, time = (
            outputs.claim(stack, output, overwrite, path),
            TimeColumn(time_column, time_unit),
        )
        drive = open_drive(path, stack, time)
        true = configuration.poses(drive, truth, "--truth", stack, time)
        compared = configuration.poses(drive, compare, "--compare", stack, time)
        scored = {name: s for name, s in (("truth", true), ("compared", compared)) if s}
        if tum:
            outputs.check_spared(
                folder, [f"{name}.tum" for name in scored], overwrite, scored.values()
            )
        chosen = configuration.configure(drive, config, node, parameters or {}, scored.values())
        fusion, draft = chosen.fusion, stack.enter_context(outputs.drafting(folder))

        logbook, contest = Logbook(fusion), Contest(fusion, true, compared) if scored else None
        smoother = Smoother(fusion, stack) if smooth or (compared and not true) else None
        _follow(drive, fusion, draft, logbook, contest, smoother, tum, storage if bag else None)
        if smoother:
            _smooth(smoother, draft / "smoothed.csv" if smooth else None, tum, contest)
        for name, stream in scored.items() if tum else ():
            trajectory.write_tum(draft / f"{name}.tum", stream, fusion.place.datum)

        scores = contest.score(align) if contest else None
        content = summary.build(drive, fusion, logbook, config is None, chosen.left_out)
        summary.add_scores(content, scores, smoother if smooth else None)
        content["ignored"] = ignored(chosen.given)
        content["warnings"] += drive.notes() + chosen.notes + (scores.warnings if scores else [])
        content |= verdict.judge(content, fusion, logbook, scores if true else None)

        failures = []
        if max_rmse is not None and content["rmse"] > max_rmse:
            failures.append(
                f"the position has an RMSE of {content['rmse']:.4g}, above {max_rmse:g}"
            )
        if require_good and content["verdict"] != GOOD:
            failures.append(f"the result is {content['verdict']}. {content['reason'].rstrip('.')}")
        failures += expectation.failures(draft)
        if baseline is not None:
            seconds = figures.seconds_of(earlier, Path(baseline))
            content["baseline"] = figures.compared(earlier, seconds, content)
            content["warnings"] += figures.notes(earlier, content)
            failures += baselines.failures(content["baseline"])
        content |= {"passed": not failures, "failures": failures}
        page = fuse_page.render(record(content, fusion, logbook, scores))
        return outputs.conclude(draft, content, page, "fusion_node", configuration.learned(chosen))


def run(
    drive: Drive,
    fusion: Fusion,
    stack: ExitStack | None = None,
    on_messages: Callable[[Admitted], None] = lambda messages: None,
) -> Iterator[tuple[list[Reading], Pose | None]]:
    """Yield for each time the readings that were fused, and the pose if that is a new row."""
    drive.add_links(fusion.place.frames)
    if not any(stream.type_name for stream in drive.streams):
        fusion.take_as_table()
    streams = [drive.of(source) for source in fusion.inputs]
    messages = [stream.read(fusion.events) if stream else iter(()) for stream in streams]
    total = sum(stream.count for stream in streams if stream)
    bar, last = None if stack is None else outputs.progress_bar(stack, total), None
    for time, group in merge(messages, fusion, bar.update if bar is not None else lambda: None):
        on_messages(group)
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


def _follow(
    drive: Drive,
    fusion: Fusion,
    draft: Path,
    logbook: Logbook,
    contest: Contest | None,
    smoother: Smoother | None,
    tum: bool,
    storage: str | None,
) -> None:
    """Run the filter, and give its readings and poses to everything that follows them."""
    with ExitStack() as stack:
        table, topics = trajectory.TrajectoryWriter(draft / _TRAJECTORY, tum, stack), None
        if storage:
            # Imported late, so that tables need no rosbags.
            from iwakf_ros.recordings.bags.writer import BagWriter
            from iwakf_ros.replay.fusing.topics import NodeTopics

            topics = NodeTopics(stack.enter_context(BagWriter(draft / "bag", storage)), fusion)
        of_readings = [item for item in (logbook, contest) if item]
        of_poses = [item for item in (logbook, contest, table, smoother, topics) if item]
        for readings, pose in run(drive, fusion, stack, logbook.add_messages):
            for follower in of_readings:
                follower.add_readings(readings)
            if pose:
                for item in of_poses:
                    item.add_pose(pose)
        logbook.look(final=True)
        if topics:
            topics.finish()


def _smooth(smoother: Smoother, path: Path | None, tum: bool, contest: Contest | None) -> None:
    """Give the smoothed poses to a table, if one is wanted, and to the contest."""
    with ExitStack() as stack:
        table = trajectory.TrajectoryWriter(path, tum, stack) if path else None
        for pose in smoother.poses():
            if table:
                table.add_pose(pose)
            if contest:
                contest.add_pose(pose, SMOOTHED)
