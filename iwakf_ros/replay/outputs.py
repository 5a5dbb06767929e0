"""A run's outcome and folder: nothing is replaced unasked, and nothing partial looks complete."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from iwakf_ros.parameters import ros_yaml
from iwakf_ros.parameters.schema import InputError, Parameter
from iwakf_ros.replay import estimates

# summary.json marks a complete run, so it is the first to go and the last to come.
_NAMES = (
    *("summary.json", "estimates.csv", "trajectory.csv", "report.html", "learned.yaml", "bag"),
    *("smoothed.csv", "trajectory.tum", "smoothed.tum"),
)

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


class Thresholds:
    """The thresholds of a run, checked themselves before it starts."""

    def __init__(
        self,
        recording: Path,
        table: str,
        has_truth: bool,
        max_rmse: float | None,
        expect: PathLike | None,
        tolerance: float,
    ) -> None:
        if not recording.exists():
            raise InputError(f"{recording} does not exist")
        self._table, self._tolerance = table, Parameter("tolerance", 0.0, "", 0).parse(tolerance)
        self.max_rmse = (
            None if max_rmse is None else Parameter("max_rmse", 0.0, "", 0).parse(max_rmse)
        )
        if max_rmse is not None and not has_truth:
            raise InputError("--max-rmse needs --truth")
        self._earlier = None if expect is None else estimates.locate(Path(expect), table)

    def against_earlier(self, draft: Path) -> list[str]:
        """Return where the new table first departs from the expected one, if it does."""
        reason = self._earlier and estimates.disagreement(
            draft / self._table, self._earlier, self._tolerance
        )
        return [reason] if reason else []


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


def progress_bar(stack: ExitStack, total: float = 0.0) -> Any:
    """Return a bar for a terminal, if there is one. Without a total it counts messages."""
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        return None
    from tqdm import tqdm

    layout = (
        "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}" if total else "{n} messages, {elapsed}"
    )
    return stack.enter_context(tqdm(total=total or None, leave=False, bar_format=layout))
