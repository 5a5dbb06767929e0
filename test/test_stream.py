"""What real publishers do to stamps, names and values."""

import math

import numpy as np
import pytest
from signals import START, STEP, estimator, feed, positions, scenario_data, states, swing

from iwakf_ros import IWAKF, Plant
from iwakf_ros.stream.cadence import Cadence
from iwakf_ros.stream.sample import Sample

Y, TRUTH = swing(1400)
STAMPS = START + STEP * np.arange(1400)


@pytest.fixture
def learned():
    """An estimator that has seen the first 1,100 samples."""
    stream = estimator()
    feed(stream, Y[:1100])
    return stream


def assert_tracks(results):
    assert np.abs(positions(results)[-250:, 0] - TRUTH[-250:]).max() < 4e-3


def gamma(stream):
    return stream.health()[0].gamma


def test_the_period_is_found_despite_a_bad_first_step_and_drops():
    stream = estimator()
    kept = np.flatnonzero(np.random.RandomState(0).rand(1400) > 0.55)
    feed(stream, Y[kept], STAMPS[kept] - 3_000_000 * (kept == kept[0]))
    assert stream.period == pytest.approx(0.01, rel=1e-6)


def test_a_slow_sensor_and_a_changed_rate_are_followed():
    stream = estimator()
    assert len(feed(stream, Y[:20], 30 * 10**9 * np.arange(1, 21))) == 20
    assert stream.period == 30
    feed(stream, Y[20:600], 601 * 10**9 + STEP * np.arange(580))
    assert stream.period == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("seed", [0, 7, 9])
@pytest.mark.parametrize("real", [True, False], ids=["uneven steps", "jittered receive times"])
def test_auto_snap_finds_out_whether_the_stamps_are_true(real, seed):
    random = np.random.RandomState(seed)
    jittered = np.arange(3000) * 0.01 + random.uniform(-0.003, 0.003, 3000)
    truth = np.sin(3 * (jittered if real else np.arange(3000) * 0.01))
    stream = estimator()
    results = feed(stream, truth + 1e-3 * random.randn(3000), START + jittered * 1e9)
    assert stream.health()[0].snapped != real
    # The wrong reading of the stamps gives about 3e-3.
    assert np.std(positions(results)[1000:, 0] - truth[1000:]) < 0.62e-3


@pytest.mark.parametrize(("jitter", "lost"), [(0.2, 0.05), (0.2, 0.3), (0.3, 0), (0.45, 0)])
def test_the_period_is_found_through_jitter_and_dropped_samples(jitter, lost):
    for seed in range(10):
        random, period = np.random.RandomState(seed), Cadence(0.0, "always")
        times = 0.01 * (np.arange(2000) + random.uniform(-jitter, jitter, 2000))
        for dt in np.diff(times[random.rand(2000) >= lost]):
            period.observe(dt)
        assert period.period == pytest.approx(0.01, rel=0.003)


def test_zero_stamps_use_the_receive_time():
    stream = estimator()
    samples = [Sample(None, ("a",), [y], int(at)) for y, at in zip(Y, STAMPS, strict=True)]
    results = [result for sample in samples for result in stream.process(sample)]
    assert [result.stamp for result in results] == STAMPS.tolist()
    assert stream.counts()["zero_stamp"] == 1400
    assert_tracks(results)


def test_unstamped_messages_that_arrive_in_bursts_keep_their_true_period():
    stream, arrivals = estimator(), STAMPS // (5 * STEP) * 5 * STEP + np.arange(1400) % 5 * 50_000
    samples = [Sample(None, ("a",), [y], int(at)) for y, at in zip(Y, arrivals, strict=True)]
    assert_tracks([result for sample in samples for result in stream.process(sample)])
    assert stream.period == pytest.approx(0.01, rel=0.01)
    assert stream.health()[0].status == "white"


def test_a_first_stamp_of_zero_is_the_start_of_a_simulation():
    stream = estimator()
    first = stream.process(Sample(None, ("a",), [Y[0]], 10**18))
    later = feed(stream, Y[1:100], STAMPS[1:100] - START)
    assert np.array_equal(positions(first + later), positions(feed(estimator(), Y[:100])))


