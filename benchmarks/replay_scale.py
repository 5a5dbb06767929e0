"""The whole `iwakf replay` command, start-up included, beside filterpy's fixed step."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np

from iwakf_ros.cli import main
from iwakf_ros.scenarios.scenario import Scenario

# The child reports its own peak, since a forked child's rusage starts from its parent's.
CHILD = (
    "import sys, common; from iwakf_ros.cli import main; code = main(sys.argv[1:]);"
    "print(common.resident_megabytes(field='VmHWM')); sys.exit(code)"
)


def measure(kind: str, channels: int, samples: int) -> list[object]:
    """Return one row."""
    with tempfile.TemporaryDirectory() as folder:
        path, out, extra = Path(folder, f"in.{kind}"), Path(folder, "out"), []
        if kind == "csv":
            y = Scenario.named("sf1").simulate(samples, list(range(channels)))[0]
            header = ",".join(["time", *(f"joint{i}" for i in range(channels))])
            np.savetxt(
                path, np.c_[np.arange(samples) / 100, y], "%.9f", ",", header=header, comments=""
            )
        else:
            path, extra = Path(folder, "bag"), ["--topic", "/measurement"]
            main(["simulate", "sf1", "--duration", str(samples / 100), "--output", str(path)])
        command = [sys.executable, "-c", CHILD, "replay", str(path), "--output", str(out), *extra]
        peer, start = common.peer_seconds(50_000), time.perf_counter()
        output = subprocess.check_output(command, cwd=Path(__file__).parent)
        seconds = time.perf_counter() - start
        peer = (peer + common.peer_seconds(50_000)) / 2
        ratio, size = seconds / samples / channels / peer, (out / "report.html").stat().st_size
    figures = f"{seconds:.0f}", f"{ratio:.2f}", f"{float(output.split()[-1]):.0f}", size // 1000
    return [kind.upper(), channels, f"{samples:,}", *figures]


if __name__ == "__main__":
    cases = [("csv", 1, 10**5), ("mcap", 1, 10**5), ("mcap", 1, 10**6), ("csv", 12, 360_000)]
    heading = ["Input", "Channels", "Samples", "Seconds", "Over filterpy, per channel", "Peak MB"]
    common.table([*heading, "Report kB"], [measure(*case) for case in cases])
