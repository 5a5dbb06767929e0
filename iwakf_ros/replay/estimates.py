"""estimates.csv, and its comparison with an earlier one."""

import csv
import math
from itertools import zip_longest
from pathlib import Path

import numpy as np

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.replay import track as t


def _text(name: str) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return "'" + name if name.lstrip()[:1] in "=+-@" or name[:1] in "\t\r" else name


def write(path: Path, track: t.Track, outputs: int) -> None:
    """Write one row per sample. Where a channel has no new estimate, its last one stands."""
    track.finish()
    first, later = [], []
    for name, i in track.channels.items():
        quantities = {"velocity": t.VALUE, "velocity_std": t.VALUE_STD}
        if name not in track.rates:
            quantities = {"position": t.VALUE, "velocity": t.DERIVATIVE}
            quantities |= {"position_std": t.VALUE_STD, "velocity_std": t.DERIVATIVE_STD}
        first += [(f"{name}.{label}", i, at) for label, at in quantities.items()]
        later.append((f"{name}.prediction", i, t.PREDICTION))
        if i % outputs == 0:
            later += [(f"{name}.x{k}", i, t.STATES + k) for k in range(track.states)]
    labels, channels, places = zip(*first, *later, strict=True)
    # 17 digits give back the exact number. Deviations need fewer, which print twice as fast.
    cells = (",%.12g" if at in (t.VALUE_STD, t.DERIVATIVE_STD) else ",%.17g" for at in places)
    line = f"%s%d.%09d{''.join(cells)},%d\n"

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(_text, labels), "used"])
        last = np.full((1, len(labels)), np.nan)
        for stamps, used, table in track.chunks():
            values = np.concatenate([last, table[:, channels, places]])
            latest = np.maximum.accumulate(np.arange(len(values))[:, None] * ~np.isnan(values))
            values = np.take_along_axis(values, latest, axis=0)[1:]
            last = values[-1:]
            time = np.where(stamps < 0, "-", ""), *np.divmod(np.abs(stamps), 10**9)
            rows = zip(*(column.tolist() for column in (*time, *values.T, used)), strict=True)
            file.write("".join(map(line.__mod__, rows)).replace("nan", ""))


def locate(earlier: Path, name: str) -> Path:
    """Return the estimates of an earlier run, given as its folder or the file itself."""
    path = earlier / name if earlier.is_dir() else earlier
    if not path.is_file():
        raise InputError(f"the earlier run to compare with has no {path}")
    return path


def disagreement(path: Path, earlier: Path, tolerance: float) -> str | None:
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
