"""`--baseline`: whether a run's figures are worse than an earlier run's.

Each command says which figures a summary holds. This module knows only their margins.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.replay.outputs import PathLike
from iwakf_ros.reports.records import Summary
from iwakf_ros.reports.text import bound, figure


class Margin(NamedTuple):
    """How far a figure's magnitude differs between two healthy recordings.

    The limit is the earlier magnitude times `factor`, plus the other two terms.
    """

    factor: float = 1.0
    """If it is below 1, a smaller figure is the worse one."""
    slack: float = 0.0
    """In the figure's unit."""
    sigmas: float = 0.0
    """In standard deviations of the difference."""


class Figure(NamedTuple):
    """One number of a run that may get worse."""

    sensor: str | None
    """Its input or channel, or None if it is of the whole run."""
    name: str
    value: float
    unit: str
    margin: Margin
    std: float | None = 0.0
    """None if it was not stored, in which case it is taken to be the other run's."""


def load(
    earlier: Path, output: PathLike | None, format_name: str, version: int, command: str
) -> Summary:
    """Return the summary of an earlier run, given as its folder or the file itself."""
    path = earlier / "summary.json" if earlier.is_dir() else earlier
    if not path.is_file():
        raise InputError(f"the baseline {earlier} has no summary.json, so it is no complete run")
    if output is not None and Path(output, "summary.json").resolve() == path.resolve():
        raise InputError(f"the output {output} would replace the baseline. Choose another folder")
    try:
        summary = json.loads(path.read_bytes())
        found = summary["format"], summary["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"the baseline {path} is not a run's summary: {error}") from None
    if found[0] != format_name:
        raise InputError(f"the baseline {path} was not written by `iwakf {command}`")
    if found[1] != version:
        raise InputError(f"the baseline {path} has the format version {found[1]!r}, unknown here")
    return dict(summary)


def compare(earlier: Callable[[], Iterable[Figure]], figures: Iterable[Figure]) -> list[Summary]:
    """Return a row for each figure that both runs have."""
    try:
        before = {(item.sensor, item.name): item for item in earlier()}
        pairs = ((before.get((item.sensor, item.name)), item) for item in figures)
        return [_row(old, new) for old, new in pairs if old and math.isfinite(old.value)]
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"the baseline's summary.json is damaged ({cause})") from None


def failures(rows: list[Summary]) -> Iterator[str]:
    """Yield a sentence for each figure that got worse."""
    for row in rows:
        if not row["passed"]:
            now, before = (figure(row[key], row["unit"]) for key in ("figure", "baseline"))
            owner = f"{row['sensor']}: its" if row["sensor"] else "the"
            sign = "" if min(row["figure"], row["baseline"]) >= 0 else " in size"
            yield (
                f"{owner} {row['name']} is {now}, and was {before} in the baseline. "
                f"The margin allows {bound(row)}{sign}"
            )


def _row(old: Figure, new: Figure) -> Summary:
    factor, slack, sigmas = new.margin
    std = math.hypot(new.std or 0.0, (new.std or 0.0) if old.std is None else old.std)
    limit, at_least = factor * abs(old.value) + slack + sigmas * std, factor < 1
    return {
        "sensor": new.sensor,
        "name": new.name,
        "baseline": old.value,
        "figure": new.value,
        "unit": new.unit,
        "limit": limit,
        "at_least": at_least,
        "passed": bool(abs(new.value) >= limit if at_least else abs(new.value) <= limit),
    }
