"""The engine's equations: against finite differences, a plain filter, and its symmetries."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from drives import START, Run, moments, planar, rover_fusion, spoil
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_t

from iwakf_ros.fusion import kalman, noise
from iwakf_ros.fusion.aid import Timing, create_aid
from iwakf_ros.fusion.constants import CONSTANTS, Range
from iwakf_ros.fusion.correction import Context, correct
from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.mixture import match_moments, model_probabilities
from iwakf_ros.fusion.motion import inertial, wheeled
from iwakf_ros.fusion.motion.mode import initial_mode
from iwakf_ros.fusion.motion.step import Step
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import TURN_AXES, VX, WX, WZ, Kind, Quantity, Reading, Source
from iwakf_ros.fusion.sensors.agreement import RatePair
from iwakf_ros.fusion.start import Initialization
from iwakf_ros.fusion.state import (
    ANGULAR_VELOCITY,
    ATTITUDE,
    MOTION,
    MOTION_SIZE,
    POSITION,
    TWIST,
    VELOCITY,
    YAW,
    Hyperparameter,
    initial_bank,
    select_rows,
)
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Frames, Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS

NAN, DT, TURN = math.nan, 0.02, rotation.from_angles(0.4, -0.7, 2.0)
CORRECTIONS = (1e-4, -2e-4, 3e-4), (2e-4, 1e-4, -1e-4)
NO_TWIST = (0.0,) * 6


def moving(*kinds):
    """Return a bank, and rates with random readings that have run for one step."""
    random, rates = np.random.RandomState(0), Rates(CONSTANTS)
    bank = initial_bank(CONSTANTS, Transform((1.0, 2.0, 3.0), TURN), NO_TWIST)
    for sensor, kind in enumerate(kinds):
        reading = Reading(0, sensor, kind, tuple(random.randn(3)))
        bank = rates.create_channels(bank, reading, {})
        for time in (0.0, DT):
            rates.add(reading, time)
    return bank, rates


def with_aid(reading, *kinds):
    """Return a bank with the states of a reading's aid, that aid, and the rates."""
    bank, rates = moving(*kinds)
    return *create_aid(bank, reading, rates, {}, has_heading=False), rates


def scatter(bank):
    bank.mean[:, TWIST.start :] = 0.2 * np.random.RandomState(1).randn(bank.size - TWIST.start)
    bank.mean[:, VELOCITY] *= 10


def predicted(model, bank, step):
    return kalman.predict(bank, model.transition(bank, step), step.dt)


def nudged(bank, state, size):
    error = np.zeros_like(bank.mean)
    error[:, state] = size
    return kalman.inject(bank, error, bank.covariance)


def between(a, b):
    """Return the first member's state in one bank less that in another."""
    found = a.mean[0] - b.mean[0]
    found[ATTITUDE] = batch.log(batch.product(a.attitude, b.attitude * batch.CONJUGATE))[0]
    return found


def differences(bank, function, minus):
    ends = [[function(nudged(bank, k, h)) for h in (1e-6, -1e-6)] for k in range(bank.size)]
    return np.column_stack([minus(*pair) / 2e-6 for pair in ends])


@pytest.mark.parametrize(
    ("model", "kinds", "free"),
    [
        (wheeled, (Kind.SPEED, Kind.SPEED, Kind.GYRO, Kind.TURN_RATE), {}),
        (wheeled, (Kind.GYRO,), {0: 30.0, 1: 0.5}),
        (inertial, (Kind.FLYING_GYRO, Kind.ACCELEROMETER), {}),
    ],
)
def test_a_motion_models_jacobian_and_its_mean(model, kinds, free):
    bank, rates = moving(*kinds)
    scatter(bank)
    step = Step(DT, rates.contributions(DT), free, False, False, 9.8, *CORRECTIONS)
    numeric = differences(bank, lambda start: predicted(model, start, step), between)
    assert model.transition(bank, step).F[0] == pytest.approx(numeric[MOTION], abs=3e-4)
    after = predicted(model, bank, step)
    pose, twist = model.extrapolate(match_moments(bank, located=False), step)
    assert pose.shift == pytest.approx(after.mean[0, POSITION])
    assert pose.turn == pytest.approx(after.attitude[0])
    assert twist[3:] == pytest.approx(after.mean[0, ANGULAR_VELOCITY])


