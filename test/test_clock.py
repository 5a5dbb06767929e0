"""Stamps as drivers write them, and topics that several publishers share."""

import math

import numpy as np
import pytest
from signals import START, STEP, estimator, feed, motion, positions, rms, track

from iwakf_ros.stream.sample import Sample

K = np.arange(2500)
T = K * 0.005
X, V = motion(T)
NOISE = np.random.RandomState(1).randn(len(K))
Y = X + 1e-3 * NOISE
STALL = (K > 1500) & (K < 1560)


@pytest.mark.parametrize(
    "stamps",
    [
        (K // 10 + 1) * 0.05 + K % 10 * 6e-5,
        (K // 25 + 1) * 0.125 + K % 25 * 1e-5,
        (K // 4 + 1) * 0.02,
        np.floor(T * 700) / 700,
        np.floor(T * 140) / 140,
        np.where(STALL, T[1560] - 1e-5 * (1560 - K), T),
        np.maximum.accumulate(T + np.random.RandomState(0).exponential(0.002, len(K))) + K * 1e-9,
        T + 0.5 * (K > 1500),
        T - 0.5 * (K > 1500),
    ],
    ids=["10s", "25s", "equal 4s", "rounded", "coarse", "stall", "late", "set on", "set back"],
)
def test_bad_stamps_cost_next_to_nothing(stamps):
    value, velocity, stream = track(stamps, Y)
    assert rms((velocity - V)[1000:]) < 2 * rms((track(T, Y)[1] - V)[1000:])
    assert np.abs(value - X)[100:].max() < 0.01
    assert stream.period == pytest.approx(0.005, rel=0.01)
    assert stream.counts()["time_reset"] == 0


@pytest.mark.parametrize(("before", "after"), [(0.5, 0.02), (0.02, 0.2), (0.02, 0.015)])
def test_a_new_rate_is_as_good_as_a_fresh_start(before, after):
    t = np.r_[np.arange(600) * before, 600 * before + np.arange(1000) * after]
    x, v = motion(0.2 * t)
    y = x + 1e-3 * NOISE[: len(t)]
    going, fresh = (rms((track(t[k:], y[k:])[1] - 0.2 * v[k:])[-700:]) for k in (0, 600))
    assert going < 1.5 * fresh


@pytest.mark.parametrize("creep", [0, 1, 1000])
def test_stamps_that_all_but_freeze_give_way_to_the_receive_time(creep):
    stream, results, now = estimator(), [], START + K * 5 * 10**6
    stamps = np.where(K < 1000, now, now[999] + creep * (K - 999))
    for y, stamp, received in zip(Y.tolist(), stamps.tolist(), now.tolist(), strict=True):
        results += [r for r in stream.process(Sample(stamp, ("a",), [y], received)) if r.parts]
    assert rms([r.joint_state()[2][0] for r in results[-1400:]] - V[-1400:]) < 0.05
    assert np.all(np.diff([result.stamp for result in results]) > 0)
    assert stream.counts()["frozen_stamp"] > 1400


def test_a_clock_that_ticks_slower_than_unstamped_data_loses_none():
    stream, ticks = estimator(), (START + K // 20 * 10**8).tolist()
    samples = (Sample(t, ("a",), [y], t, stamped=False) for t, y in zip(ticks, Y, strict=True))
    results = [r for sample in samples for r in stream.process(sample) if r.parts]
    assert len(results) == len(K)
    assert rms([r.joint_state()[2][0] for r in results[1000:]] - V[1000:]) < 0.05


@pytest.mark.parametrize(
    ("turn", "low"), [(math.tau, -math.pi), (math.tau, 0), (360, 0), (360, -180)]
)
@pytest.mark.parametrize("seed", range(3))
def test_an_angle_that_rests_on_its_seam(turn, low, seed):
    noise = 1e-3 * turn * np.random.RandomState(seed).randn(600)
    value, _, stream = track(T[:600], noise % turn + low)
    assert rms(((value - low + turn / 2) % turn - turn / 2)[200:]) < 0.6 * rms(noise)
    assert stream.counts()["second_publisher"] == 0


@pytest.mark.parametrize(("first", "every"), [(0, 1), (800, 1), (800, 10)])
def test_a_second_publisher_is_named_and_does_not_spoil_the_estimate(first, every):
    stream, results = estimator(), []
    for k, y in enumerate(Y + 0.5):
        results += feed(stream, [y], first=k)
        if k >= first and k % every == 0:
            feed(stream, [0.0], [START + k * STEP + 3_000_000])
    kept = [(result.stamp - START) // STEP for result in results[-1000:]]
    assert rms(positions(results)[-1000:, 0] - 0.5 - X[kept]) < 1e-3
    assert stream.counts()["second_publisher"] > 0.8 * (len(K) - first) / every


def test_a_square_wave_is_one_publisher():
    truth = 1.0 * (K // 40 % 2)
    value, _, stream = track(T, truth + 1e-3 * NOISE)
    assert stream.counts()["second_publisher"] == 0
    assert np.abs(value - truth)[200:].max() < 0.01


def test_a_count_that_dithers_is_one_publisher_and_is_averaged():
    truth = 0.3 + 0.1 * np.sin(T / 4)
    y = np.round(truth + 0.25 * NOISE) + 1e-4 * np.sin(T)
    value, _, stream = track(T, y, model__type="constant_rate")
    assert stream.counts()["second_publisher"] == 0
    assert rms((value - truth)[400:]) < 0.5 * rms(y - truth)


def test_a_change_of_frame_is_named_and_not_blended():
    stream, found = estimator(), []
    for k in range(700):
        shift, frame = (0.004, "map") if k >= 600 else (0.0, "odom")
        sample = Sample(START + k * STEP, ("a",), [Y[k] + shift], frame=frame)
        found.append(stream.process(sample)[0].joint_state()[1][0])
    assert found[600] == pytest.approx(Y[600] + 0.004, abs=1e-4)
    assert stream.counts()["frame_change"] == 1
