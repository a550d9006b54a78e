"""Binomial and multinomial draws beside their exact distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayesmig.markov.discrete import binomial, split
from bayesmig.markov.jit import kernel


@kernel
def binomials(rng, number, weight, other, out):
    for n in range(len(out)):
        out[n] = binomial(rng, number, weight, other)


@kernel
def splits(rng, number, weights, out):
    for n in range(len(out)):
        split(rng, number, weights.copy(), out[n])


def assert_binomial(draws, number, probability):
    law = stats.binom(number, probability)
    edges = np.unique(law.ppf([0.001, 0.01, *np.arange(0.1, 1, 0.1), 0.99, 0.999]))
    edges = edges[edges < number]
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = len(draws) * np.diff([0, *law.cdf(edges), 1])
    assert stats.chisquare(found, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    ("number", "weight", "other"),
    [
        (1, 1, 2),
        (5, 9, 1),
        (20, 1, 99),
        (29, 1, 1),
        (30, 1, 1),
        (100, 7, 3),
        (10**6, 1, 3),
        (10**12, 2, 1),
        (300, 1, 9),
        (10**12, 1e-300, 1e-289),
    ],
)
def test_binomial(number, weight, other):
    draws = np.empty(400_000, np.int64)
    binomials(np.random.default_rng(1), number, float(weight), float(other), draws)
    assert_binomial(draws, number, weight / (weight + other))


@pytest.mark.parametrize("number", [1, 8, 9, 60, 10_000])
def test_each_part_of_a_split_and_each_sum_of_parts_is_binomial(number):
    weights = np.array([0.0, 0.3, 0.0, 2.0, 0.05, 2.0, 0.0])
    parts = np.empty((30_000, len(weights)), np.int64)
    splits(np.random.default_rng(2), number, weights, parts)
    for cells in ([1], [3], [4], [5], [1, 3], [3, 4]):
        assert_binomial(parts[:, cells].sum(axis=1), number, weights[cells].sum() / weights.sum())


@settings(derandomize=True, deadline=None)
@given(
    st.integers(0, 20) | st.integers(0, 10**10),
    st.lists(st.just(0.0) | st.floats(5e-324, 1e6), min_size=1, max_size=9).filter(any),
)
def test_a_split_loses_no_one_and_gives_none_to_a_weight_of_zero(number, weights):
    weights = np.array(weights)
    parts = np.empty((20, len(weights)), np.int64)
    splits(np.random.default_rng(3), number, weights, parts)
    assert (parts.sum(axis=1) == number).all()
    assert (parts >= 0).all()
    assert not parts[:, weights == 0].any()