def process_noise(model, values, free, steps, seconds=2.0):
    """Return the covariance that constant readings add to an exactly known state."""
    bank, rates = moving()
    readings = [Reading(0, sensor, *item) for sensor, item in enumerate(values.items())]
    for reading in readings:
        bank = rates.create_channels(bank, reading, {})
        rates.add(reading, 0.0)
    bank = bank.with_covariance(np.zeros_like(bank.covariance))
    for time in np.linspace(0, seconds, steps + 1)[1:].tolist():
        for reading in readings:
            rates.add(reading, time)
        step = Step(seconds / steps, rates.contributions(time), free, False, False, 9.8)
        bank = predicted(model, bank, step)
        rates.begin_step(time)
    return bank.covariance


@pytest.mark.parametrize(
    ("model", "values", "free"),
    [
        (wheeled, {Kind.SPEED: (1.0, NAN, NAN), Kind.GYRO: (0.0, 0.0, 0.3)}, {}),
        (wheeled, {Kind.SPEED: (0.0, NAN, NAN), Kind.TURN_RATE: (NAN, NAN, 0.0)}, {}),
        (wheeled, {Kind.GYRO: (0.0, 0.0, 0.3)}, {VX: 30.0}),
        (inertial, {Kind.FLYING_GYRO: (0.1, 0.0, 0.3), Kind.ACCELEROMETER: (1.0, 0.0, 9.8)}, {}),
        (inertial, {Kind.ACCELEROMETER: (1.0, 0.0, 9.8)}, {WZ: 30.0}),
    ],
)
def test_process_noise_does_not_depend_on_how_an_interval_is_split(model, values, free):
    coarse, fine = (process_noise(model, values, free, steps) for steps in (40, 160))
    coarse, fine = coarse.diagonal(0, 1, 2), fine.diagonal(0, 1, 2)
    # Scales and biases are pure random walks. The motion has a small discretization error.
    assert coarse[:, MOTION_SIZE:].any()
    assert coarse[:, MOTION_SIZE:] == pytest.approx(fine[:, MOTION_SIZE:], rel=1e-9, abs=0)
    assert coarse[:, MOTION] == pytest.approx(fine[:, MOTION], rel=0.03, abs=1e-18)


def test_a_bias_and_a_scale_walk_by_their_stated_amount_per_root_second():
    P = process_noise(wheeled, {Kind.GYRO: (NAN, NAN, 0.3)}, {}, steps=7, seconds=3.0)
    wanted = [3.0 * CONSTANTS.scale_walk**2, 3.0 * CONSTANTS.gyro.bias_walk**2]
    assert P[0].diagonal()[-2:] == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("steps", [1, 10])
def test_colored_noise_follows_its_exact_law_however_an_interval_is_split(steps):
    bank, aid, _ = with_aid(Reading(0, 0, Kind.POSITION, (1.0, 2.0, NAN)))
    state, model = aid.noise.colored_states.start, aid.noise.model
    bank.mean[:, state] = 1.0
    for _ in range(steps):
        bank, _, _ = noise.predict(bank, aid.noise, (0.0, 0.0), 3.0 / steps, repeated=False)
    decay = np.exp(-3.0 / np.exp(model.average_coloring(bank)[:, 1]))
    stationary = aid.noise.white_variance * aid.noise.variance_ratio
    assert bank.mean[:, state] == pytest.approx(decay)
    assert bank.covariance[:, state, state] == pytest.approx(stationary * (1 - decay**2))


def test_a_move_transforms_the_covariance_as_it_does_the_errors():
    bank, random = moving()[0], np.random.RandomState(7)
    root, displacement = random.randn(bank.size, bank.size), random.randn(bank.size)
    bank = bank.with_covariance(np.tile(root @ root.T, (bank.rows, 1, 1)))
    displacement = np.tile(displacement, (bank.rows, 1))
    J = differences(bank, lambda start: kalman.move(start, displacement), between)
    moved = kalman.move(bank, displacement)
    assert moved.covariance[0] == pytest.approx(J @ root @ root.T @ J.T, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Kind.POSITION, (1.0, 2.0, 2.5)),
        (Kind.BAROMETER, (NAN, NAN, 2.5)),
        (Kind.VELOCITY, (0.5, NAN, 0.2)),
        (Kind.HEADING, (2.1, 0.8, 0.0, 0.6)),
        (Kind.TILT, (0.4, -0.7)),
    ],
)
def test_an_aids_jacobian(kind, value):
    reading = Reading(0, 0, kind, value, arm=(0.3, -0.2, 0.5))
    bank, aid, _ = with_aid(reading)
    scatter(bank)
    if kind is Kind.HEADING:
        bank.mean[:, aid.model.latency] = 0.0  # the tilt's effect on a delay is neglected
    numeric = differences(bank, lambda b: aid.model.linearize(b, reading)[0][0], np.subtract)
    assert aid.model.linearize(bank, reading)[1][0] == pytest.approx(-numeric, abs=1e-5)


