"""What real sensors do to values: colored noise, bursts, repeats, garbage and stops."""

import numpy as np
import pytest
from scipy.signal import lfilter
from signals import START, estimator, feed, motion, rms, track

from iwakf_ros import IWAKF, Estimate, constant_rate, constant_velocity
from iwakf_ros.messages.diagnostics import OK, WARN, statuses
from iwakf_ros.stream.sample import Sample

K = np.arange(2500)
T = K * 0.02
X, V = motion(T)
NOISE = np.random.RandomState(1).randn(len(K))


def colored(pole, noise=NOISE):
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise)


def test_colored_sensor_noise_is_learned_and_kept_out_of_the_velocity():
    y = X + 0.01 * colored(0.8)
    value, velocity, stream = track(T, y)
    plain = track(T, y, adaptation__plain=True)
    noise = stream.health()[0].report.noise
    assert (noise.pole, noise.std) == (pytest.approx(0.8, abs=0.15), pytest.approx(0.01, rel=0.4))
    assert plain[2].health()[0].report.noise.share == 0
    assert rms((velocity - V)[500:]) < 0.8 * rms((plain[1] - V)[500:])
    assert rms((value - X)[500:]) < 1.02 * 0.01


@pytest.mark.parametrize("pole", [0.9, 0.98])
def test_rough_motion_is_not_removed_as_if_it_were_a_colored_sensor(pole):
    truth, noise = colored(pole), 0.03 * NOISE[::-1]
    value = track(T, truth + noise, model__type="constant_rate")[0]
    assert rms((value - truth)[500:]) < 1.1 * rms(noise)


def test_bursts_and_the_end_of_a_rest_raise_no_alarm():
    moving, loud = T > 20, np.where(T % 7 < 1, 8.0, 1.0)
    truth = moving * (1 - np.cos(2 * (T - 20)))
    value, _, stream = track(T, truth + 1e-3 * loud * NOISE)
    assert stream.counts()["coloring_change"] == 0
    assert rms((value - truth)[500:]) < 0.9 * rms(1e-3 * loud)
    assert stream.health()[0].test.nis < 2


