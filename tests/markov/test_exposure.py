import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmig.markov.exposure import Exposure, weighted_exposure, weighted_exposure_gradients


@given(seed=st.integers(0, 10**6), entries=st.integers(1, 30))
def test_against_a_plain_sum_and_its_differences(seed, entries):
    rng = np.random.default_rng(seed)
    period, stratum, rating, state = rng.integers(0, [[3], [4], [2], [5]], (4, entries))
    years, origin, direction = rng.random(entries), np.array([0, 0, 1, 1]), np.array([1, 2, 0, 2])
    runs = np.array([period, stratum, stratum // 2, rating])
    exposure = Exposure(runs, np.arange(entries + 1), state, years, np.array([0, 2, 4]), direction)

    def plain(static, time, history):
        by_direction = time[period, stratum // 2] * history[state, rating]
        each = by_direction[:, direction] * static[stratum] * (origin == rating[:, None])
        return (np.eye(3)[period].T * years) @ each

    factors = [rng.random(shape) for shape in ((4, 4), (3, 2, 3), (5, 2, 3))]
    np.testing.assert_allclose(weighted_exposure(*factors, exposure), plain(*factors))
    cotangent = rng.normal(size=(3, 4))
    for n, gradient in enumerate(weighted_exposure_gradients(*factors, cotangent, exposure)):
        # The sum is linear in each factor.
        change = rng.normal(size=gradient.shape)
        exact = (cotangent * plain(*factors[:n], change, *factors[n + 1 :])).sum()
        assert (gradient * change).sum() == pytest.approx(exact)