def test_the_jacobian_of_an_agreement_is_that_by_the_follower():
    reading = Reading(0, 1, Kind.AGREEMENT, RatePair(0.3, 1.0, 0.3, 1.0, 2.0, 0, WZ))
    bank, aid, rates = with_aid(reading, Kind.GYRO, Kind.TURN_RATE)
    numeric = differences(bank, lambda b: aid.model.linearize(b, reading)[0][0], np.subtract)
    reference = rates.channels[0, WZ].calibration
    numeric[:, [reference.scale, reference.bias]] = 0.0
    assert aid.model.linearize(bank, reading)[1][0] == pytest.approx(-numeric, abs=1e-5)


def test_the_update_is_the_textbooks():
    before, random = moving()[0], np.random.RandomState(2)
    root, H, z = random.randn(13, 13), random.randn(2, 13), random.randn(2)
    P, R = root @ root.T, np.diag([0.5, 2.0])
    before = before.with_covariance(np.tile(P, (32, 1, 1)))
    bank = kalman.update(before, np.tile(z, (32, 1)), np.tile(H, (32, 1, 1)), np.diag(R))
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    assert between(bank, before) == pytest.approx(K @ z)
    assert bank.covariance[0] == pytest.approx(P - K @ H @ P, abs=1e-6)


def test_a_fix_that_turns_an_inertial_robot_leaves_its_velocity_in_the_world():
    bank, H = moving()[0], np.zeros((32, 1, 13))
    bank.mean[:, VELOCITY], H[:, 0, YAW] = (30.0, 0.0, 0.0), 1.0
    world, swing = batch.matrix(bank.attitude)[0] @ (30.0, 0.0, 0.0), H.copy()
    swing[:, 0, VELOCITY] = batch.matrix(bank.attitude)[0].T @ np.cross(world, (0, 0, 1))
    bank, constraints = (
        kalman.inflate_along(bank, swing, 1.0),
        kalman.Constraints(world_velocity=True),
    )
    bank = kalman.update(bank, np.full((32, 1), 0.8), H, np.array([1.0]), constraints)
    R = batch.matrix(bank.attitude)[0]
    assert R @ bank.mean[0, VELOCITY] == pytest.approx(world)
    to_world = np.c_[-batch.skew(world), R]
    assert to_world @ bank.covariance[0, 3:9, 3:9] @ to_world.T == pytest.approx(0, abs=1e-6)


def test_the_mixture_has_capped_likelihoods_and_its_mean_favors_the_surer_members():
    bank, random = moving()[0], np.random.RandomState(3)
    x, variances = random.randn(32), random.uniform(0.5, 2, 32)
    bank.mean[:, 0], bank.covariance[:, 0, 0] = x, variances
    bank = bank._replace(log_likelihood=-100.0 * np.arange(32))
    weights = np.exp(-5 / 15 * np.arange(32))  # the median member is the sixteenth
    mixture, mean = match_moments(bank, located=True), np.average(x, weights=weights / variances)
    assert mixture.mean[0] == pytest.approx(mean)
    counted = weights * (weights / weights.sum() >= CONSTANTS.negligible_probability)
    own = np.average(variances, weights=counted / variances)
    spread = CONSTANTS.position_spread_factor * np.average((x - mean) ** 2, weights=counted)
    assert mixture.covariance[0, 0] == pytest.approx(own + spread)


def test_a_copy_of_a_filter_is_unaffected_by_the_original_and_has_a_status_for_each_source():
    fusion, drive = rover_fusion(), moments(20)
    Run(fusion, drive[:100])
    copy = fusion.filter.copy()

    def statuses():
        return copy.status(IMU) | copy.status(WHEELS) | copy.status(FIXES)

    pose, status = copy.estimate(copy.stamp), statuses()
    arrays = [array.copy() for array in (copy.bank.mean, copy.bank.covariance, pose.covariance)]
    Run(fusion, drive[100:])
    again = copy.estimate(copy.stamp)
    assert (again.transform, again.twist, statuses()) == (pose.transform, pose.twist, status)
    assert all(
        map(np.array_equal, arrays, (copy.bank.mean, copy.bank.covariance, again.covariance))
    )
    assert set(status) == {
        Source(WHEELS, Quantity.SPEED),
        Source(WHEELS, Quantity.TURN_RATE),
        Source(IMU, Quantity.TURN_RATE),
        Source(FIXES, Quantity.POSITION),
    }


