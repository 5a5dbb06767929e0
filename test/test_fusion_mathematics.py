"""The engine's equations: against finite differences, a plain filter, and its symmetries."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from drives import START, Run, moments, planar, rover_fusion, spoil
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_t

from iwakf_ros.core.belief import Belief
from iwakf_ros.fusion.bank import ATTITUDE, MOTION, VELOCITY, Bank
from iwakf_ros.fusion.constants import CONSTANTS
from iwakf_ros.fusion.filter import Filter, Setup
from iwakf_ros.fusion.motion import inertial, wheeled
from iwakf_ros.fusion.motion.step import Interval
from iwakf_ros.fusion.rates import Rates
from iwakf_ros.fusion.readings import Reading
from iwakf_ros.fusion.sensors.agreement import Agreement
from iwakf_ros.fusion.sensors.aid import Context
from iwakf_ros.fusion.sensors.error import SensorError
from iwakf_ros.fusion.sensors.heading import Heading
from iwakf_ros.fusion.sensors.position import Position
from iwakf_ros.fusion.sensors.tilt import Tilt
from iwakf_ros.fusion.sensors.velocity import Velocity
from iwakf_ros.fusion.snapshot import snapshot
from iwakf_ros.geometry import batch, rotation
from iwakf_ros.geometry.frames import Frames, Transform
from iwakf_ros.geometry.geodesy import Datum
from iwakf_ros.scenarios.rover import FIXES

NAN, DT, TURN = math.nan, 0.02, rotation.from_angles(0.4, -0.7, 2.0)
CORRECTIONS = (1e-4, -2e-4, 3e-4), (2e-4, 1e-4, -1e-4)


def moving(*kinds):
    """Return a bank at a random state, and rates that have run for one step."""
    random, rates = np.random.RandomState(0), Rates(CONSTANTS)
    bank = Bank(CONSTANTS, Transform((1.0, 2.0, 3.0), TURN))
    for sensor, kind in enumerate(kinds):
        reading = Reading(0, sensor, kind, tuple(random.randn(3)))
        for time in (0.0, DT):
            rates.take(bank, reading, getattr(CONSTANTS, kind), time, {})
    return bank, rates


def scatter(bank):
    bank.belief.mean[:, 6:] = 0.2 * np.random.RandomState(1).randn(len(bank.walk) - 6)
    bank.belief.mean[:, VELOCITY] *= 10


def nudged(bank, state, size):
    other, by = snapshot(bank), np.zeros_like(bank.belief.mean)
    by[:, state] = size
    other.move(by)
    return other


def between(a, b):
    """Return the first member's state in one bank less that in another."""
    found = a.belief.mean[0] - b.belief.mean[0]
    found[ATTITUDE] = batch.log(batch.product(a.attitude, b.attitude * batch.CONJUGATE))[0]
    return found


def differences(bank, function, minus):
    ends = [[function(nudged(bank, k, h)) for h in (1e-6, -1e-6)] for k in range(len(bank.walk))]
    return np.column_stack([minus(*pair) / 2e-6 for pair in ends])


@pytest.mark.parametrize(
    ("model", "kinds", "free"),
    [
        (wheeled, ("speed", "speed", "gyro", "turn"), {}),
        (wheeled, ("gyro",), {0: 30.0, 1: 0.5}),
        (inertial, ("flying_gyro", "accelerometer"), {}),
    ],
)
def test_a_motion_models_jacobian_and_its_mean(model, kinds, free):
    bank, rates = moving(*kinds)
    scatter(bank)
    step, seen = Interval(DT, rates.shares(DT), free, False, False, 9.8, *CORRECTIONS), []

    def predicted(start):
        start.predict = lambda *a: (seen.append(a[2][0]), Bank.predict(start, *a))
        model.predict(start, step)
        return start

    after = predicted(snapshot(bank))
    assert seen[0] == pytest.approx(differences(bank, predicted, between)[:MOTION], abs=3e-4)
    pose, twist = model.extrapolate(bank.blend(False), step)
    assert pose.shift == pytest.approx(after.belief.mean[0, :3])
    assert pose.turn == pytest.approx(after.attitude[0])
    assert twist[3:] == pytest.approx(after.belief.mean[0, 9:MOTION])


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Position, (1.0, 2.0, 2.5)),
        (Velocity, (0.5, NAN, 0.2)),
        (Heading, (2.1, 0.8, 0.0, 0.6)),
        (Tilt, (0.4, -0.7)),
    ],
)
def test_an_aids_jacobian(kind, value):
    (bank, rates), reading = moving(), Reading(0, 0, kind, value, arm=(0.3, -0.2, 0.5))
    aid = kind(bank, reading, Context(frozenset(), [], {}, rates, ()))
    scatter(bank)
    if kind is Heading:
        bank.belief.mean[:, aid.latency] = 0.0  # the tilt's effect on a delay is neglected
    numeric = differences(bank, lambda b: aid.innovation(b, reading)[0][0], np.subtract)
    assert aid.innovation(bank, reading)[1][0] == pytest.approx(-numeric, abs=1e-5)