def test_stamps_that_freeze_give_way_to_the_receive_time(learned):
    frozen = int(STAMPS[1099])
    samples = [Sample(frozen, ("a",), [Y[k]], int(STAMPS[k])) for k in range(1100, 1400)]
    assert_tracks([r for sample in samples for r in learned.process(sample) if r.parts])
    assert learned.counts()["frozen_stamp"] > 250


@pytest.mark.parametrize(
    ("shift", "event"),
    [
        (-STEP, "duplicate_stamp"),
        (-3 * STEP, "late_stamp"),
        (10**18, "wild_stamp"),
        (30 * STEP, "wild_stamp"),
        (-99 * 10**9, "wild_stamp"),
    ],
)
def test_one_bad_stamp_costs_one_sample(learned, shift, event):
    stamps = STAMPS[1100:].copy()
    stamps[5] += shift
    results = feed(learned, Y[1100:], stamps)
    assert [result.stamp for result in results] == np.delete(stamps, 5).tolist()
    assert learned.counts()[event] == 1
    assert_tracks(results)


def test_a_wild_first_stamp_does_not_block_the_rest():
    stamps = STAMPS.copy()
    stamps[0] = 2 * 10**18
    assert len(results := feed(estimator(), Y, stamps)) == 1400
    assert_tracks(results)


def test_a_long_gap_is_not_stepped_through(learned):
    before = learned.groups[0].filter._engine.learner._tick
    feed(learned, Y[1100:1110] + 5, STAMPS[1100:1110] + 10 * 10**9)
    assert learned.groups[0].filter._engine.learner._tick - before < 100


@pytest.mark.parametrize(
    ("shift", "event"),
    [(10 * 10**9, "gap"), (86_400 * 10**9, "gap"), (-11 * 10**9, "time_reset")],
    ids=["ten seconds", "a day", "bag loop"],
)
def test_a_jump_in_time_restarts_the_state_and_keeps_gamma(learned, shift, event):
    before = gamma(learned)
    results = feed(learned, Y[1100:1110] + 5, STAMPS[1100:1110] + shift)
    assert gamma(learned) == before
    results += feed(learned, Y[1110:] + 5, STAMPS[1110:] + shift)
    assert len(results) == 300
    assert np.abs(positions(results)[:, 0] - 5 - TRUTH[1100:]).max() < 4e-3
    assert learned.counts()[event] == 1


@pytest.mark.parametrize("shift", [-200, -8, 8, 50, 500])
def test_a_corrected_clock_changes_no_estimate_and_stamps_never_go_back(learned, shift):
    results = feed(learned, Y[1100:], STAMPS[1100:] + shift * STEP)
    expected = positions(feed(estimator(), Y))[1100:]
    np.testing.assert_allclose(positions(results), expected, atol=1e-9)
    assert np.all(np.diff([STAMPS[1099], *(result.stamp for result in results)]) > 0)
    assert learned.counts()["clock_step"] == (shift < 0)


def test_joints_are_matched_by_name_and_absent_ones_are_untouched():
    other, stream, control = swing(300, seed=1)[0], estimator(), estimator()
    both = np.c_[Y[:300], other]
    expected = positions(feed(control, both, names="ab"))
    feed(stream, both[:100], names="ab")
    swapped = feed(stream, both[100:200, ::-1], names="ba", first=100)
    assert swapped[0].joint_state()[0] == ["b", "a"]
    assert np.array_equal(positions(swapped)[:, ::-1], expected[100:200])
    assert feed(stream, Y[:50], STAMPS[:50] + 777, names="c")[-1].joint_state()[0] == ["c"]
    # One publisher per joint from here on, with the same stamps.
    for column, name in enumerate("ab"):
        alone = feed(stream, both[200:, column], names=name, first=200)
        np.testing.assert_allclose(positions(alone)[:, 0], expected[200:, column], atol=1e-3)
    assert not any(stream.counts()[event] for event in ("late_stamp", "duplicate_stamp", "gap"))


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300])
def test_a_bad_value_skips_only_its_own_channel(bad):
    values = np.c_[Y, Y]
    values[[0, 1120], 0] = bad
    stream = estimator()
    results = feed(stream, values, names="ab")
    assert results[0].joint_state()[0] == ["b"]
    assert_tracks(results[1:])
    clean = positions(feed(estimator(), Y))[1:, 0]
    np.testing.assert_allclose(positions(results[1:])[:, 1], clean, atol=1e-9)
    assert stream.counts()["missing_value"] == 2


