import os
import sys
from contextlib import suppress
from pathlib import Path

import pytest

# Some tests are small runs of the benchmarks.
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

with suppress(ImportError):
    from hypothesis import HealthCheck, settings

    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("seeded")


@pytest.fixture
def data():
    """The public recordings, which are not part of the repository."""
    folder = Path(os.environ.get("IWAKF_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set IWAKF_DATA")
    return folder


@pytest.fixture
def ros(tmp_path):
    """A node of the test's own, in a domain of its own, that starts and stops processes."""
    pytest.importorskip("rclpy")
    from ros_harness import Harness

    harness = Harness(tmp_path)
    yield harness
    harness.close()