def test_the_jacobian_of_an_agreement_is_that_by_the_follower():
    bank, rates = moving("gyro", "turn")
    reading = Reading(0, 1, Agreement, (0.3, 1.0, 0.3, 1.0, 2.0, 0, 5))
    aid = Agreement(bank, reading, Context(frozenset(), [], {}, rates, ()))
    numeric = differences(bank, lambda b: aid.innovation(b, reading)[0][0], np.subtract)
    numeric[:, aid.leader] = 0.0
    assert aid.innovation(bank, reading)[1][0] == pytest.approx(-numeric, abs=1e-5)


def test_the_update_is_the_textbooks():
    bank, random = moving()[0], np.random.RandomState(2)
    root, H, z = random.randn(13, 13), random.randn(2, 13), random.randn(2)
    P, R, before = root @ root.T, np.diag([0.5, 2.0]), snapshot(bank)
    bank.belief = Belief(bank.belief.mean, np.tile(P, (32, 1, 1)))
    bank.update(np.tile(z, (32, 1)), np.tile(H, (32, 1, 1)), np.diag(R))
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    assert between(bank, before) == pytest.approx(K @ z)
    assert bank.belief.covariance[0] == pytest.approx(P - K @ H @ P, abs=1e-6)


def test_a_fix_that_turns_a_floating_robot_leaves_its_velocity_in_the_world():
    bank, H = moving()[0], np.zeros((32, 1, 13))
    bank.floating, bank.belief.mean[:, VELOCITY], H[:, 0, 5] = True, (30.0, 0.0, 0.0), 1.0
    world, swing = batch.matrix(bank.attitude)[0] @ (30.0, 0.0, 0.0), H.copy()
    swing[:, 0, VELOCITY] = batch.matrix(bank.attitude)[0].T @ np.cross(world, (0, 0, 1))
    bank.widen(swing, 1.0)
    bank.update(np.full((32, 1), 0.8), H, np.array([1.0]))
    R = batch.matrix(bank.attitude)[0]
    assert R @ bank.belief.mean[0, VELOCITY] == pytest.approx(world)
    to_world = np.c_[-batch.skew(world), R]
    assert to_world @ bank.belief.covariance[0, 3:9, 3:9] @ to_world.T == pytest.approx(0, abs=1e-6)


def test_the_blend_is_the_mixture_with_capped_evidence_and_leans_to_the_surer_members():
    bank, random = moving()[0], np.random.RandomState(3)
    x, variances = random.randn(32), random.uniform(0.5, 2, 32)
    bank.belief.mean[:, 0], bank.belief.covariance[:, 0, 0] = x, variances
    bank.evidence = -100.0 * np.arange(32)
    weights = np.exp(-5 / 15 * np.arange(32))  # the median member is the sixteenth
    blend, mean = bank.blend(True), np.average(x, weights=weights / variances)
    assert blend.mean[0] == pytest.approx(mean)
    assert blend.covariance[0, 0] == pytest.approx(
        np.average(variances + (x - mean) ** 2, weights=weights)
    )


