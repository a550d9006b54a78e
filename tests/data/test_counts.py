import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import linalg

import bayesmig as bm
from bayesmig.data.tables.withdrawals import DESCRIPTIONS, apportion, redistribute
from tests.support import Q3, SMALL, following_advice, noted, pooled, refusal

COUNTS = [[9, 1, 0], [1, 7, 2], [0, 0, 0]]
LONG = "from,to,count\nB,D,2\nA,A,9\nB,B,7\nA,B,1\nB,A,1\n"


@pytest.mark.parametrize(
    "content",
    [
        SMALL,
        LONG,
        ",A,B,D\nA,9,1,0\nB,1,7,2\nD,0,0,0\n",
        "from,D,B,A\nB,2,7,1\nA,0,1,9\n",
        '"A" "B" "D"\n"A" 9 1 0\n"B" 1 7 2\n',
        "A,B,D\n9,1,0\n1,7,2\n",
        "D,B,A,from,year,remarks\n0,1,9,A,2020,fine\n2,7,1,B,2020,\n",
        "year,from,A,B,D\n2020,A,9,1,0\n2020,B,1,7,2\nTotal,,10,8,2\n",
        "when,from,A,B,D\nearly,A,9,1,0\nlate,B,1,7,2\n",
        "A,9,1,0\nB,1,7,2\nD,0,0,0\n",
        "Rating,a,b,Default,Total\n a ,9,1,-,10\nb,1,7,2,10\nTotal,10,8,2,20\n",
        "from,obligors,A,B,D\nA,10,9,1,0\nB,10,1,7,2\n",
        "from,Issuers,A,B,D\nA,10,90,10,0\nB,10,10,70,20\n",
        "Our bank\n\n,,A,B,D\n,A,9,1,0\n,,,,\n,B,1,7,2\nSource: us\n",
        "from,A,B,D,NR\nA,9,1,0,3\nB,1,7,2,5\nNR,1,0,0,4\n",
        "sector,from,to,n\nx,A,A,4\ny,A,A,5\nx,A,B,1\nx,B,A,1\nx,B,B,7\nx,B,D,2\n",
        "id,from,to\n" + "1,A,A\n" * 9 + "1,A,B\n1,B,A\n" + "1,B,B\n" * 7 + "1,B,D\n" * 2,
    ],
)
def test_layouts(write, content):
    data = bm.read(write(content))
    assert (data.states, data.default, pooled(data).tolist()) == (("A", "B", "D"), "D", COUNTS)


def test_data_in_memory(write):
    wide, long = pd.read_csv(write(SMALL)), pd.read_csv(write(LONG))
    crossed = pd.crosstab(long["from"], long["to"], long["count"], aggfunc="sum").fillna(0)
    wide.set_index("from").to_parquet(write(b"", "wide.parquet"))
    sources = [
        wide,
        wide.set_index("from"),
        long,
        crossed,
        pl.from_pandas(long),
        bm.read(wide).counts,
    ]
    for source in [*sources, write(SMALL).with_name("wide.parquet")]:
        assert pooled(bm.read(source)).tolist() == COUNTS
    for array in (COUNTS, COUNTS[:2], np.array(COUNTS, float), [COUNTS]):
        assert pooled(bm.read(array, states="A,B,D")).tolist() == COUNTS
        assert bm.read(array).default == "3"


@given(arrays(int, (3, 3, 4), elements=st.integers(1, 10**9)), st.sampled_from(["csv", "wide"]))
def test_any_counts_come_back(tmp_path_factory, counts, form):
    path = tmp_path_factory.mktemp("counts") / "counts.csv"
    labelled = bm.read(counts).counts
    frame = labelled.to_dataframe() if form == "csv" else labelled.to_series().unstack()
    frame.to_csv(path)
    assert (bm.read(path, values="counts").counts[:, :3] == counts).all()


