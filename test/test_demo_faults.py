"""`iwakf demo --fault`: the injection, the closing table, and a run over DDS."""

import json
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from iwakf_ros.cli import main
from iwakf_ros.parameters.settings import FAULT_NAMES
from iwakf_ros.scenarios.drone import Drone
from iwakf_ros.scenarios.fault_score import FaultScore
from iwakf_ros.scenarios.faults import DRONE_FAULTS, FAULTS, ROVER_FAULTS, inject
from iwakf_ros.scenarios.rover import Rover

START = 10**9
# Slower IMUs than the demos', to keep the runs short.
ROVER, DRONE = Rover(imu_hz=10, wheel_hz=10), Drone(imu_hz=10)


def healthy_and_broken(name, seconds_after_onset=10):
    robot, fault = ROVER if name in ROVER_FAULTS else DRONE, FAULTS[name]
    count = round((fault.onset + seconds_after_onset) * robot.imu_hz)
    broken = inject(fault, robot.drive(3, START), START)
    return list(islice(robot.drive(3, START), count)), list(islice(broken, count))


def since_onset(name, field):
    """Return one field of the broken input's messages: as it should be, and as it is."""
    fault = FAULTS[name]
    return [
        np.array(
            [
                getattr(measured, field)
                for moment in run
                for index, measured in moment.said
                if index == fault.sensor and moment.stamp >= START + fault.onset * 1e9
            ]
        )
        for run in healthy_and_broken(name)
    ]


def row(table, label):
    return next(line for line in table.splitlines() if line.startswith(label)).split()[1:]


def test_the_parameter_and_the_reference_page_list_every_fault():
    assert {"rover": tuple(ROVER_FAULTS), "drone": tuple(DRONE_FAULTS)} == FAULT_NAMES
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in page for name in FAULTS)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_changes_one_input_from_its_onset_and_nothing_else(name):
    fault, changed = FAULTS[name], []
    assert 20 <= fault.onset <= (ROVER if name in ROVER_FAULTS else DRONE).outage[0] - 20
    for healthy, broken in zip(*healthy_and_broken(name), strict=True):
        assert healthy._replace(said=[]) == broken._replace(said=[])
        for (index, true), (sent_index, sent) in zip(healthy.said, broken.said, strict=True):
            assert (index, true.stamp) == (sent_index, sent.stamp)
            if true != sent:
                assert index == fault.sensor
                changed.append((sent.stamp - START) / 1e9)
    assert fault.onset <= changed[0] < fault.onset + 5


@pytest.mark.parametrize(
    ("name", "field", "expected"),
    [
        ("gyro_frozen", "angular", lambda true: true[:1]),
        ("gyro_reversed", "angular", lambda true: -true),
        ("wheels_slip", "linear", lambda true: 1.5 * true),
        ("wheels_slip", "angular", lambda true: true),
        ("fix_frozen", "position", lambda true: true[:1]),
        ("gyro_clipped", "angular", lambda true: true.clip(-0.1, 0.1)),
        ("accelerometer_frozen", "force", lambda true: true[:1]),
        ("accelerometer_frozen", "angular", lambda true: true),
        ("barometer_drifts", "quantity", lambda true: true - 6 * np.arange(50)[:, None] / 5),
    ],
)
def test_a_fault_does_what_its_name_says(name, field, expected):
    true, sent = since_onset(name, field)
    assert np.abs(sent - expected(true)).max() < 1e-9


def test_a_spike_is_one_sample_of_one_axis():
    true, sent = since_onset("gyro_spike", "angular")
    assert np.argwhere(sent != true).tolist() == [[0, 0]]
    assert np.degrees(sent[0, 0]) == pytest.approx(2000)


def scored(name, *warnings):
    score = FaultScore(Rover(), FAULTS[name])
    for seconds, error in (10, 1.0), (50, 3.0), (130, 9.0), (160, 4.0):
        score.add_error(seconds, error)
    for warning in warnings:
        score.add_warning(*warning)
    return score.table()


def test_the_table_shows_the_fault_the_first_warning_and_the_errors():
    table = scored("gyro_frozen", (43, "imu0", "frozen"), (44, "imu0", "still frozen"))
    assert table.startswith("Broken from 40 s: imu0 (imu/data), the gyro repeats one turn rate.")
    assert row(table, "imu0") == ["broken", "43", "s", "frozen"]
    assert "imu0 was named. No other input was named." in table
    assert row(table, "RMSE") == ["1.00", "3.54", "9.00"]
    assert row(table, "worst") == ["1.00", "4.00", "9.00"]


def test_the_outage_neither_accuses_healthy_fixes_nor_names_broken_ones():
    silence = (124, "pose0", "silent"), (150.5, "pose0", "silent")
    table = scored("gyro_frozen", *silence)
    assert row(table, "pose0") == ["planned", "outage", "124", "s", "silent"]
    assert "No other input was named." in table
    assert "pose0 was not named." in scored("fix_frozen", *silence)
    assert "pose0 was named." in scored("fix_frozen", *silence, (160, "pose0", "frozen"))
    assert "planned" not in scored("fix_frozen", (43, "pose0", "frozen"), *silence)


def test_a_false_alarm_is_shown_as_one():
    table = scored("gyro_frozen", (20, "imu0", "noisy"), (130, "odom0", "reversed"))
    assert row(table, "imu0")[:2] == ["healthy", "20"]
    assert row(table, "odom0")[:2] == ["healthy", "130"]
    assert "imu0 was not named. Wrongly named: odom0." in table


def test_a_run_that_ends_before_the_fault_says_so():
    score = FaultScore(Rover(), FAULTS["gyro_frozen"])
    score.add_error(10, 1.0)
    assert score.table().endswith("The run ended before that.")


@pytest.mark.parametrize(
    ("scenario", "name", "listed"),
    [
        ("rover", "gyro_melted", ROVER_FAULTS),
        ("drone", "wheels_slip", DRONE_FAULTS),
        ("sf1", "gyro_frozen", FAULTS),
    ],
)
def test_a_fault_that_the_scenario_lacks_is_refused_with_the_names(capsys, scenario, name, listed):
    assert main(["demo", scenario, "--fault", name]) == 2
    message = capsys.readouterr().err
    assert message.count("\n") == 1
    assert all(known in message for known in listed)


def test_the_rover_names_and_survives_a_frozen_gyro_over_dds(ros, tmp_path):
    words = "demo", "rover", "--fault", "gyro_frozen", "--seed", 0, "--duration", 70, "--speed", 20
    demo = ros.run(sys.executable, "-m", "iwakf_ros.cli", *words, "--output", tmp_path / "out")
    assert demo.wait() == 0
    assert "imu0 was named. No other input was named." in demo.output
    assert 40 <= float(row(demo.output, "imu0")[1]) < 60
    # The fixes wander by 1 m on each axis, which no filter can remove.
    assert float(row(demo.output, "worst")[1]) < 4
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert {problem["sensor"] for problem in summary["problems"]} == {"imu0"}
