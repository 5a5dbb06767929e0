"""The output folder: nothing is replaced unasked, and nothing partial looks complete."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from iwakf_ros.schema import InputError

# summary.json marks a complete run, so it is the first to go and the last to come.
_NAMES = ("summary.json", "estimates.csv", "report.html", "learned.yaml", "bag")


def check_free(folder: Path, overwrite: bool, recording: Path | None = None) -> None:
    """Refuse a folder where writing would cost the user something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the output {folder} is a file, not a folder")
    if recording is not None:
        source, target = recording.resolve(), folder.resolve()
        if target.is_relative_to(source) or any(source.is_relative_to(target / n) for n in _NAMES):
            raise InputError(f"writing to {folder} would change the input {recording}")
    found = [name for name in _NAMES if (folder / name).exists()]
    if found and not overwrite:
        raise InputError(f"{folder / found[0]} exists. Choose another folder, or give --overwrite")
    if "bag" in found and not any((folder / "bag" / f"bag.{s}").exists() for s in ("mcap", "db3")):
        raise InputError(f"{folder / 'bag'} was not written by a replay. Choose another folder")


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield a folder to write into. Its files take their places only if the block succeeds."""
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            draft = Path(scratch)
            yield draft
            for name in _NAMES:
                if (folder / name).exists():
                    (folder / name).rename(draft / f"old-{name}")
            for name in reversed(_NAMES):
                if (draft / name).exists():
                    (draft / name).rename(folder / name)
    finally:
        if created and not any(folder.iterdir()):
            folder.rmdir()
