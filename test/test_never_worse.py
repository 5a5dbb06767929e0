"""The kinds of signal on which a filter easily does harm, beside the raw signal."""

import numpy as np
import pytest
import signals_family
from signals import NOISE as SF_NOISE
from signals import motion, rms, scenario_data, track

K = np.arange(2000)
T = K * 0.01
X, V = motion(T)
NOISE = np.random.RandomState(3).randn(len(K))
RATE = {"model__type": "constant_rate"}


def over_raw(value, measured, truth, scored=slice(400, None)):
    return rms((value - truth)[scored]) / rms((measured - truth)[scored])


def test_random_signals():
    ratios = np.array([signals_family.ratio(seed) for seed in range(2000, 2030)])
    assert np.count_nonzero(ratios > 1.05) <= 1
    assert np.exp(np.log(ratios).mean()) < 0.8


@pytest.mark.parametrize("pace", [0.3, 0.8, 1.4])
def test_a_precise_rate_that_is_sampled_slowly(pace):
    truth = sum(np.sin(pace * share * K + 9 * share) for share in (1, 0.7, 0.45, 0.3, 0.1))
    y = truth + 0.01 * NOISE
    assert over_raw(track(T * 20, y, **RATE)[0], y, truth) < 1.05


def test_the_papers_roughest_motion_without_its_plant():
    y, x = (a[:, 0] for a in scenario_data("sf3", len(K)))
    assert rms((track(T, y)[0] - x[:, 0])[400:]) < 1.03 * SF_NOISE


@pytest.mark.parametrize("lost", [20, 60, 150])
@pytest.mark.parametrize("link", ["silent", "repeating"])
def test_the_first_samples_after_a_gap_are_believed(lost, link):
    y, gap = X + 1e-3 * NOISE, 400 - lost <= K % 400
    after = (K % 400 < 5) & (K >= 800)
    if link == "silent":
        value = track(T[~gap], y[~gap])[0][after[~gap]]
    else:
        value = track(T, y[np.maximum.accumulate(K * ~gap)])[0][after]
    assert rms(value - X[after]) < 1.3 * rms((y - X)[after])


@pytest.mark.parametrize("hertz", [12, 23, 37])
def test_vibration_stays_out_of_the_velocity(hertz):
    y = X + 1e-3 * NOISE + 5e-3 * np.sin(2 * np.pi * hertz * T)
    value, velocity, _ = track(T, y)
    # The vibration's own velocity has an RMS of 0.27 or more.
    assert rms((velocity - V)[800:]) < 0.06
    assert over_raw(value, y, X) < 1.01


def test_a_vibration_that_is_real_stays_in_the_value():
    truth = X + 5e-3 * np.sin(2 * np.pi * 23 * T)
    y = truth + 1e-3 * NOISE
    assert over_raw(track(T, y)[0], y, truth) < 1.05


@pytest.mark.parametrize("per_sample", [1.5, 2.5])
def test_a_ripple_is_removed_from_a_wheel_speed(per_sample):
    truth = 1 + 0.3 * motion(T / 4)[0]
    y = truth + 0.01 * NOISE + 0.04 * np.sin(per_sample * K)
    assert over_raw(track(T, y, **RATE)[0], y, truth, slice(800, None)) < 0.5


def test_a_ripple_that_follows_the_speed_is_removed():
    truth = 1 + 0.2 * motion(T / 4)[0]
    phase = 1.3 * np.cumsum(truth)
    y = truth + 0.01 * NOISE + 0.04 * np.sin(phase) + 0.04 * np.sin(2 * phase)
    assert over_raw(track(T, y, **RATE)[0], y, truth, slice(800, None)) < 0.6


@pytest.mark.parametrize("model", [{}, RATE], ids=["position", "rate"])
@pytest.mark.parametrize("tick", [0.1, 0.3])
def test_a_coarse_encoder_that_turns_back(tick, model):
    truth = np.sin(T)
    y = np.round(truth / tick) * tick
    assert over_raw(track(T, y, **model)[0], y, truth) < 1.02


def test_an_abrupt_stop_is_followed_to_its_end():
    truth = np.interp(K, [1500, 1501, 1502, 1503, 1504], [1, 0.6, 0.15, 0.05, 0])
    y = truth + 0.005 * NOISE
    assert np.abs(track(T, y, **RATE)[0] - truth)[1502:].max() < 0.02


def test_garbage_does_not_widen_what_is_taken_for_motion():
    truth = np.sin(0.2 * K) * (K < 300) + 0.01 * X
    y = truth + 1e-3 * NOISE + (K % 40 == 0) * (K > 500) * 0.1 * NOISE[::-1]
    assert over_raw(track(T, y)[0], y, truth, slice(1200, None)) < 0.3
