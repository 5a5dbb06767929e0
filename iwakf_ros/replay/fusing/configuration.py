"""What a fusion run starts from: its filter, and the paths that it is scored against."""

from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from iwakf_ros.localization.estimator import Fusion
from iwakf_ros.localization.settings import cautions, schema_for, schema_for_sections
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.choice import Choice
from iwakf_ros.recordings.drive import Drive, Stream
from iwakf_ros.recordings.opening import open_drive
from iwakf_ros.recordings.tables.streams import TimeColumn
from iwakf_ros.replay.outputs import PathLike

# Nanoseconds. Poses that seem to be further apart are stamped in a smaller unit than seconds.
_LONGEST_STEP = 2 * 10**9


class Configured(NamedTuple):
    """A filter, and how its parameters came about."""

    fusion: Fusion
    given: dict[str, Any]
    notes: list[str]
    left_out: dict[str, str]
    """By name, why each topic or file is not fused."""


def configure(
    drive: Drive,
    config: PathLike | None,
    node: str | None,
    parameters: Mapping[str, Any],
    reserved: Iterable[Stream],
) -> Configured:
    """Return the filter of a parameter file, or else of the inputs that the drive seems to have."""
    if config is None:
        choice = Choice(drive, [stream.name for stream in reserved if stream in drive.streams])
        given, notes, left_out = choice.values, choice.warnings, choice.left_out()
    else:
        schema = schema_for_sections(parameter_files.sections(Path(config)).values())
        (given, notes), left_out = (
            parameter_files.find(Path(config), schema, "fusion_node", node),
            {},
        )
    given = given | dict(parameters)
    fusion = Fusion(schema_for(given).parse(given))
    left_out = {k: v for k, v in left_out.items() if k not in [i.topic for i in fusion.inputs]}
    if not fusion.inputs:
        cause = " ".join(notes or ["no odometry, IMU, pose or fix was found or configured"])
        listing = "".join(f"\n  {name}: {why}" for name, why in left_out.items())
        raise InputError(f"{drive.path} has nothing to fuse: {cause}{listing}")
    return Configured(fusion, given, notes + cautions(fusion.settings), left_out)


def learned(configured: Configured) -> dict[str, Any]:
    """Return the settings of a run, with what it has learned as the starting point."""
    fusion, stored = configured.fusion, configured.fusion.stored()
    values = {f"{owner}.{name}": v for owner in stored for name, v in stored[owner].items()}
    start = {"initial.names": list(values), "initial.values": list(values.values())}
    # ROS cannot tell the type of an empty list.
    return schema_for(configured.given).changed(fusion.settings) | (start if values else {})


def poses(
    drive: Drive, name: str | None, flag: str, stack: ExitStack, time: TimeColumn
) -> Stream | None:
    """Return the poses of a topic, of TF, or of a file in, beside or apart from the recording."""
    if name is None:
        return None
    if (stream := drive.named(str(name)) or drive.chain(str(name))) is not None:
        return stream
    folders = drive.path, Path(), drive.path.parent
    paths = (folder / f"{name}{suffix}" for folder in folders for suffix in ("", ".csv"))
    if (path := next(filter(Path.is_file, paths), None)) is None:
        raise drive.missing(str(name), flag)
    inside = [s for s in drive.streams if s.name.partition(":")[0] == path.stem]
    if not (inside and path.parent == drive.path):
        inside = [replace(stream, file=path) for stream in _streams_apart(path, stack, time)]
    for stream in sorted(inside, key=lambda s: s.kind == "odom"):
        if stream.kind in ("pose", "path", "gps", "odom"):
            return stream
    raise InputError(f"{path} has no position for {flag}: x and y, or latitude and longitude")


def _streams_apart(path: Path, stack: ExitStack, time: TimeColumn) -> list[Stream]:
    """Read a file that is apart from the recording, and whose time may therefore be in seconds."""
    with suppress(InputError):
        streams = open_drive(path, stack).streams
        stamps = [m.stamp for stream in streams[:1] for m, _ in islice(stream.read(Counter()), 2)]
        if len(stamps) < 2 or stamps[1] - stamps[0] < _LONGEST_STEP:
            return streams
    return open_drive(path, stack, time).streams
