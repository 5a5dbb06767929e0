"""A replay from start to end."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import ESTIMATOR
from iwakf_ros.recordings.opening import is_bag
from iwakf_ros.recordings.source import MOST_LOST, Recording
from iwakf_ros.recordings.tables.source import CsvSource
from iwakf_ros.replay import baseline as baselines
from iwakf_ros.replay import checks, outputs
from iwakf_ros.replay.filtering import estimates, figures, summary
from iwakf_ros.replay.filtering.digest import Digest
from iwakf_ros.replay.filtering.history import Snapshots
from iwakf_ros.replay.filtering.record import record
from iwakf_ros.replay.filtering.track import Track
from iwakf_ros.replay.outputs import Outcome, PathLike
from iwakf_ros.reports import replay_page
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.result import Result
from iwakf_ros.stream.sample import describe


def replay(
    recording: PathLike,
    output: PathLike | None = None,
    *,
    topic: str | None = None,
    config: PathLike | None = None,
    node: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    truth: str | Sequence[str] = (),
    control: str | None = None,
    time_unit: str | None = None,
    time_column: str | None = None,
    bag: bool = False,
    storage: str = "mcap",
    require_white: bool = False,
    max_rmse: float | None = None,
    expect: PathLike | None = None,
    tolerance: float = 1e-6,
    overwrite: bool = False,
    baseline: PathLike | None = None,
) -> Outcome:
    """Filter a bag or CSV file. The arguments are those of `iwakf replay`.

    Without `output`, no files are kept. Bad input raises `InputError`.
    """
    path, truths = outputs.existing(recording), [truth] if isinstance(truth, str) else list(truth)
    max_rmse = checks.rmse_limit(max_rmse, bool(truths))
    expectation = checks.Expectation("estimates.csv", expect, tolerance)
    if baseline is not None:
        earlier = baselines.load(
            Path(baseline), output, summary.FORMAT, summary.FORMAT_VERSION, "replay"
        )
    values, notes = parameter_files.Found({}, [])
    if config is not None:
        values, notes = parameter_files.find(Path(config), ESTIMATOR, "iwakf_node", node)
    estimator = _estimator({**values, **(parameters or {})}, control)
    checks.check_formats(time_unit, storage)

    with ExitStack() as stack:
        folder = outputs.claim(stack, output, overwrite, path)
        source = _open(path, stack, estimator, topic, truths, control, time_column, time_unit)
        source.notes += notes
        draft = stack.enter_context(outputs.drafting(folder))
        track, history, turns = _filter(source, estimator, stack, draft, storage if bag else None)
        if not track.channels:
            raise InputError(f"{path} has nothing to filter: {_why_empty(track, estimator)}")

        _check_losses(path, source, track.rows, estimator)
        digest = Digest(track, turns)
        content = summary.build(path.resolve().name, source, estimator, track, history, digest)
        if truths and all(channel["rmse"] is None for channel in content["channels"].values()):
            raise InputError(
                f"the truth {truths[0]} shares no channel name and time with the input"
            )
        estimates.write(draft / "estimates.csv", track, estimator.model.outputs)
        failures = summary.failures(content, require_white, max_rmse)
        failures += expectation.failures(draft)
        if baseline is not None:
            content["baseline"] = figures.compared(earlier, content)
            failures += baselines.failures(content["baseline"])
        content |= {"passed": not failures, "failures": failures}
        page = replay_page.render(record(content, history, digest))
        return outputs.conclude(draft, content, page, "iwakf_node", summary.learned(estimator))


def _estimator(values: dict[str, Any], control: str | None) -> Estimator:
    if control is not None and values.get("control.type", "none") == "none":
        values["control.type"] = "Float64"  # any: the recording itself tells the type
    settings = ESTIMATOR.parse(values)
    if control is None and settings["control.type"] != "none":
        raise InputError("control.type is set, so --control must name the control topic or column")
    return Estimator(settings)


def _open(
    path: Path,
    stack: ExitStack,
    estimator: Estimator,
    topic: str | None,
    truths: list[str],
    control: str | None,
    time_column: str | None,
    time_unit: str | None,
) -> Recording:
    if path.is_dir() or is_bag(path):
        # Imported late, so that CSV files need no rosbags.
        from iwakf_ros.recordings.bags.source import BagSource

        if time_column is not None:
            raise InputError("--time-column is for tables. A bag's messages have their stamps")
        return BagSource(path, stack, estimator.settings, estimator.events, topic, truths, control)
    if topic is not None:
        raise InputError("--topic is for bags. Choose CSV columns with measurement.channels")
    file = stack.enter_context(path.open("rb"))
    return CsvSource(path, file, estimator.settings, truths, control, time_column, time_unit)


def _filter(
    source: Recording, estimator: Estimator, stack: ExitStack, draft: Path, storage: str | None
) -> tuple[Track, Snapshots, dict[str, float]]:
    """Return the track, the history and the size of each angle's turn."""
    spool = stack.enter_context((draft / "track").open("w+b"))
    track, history = Track(spool, source, estimator.model.custom_states), Snapshots(estimator)
    with ExitStack() as running:
        topics = None
        if storage:
            from iwakf_ros.recordings.bags.writer import BagWriter
            from iwakf_ros.replay.filtering.topics import NodeTopics

            topics = NodeTopics(
                running.enter_context(BagWriter(draft / "bag", storage)),
                estimator,
                source.type_name,
            )
        bar = outputs.progress_bar(running, 1.0)
        for result in _results(source, estimator):
            track.add(result)
            history.visit(track.rows)
            if topics is not None:
                topics.add(result)
            if bar is not None and track.rows % 500 == 0:
                bar.update(min(source.progress(), 1.0) - bar.n)
    track.finish()
    history.finish(track.rows)
    return track, history, {k: v for group in estimator.groups for k, v in group.turns().items()}


def _results(source: Recording, estimator: Estimator) -> Iterator[Result]:
    for sample in source.samples(estimator.control):
        yield from estimator.process(sample)
    yield from estimator.flush()


def _check_losses(path: Path, source: Recording, rows: int, estimator: Estimator) -> None:
    """Refuse a result that rests on a fraction of the input."""
    counts, table = estimator.counts(), source.topic is None
    lost = {event: counts[event] for event in ("duplicate_stamp", "late_stamp", "wild_stamp")}
    # A message that comes twice is no loss, as long as it is only twice.
    if sum(lost.values()) - min(lost["duplicate_stamp"], rows // 2) > max(MOST_LOST * rows, 2):
        event = max(lost, key=lost.__getitem__)
        advice = ". Sort the rows, or give --time-column" if table else ""
        raise InputError(
            f"{path}: {sum(lost.values())} of {rows} samples were dropped for their time in "
            f"{source.time}, mostly by {describe(event, lost[event])}{advice}"
        )
    if counts["coarse_stamp"] and table:
        each = rows / max(rows - counts["coarse_stamp"] - lost["duplicate_stamp"], 1)
        source.notes.append(
            f"The stamps are coarser than the rows, with about {each:.3g} rows to each. Export "
            "more digits, choose a finer --time-column, or give -p sample_period:=SECONDS."
        )


def _why_empty(track: Track, estimator: Estimator) -> str:
    if not track.rows:
        return "it holds no samples"
    chosen = ", ".join(estimator.settings["measurement.channels"]) or "any channel"
    return f"none of its {track.rows} samples holds a valid value for {chosen}"
