"""A drive is good only on evidence, and a baseline tells a worse robot from another day."""

import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rosbags")
from drives import START, moments, spoil, yaw_of

from iwakf_ros.cli import main
from iwakf_ros.geometry import rotation
from iwakf_ros.geometry.frames import Transform
from iwakf_ros.recordings.bags.writer import WRITER, BagWriter
from iwakf_ros.replay import InputError, fuse, replay
from iwakf_ros.scenarios.robot import message_of, truth_of
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS, Rover

ROOT = Path(__file__).parents[1]
GOOD_ROBOT = {"fix_noise": 0.1, "fix_color": 0.1, "fix_hz": 2, "rest": 2.0}
GYRO = {"topic": "/imu/data", "parameters": {"measurement.channels": ["angular_velocity.z"]}}


def drive(seed=0, **changes):
    return moments(30, seed, **GOOD_ROBOT | changes)


def write(path, moments, truth=lambda moment: moment, edit=lambda moment, index, message: None):
    with BagWriter(path, "mcap") as bag:
        for moment in moments:
            for index, measured in moment.said:
                kind, topic = Rover.inputs[index]
                edit(moment, index, message := message_of(WRITER, kind, measured))
                bag.write(f"/{topic}", moment.stamp, message)
            bag.write("/ground_truth", moment.stamp, truth_of(WRITER, truth(moment)))
            bag.write("/odometry/filtered", moment.stamp, truth_of(WRITER, moment))
    return path


def failed(outcome):
    return {row["name"] for row in outcome.summary["reasons"] if not row["passed"]}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A folder with a healthy drive's bag, and the outputs of both commands."""
    folder = tmp_path_factory.mktemp("earlier")
    fuse(write(folder / "bag", drive()), folder / "fused", truth="/ground_truth")
    replay(folder / "bag", folder / "replayed", **GYRO)
    return folder


def test_a_healthy_drive_is_good_and_each_reason_has_its_figure_and_limit(earlier):
    summary = json.loads((earlier / "fused/summary.json").read_text())
    assert summary["verdict"] == "good"
    names = {"fault", "rejected", "distance", "stated_std", "heading", "coverage", "checked"}
    assert names <= {row["name"] for row in summary["reasons"]}
    page = (earlier / "fused/report.html").read_text()
    assert page.count("<td>passed</td>") == len(summary["reasons"])
    assert "Autocorrelation of the innovations" in page


def test_fixes_that_end_early_leave_it_unchecked_and_set_the_exit_code(tmp_path, capsys):
    bag = write(tmp_path / "bag", spoil(drive(), FIXES, 8, 30, lambda m: None))
    assert main(["fuse", str(bag), "-o", str(tmp_path / "out"), "--require-good"]) == 1
    assert re.search(r"unchecked.*is 4\d.*%, and should be at least 60%", capsys.readouterr().err)


def moved(shift=(0.0, 0.0, 0.0), yaw=0.0):
    def truth(moment):
        turn = rotation.from_angles(0, 0, yaw_of(moment.pose) + yaw)
        return moment._replace(pose=Transform(rotation.plus(moment.pose.shift, shift), turn))

    return truth


@pytest.mark.parametrize(
    ("truth", "check"), [(moved(yaw=2.9), "heading"), (moved((1.5, 0.0, 0.0)), "coverage")]
)
def test_what_a_truth_shows_counts(tmp_path, truth, check):
    outcome = fuse(write(tmp_path / "bag", drive(), truth), truth="/ground_truth")
    assert (outcome.summary["verdict"], check in failed(outcome)) == ("doubtful", True)


def test_a_far_better_filter_makes_it_doubtful(earlier):
    assert failed(fuse(earlier / "bag", truth="/ground_truth", compare="/odometry/filtered")) == {
        "compared"
    }


@pytest.mark.parametrize(("factor", "checks"), [(1.0, set()), (1.6, {"pose_against_twist"})])
def test_an_odometry_is_checked_against_its_own_pose(tmp_path, factor, checks):
    def edit(moment, index, message):
        if index == WHEELS:
            message.pose.pose = truth_of(WRITER, moment).pose.pose
            message.pose.pose.position.x *= factor
            message.pose.pose.position.y *= factor

    assert failed(fuse(write(tmp_path / "bag", drive(), edit=edit))) == checks


def test_a_path_that_leaves_its_fixes_is_doubtful(tmp_path):
    def jumps(m):
        return m._replace(position=(m.position[0] + 40, *m.position[1:]))

    # In the odom frame, a jump is never followed.
    bag = write(tmp_path / "bag", spoil(drive(), FIXES, 12, 30, jumps), edit=in_odom)
    assert "distance" in failed(fuse(bag))


def in_odom(moment, index, message):
    if index == FIXES:
        message.header.frame_id = "odom"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"gyro_noise": 2e-4, "wheel_scale": 0.0, "fix_hz": 5}, None),
        (
            {"gyro_noise": 3e-3},
            r"imu0: its noise in wz is 0.009\d* rad/s, and was 0.003\d* rad/s.*at most",
        ),
        ({"wheel_scale": 0.14}, "odom0: its vx_scale"),
        ({"latency": 0.7}, "pose0: its latency"),
        ({"fix_hz": 1}, "pose0: its rate"),
        ({"outage": (12, 22)}, "pose0: its longest gap"),
    ],
)
def test_a_baseline_fails_only_what_got_worse(earlier, tmp_path, changes, words):
    outcome = fuse(write(tmp_path / "bag", drive(1, **changes)), baseline=earlier / "fused")
    assert re.search(words, "\n".join(outcome.failures)) if words else outcome


