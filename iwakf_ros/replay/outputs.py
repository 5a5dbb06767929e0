"""A run's outcome and folder: nothing is replaced unasked, and nothing partial looks complete."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from iwakf_ros import __version__
from iwakf_ros.parameters import ros_yaml
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Stream

# summary.json marks a complete run, so it is the first to go and the last to come.
_NAMES = (
    *("summary.json", "estimates.csv", "trajectory.csv", "report.html", "learned.yaml", "bag"),
    *("smoothed.csv", "trajectory.tum", "smoothed.tum"),
)
# A user's own files may have these names, so they are replaced only by a run that writes them.
_COPIES = "truth.tum", "compared.tum"

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Outcome:
    """The result of a run. It is true if every check passed, so `assert replay(...)` works."""

    failures: list[str]
    summary: dict[str, Any]
    """The content of summary.json."""

    def __bool__(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"Outcome(failures={self.failures!r})"


def existing(recording: PathLike) -> Path:
    """Return a recording's path, if there is such a file or folder."""
    if not (path := Path(recording)).exists():
        raise InputError(f"{path} does not exist")
    return path


def heading(format_name: str, version: int) -> dict[str, Any]:
    """Return the entries that begin every summary.json."""
    return {"format": format_name, "format_version": version, "iwakf_ros_version": __version__}


def claim(stack: ExitStack, output: PathLike | None, overwrite: bool, recording: Path) -> Path:
    """Return the output folder, or a temporary one."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output)
    check_free(folder, overwrite, recording)
    return folder


def conclude(
    draft: Path, summary: dict[str, Any], report: str, executable: str, settings: dict[str, Any]
) -> Outcome:
    """Write the files that every run has."""
    usage = f"# ros2 run iwakf_ros {executable} --ros-args --params-file learned.yaml\n"
    learned = ros_yaml.dump(ros_yaml.represent({"/**": {"ros__parameters": settings}}))
    for name, text in (
        ("report.html", report),
        ("learned.yaml", usage + learned),
        ("summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n"),
    ):
        (draft / name).write_text(text, encoding="utf-8", errors="backslashreplace")
    return Outcome(summary["failures"], summary)


def check_free(folder: Path, overwrite: bool, recording: Path | None = None) -> None:
    """Refuse a folder where writing would cost the user something."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the output {folder} is a file, not a folder")
    if recording is not None:
        source, target = recording.resolve(), folder.resolve()
        # A folder of tables may hold its results in a folder of their own. A bag may not.
        inside = target == source or (
            target.is_relative_to(source) and not any(source.glob("*.csv"))
        )
        if inside or any(source.is_relative_to(target / n) for n in _NAMES):
            raise InputError(f"writing to {folder} would change the input {recording}")
    found = [name for name in _NAMES if (folder / name).exists()]
    if found and not overwrite:
        raise InputError(f"{folder / found[0]} exists. Choose another folder, or give --overwrite")
    if "bag" in found and not any((folder / "bag" / f"bag.{s}").exists() for s in ("mcap", "db3")):
        raise InputError(f"{folder / 'bag'} was not written by iwakf. Choose another folder")


def check_spared(folder: Path, names: list[str], overwrite: bool, inputs: Iterable[Stream]) -> None:
    """Refuse to write copies of some inputs over a file that exists, or over those inputs."""
    sources = {stream.file.resolve() for stream in inputs if stream.file}
    for path in (folder / name for name in names):
        if path.resolve() in sources:
            raise InputError(f"writing to {folder} would change the input {path}")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another folder, or give --overwrite")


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
            for name in (*_COPIES, *reversed(_NAMES)):
                if (draft / name).exists():
                    (draft / name).replace(folder / name)
    finally:
        if created and not any(folder.iterdir()):
            folder.rmdir()


def progress_bar(stack: ExitStack, total: float = 0.0) -> Any:
    """Return a bar for a terminal, if there is one. Without a total it counts messages."""
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        return None
    from tqdm import tqdm

    layout = (
        "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}" if total else "{n} messages, {elapsed}"
    )
    return stack.enter_context(tqdm(total=total or None, leave=False, bar_format=layout))