def test_one_member_is_a_plain_extended_kalman_filter():
    """Its states are x, y, yaw, and a colored error of the fix. All else is switched off."""
    exact, q, w, level, ratio, tau, dt = (
        {"scale_std": Range(0, 0), "bias_std": Range(0, 0), "bias_walk": 0},
        *(0.1, 0.02, 0.04, 2.0, 5.0, 0.2),
    )
    constants = replace(
        CONSTANTS,
        **{name: getattr(CONSTANTS, name)._replace(**exact) for name in ("speed", "turn_rate")},
        pose=CONSTANTS.pose._replace(
            initial_std=level**0.5,
            colored_ratio=Range(ratio, ratio),
            correlation_time=Range(tau, tau),
        ),
        travel_noise=Range(q, q),
        turn_noise=Range(w, w),
        side_slip_std=Range(0, 0),
        scale_walk=0,
        latency_std=0,
        student_degrees=1e12,
    )
    ours, random = Filter(Setup(frozen=True, constants=constants)), np.random.RandomState(4)
    ours._initialization = Initialization(aligned=True)
    x, P, H = np.zeros(5), np.zeros((5, 5)), np.eye(2, 5) + np.eye(2, 5, 3)
    for k in range(40):
        fix = 2 * np.array([math.sin(0.1 * k), 1 - math.cos(0.1 * k)]) + 0.2 * random.randn(2)
        values = (
            (Kind.SPEED, (1.0, NAN, NAN)),
            (Kind.TURN_RATE, (NAN, NAN, 0.5)),
            (Kind.POSITION, (*fix, NAN)),
        )
        ours.take([Reading(k * 2 * 10**8, 0, *item) for item in values])
        a, F, Q = math.exp(-dt / tau) * (k > 0), np.eye(5), np.zeros((5, 5))
        if k:
            chord = math.sin(0.05) / 0.05
            dx, dy = chord * dt * np.array([math.cos(x[2] + 0.05), math.sin(x[2] + 0.05)])
            x[:3], F[:2, 2], G = (
                x[:3] + np.array([dx, dy, 0.1]),
                (-dy, dx),
                np.array([-dy, dx, 2]) / 2,
            )
            Q[:3, :3] = np.outer(G, G) * w**2 * (dt + constants.turn_noise_per_angle * 0.1)
            Q[:2, :2] += np.eye(2) * (chord * q) ** 2 * dt * (1 + constants.travel_noise_min_speed)
        else:
            x[:2], Q[:2, :2] = (
                fix,
                np.eye(2) * level * (1 + ratio**2) * constants.reset_std_factor**2,
            )
        x[3:], F[3:, 3:], Q[3:, 3:] = (
            a * x[3:],
            a * np.eye(2),
            level * ratio**2 * (1 - a * a) * np.eye(2),
        )
        P = F @ P @ F.T + Q
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + level * np.eye(2))
        x, P = x + K @ (fix - H @ x), P - K @ H @ P
    pose = ours.estimate(ours.stamp)
    assert planar(pose) == pytest.approx([*x[:2], math.remainder(x[2], math.tau)], abs=1e-4)
    P[2, 2] += math.pi**2 / 3  # without hypotheses, the heading counts as unknown
    assert pose.covariance[np.ix_([0, 1, 5], [0, 1, 5])] == pytest.approx(P[:3, :3], abs=1e-4)


