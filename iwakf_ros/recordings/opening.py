"""What a path holds."""

from contextlib import ExitStack
from pathlib import Path

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Drive
from iwakf_ros.recordings.tables import streams as tables

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd", ".yaml")
_BAG_STARTS = (b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0", b"\x28\xb5\x2f\xfd")
# By first bytes: formats that are not read, and the way to one that is.
_FOREIGN = {
    b"ULog": "a PX4 ULog. Convert it with pyulog's ulog2csv or ulog2rosbag",
    b"\xa3\x95": "an ArduPilot log. Convert it with pymavlink's mavlogdump.py --format csv",
    b"\xb5\x62": "a u-blox log. Convert it to CSV with pyubx2 or RTKLIB",
    b"#ROSBAG V1": "a ROS 1 bag of version 1. Convert it with rosbag fix",
    b"PK\x03\x04": "an archive or a spreadsheet. Unpack it, or save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"MATLAB": "a MATLAB file. Save its tables as CSV",
    b"\x89HDF": "an HDF5 file. Save its tables as CSV",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"version https://git-lfs": "only a Git LFS pointer. Fetch the data with git lfs pull",
}


def foreign(path: Path) -> str:
    """Return what a file is, if it is of a known format that is not read."""
    start = _start(path)
    return next((text for magic, text in _FOREIGN.items() if start.startswith(magic)), "")


def is_bag(path: Path) -> bool:
    """Return whether a path is a bag, and else it is tables. Refuse a foreign format."""
    if path.is_dir():
        files = [file for file in path.iterdir() if file.is_file()]
        stored = any(_start(file).startswith(_BAG_STARTS) for file in files)
        return stored or (path / "metadata.yaml").exists() or not tables.files_of(path)
    if not path.is_file():
        raise InputError(f"{path} is not a regular file")
    if what := foreign(path):
        raise InputError(f"{path} is {what}")
    return path.suffix in _BAG_SUFFIXES or _start(path).startswith(_BAG_STARTS)


def open_drive(path: Path, stack: ExitStack) -> Drive:
    """Return the streams of a bag, a table, or a folder of tables."""
    if is_bag(path):
        # Imported late, so that tables need no rosbags.
        from iwakf_ros.recordings.bags import streams as bags

        return bags.open_drive(path, stack)
    drive = tables.open_drive(path)
    for file in sorted(path.iterdir()) if path.is_dir() else ():
        if file.is_file() and (what := foreign(file)):
            drive.others[file.name] = f"it is {what}"
    return drive


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)