@pytest.mark.parametrize("low", [-math.pi, 0.0])
@pytest.mark.parametrize("speed", [0.5, -60.0])
def test_a_wrapping_angle_gives_no_spike(low, speed):
    truth = 2.5 + speed * 0.01 * np.arange(2000)
    y = (truth + 1e-3 * np.random.RandomState(0).randn(2000) - low) % (2 * math.pi) + low
    stream = estimator()
    results = feed(stream, y)
    assert np.abs(positions(results)[:, 0] - y).max() < 0.01
    assert np.abs([result.joint_state()[2][0] - speed for result in results[50:]]).max() < 0.3
    assert stream.counts()["jump"] == 0


def test_a_signal_in_large_units_is_not_taken_for_an_angle():
    y = scenario_data("sf1", 3000)[0]
    scaled = positions(feed(estimator(), y * 3000)) / 3000
    np.testing.assert_allclose(scaled, positions(feed(estimator(), y)), atol=1e-8)


def test_a_wheel_that_has_turned_for_hours_loses_no_precision():
    y = Y + 0.3 * np.arange(1400)
    far = positions(feed(estimator(), y + 3e6)) - 3e6
    np.testing.assert_allclose(far, positions(feed(estimator(), y)), atol=1e-7)


def test_ever_new_names_are_capped():
    stream = estimator(measurement__max_channels=5)
    for k in range(1400):
        results = feed(stream, [[Y[k], 0.0]], names=("a", f"new{k}"), first=k)
    assert abs(positions(results)[0, 0] - TRUTH[-1]) < 4e-3
    assert len(stream.health()) == 5
    assert len(stream._routes) <= 256
    assert stream.counts()["ignored_channel"] == 1396


def test_predictions_grow_less_certain_and_leave_the_filter_alone(learned):
    ahead = [learned.predict(k * STEP, 0.01, 0)[0] for k in range(1, 20)]
    assert np.all(np.diff([result.measured()["a"][1] for result in ahead]) > 0)
    assert ahead[4].stamp == STAMPS[1104]
    assert ahead[4].measured()["a"][0] == pytest.approx(TRUTH[1104], abs=5e-3)
    expected = positions(feed(estimator(), Y))[1100:]
    assert np.array_equal(positions(feed(learned, Y[1100:], first=1100)), expected)


def test_a_control_input_is_used_until_it_times_out():
    stream = estimator(control__type="JointState", control__timeout=0.05)
    push = 100 * np.sign(np.random.RandomState(0).randn(400))
    velocity = np.r_[0, np.cumsum(push)] * 0.01
    y = np.r_[0, np.cumsum(velocity[:-1] + velocity[1:])] * 0.005 + Y[:401] - TRUTH[:401]
    errors = []
    for k in range(400):
        errors.append(feed(stream, [y[k]], first=k)[0].joint_state()[2][0] - velocity[k])
        stream.control.hold(["other", "a"], [7.0, push[k]], int(STAMPS[k]))
    assert np.std(errors[200:]) < 0.05
    assert stream.counts()["control_timeout"] == 1
    feed(stream, np.zeros(10), first=400)
    assert stream.counts()["control_timeout"] == 6


@pytest.mark.parametrize(
    "model",
    [
        {"type": "continuous", "A": [0, 1, -9.81, -0.5], "B": [0, 100]},
        {"type": "discrete", "A": [0.99951, 0.0099734, -0.097839, 0.994523], "B": [0, 1]},
    ],
)
def test_a_users_own_matrices_give_position_and_velocity(model):
    y = scenario_data("sf3", 500)[0]
    stream = estimator(model__C=[1, 0], **{f"model__{key}": value for key, value in model.items()})
    build = Plant.continuous if model["type"] == "continuous" else Plant
    plant = build(np.reshape(model["A"], (2, 2)), model["B"], [1, 0], period=0.01)
    found = [np.concatenate(result.joint_state()[1:]) for result in feed(stream, y)]
    np.testing.assert_allclose(found, states(IWAKF(plant), y), atol=1e-4)
