"""On data from its null hypothesis, each supervisory test rejects as often as the docs say."""

import pytest
from scipy import stats

from benchmarks import levels

pytestmark = pytest.mark.slow


def bounds(replications):
    return stats.binom.interval(0.999, replications, levels.LEVEL)


@pytest.mark.parametrize(
    ("name", "replications"),
    {
        "z, 3 moves a cell": 2000,
        "z, 50 moves a cell": 2000,
        "LGD t-test, 500 loans": 2000,
        "generalised AUC, 500 loans": 2000,
        "most prudent, PD 1%": 1000,
    }.items(),
)
def test_it_rejects_at_its_level(name, replications):
    low, high = bounds(replications)
    assert low <= levels.rejections(name, replications) <= high


@pytest.mark.parametrize(
    ("name", "replications"),
    {
        "AUC, 20 defaults": 2000,
        "Herfindahl, 200 obligors": 200,
        "most prudent, PD 0.1%": 500,
    }.items(),
)
def test_it_rejects_less_often(name, replications):
    assert levels.rejections(name, replications) < bounds(replications)[0]


def test_the_aucs_test_comes_near_its_level_with_many_defaults():
    few, many = (levels.rejections(f"AUC, {n} defaults", 2000) for n in ("20", "1,000"))
    assert 2 * few < many <= bounds(2000)[1]


def test_the_margin_allows_for_a_cycle_that_the_textbooks_misses():
    ours, textbook = (
        levels.rejections(f"{name}, 20 persistent years", 300)
        for name in ("margin", "textbook margin")
    )
    assert ours <= bounds(300)[1] < textbook


def test_the_predictive_test_allows_for_a_cycle_that_jeffreys_misses():
    rejected = (levels.own_pds(20) <= levels.LEVEL).sum()
    either_way = stats.binom.ppf(0.999, 20, 2 * levels.LEVEL)
    assert rejected.filter(like="predictive").sum() <= either_way
    assert rejected.filter(like="jeffreys").sum() > either_way
