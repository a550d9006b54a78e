import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from bayesmig.markov.generators import time_to_absorption
from bayesmig.markov.products import add_product
from bayesmig.markov.uniformization import transition_matrices
from tests.support import Q3, generators


@pytest.mark.parametrize("size", range(1, 14))
@pytest.mark.parametrize("flipped", [False, True])
def test_products_add_to_what_is_there(size, flipped):
    left, right, out = np.random.default_rng(size).normal(size=(3, size, size))
    expected = out + (left.T if flipped else left) @ right
    add_product(left, right, out, flipped)
    np.testing.assert_allclose(out, expected, atol=1e-13)


@given(generators(), st.lists(st.floats(0, 50), min_size=1, max_size=4))
def test_matrices_match_scipy(generator, times):
    matrices = transition_matrices(generator, np.array(times))
    np.testing.assert_allclose(matrices, [expm(t * generator) for t in times], atol=1e-11)
    assert matrices.min() >= 0


@pytest.mark.parametrize("time", [1e-3, 1.0, 300.0])
def test_tiny_entries_keep_their_relative_accuracy(time):
    generator = np.diag([1e-3] * 7, 1) + np.diag([0.5] * 6 + [0], -1)
    generator -= np.diag(generator.sum(axis=1))
    with mpmath.workdps(120):
        exact = np.array(mpmath.expm(mpmath.matrix(generator) * time).tolist(), float)
    assert exact[0, -1] < 1e-12
    np.testing.assert_allclose(transition_matrices(generator, np.array([time]))[0], exact, 1e-11)


def test_repeated_eigenvalues():
    generator = np.array([[-0.1, 0.1, 0], [0, -0.1, 0.1], [0, 0, 0]])
    pd = transition_matrices(generator, np.ones(1))[0, 0, 2]
    assert pd == pytest.approx(0.0046788, abs=5e-8)


def test_time_to_absorption_solves_the_linear_system():
    rates = np.random.default_rng(1).gamma(1, size=(5, 6, 6)) * ~np.eye(6, dtype=bool)
    generators = rates - rates.sum(axis=-1)[..., None] * np.eye(6)
    expected = np.linalg.solve(-generators[:, :5, :5], np.ones((5, 5, 1)))[..., 0]
    np.testing.assert_allclose(time_to_absorption(generators, np.arange(6) < 5), expected)


def test_time_to_absorption_keeps_a_way_out_below_rounding():
    generator = Q3.copy()
    generator[:2] = [[-1, 1, 0], [1, -1, 1e-30]]
    np.testing.assert_allclose(time_to_absorption(generator, np.arange(3) < 2), 2e30)
