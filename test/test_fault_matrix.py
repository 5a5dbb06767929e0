"""The fault matrix of the benchmarks measures what it says."""

import faults
import pytest

CELLS = {cell.name: cell for cell in faults.cells(faults.FAULTS)}


def test_every_cell_has_a_name_of_its_own():
    assert len(CELLS) == len(faults.cells(faults.FAULTS)) == 138
    other = faults.cells(faults.OTHER)
    assert len({cell.name for cell in other}) == len(other)
    assert not {fault.name for fault in faults.OTHER} & {fault.name for fault in faults.FAULTS}


def test_a_cell_repeats_exactly_and_differs_by_seed():
    cell = CELLS["rover odom0.velocity noisy"]
    first, again, other = (faults.simulate(cell, seed)[1:] for seed in (1, 1, 2))
    assert first == again
    assert first != other


def test_a_silent_sensor_sends_nothing_for_eight_seconds():
    _, onset, sent = faults.simulate(CELLS["indoor pose0.yaw silent"], 1)
    times = [(m.stamp - faults.START) / 1e9 - onset for name, m in sent if name == "pose0"]
    assert len(times) == 5 * (50 - 8)
    assert not any(0 <= time < 8 for time in times)


@pytest.mark.parametrize("robot", ["rover", "indoor", "drone", "walker"])
def test_a_healthy_robot_is_well_within_its_bounds(robot):
    cell = CELLS[f"{robot} healthy"]
    result = faults.run(cell, 1)
    assert (result.safe, result.problems, result.verdict) == (True, [], "good")
    assert result.position_error < cell.robot.position_bound / 3