def test_turning_and_shifting_the_world_and_the_clock_changes_nothing():
    move, later = Transform((4e5, -5e6, 0.0), rotation.from_angles(0, 0, 1.0)), 10**17

    def moved(m):
        return m._replace(position=move.then(Transform(m.position)).shift)

    drive = spoil(moments(30), FIXES, 0, 30, moved)
    for moment in drive:
        moment.said[:] = [(i, m._replace(stamp=m.stamp + later)) for i, m in moment.said]
    state = [*move.shift, 0.0, 0.0, 1.0] + [0.0] * 9
    other = Run(
        rover_fusion(initial_state=state), [m._replace(stamp=m.stamp + later) for m in drive]
    )
    plain = Run(rover_fusion(), moments(30)).poses[-1]
    found, wanted = other.poses[-1].transform, move.then(plain.transform)
    assert found.shift == pytest.approx(wanted.shift, abs=5e-3, rel=0)
    assert rotation.heading_between(found.turn, wanted.turn) == pytest.approx(0, abs=1e-3)
    assert np.trace(other.poses[-1].covariance) == pytest.approx(np.trace(plain.covariance), 1e-2)


def test_preintegration_follows_coning_and_sculling():
    integral, turn, velocity = inertial.Preintegral(), Rotation.identity(), np.zeros(3)
    for t in np.arange(0, 0.1, 1e-3):
        spin, force = (
            5 * np.array([math.sin(40 * t), math.cos(40 * t), 1]),
            (9 * math.cos(40 * t), 0, 9),
        )
        integral, half = integral.add(spin.tolist(), force, 1e-3), Rotation.from_rotvec(spin / 2e3)
        turn, velocity = turn * half * half, velocity + (turn * half).apply(force) * 1e-3
    coning, sculling = integral.corrections()
    angles = np.add(integral.angle_sum, coning)
    assert angles == pytest.approx(turn.as_rotvec())
    assert Rotation.from_rotvec(angles / 2).apply(
        np.add(integral.force_sum, sculling)
    ) == pytest.approx(velocity)


def test_rotations_agree_with_scipy():
    a, b = (Rotation.from_rotvec(v) for v in np.random.RandomState(5).randn(2, 20, 3))
    product = batch.product(batch.exp(a.as_rotvec()), b.as_quat())
    assert batch.matrix(product) == pytest.approx((a * b).as_matrix())
    assert batch.log(product) == pytest.approx((a * b).as_rotvec())
    assert rotation.rotate(a[0].as_quat(), (1, 2, 3)) == pytest.approx(a[0].apply((1, 2, 3)))
    assert rotation.to_angles(a[0].as_quat()) == pytest.approx(a[0].as_euler("xyz"))


def test_links_are_interpolated_and_those_from_before_a_reset_are_dropped():
    frames = Frames()
    for seconds in (100, 101):
        link = Transform((seconds, 0.0, 0.0), rotation.from_angles(0, 0, seconds - 100))
        frames.add("odom", "base", START + seconds * 10**9, link, False)
    between = frames.at("odom", "base", START + 100_250_000_000)
    assert (between.shift[0], rotation.to_angles(between.turn)[2]) == pytest.approx((100.25, 0.25))
    frames.add("odom", "base", START, Transform((7.0, 0.0, 0.0)), False)
    assert frames.at("odom", "base", START + 10**11).shift[0] == 7.0


def test_a_datum_has_a_heading_and_an_inverse():
    datum = Datum(48.0, 11.0, math.pi / 2, 500.0)
    # A degree of latitude is 111,190 m there, by a geodetic table.
    assert datum.to_map(48.001, 11.0, 503.0) == pytest.approx((111.19, 0.0, 3.0), abs=0.01)
    assert datum.from_map(*datum.to_map(48.2, 10.7, 3.0)) == pytest.approx((48.2, 10.7, 3.0), 1e-10)


def test_free_rates_and_stated_variances_add_what_their_integrals_would():
    bank, rates = moving(Kind.ACCELEROMETER)
    bank = bank._replace(attitude=np.tile((0.0, 0, 0, 1), (32, 1)))
    walk = bank.hyperparameter(Hyperparameter.FREE_RATE_WALK, CONSTANTS.free_rate_walk)
    bank = predicted(inertial, bank, Step(0.5, [], {WX: 30.0}, True))
    wanted = walk[:, None, None] ** 2 * np.array([[0.5**3 / 3, 0.5**2 / 2], [0.5**2 / 2, 0.5]])
    assert bank.covariance[:, 3::6, 3::6][:, :2, :2] == pytest.approx(wanted)

    (bank, rates), grown = moving(Kind.SPEED), []
    for stated in (0.0, 4.0):
        rates.channels[0, VX]._peak_stated = stated
        P = predicted(wheeled, bank, Step(DT, rates.contributions(DT), {}, False)).covariance[0]
        grown.append(np.array([np.trace(P[POSITION, POSITION]), P[6, 6]]))
    assert grown[1] - grown[0] == pytest.approx((4 * DT**2, 4), rel=1e-3)


