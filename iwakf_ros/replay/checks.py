"""The checks that `replay` and `fuse` share. Their arguments are checked before the run starts."""

import csv
import math
from itertools import zip_longest
from pathlib import Path

from iwakf_ros.parameters.schema import InputError, Parameter
from iwakf_ros.parameters.settings import STORAGES
from iwakf_ros.replay.outputs import PathLike


def rmse_limit(max_rmse: float | None, has_truth: bool) -> float | None:
    """Return the checked value of `--max-rmse`."""
    if max_rmse is None:
        return None
    limit: float = Parameter("max_rmse", 0.0, "", 0).parse(max_rmse)
    if not has_truth:
        raise InputError("--max-rmse needs --truth")
    return limit


def check_formats(time_unit: str | None, storage: str) -> None:
    """Refuse an unknown unit of time or storage of a bag."""
    if time_unit is not None:
        Parameter("time_unit", "", "", choices=("s", "ms", "us", "ns")).parse(time_unit)
    Parameter("storage", "", "", choices=STORAGES).parse(storage)


class Expectation:
    """`--expect`: a run's table must match an earlier run's."""

    def __init__(self, table: str, earlier: PathLike | None, tolerance: float) -> None:
        """`earlier` is that run's folder, or its table itself."""
        self._table, self._tolerance = table, Parameter("tolerance", 0.0, "", 0).parse(tolerance)
        self._earlier = None if earlier is None else Path(earlier)
        if self._earlier and self._earlier.is_dir():
            self._earlier /= table
        if self._earlier and not self._earlier.is_file():
            raise InputError(f"the earlier run to compare with has no {self._earlier}")

    def failures(self, draft: Path) -> list[str]:
        """Return where the new table first departs from the expected one, if it does."""
        if self._earlier is None:
            return []
        reason = _disagreement(draft / self._table, self._earlier, self._tolerance)
        return [reason] if reason else []


def _disagreement(path: Path, earlier: Path, tolerance: float) -> str | None:
    """Return where the estimates first differ from the earlier ones by over `tolerance`."""
    try:
        with (
            path.open(encoding="utf-8", newline="") as new_file,
            earlier.open(encoding="utf-8-sig", newline="") as old_file,
        ):
            new, old = csv.reader(new_file), csv.reader(old_file)
            header, wanted = next(new), next(old, [])
            if wanted[:1] != ["time"]:
                raise ValueError("it does not begin with a time column")
            # Later releases may add columns, so only the earlier run's are compared.
            if missing := [name for name in wanted if name not in header]:
                return f"the earlier run has a column {missing[0]!r} that this one lacks"
            places = [header.index(name) for name in wanted]
            for row, before in zip_longest(new, old):
                if row is None or before is None:
                    return (
                        f"this run has {'fewer' if row is None else 'more'} rows than the earlier"
                    )
                for name, place, was in zip(wanted, places, before, strict=True):
                    now = row[place]
                    if (
                        now != was
                        and not abs(float(now or math.nan) - float(was or math.nan)) <= tolerance
                    ):
                        return (
                            f"{name} at time {row[0]} is {now or 'blank'}, but was "
                            f"{was or 'blank'} in the earlier run: more than {tolerance:g} apart"
                        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{earlier} is not an estimates file: {error}") from None
    return None
