"""A failed test is excused only by a term that answers it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmig as bm
from bayesmig.models import catalogue
from bayesmig.report import findings
from tests.support import momentum_histories

TESTS = ["time homogeneity", "Markov property of downgrades", "Markov property of upgrades"]


@pytest.mark.parametrize(
    ("name", "verdicts"),
    {
        "homogeneous": "Failed Failed Failed",
        "segments": "Failed Failed Failed",
        "cycle": "Passed Failed Failed",
        "time-changed": "Passed Failed Failed",
        "regime": "Passed Failed Failed",
        "cycle+segments": "Passed Failed Failed",
        "path-dependent": "Failed Passed Passed",
        "segments+path-dependent": "Failed Passed Passed",
        "cycle+segments+path-dependent": "Passed Passed Passed",
        "momentum": "Failed Passed Caution",
        "semi-markov": "Failed Caution Caution",
    }.items(),
)
def test_the_verdicts_where_every_test_of_the_data_fails(name, verdicts):
    checks = SimpleNamespace(
        fit=SimpleNamespace(model=catalogue.named(name)),
        tests=pd.DataFrame({"kind": "data", "p_value": 1e-6, "passed": False}, TESTS),
    )
    found = [verdict for verdict, text in findings.of_checks(checks) if "p < 0.001" in text]
    assert found == verdicts.split()


def test_segments_fail_the_markov_test_on_histories_with_momentum():
    rows = momentum_histories(4, 300, observed="actions")
    rows["sector"] = np.where(pd.factorize(rows["id"])[0] % 2, "odd", "even")
    data = bm.read(rows, observed="actions", group="sector", states="A,B,C,D")
    fit = bm.sample_prior(data, bm.Segments(), draws=8, chains=1, seed=1)
    (verdict,) = (
        v for v, text in findings.of_checks(bm.check(fit)) if "downgrades depends" in text
    )
    assert verdict == "Failed"


@pytest.mark.parametrize(
    ("inside", "periods", "verdict"),
    [(0, 1, "Caution"), (1, 2, "Caution"), (1, 1, "Passed"), (8, 10, "Passed"), (6, 10, "Failed")],
)
def test_a_short_backtest_that_misses_has_not_passed(inside, periods, verdict):
    scores = pd.DataFrame({"inside": inside, "periods": periods}, ["all"])
    (found,) = findings.of_backtest(SimpleNamespace(scores=scores, prob=0.9))
    assert found.verdict == verdict


def test_an_own_pd_that_no_obligor_tests_has_not_passed():
    table = pd.DataFrame({"jeffreys_p": [np.nan, 0.4, 0.4]}, ["AAA", "B", "all"])
    (found,) = findings.of_own_pds(table)
    assert (found.verdict, "AAA" in found.text) == ("Caution", True)
