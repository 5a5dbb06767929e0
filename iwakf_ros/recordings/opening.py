"""What a path holds."""

from contextlib import ExitStack
from pathlib import Path

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.bags.signatures import is_storage, start_of
from iwakf_ros.recordings.drive import Drive, Unread
from iwakf_ros.recordings.tables import streams as tables
from iwakf_ros.recordings.tables.streams import TimeColumn

_FOUND = TimeColumn()
_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd", ".yaml")
# By first bytes: formats that are not read, and the way to one that is.
_FOREIGN_LOGS = {
    b"ULog": "a PX4 ULog. Convert it with pyulog's `ulog2csv FILE -o FOLDER`. "
    "Then fuse that folder, or replay one of its tables",
    b"\xa3\x95": "an ArduPilot log. Convert it with pymavlink's mavlogdump.py --format csv",
    b"\xb5\x62": "a u-blox log. Convert it to CSV with pyubx2 or RTKLIB",
    b"#ROSBAG V1": "a ROS 1 bag of version 1. Convert it with rosbag fix",
}
_FOREIGN = _FOREIGN_LOGS | {
    b"PK\x03\x04": "an archive or a spreadsheet. Unpack it, or save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"MATLAB": "a MATLAB file. Save its tables as CSV",
    b"\x89HDF": "an HDF5 file. Save its tables as CSV",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"version https://git-lfs": "only a Git LFS pointer. Fetch the data with git lfs pull",
}


def foreign(path: Path) -> str:
    """Return what a file is, if it is of a known format that is not read."""
    start = start_of(path)
    return next((text for magic, text in _FOREIGN.items() if start.startswith(magic)), "")


def is_bag(path: Path) -> bool:
    """Return whether a path is a bag, and else it is tables. Refuse a foreign format."""
    if path.is_dir():
        stored = any(map(is_storage, path.iterdir()))
        return stored or (path / "metadata.yaml").exists() or not tables.files_of(path)
    if not path.is_file():
        raise InputError(f"{path} is not a regular file")
    if what := foreign(path):
        raise InputError(f"{path} is {what}")
    return path.suffix in _BAG_SUFFIXES or is_storage(path)


def open_drive(path: Path, stack: ExitStack, time: TimeColumn = _FOUND) -> Drive:
    """Return the streams of a bag, a table, or a folder of tables."""
    if is_bag(path):
        # Imported late, so that tables need no rosbags.
        from iwakf_ros.recordings.bags import streams as bags

        return bags.open_drive(path, stack)
    drive = tables.open_drive(path, time)
    for file in sorted(path.iterdir()) if path.is_dir() else ():
        if file.is_file() and (what := foreign(file)):
            drive.others[file.name] = f"it is {what}"
            if start_of(file).startswith(tuple(_FOREIGN_LOGS)):
                drive.unread[file.name] = Unread.CONVERTIBLE
    return drive