def test_a_speed_in_the_worlds_axes_is_turned_by_the_heading_midway():
    reading = Reading(
        0, 0, Kind.SPEED, (0.0, 2.0, NAN), arm=(1.0, 0.0, 0.0), span=1.0, in_world=True
    )
    pose = Transform(turn=rotation.from_angles(0, 0, math.pi / 2 + 0.1))
    assert wheeled.speed_at_origin(reading, pose, [0, 0, 0.2]).value[:2] == pytest.approx(
        (2.0, -0.2)
    )


def test_a_late_heading_is_compared_with_the_one_of_its_time():
    reading = Reading(0, 0, Kind.HEADING, (0.95, 1.0, 0.0, 0.0))
    bank, aid, _ = with_aid(reading)
    bank = bank._replace(attitude=np.tile(rotation.from_angles(0, 0, 1.0), (32, 1)))
    bank.mean[:, TWIST.start + WZ], bank.mean[:, aid.model.latency] = 0.5, 0.1
    assert aid.model.linearize(bank, reading)[0] == pytest.approx(0, abs=1e-9)


def test_the_log_likelihood_is_students():
    reading = Reading(0, 0, Kind.POSITION, (3.0, 1.0, NAN))
    bank, aid, _ = with_aid(reading)
    ratios = bank.hyperparameter(Hyperparameter.COLORED_RATIO, CONSTANTS.pose.colored_ratio)
    aid, context = (
        aid._replace(timing=Timing(accepted=0.0)),
        Context(1.0, initial_mode(False, NO_TWIST), []),
    )
    found = correct(bank, aid, reading, context, adapt=True)[0].log_likelihood
    wanted = np.array([multivariate_t((1, 2), 1 + r * r, df=4).logpdf((3, 1)) for r in ratios])
    assert found - found[0] == pytest.approx(wanted - wanted[0])


def test_white_variance_and_scatter_settle_on_the_truth_and_an_earlier_color_is_recalled():
    bank, random, found = moving()[0], np.random.RandomState(6), []
    known = {"position_noise": 1.0, "position_color": 2.0}
    model = noise.NoiseModel("position", CONSTANTS.pose, angular=False)
    bank, estimate = noise.initialize(bank, model, (0, 0), known)
    for before, innovation in pairwise(0.3 * random.randn(3000, 2)):
        nis = innovation @ innovation / estimate.white_variance
        estimate = noise.adapt(estimate, nis, math.dist(innovation, before) ** 2, CONSTANTS)
        found.append((estimate.white_variance[0], estimate.scatter))
    assert np.exp(np.log(found).mean(0)) == pytest.approx(0.09, rel=0.1)
    learned = noise.learned(bank, estimate, model_probabilities(bank, inertial=False))
    assert learned["position_color"] / learned["position_noise"] == pytest.approx(2.0, rel=0.1)


def test_a_members_hypotheses_share_its_probability_by_tempered_likelihoods():
    bank = select_rows(moving()[0], np.tile(np.arange(32), 2))
    bank = bank._replace(log_likelihood=np.r_[np.zeros(32), -np.arange(32.0)])
    first, second = model_probabilities(bank, inertial=False).reshape(2, 32)
    assert first + second == pytest.approx(1 / 32)
    assert second / first == pytest.approx(np.exp(-CONSTANTS.hypothesis_tempering * np.arange(32)))


def test_a_bias_about_the_vertical_is_left_alone_while_nothing_shows_the_heading():
    bank, rates = moving(Kind.FLYING_GYRO)
    biases, H = (
        [rates.channels[0, axis].calibration.bias for axis in TURN_AXES],
        bank.zero_jacobian(3),
    )
    H[:, range(3), biases], up = 1.0, batch.matrix(bank.attitude)[0, 2]
    before = up @ bank.covariance[0][np.ix_(biases, biases)] @ up
    constraints = kalman.Constraints(gyro_biases=tuple(biases))
    bank = kalman.update(bank, np.full((32, 3), 0.01), H, np.full(3, 1e-14), constraints)
    assert bank.mean[0, biases] == pytest.approx(0.01 - up * up.sum() / 100, abs=1e-6)
    after = up @ bank.covariance[0][np.ix_(biases, biases)] @ up
    assert after == pytest.approx(before)
