"""The integrity monitor's equations, its self-tests and its diagnosis, on made-up numbers."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from iwakf_ros.fusion.integrity import kinematics, measurements
from iwakf_ros.fusion.integrity.constants import Limits
from iwakf_ros.fusion.integrity.diagnosis import Cause, Evidence, Sample
from iwakf_ros.fusion.integrity.kinematics import ATTITUDE, MOTION_SIZE, Filters
from iwakf_ros.fusion.integrity.signals import Signal
from iwakf_ros.fusion.readings import QUANTITIES, Kind, Quantity, Reading

NAN, SIZE = math.nan, MOTION_SIZE + 3


def one_filter():
    random = np.random.RandomState(0)
    x, root = 0.5 * random.randn(1, SIZE), random.randn(SIZE, SIZE)
    x[:, ATTITUDE] = 0.0
    R = Rotation.from_euler("xyz", [[0.3, -0.2, 2.0]]).as_matrix()
    return Filters(x, R, (root @ root.T)[None])


def jacobian(filters, function, minus=np.subtract):
    """Return the central differences of a function of the filters by each error state."""
    columns = []
    for error in 1e-6 * np.eye(SIZE)[:, None]:
        ends = (function(kinematics.inject(filters, e, filters.P)) for e in (error, -error))
        columns.append(minus(*ends) / 2e-6)
    return np.column_stack(columns)


def between(a, b):
    error = a.x[0] - b.x[0]
    error[ATTITUDE] = Rotation.from_matrix(a.R[0] @ b.R[0].T).as_rotvec()
    return error


def test_a_step_moves_the_covariance_as_it_does_the_errors():
    filters = one_filter()
    F = jacobian(filters, lambda f: kinematics.advance(f, 0.05), between)
    assert kinematics.advance(filters, 0.05).P[0] == pytest.approx(F @ filters.P[0] @ F.T, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (Kind.SPEED, (1.0, 0.0, NAN)),
        (Kind.GYRO, (0.1, 0.2, 0.3)),
        (Kind.ACCELEROMETER, (0.1, 0.2, 9.0)),
        (Kind.POSITION, (1.0, 2.0, NAN)),
        (Kind.BAROMETER, (NAN, NAN, 2.0)),
        (Kind.MAGNETOMETER, (1.5, 0.6, 0.0, -0.8)),
        (Kind.TILT, (0.3, -0.2)),
    ],
)
def test_a_measurements_jacobian(kind, value):
    reading = Reading(0, 0, kind, value, arm=(0.3, -0.2, 0.5))
    offset = slice(
        MOTION_SIZE, MOTION_SIZE + len(measurements.OFFSET_AXES.get(QUANTITIES[kind], ()))
    )
    context = measurements.Context(age=0.002, gravity=9.81)

    def measure(filters):
        return measurements.measure(filters, reading, offset, context)

    if kind is Kind.ACCELEROMETER:  # Its H is taken at the measured force.
        force = measure(one_filter()).h[0] - one_filter().x[0, offset]
        reading = reading._replace(value=tuple(force))
    numeric = jacobian(one_filter(), lambda filters: measure(filters).h[0])
    # H leaves out that the turn rate moves the lever arm within the reading's age.
    tolerance = 2e-3 if QUANTITIES[kind] in (Quantity.POSITION, Quantity.HEIGHT) else 1e-5
    assert measure(one_filter()).H[0] == pytest.approx(numeric, abs=tolerance)


def test_the_update_is_the_textbooks_and_spares_a_filter_that_leaves_the_source_out():
    filters, random = one_filter().rows(np.zeros(2, int)), np.random.RandomState(1)
    H, innovation, P = random.randn(2, SIZE), np.array([0.3, -0.1]), filters.P[0]
    innovations = np.tile(innovation, (2, 1))
    gain = kinematics.gain(filters.P, innovations, np.tile(H, (2, 1, 1)), np.full(2, 0.5))
    updated = kinematics.update(filters, innovations, gain, np.array([True, False]))
    S = H @ P @ H.T + 0.5 * np.eye(2)
    K = P @ H.T @ np.linalg.inv(S)
    assert gain.nis == pytest.approx(innovation @ np.linalg.solve(S, innovation))
    assert between(updated, filters) == pytest.approx(K @ innovation)
    assert updated.P[0] == pytest.approx(P - K @ S @ K.T)
    assert (updated.x[1] == filters.x[1]).all() and (updated.P[1] == P).all()


def self_test(kind, values):
    """Return whether a 50 Hz signal ends stuck, and whether it ends noisy."""
    readings = [Reading(k * 2 * 10**7, 0, kind, (NAN, NAN, v)) for k, v in enumerate(values)]
    signal = Signal(readings[0], math.inf, Limits())
    for k in range(0, len(readings), 25):
        observation = signal.observe(readings[k : k + 25], readings[k].stamp)
    return observation.stuck, signal.noisy_since is not None


def test_the_self_tests_tell_faults_from_coarse_steps_and_exact_values():
    time, random = np.arange(1000) / 50, np.random.RandomState(2)
    healthy, broken = 0.3 * np.sin(0.5 * time) + 0.003 * random.randn(1000), time > 16
    assert self_test(Kind.GYRO, healthy) == (False, False)
    assert self_test(Kind.GYRO, np.where(broken, 0.2, healthy)) == (True, False)
    assert self_test(Kind.GYRO, healthy + broken * 0.5 * random.randn(1000)) == (False, True)
    assert self_test(Kind.TURN_RATE, np.round(healthy * 10) / 10) == (False, False)
    assert self_test(Kind.GYRO, np.minimum(0.02 * time, 0.2)) == (False, False)


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        (Cause.REVERSED, lambda time, true: -true),
        (Cause.UNIT, lambda time, true: 57.3 * true),
        (Cause.SCALE, lambda time, true: 2.0 * true),
        (Cause.ZERO, lambda time, true: 0.0 * true),
        (Cause.FROZEN, lambda time, true: np.full(3, 0.2)),
        (Cause.OFFSET, lambda time, true: true + 0.5),
        (Cause.DRIFTING, lambda time, true: true + 0.05 * time),
        (Cause.AXES, lambda time, true: true[[1, 2, 0]]),
        (Cause.UNKNOWN, lambda time, true: true + np.sin(1e3 * time + np.arange(3))),
    ],
)
def test_the_diagnosis_finds_each_cause(cause, spoil):
    evidence, random = Evidence(Quantity.TURN_RATE), np.random.RandomState(3)
    for time in np.arange(40) / 2:
        true = 0.3 * np.sin(np.array([0.7, 1.1, 1.9]) * time)
        said = spoil(time, true)
        evidence.add(Sample(time, said, true + 0.01 * random.randn(3), tuple(said), False))
    assert evidence.diagnose().cause is cause
