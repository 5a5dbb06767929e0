"""For any stamps and values, the output is finite and the covariance positive."""

import numpy as np
import pytest

pytest.importorskip("hypothesis")
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import START, STEP, estimator

from iwakf_ros.stream.sample import Sample

values = st.floats() | st.floats(-10, 10) | st.sampled_from([0.0, 1e-300, 1e29, -1e29])
steps = st.just(STEP) | st.integers(-3 * STEP, 20 * STEP) | st.integers(-(10**18), 10**18)
# Runs of samples, long enough for learning to act on them.
runs = st.lists(
    st.tuples(
        st.sampled_from([1, 2, 5, 70]),
        steps,
        st.sampled_from(["a", "b", "ab", "ba", "aa", ""]),
        values,
        st.sampled_from([0.0, 1e-20, 1e-3, 1.0, 1e12]),
        st.booleans(),
    ),
    min_size=1,
    max_size=8,
)
models = st.sampled_from(["constant_velocity", "constant_rate", "pendulum", "nonlinear_pendulum"])


@settings(max_examples=120)
@given(runs, models, st.sampled_from([1, 2, 4]))
def test_output_is_finite_and_covariance_positive(runs, model, order):
    stream = estimator(model__type=model, coloring__order=order)
    random, stamp, received = np.random.RandomState(0), START, START
    for length, step, names, level, noise, stamped in runs:
        for _ in range(length):
            stamp, received = (stamp + step) % 2**61, received + STEP
            row = [level + noise * float(draw) for draw in random.randn(len(names))]
            for result in stream.process(
                Sample(stamp if stamped else None, tuple(names), row, received)
            ):
                for part in result.parts:
                    P = part.estimate.covariance[~np.isnan(part.value)]
                    scale = np.sqrt(np.diagonal(P, axis1=1, axis2=2))
                    assert np.all(np.isfinite(scale) & (scale > 0))
                    assert np.all(np.linalg.eigvalsh(P / scale[:, None] / scale[..., None]) > -1e-9)
                    assert np.isfinite(np.concatenate(result.joint_state()[1:])).all()
    for item in stream.health():
        assert np.isfinite([*item.gamma, item.noise_std, item.test.cost, item.test.p_value]).all()
        assert max(map(abs, item.poles)) < 1
