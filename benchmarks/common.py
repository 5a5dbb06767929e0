"""What the benchmarks share. Import it first: it sets the BLAS threads."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

DATA = Path(os.environ.get("IWAKF_DATA", Path(__file__).parents[2] / "shared/data"))


def table(heading: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, each row as it comes."""
    print("\n| " + " | ".join(heading) + " |\n" + "|---" * len(heading) + "|")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def peer_seconds(steps: int, states: int = 4) -> float:
    """Return the time of one predict and update of filterpy's fixed filter."""
    from filterpy.kalman import KalmanFilter

    peer = KalmanFilter(states, 1)
    peer.H[0, 0] = 1.0
    start = time.perf_counter()
    for _ in range(steps):
        peer.predict()
        peer.update(0.1)
    return (time.perf_counter() - start) / steps


def resident_megabytes(process: int | str = "self", field: str = "VmRSS") -> float:
    """Return a process's resident memory, on Linux."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
