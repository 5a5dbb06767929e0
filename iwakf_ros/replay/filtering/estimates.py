"""estimates.csv."""

import csv
from pathlib import Path

import numpy as np

from iwakf_ros.replay.filtering import track as t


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