def test_periods_are_put_in_order_and_may_have_holes(write):
    data = bm.read(write("year,from,A,D\n2003,A,5,1\n2000,A,7,2\n2001,A,6,0\n"))
    assert data.periods == ("2000", "2001", "2003")
    assert data.counts[:, 0, 0].to_numpy().tolist() == [7, 6, 5]
    assert data.statistics.periods.start.tolist() == [0, 1, 3]
    assert data.obligors.item() == 5


def test_intervals(write):
    assert bm.read(write("period,from,A,D\n2020Q4,A,5,1\n2021Q1,A,6,0\n")).obligor_years == 3
    dated = write("date,from,A,D\n2020-01-31,A,5,1\n2020-02-29,A,6,0\n")
    assert following_advice(dated, "interval").obligor_years == pytest.approx(1)
    assert noted(bm.read(dated, interval=1), "overlap")
    assert not noted(bm.read(dated, interval=0.0833333), "overlap")
    unequal = write("period,from,to,count,interval\n1,A,A,4,0.5\n1,A,D,2,0.5\n2,A,A,5,2\n")
    assert bm.read(unequal).obligor_years == 13


@pytest.mark.parametrize(
    ("content", "words", "wrong", "right"),
    [
        (LONG + "A,B,2\n", "row 7 has the same ratings", "A,B,2\n", ""),
        (LONG.replace("A,B,1", "A,B,"), "row 5, column 'count' is empty", "B,\n", "B,1\n"),
        (SMALL + "B,1,1,1\n", "row 4: 'B' has a row already", "B,1,1,1\n", ""),
        (SMALL.replace("A,B,D", "A,A,D"), "two columns are called 'A'", "A,A,D", "A,B,D"),
        (SMALL.replace("7,2", "7,2,4"), "row 3: '4' lies beyond", ",4", ""),
        (SMALL.replace("1,0", "1,"), "row 2, column 'D' is empty", ",\n", ",0\n"),
        (SMALL.replace("\nB,", "\n,"), "row 3 has no rating", "\n,", "\nB,"),
        (SMALL.replace("\nB,", "\nBB,"), "BB has no column; B has no row", "BB", "B"),
        (SMALL.replace("9", "-9"), "-9 is negative", "-", ""),
        (SMALL.replace("9", "9.5"), "9.5 is not a whole number", ".5", ""),
        (SMALL.replace("9", "9e13"), "limit", "e13", ""),
        (SMALL.replace("9", "inf"), "not a number", "inf", "9"),
        ("from,A,B,D,Total\nA,9,1,0,11\nB,1,7,2,10\n", "adds up to 10", "11", "10"),
        ("from,n,A,B,D\nA,1.5,.9,.1,0\nB,10,.1,.7,.2\n", "whole number of obligors", "1.5", "10"),
        ("from,A,B,D\nA,0,0,0\nB,0,0,0\n", "only zeros", "0,0,0\nB,0,0,0", "9,1,0\nB,1,7,2"),
    ],
)
def test_a_refusal_names_what_to_correct(write, content, words, wrong, right):
    assert words in refusal(write(content))
    assert pooled(bm.read(write(content.replace(wrong, right)))).tolist() == COUNTS


def matrix(first, second="0.1,0.7,0.2"):
    return f"from,A,B,D\nA,{first}\nB,{second}\n"


def test_rows_off_by_rounding_are_accepted(write):
    data = bm.read(write(matrix("0.8999,0.1,0")), obligors=10)
    assert pooled(data).tolist() == COUNTS
    assert noted(data, "rounding")


@pytest.mark.parametrize(("row", "total"), [("0.9,0.5,0.1", "1.5"), ("0.81,0.1,0", "0.91")])
def test_a_wrong_row_is_refused_with_its_sum(write, row, total):
    assert f"row 2: the row of A sums to {total} " in refusal(write(matrix(row)))
    assert pooled(bm.read(write(matrix("0.9,0.1,0")), obligors=10)).tolist() == COUNTS


