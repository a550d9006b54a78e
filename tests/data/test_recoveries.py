import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmig as bm
from tests.support import noted, shared


def mean_lgd(data):
    return data.cells.lost.sum() / data.cells.loans.sum()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("recovery\n0\n0.3\n0.6\n1\n1\n", {}),
        ("id,LGD\na,1\nb,0.7\nc,0.4\nd,0\ne,0\n", {}),
        ("id;Recovery rate\na;0\nb;30,0\nc;60,0\nd;100\ne;100\n", {}),
        ("x,y\n1,0\n2,30%\n3,60%\n4,100%\n5,100%\n", {"column": "y"}),
        ("x,y\n1,1\n2,0.7\n3,0.4\n4,0\n5,0\n", {"column": "y", "lgd": True}),
        ("recovery\n-0.1\n0.3\n0.6\n1.2\n1\n", {"cap": True}),
    ],
)
def test_the_same_five_loans(write, text, options):
    cells = bm.read_recoveries(write(text), **options).cells
    assert (cells.no_loss, cells.total_loss, cells.partial) == (2, 1, 2)
    assert cells.log_lgd == pytest.approx(np.log(0.7 * 0.4))


def test_nothing_is_nudged():
    data = bm.read_recoveries(pd.DataFrame({"lgd": [1e-12, 1 - 1e-12, 0, 1]}))
    assert data.cells.partial == 2
    assert data.cells.log_lgd == pytest.approx(np.log(1e-12))
    assert noted(bm.read_recoveries([1.5, 0.5, -1], cap=True, values="fractions"), "Capped 1 value")


def test_blanks_are_left_out_and_counted(write):
    data = bm.read_recoveries(write("id,lgd,kind\n1,0.5,a\n2,,b\n3,NA,a\n4,0.7,c\n"), group="kind")
    assert noted(data, "2 rows with no value", "row 3")
    assert data.groups == ("a", "c")


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("lgd\n0.2\n1.1\n0.5\n-0.2\n", {}, r"outside 0 to 1 in 2 rows \(3, 5\).*--cap"),
        ("lgd\n20\n110\n50\n", {}, r"outside 0 to 1 in 1 row \(3\)"),
        ("lgd\n0.2\n45\n0.5\n60\n", {"cap": True}, "unit is in doubt"),
        ("lgd\n0.2\n45%\n", {}, "percent sign"),
        ("lgd\n0.2\nhigh\n", {}, "row 3.*not a number"),
        ("0.2\n0.4\n", {}, "where a heading belongs"),
        ("a,b\n1,0.2\n", {}, "--column one of: a, b"),
        ("lgd,recovery\n0.2,0.8\n", {}, "Choose with --column"),
        ("recovery\n0.2\n", {"lgd": True}, "says otherwise"),
        ("id,lgd\n1,\n", {}, "no value"),
        ("lgd,kind\n0.2,a\n0.3,\n", {"group": "kind"}, r"label is missing in 1 row \(3\)"),
        ("lgd,kind\n0.2,a\n0.3,Total\n", {"group": "kind"}, "add up the others"),
        ("lgd,x\n0.2,1\n0.3,1\n", {"covariates": "x"}, "must vary"),
        ("lgd,x\n0.2,1\n0.3,\n0.4,2\n", {"covariates": "x"}, "number is missing"),
        ("lgd,x\n0.2,1\n0.3,2\n", {"covariates": "lgd"}, "different columns"),
        ("lgd,year,default rate\n0.2,1,0.01\n0.3,1,0.02\n", {}, "one default rate"),
        ("mean,sd\n0.4,0.2\n", {}, "column called count"),
        ("mean,sd,n\n0.4,0.9,30\n", {}, "sd is not one"),
        ("mean,sd,n\n1,0.1,30\n", {}, "strictly between"),
        ("mean,sd,n\n0.4,0.1,2.5\n", {}, "whole number"),
    ],
)
def test_refusals(write, text, options, words):
    with pytest.raises(bm.InputError, match=rf"data\.csv.*{words}"):
        bm.read_recoveries(write(text), **options)


def test_text_covariates_become_indicators(write):
    data = bm.read_recoveries(write("lgd,c\n0.2,b\n0.3,a\n0.4,c\n0.5,b\n"), covariates="c")
    assert data.covariates == ("c=b", "c=c")
    np.testing.assert_equal(data.cells.loans @ data.cells.covariates, [2, 1])


@given(
    st.lists(
        st.tuples(st.sampled_from([0.0, 1.0]) | st.floats(0, 1), st.sampled_from("abc")), min_size=1
    )
)
def test_cells_keep_the_loans_and_their_losses(rows):
    frame = pd.DataFrame(rows, columns=["lgd", "kind"])
    data, groups = bm.read_recoveries(frame, group="kind"), frame.groupby("kind")["lgd"]
    np.testing.assert_equal(data.cells.loans, groups.size())
    np.testing.assert_allclose(data.cells.lost, groups.sum(), atol=1e-12)
    np.testing.assert_equal(data.histogram.sum(axis=1), groups.size())
    np.testing.assert_equal(data.histogram[:, 0], data.cells.no_loss)


def test_real_files():
    housing = bm.read_recoveries(shared("data/outside/housing_loan_lgd.csv"))
    assert mean_lgd(housing) == pytest.approx(0.548, abs=5e-4)
    altman = bm.read_recoveries(shared("data/outside/altman_default_and_lgd_1982_2005.csv"))
    assert np.corrcoef(altman.default_rates, altman.cells.mean)[0, 1] == pytest.approx(
        0.746, abs=5e-4
    )
    assert (altman.default_rates[0], altman.cells.variance[0]) == pytest.approx((0.0118, 0.149**2))


def test_a_year_with_a_point_is_that_year_in_every_file(write):
    file = write("year,lgd\n2016.0,0.4\n2017.0,0.5\n")
    assert bm.read_recoveries(file).periods == ("2016", "2017")
    assert bm.Cycle(file).covariates == {"lgd": {"2016": 0.4, "2017": 0.5}}