@pytest.mark.parametrize("times", [2, 3, 10])
def test_a_held_value_is_no_evidence(times):
    _, velocity, stream = track(T / 2, (motion(T / 2)[0] + 1e-3 * NOISE)[K // times * times])
    assert rms((velocity - motion(T / 2)[1])[500:]) < 0.1
    assert stream.health()[0].report.repeats == pytest.approx(times - 1, abs=0.01)


def test_a_frozen_sensor_is_named_and_followed_when_it_wakes():
    y = (X + 1e-3 * NOISE)[np.where((K > 800) & (K < 2000), 800, K)]
    assert track(T[:1500], y[:1500])[2].health()[0].status == "still"
    value, _, stream = track(T, y)
    assert stream.counts()["frozen_sensor"] == 1
    assert rms((value - X)[2000:2200]) < 1.3e-3


def test_a_coarse_encoder_gives_a_smooth_speed_and_a_finer_position():
    truth, tick = T + 1.5 * np.sin(0.3 * T), np.pi / 10
    value, velocity, _ = track(T, np.round(truth / tick) * tick)
    assert rms((velocity - 1 - 0.45 * np.cos(0.3 * T))[700:]) < 0.15
    assert rms((value - truth)[700:]) < 0.5 * tick / 12**0.5


@pytest.mark.parametrize("length", [1, 3, 6])
@pytest.mark.parametrize("garbage", [0 * NOISE, 50 * NOISE[::-1]], ids=["zeros", "random"])
def test_a_burst_of_garbage_never_becomes_velocity(length, garbage):
    burst = (K >= 2000) & (2000 + length > K)
    value, velocity, _ = track(T, np.where(burst, garbage, 2 + X + 1e-3 * NOISE))
    assert np.abs(velocity - V)[500:].max() < 1
    assert np.abs(value - 2 - X)[2000 + length :].max() < 0.01


def test_one_absurd_sample_does_not_open_the_gate_for_the_next():
    y = X + 1e-3 * NOISE + 1e20 * (K == 2000) + 0.3 * (K == 2003)
    value, velocity, _ = track(T, y)
    assert np.abs(velocity - V)[2000:].max() < 0.2
    assert np.abs(value - X)[2004:].max() < 0.005


@pytest.mark.parametrize("at", [0, 5, 20, 40])
def test_garbage_in_the_first_samples_is_not_learned(at):
    value = track(T[:1000], np.where(at == K, 4e6, X + 1e-3 * NOISE)[:1000])[0]
    assert rms((value - X[:1000])[100:]) < 1e-3


@pytest.mark.parametrize("noise", [1e-5, 0.0])
def test_a_hard_stop_is_not_overshot(noise):
    truth = np.interp(T / 2 % 8, [0, 2, 4, 6, 8], [0, 0, 2, 2, 0])
    value = track(T / 2, np.round(truth + noise * NOISE, 9))[0]
    assert np.abs(value - 1).max() - 1 < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_it_is_no_worse_than_the_raw_signal_while_learning(seed):
    t, noise = np.arange(100) * 0.1, 1e-3 * np.random.RandomState(seed).randn(100)
    value = track(t, motion(t + seed)[0] + noise)[0]
    assert rms((value - motion(t + seed)[0])[:50]) < 1.01 * rms(noise[:50])


def test_each_stated_variance_is_used():
    t, std = K[:1200] * 0.1, np.where((K[:1200] >= 600) & (K[:1200] < 900), 0.3, 0.01)
    x, v = motion(0.2 * t)
    stream, rows = estimator(measurement__use_covariance=True), []
    for k, y in enumerate(x + std * NOISE[:1200]):
        sample = Sample(START + k * 10**8, ("a",), [y], variances=[std[k] ** 2])
        part = stream.process(sample)[0].parts[0]
        rows.append([*part.value, *part.derivative, part.estimate.std[0, 0]])
    value, velocity, stated = np.transpose(rows[600:900])
    assert rms(velocity - 0.2 * v[600:900]) < 0.3
    assert rms((value - x[600:900]) / stated) < 2


def test_a_stated_slow_error_widens_the_covariance_and_nothing_else():
    runs = [IWAKF(constant_velocity(0.02), bias_std=bias) for bias in (0.0, 0.05)]
    usual, wider = (Estimate.stack([f.step(y) for y in (X + 1e-3 * NOISE)[:300]]) for f in runs)
    assert np.array_equal(usual.state, wider.state)
    np.testing.assert_allclose(
        wider.covariance - usual.covariance, [np.diag([0.05**2, 0])] * 300, atol=1e-9
    )


def test_a_selected_channel_carries_on_as_it_would_have():
    y, both = (
        np.c_[X, -X] + 1e-3 * np.c_[NOISE, NOISE[::-1]],
        IWAKF(constant_rate(0.02), channels=2),
    )
    for row in y[:600]:
        both.step(row)
    second = both.select([1])
    for row in y[600:630]:
        np.testing.assert_allclose(second.step(row[1:]).state[0], both.step(row).state[1])


SMOOTHED = np.convolve(X + 0.1 * NOISE, np.hanning(12) / 5.5, "same")


@pytest.mark.parametrize(
    ("y", "parameters", "cause"),
    [
        ((X + 1e-3 * NOISE)[K // 4 * 4], {"coloring__order": 1}, "held values, each sent about 4"),
        (
            X + 1e-3 * NOISE + 2e-3 * np.sin(2 * np.pi * 11 * T),
            {"coloring__order": 1},
            "line at 11",
        ),
        (SMOOTHED, {}, "smoothed input"),
        (X + 1e-3 * NOISE, {"adaptation__frozen": True}, "adaptation.frozen"),
    ],
    ids=["held", "line", "smoothed", "frozen"],
)
def test_the_cause_is_found_in_the_data(y, parameters, cause):
    health = track(T, y, **parameters)[2].health()[0]
    assert health.status == "not white"
    assert cause in "; ".join(health.causes.values())


def test_the_level_follows_how_much_a_pattern_matters():
    smoothed = X + 0.01 * np.convolve(NOISE, np.ones(5) / 5**0.5, "same")
    frozen = estimator(
        adaptation__frozen=True, process__noise_std=1e-4, measurement__noise_std=0.01
    )
    feed(frozen, X + 0.01 * NOISE)
    mild, costly = (statuses(s.health(), {})[0] for s in (track(T, smoothed)[2], frozen))
    assert (mild.text, mild.level, costly.text, costly.level) == (
        "not white",
        OK,
        "not white",
        WARN,
    )
