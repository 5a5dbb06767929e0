"""The first bytes of a bag's files. Reading them needs no library."""

from pathlib import Path

ROS1, MCAP, SQLITE = b"#ROSBAG V2.0\n", b"\x89MCAP0\r\n", b"SQLite format 3\0"
ZSTD = b"\x28\xb5\x2f\xfd"


def start_of(path: Path) -> bytes:
    """Return enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(32)


def is_storage(path: Path) -> bool:
    """Return whether a file begins as one of a bag does, whatever its name."""
    return path.is_file() and start_of(path).startswith((ROS1, MCAP, SQLITE, ZSTD))