@pytest.mark.parametrize(
    ("sensor", "change", "words"),
    [
        (
            WHEELS,
            lambda m: m._replace(linear=(math.inf, 0, 0)) if m.stamp % (3 * 10**8) else m,
            "usable vx",
        ),
        (WHEELS, lambda m: m._replace(angular=(0, 0, math.inf)), "usable wz is 0%"),
        (
            IMU,
            lambda m: m._replace(angular=(0, 0, m.angular[2] + 3e-12 * (m.stamp - START))),
            "difference from odom0",
        ),
    ],
)
def test_a_baseline_sees_invalid_values_and_a_drift(earlier, tmp_path, sensor, change, words):
    bag = write(tmp_path / "bag", spoil(drive(1), sensor, 0, 30, change))
    assert words in "\n".join(fuse(bag, baseline=earlier / "fused").failures)


def test_a_run_cannot_replace_its_own_baseline(earlier):
    with pytest.raises(InputError, match="would replace the baseline"):
        fuse(earlier / "bag", earlier / "fused", baseline=earlier / "fused", overwrite=True)


def test_a_baseline_misses_a_sensor_that_is_gone_and_a_worse_configuration(earlier, tmp_path):
    bag = write(tmp_path / "bag", spoil(drive(1), IMU, 0, 30, lambda m: None))
    assert "imu0: its mean rate is 0 Hz" in fuse(bag, baseline=earlier / "fused").failures[0]
    options = {"truth": "/ground_truth", "baseline": earlier / "fused"}
    assert fuse(earlier / "bag", config=earlier / "fused/learned.yaml", **options)
    worse = fuse(earlier / "bag", parameters={"odom0": "", "imu0": ""}, **options)
    assert any("error against the truth" in text for text in worse.failures)


@pytest.mark.parametrize(
    ("changes", "words"), [({}, None), ({"gyro_noise": 4e-3}, "angular_velocity.z: its noise")]
)
def test_a_baseline_of_one_topic(earlier, tmp_path, changes, words):
    outcome = replay(
        write(tmp_path / "bag", drive(1, **changes)), baseline=earlier / "replayed", **GYRO
    )
    assert words in outcome.failures[0] if words else outcome


@pytest.mark.parametrize("command", [fuse, replay])
def test_a_stored_summary_of_version_1_is_a_baseline(tmp_path, command):
    stored = Path(__file__).parent / f"formats/{command.__name__}_summary_v1.json"
    options = {"baseline": stored} | (GYRO if command is replay else {})
    assert command(write(tmp_path / "same", drive(1)), **options).summary["baseline"]
    assert command(tmp_path / "same", **options)
    assert not command(
        write(tmp_path / "worse", drive(1, gyro_noise=4e-3, wheel_scale=0.14)), **options
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda summary: "{", "not a run's summary"),
        (lambda summary: json.dumps(summary | {"format": "iwakf_ros.summary"}), "`iwakf fuse`"),
        (lambda summary: json.dumps(summary | {"format_version": 9}), "version 9"),
        (lambda summary: json.dumps(summary | {"sensors": 3}), "damaged"),
    ],
)
def test_a_bad_baseline_is_named(earlier, tmp_path, change, cause):
    summary = json.loads((earlier / "fused/summary.json").read_text())
    (tmp_path / "summary.json").write_text(change(summary))
    with pytest.raises(InputError, match=cause):
        fuse(write(tmp_path / "bag", drive()[:30]), baseline=tmp_path)


def test_a_finding_is_drawn_beside_the_other_sensors_with_its_span(tmp_path):
    frozen = spoil(drive(winding=2.0), IMU, 8, 30, lambda m: m._replace(angular=(0.0, 0.0, 0.3)))
    fuse(write(tmp_path / "bag", frozen), tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    chart = page.partition('class="problem"')[2].partition("</figure>")[0]
    assert re.findall(r"</i>([^<]*)", chart) == ["odom0", "fused", "imu0", "warned of"]
    assert '<rect class="span"' in chart


def test_the_pytest_example_runs_a_folder_of_bags_in_parallel(earlier, tmp_path):
    pytest.importorskip("xdist")
    page = (ROOT / "docs/replay.md").read_text(encoding="utf-8")
    (tmp_path / "test_bags.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    shutil.copytree(earlier / "fused", tmp_path / "baseline")
    (tmp_path / "bags").mkdir()
    write(tmp_path / "bags/healthy", drive(1))
    write(tmp_path / "bags/noisy", drive(1, gyro_noise=4e-3))
    command = (
        sys.executable,
        "-m",
        "pytest",
        "-n",
        "2",
        "--basetemp",
        tmp_path / "scratch",
        tmp_path,
    )
    output = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=False
    ).stdout
    assert "1 failed, 1 passed" in output
    assert re.search(r"FAILED .*\[noisy\]", output)
    assert "imu0: its noise in wz" in output
