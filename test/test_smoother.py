"""The smoother: against the textbook's equations, and on simulated drives."""

from contextlib import ExitStack
from dataclasses import replace

import consistency
import numpy as np
import pytest
from drives import NO_FIXES, PRECISE, moments, planar, robots, rover_fusion, spoil

from iwakf_ros.fusion import kalman
from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.smoother import Adjoint
from iwakf_ros.fusion.state import ATTITUDE, MOTION, MOTION_SIZE, initial_bank
from iwakf_ros.geometry.frames import IDENTITY
from iwakf_ros.replay.fusing.smoothing import Smoother
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS


def smoothed(fusion, drive):
    """Return the causal and the smoothed poses."""
    with ExitStack() as stack:
        smoother, causal = Smoother(fusion, stack), []
        for moment in drive:
            moment.said[:] = [(i, m) for i, m in moment.said if i < len(fusion.inputs)]
            causal.append(robots.step(fusion, moment))
            smoother.add_pose(causal[-1])
        return causal, list(smoother.poses())


def test_it_equals_the_rauch_tung_striebel_equations():
    random = np.random.RandomState(0)
    bank = initial_bank(replace(CONSTANTS, members=12), IDENTITY, (0.0,) * 6)
    rows, n = bank.mean.shape
    # The attitude is left out of the model, so that the state is a plain vector.
    plain = np.ones(n)
    plain[ATTITUDE] = 0.0
    F = np.eye(n)
    F[MOTION] += 0.1 * random.randn(MOTION_SIZE, n) * plain * plain[MOTION, None]
    Q, H = 0.01 * np.eye(MOTION_SIZE), random.randn(2, n) * plain
    banks, priors = [bank.with_covariance(np.tile(np.eye(n), (rows, 1, 1)))], []
    for _ in range(6):
        bank = banks[-1]._replace(tape=())
        motion = kalman.Transition(
            bank.mean @ F.T, bank.attitude, np.tile(F[MOTION], (rows, 1, 1)), Q
        )
        priors.append(bank := kalman.predict(bank, motion, 0.1))
        innovation = random.randn(2) - bank.mean @ H.T
        banks.append(kalman.update(bank, innovation, np.tile(H, (rows, 1, 1)), np.full(2, 0.5)))

    adjoint, x, P = Adjoint(banks[-1]), banks[-1].mean[0], banks[-1].covariance[0]
    for earlier, prior, later in reversed(list(zip(banks, priors, banks[1:], strict=False))):
        gain = earlier.covariance[0] @ F.T @ np.linalg.inv(prior.covariance[0])
        x = earlier.mean[0] + gain @ (x - prior.mean[0])
        P = earlier.covariance[0] + gain @ (P - prior.covariance[0]) @ gain.T
        adjoint.step_back(later, earlier, 0.1)
        found = adjoint.smoothed(earlier)
        assert found.mean[0] == pytest.approx(x, abs=1e-6)
        assert found.covariance[0] == pytest.approx(P, abs=1e-6)


def test_a_flight_gains_and_its_calibrations_lie_within_their_deviations():
    causal, hindsight = consistency.run("drone", seed=0, seconds=75)
    assert hindsight.rmse < 0.8 * causal.rmse
    assert max(hindsight.nees) < 1.5
    assert np.mean(np.array(hindsight.sigmas) < 2) > 0.85


def test_an_outage_is_least_certain_in_its_middle():
    _, poses = smoothed(rover_fusion(), moments(70, outage=(30, 50), **PRECISE))
    variances = [pose.covariance[:2, :2].trace() for pose in poses[300:500]]
    assert 60 < np.argmax(variances) < 140


def test_without_fixes_the_start_is_exact_and_the_uncertainty_grows_from_it():
    _, poses = smoothed(rover_fusion(**NO_FIXES), moments(30))
    assert planar(poses[0]) == pytest.approx((0.0, 0.0, 0.0), abs=1e-9)
    first, middle, last = (poses[k].covariance[:2, :2].trace() for k in (0, 150, -1))
    assert first < 1e-6 < middle < last


def test_the_path_before_the_first_fix_is_placed_in_the_map():
    drive = spoil(moments(40, rest=-3, **PRECISE), FIXES, 0, 10, lambda m: None)
    _, poses = smoothed(rover_fusion(), drive)
    errors = robots.errors(poses, drive)[:100]
    assert np.hypot(*errors[:, :2].T).max() < 1.0
    assert robots.nees(poses[:100], errors, slice(2)) < 2


def test_fixes_from_before_the_heading_is_known_stay_where_they_are():
    drive = spoil(moments(30, rest=-3, **PRECISE), WHEELS, 0, 8, lambda m: None)
    _, poses = smoothed(rover_fusion(), drive)
    assert np.hypot(*robots.errors(poses, drive)[:, :2].T).max() < 0.3


def test_readings_that_the_monitor_withheld_are_not_smoothed():
    drive = spoil(moments(50, **PRECISE), IMU, 25, 50, lambda m: m._replace(angular=(0, 0, 0.4)))
    _, poses = smoothed(rover_fusion(), drive)
    assert np.abs(robots.errors(poses, drive)[150:, 5]).max() < 0.1


def test_every_row_is_smoothed_although_the_filter_starts_over():
    fusion, drive = rover_fusion(), moments(20, **PRECISE)
    with ExitStack() as stack:
        smoother = Smoother(fusion, stack)
        for k, moment in enumerate(drive):
            if k == 120:
                fusion.restart()
            smoother.add_pose(robots.step(fusion, moment))
        assert [pose.stamp for pose in smoother.poses()] == [moment.stamp for moment in drive]