@pytest.mark.parametrize("last", ["", "D,0,0,100\n"])
def test_rows_short_throughout_are_withdrawals(write, last):
    data = bm.read(write(matrix("86.4,9.6,0", "9.6,67.2,19.2") + last), obligors=[1000, 500])
    assert noted(data, "96%", "withdrawals left out")
    assert pooled(data)[:2].tolist() == [[864, 96, 0], [48, 336, 96]]


@pytest.mark.parametrize("obligors", ["10,20", [10, 20, 0], "B:20,A:10", {"a": 10, "b": 20}])
def test_obligors_by_grade(write, obligors):
    data = bm.read(write(matrix("90%,10%,0%", "10%,70%,20%")), obligors=obligors)
    assert pooled(data).sum(axis=1).tolist() == [10, 20, 0]


@pytest.mark.parametrize("obligors", ["1,2,3,4", "A:10", 2.5, -1, "Z:1", "x"])
def test_wrong_obligors(write, obligors):
    assert "obligors=" in refusal(write(matrix("0.9,0.1,0")), obligors=obligors)
    assert pooled(bm.read(write(matrix("0.9,0.1,0")), obligors="10,10")).tolist() == COUNTS


@pytest.mark.parametrize(
    "content", [matrix("90,10,0", "10,70,20"), matrix("90%,10%,0%", "10%,70%,20%")]
)
def test_percent_is_never_taken_for_counts(write, content):
    def counted(path, **options):
        return bm.read(path, **options).counts.sum("period")

    counts = following_advice(write(content), "obligors", reader=counted)
    assert (counts == 50 * np.array(COUNTS)).all()


@pytest.mark.parametrize("interval", [0.5, 2])
def test_huge_counts_over_any_span_give_the_yearly_rates(interval):
    counts = np.rint(1e7 * linalg.expm(interval * Q3)).astype(int)
    fit = bm.fit(bm.read(counts, states="A,B,D", interval=interval), draws=50, seed=1)
    np.testing.assert_allclose(fit.generator().mean(("chain", "draw")), Q3, atol=2e-3)


@pytest.mark.parametrize("last", ["", "D,0,0,0\n"])
def test_default_is_absorbing_and_a_grade_without_data_is_named(write, last):
    data = bm.read(write(SMALL + last), states="AAA,A,B,D")
    assert noted(data, "empty", "AAA", "prior")
    matrices = bm.fit(data, draws=50, seed=1).transition_matrix().to_numpy()
    assert np.isfinite(matrices).all()
    assert (matrices[..., 3, :] == [0, 0, 0, 1]).all()


@pytest.mark.parametrize(
    ("treatment", "expected"),
    [
        ("censor", [1000, 6000, 1000]),
        ("proportional", [1000, 6000, 1000]),
        ("conservative", [800, 4800, 2400]),
        ("liberal", [1029, 6171, 800]),
        ("stay", [800, 6400, 800]),
    ],
)
def test_withdrawals_add_no_information(write, treatment, expected):
    percent = write("from,A,B,D,WR\nA,90,0,0,10\nB,10,60,10,20\n")
    counts = write("from,A,B,D,WR\nA,9000,0,0,1000\nB,1000,6000,1000,2000\n", "counts.csv")
    for data in (
        bm.read(percent, obligors=10000, withdrawn=treatment),
        bm.read(counts, withdrawn=treatment),
    ):
        assert pooled(data)[1].tolist() == expected
        # A has no downgrade to be proportional to.
        assert pooled(data)[0].tolist() == (
            [8100, 900, 0] if treatment == "conservative" else [9000, 0, 0]
        )


@given(arrays(int, (4, 5), elements=st.integers(0, 50)), st.sampled_from(list(DESCRIPTIONS)))
def test_every_treatment_keeps_the_row_totals(table, treatment):
    moves = table[:, :4].astype(float)
    shares = redistribute(moves, table[:, 4], treatment, 3)
    assert shares.min() >= 0
    assert (apportion(shares, moves.sum(axis=1)).sum(axis=1) == moves.sum(axis=1)).all()