def test_one_member_is_a_plain_extended_kalman_filter():
    """Its states are x, y, yaw, and a colored error of the fix. All else is switched off."""
    exact, q, w, level, ratio, tau, dt = (
        {"gain": (0, 0), "bias": (0, 0), "walk": 0},
        *(0.1, 0.02, 0.04, 2.0, 5.0, 0.2),
    )
    constants = replace(
        CONSTANTS,
        **{name: getattr(CONSTANTS, name)._replace(**exact) for name in ("speed", "turn")},
        pose=CONSTANTS.pose._replace(first=level**0.5, ratio=(ratio, ratio), seconds=(tau, tau)),
        travel_noise=(q, q),
        turn_noise=(w, w),
        **{"slip": (0, 0), "gain_walk": 0, "latency": 0, "freedom": 1e12},
    )
    ours, random = Filter(Setup(frozen=True, constants=constants)), np.random.RandomState(4)
    ours._aligned = True  # noqa: SLF001
    x, P, H = np.zeros(5), np.zeros((5, 5)), np.eye(2, 5) + np.eye(2, 5, 3)
    for k in range(40):
        fix = 2 * np.array([math.sin(0.1 * k), 1 - math.cos(0.1 * k)]) + 0.2 * random.randn(2)
        values = ("speed", (1.0, NAN, NAN)), ("turn", (NAN, NAN, 0.5)), (Position, (*fix, NAN))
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
            Q[:3, :3] = np.outer(G, G) * w**2 * (dt + constants.turning * 0.1)
            Q[:2, :2] += np.eye(2) * (chord * q) ** 2 * dt * (1 + constants.crawl)
        else:
            x[:2], Q[:2, :2] = fix, np.eye(2) * level * (1 + ratio**2) * constants.unknown**2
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
    P[2, 2] += math.pi**2 / 3  # for want of a guess, the heading counts as unknown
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
        integral, half = integral.then(spin.tolist(), force, 1e-3), Rotation.from_rotvec(spin / 2e3)
        turn, velocity = turn * half * half, velocity + (turn * half).apply(force) * 1e-3
    coning, sculling = integral.corrections()
    angles = np.add(integral.angles, coning)
    assert angles == pytest.approx(turn.as_rotvec())
    assert Rotation.from_rotvec(angles / 2).apply(
        np.add(integral.forces, sculling)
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
    bank, rates = moving("accelerometer")
    bank.attitude, agility = (
        np.tile((0.0, 0, 0, 1), (32, 1)),
        bank.setting("agility", CONSTANTS.agility),
    )
    inertial.predict(bank, Interval(0.5, [], {3: 30.0}, True))
    wanted = agility[:, None, None] ** 2 * np.array([[0.5**3 / 3, 0.5**2 / 2], [0.5**2 / 2, 0.5]])
    assert bank.belief.covariance[:, 3::6, 3::6][:, :2, :2] == pytest.approx(wanted)

    (bank, rates), grown = moving("speed"), []
    for worst in (0.0, 4.0):
        rates.channels[0, 0].worst, other = worst, snapshot(bank)
        wheeled.predict(other, Interval(DT, rates.shares(DT), {}, False))
        P = other.belief.covariance[0]
        grown.append(np.array([np.trace(P[:3, :3]), P[6, 6]]))
    assert grown[1] - grown[0] == pytest.approx((4 * DT**2, 4), rel=1e-3)


def test_a_speed_in_the_worlds_axes_is_turned_by_the_heading_midway():
    reading = Reading(0, 0, "speed", (0.0, 2.0, NAN), arm=(1.0, 0.0, 0.0), span=1.0, in_world=True)
    pose = Transform(turn=rotation.from_angles(0, 0, math.pi / 2 + 0.1))
    assert wheeled.at_origin(reading, pose, [0, 0, 0.2]).value[:2] == pytest.approx((2.0, -0.2))


def test_a_late_heading_is_compared_with_the_one_of_its_time():
    (bank, rates), reading = moving(), Reading(0, 0, Heading, (0.95, 1.0, 0.0, 0.0))
    aid = Heading(bank, reading, Context(frozenset(), [], {}, rates, ()))
    bank.attitude = np.tile(rotation.from_angles(0, 0, 1.0), (32, 1))
    bank.belief.mean[:, 11], bank.belief.mean[:, aid.latency] = 0.5, 0.1
    assert aid.innovation(bank, reading)[0] == pytest.approx(0, abs=1e-9)


def test_the_evidence_is_students_likelihood():
    (bank, rates), reading = moving(), Reading(0, 0, Position, (3.0, 1.0, NAN))
    context = Context(frozenset(), [], {}, rates, ())
    aid, ratios = Position(bank, reading, context), bank.setting("ratio", CONSTANTS.pose.ratio)
    aid.used = 0.0
    aid.update(bank, reading, 1.0, context, True)
    wanted = np.array([multivariate_t((1, 2), 1 + r * r, df=4).logpdf((3, 1)) for r in ratios])
    assert bank.evidence - bank.evidence[0] == pytest.approx(wanted - wanted[0])


def test_level_and_scatter_settle_on_the_true_variance_and_an_earlier_color_is_recalled():
    bank, random, found = moving()[0], np.random.RandomState(6), []
    known = {"position_noise": 1.0, "position_color": 2.0}
    error = SensorError(bank, "position", CONSTANTS.pose, ("ratio", "seconds"), (0, 0), known)
    for before, miss in pairwise(0.3 * random.randn(3000, 2)):
        error.learn(miss @ miss / error.level, miss - before)
        found.append((error.level[0], error.scatter))
    assert np.exp(np.log(found).mean(0)) == pytest.approx(0.09, rel=0.1)
    learned = error.learned(bank, bank.blend(False))
    assert learned["position_color"] / learned["position_noise"] == pytest.approx(2.0, rel=0.1)


def test_a_members_guesses_share_its_weight_by_tempered_evidence():
    bank = moving()[0]
    bank.select(np.tile(np.arange(32), 2))
    bank.evidence = np.r_[np.zeros(32), -np.arange(32.0)]
    first, second = bank.weights().reshape(2, 32)
    assert first + second == pytest.approx(1 / 32)
    assert second / first == pytest.approx(np.exp(-CONSTANTS.tempering * np.arange(32)))


def test_a_bias_about_the_vertical_is_left_alone_while_nothing_shows_the_heading():
    bank, rates = moving("flying_gyro")
    bank.unseen, H = [rates.channels[0, axis].bias for axis in (3, 4, 5)], bank.rows(3)
    H[:, range(3), bank.unseen], up = 1.0, batch.matrix(bank.attitude)[0, 2]
    before = up @ bank.belief.covariance[0][np.ix_(bank.unseen, bank.unseen)] @ up
    bank.update(np.full((32, 3), 0.01), H, np.full(3, 1e-14))
    assert bank.belief.mean[0, bank.unseen] == pytest.approx(0.01 - up * up.sum() / 100, abs=1e-6)
    after = up @ bank.belief.covariance[0][np.ix_(bank.unseen, bank.unseen)] @ up
    assert after == pytest.approx(before)
