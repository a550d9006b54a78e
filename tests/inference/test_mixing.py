"""R-hat and ESS beside ArviZ's."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import bayesmig as bm
from bayesmig.inference import mixing as module
from bayesmig.inference.mixing import mixing


def autoregressive(rng, chains, length):
    """From antithetic to nearly stuck."""
    persistences = (-0.9, -0.4, 0.0, 0.0, 0.5, 0.9, 0.995)
    return np.stack(
        [lfilter([1], [1, -p], rng.normal(size=(chains, length))) for p in persistences]
    )


def assert_as_arviz(draws):
    _, chains, length = draws.shape
    halves = draws[..., : length // 2 * 2].reshape(len(draws), 2 * chains, -1)
    with np.errstate(all="ignore"):
        expected = {
            "ess": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(draws if chains > 1 else halves),
        }
    found = mixing(draws)
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, err_msg=name)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(4, 150), st.integers(0, 2**32))
def test_any_number_of_chains_and_draws(chains, length, seed):
    assert_as_arviz(autoregressive(np.random.default_rng(seed), chains, length))


@pytest.mark.parametrize("shape", [(4, 1000), (3, 201), (1, 400), (1, 203)])
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + np.arange(x.shape[1])[:, None],
        lambda x: x * np.linspace(1, 9, x[0].size).reshape(x[0].shape),
        np.round,
        lambda x: 1 + 1e-13 * x,
        lambda x: x > 0.3,
        lambda x: np.maximum(x, 0),
        lambda x: 1e-300 * np.exp(x / 10),
        lambda x: np.where(x > 1, np.inf, x),
        lambda x: np.where(x > -0.5, np.inf, x),
        lambda x: np.where(np.abs(x) > 2, np.copysign(np.inf, x), x),
        lambda x: np.where(x == x.max(), np.nan, x),
    ],
)
def test_awkward_draws(shape, change):
    assert_as_arviz(change(autoregressive(np.random.default_rng(1), *shape)).astype(float))


def test_constants_are_known_exactly_and_stuck_chains_are_not():
    draws = np.zeros((4, 2, 51))
    draws[1] = np.inf
    draws[2] = np.nan
    draws[3, 1] = 1
    table = mixing(draws)
    np.testing.assert_array_equal(table["ess"][:3], [102, 102, np.nan])
    np.testing.assert_array_equal(table["ess_tail"][:3], [102, 102, np.nan])
    np.testing.assert_array_equal(table["r_hat"][:3], [1, 1, np.nan])
    assert table["r_hat"][3] > 1e6
    assert table["ess"][3] < 5
    assert mixing(draws[:0])["ess"].shape == (0,)


@pytest.mark.parametrize("shape", [(4, 500), (1, 101), (2, 8)])
def test_the_error_of_the_mean(shape):
    draws = autoregressive(np.random.default_rng(2), *shape)
    table = bm.summary(xr.DataArray(draws, dims=("quantity", "chain", "draw")))
    np.testing.assert_allclose(table["mcse"], array_stats.mcse(draws), rtol=1e-9)


def test_a_strided_view_is_read_in_small_blocks_and_left_as_it_was(monkeypatch):
    draws = np.random.default_rng(3).normal(size=(4, 250, 2000))
    view = np.moveaxis(draws, -1, 0)
    copy = view.copy()
    expected = mixing(copy)
    monkeypatch.setattr(module, "_BLOCK", 2**14)
    monkeypatch.setattr("bayesmig._threads.usable_cores", lambda: 1)
    tracemalloc.start()
    found = mixing(view)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < draws.nbytes / 4
    np.testing.assert_array_equal(view, copy)
    np.testing.assert_allclose([*found.values()], [*expected.values()], rtol=1e-12)
