from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmig as bm
from tests.support import noted, refusal, shared


def tables(names, **columns):
    """One table for each name. The n-th has n + 1 defaults."""
    rows = [
        (name, "B", end, number)
        for n, name in enumerate(names)
        for end, number in (("B", 100), ("D", n + 1))
    ]
    frame = pd.DataFrame(rows, columns=["period", "from", "to", "count"])
    return frame.assign(**{name: np.repeat(values, 2) for name, values in columns.items()})


def read(frame, **options):
    return bm.read(frame, states="B,D", **options)


@pytest.mark.parametrize(
    ("names", "months"),
    [
        ("FY2021,FY2022,FY2023", 12),
        ("FY99,FY00,FY01", 12),
        ("2021 FY,2022 FY,2023 FY", 12),
        ("2021A,2022E,2023F", 12),
        ("2020/21,2021/22,2022/23", 12),
        ("1998/99,1999/00,2000/01", 12),
        ("2009-10,2010-11,2011-12", 12),
        ("FY2020-2021,FY2021-2022,FY2022-2023", 12),
        ("20/21,21/22,22/23", 12),
        ("98,99,00", 12),
        ("2021H1,2021H2,2022H1", 6),
        ("H2 2021,H1 2022,H2 2022", 6),
        ("2H21,1H22,2H22", 6),
        ("2021-S2,2022-S1,2022-S2", 6),
        ("Q3 21,Q4 21,Q1 22", 3),
        ("Q4'99,Q1'00,Q2'00", 3),
        ("4Q21,1Q22,2Q22", 3),
        ("T4 2021,T1 2022,T2 2022", 3),
        ("Dez 2021,Januar 2022,Feb 2022", 1),
        ("févr. 2022,mars 2022,avr. 2022", 1),
        ("21Q4,22Q1,22Q2", 3),
        ("2021 q4,2022 q1,2022 q2", 3),
        ("FY22 Q4,FY23 Q1,FY23 Q2", 3),
        ("Q4 2021/22,Q1 2022/23,Q2 2022/23", 3),
        ("2011-11,2011-12,2012-01", 1),
        ("2021M11,2021M12,2022M1", 1),
        ("Nov-21,Dec-21,Jan-22", 1),
        ("November 2021,December 2021,January 2022", 1),
        ("202111,202112,202201", 1),
    ],
)
def test_periods_are_sorted_and_have_the_length_that_their_names_say(names, months):
    names = names.split(",")
    data = read(tables(names)[::-1])
    periods = data.statistics.periods
    assert data.counts[:, 0, 1].to_numpy().tolist() == [1, 2, 3]
    assert [label.lstrip("0") for label in periods.labels] == [n.lstrip("0") for n in names]
    np.testing.assert_allclose(periods.length, months / 12)
    np.testing.assert_allclose(periods.start, np.arange(3) * months / 12)


FORMS = {
    12: ["{y}", "FY{y}", "FY {yy}", "{y}/{next}"],
    6: ["{y}H{n}", "H{n} {yy}", "{n}H{y}"],
    3: ["{y}Q{n}", "Q{n} {yy}", "{n}Q{yy}", "Q{n}-{y}", "FY{yy}Q{n}"],
    1: ["{y}-{n:02}", "{y}M{n}", "{n:02}/{y}"],
}


@given(st.data())
def test_the_order_of_rows_and_periods_changes_nothing(draw):
    months = draw.draw(st.sampled_from(sorted(FORMS)))
    form = draw.draw(st.sampled_from(FORMS[months]))
    first = draw.draw(st.integers(1995 * 12 // months, 2015 * 12 // months))
    places = [0, 1, *sorted(draw.draw(st.sets(st.integers(2, 14), max_size=4)))]
    names = []
    for year, part in (divmod(first + place, 12 // months) for place in places):
        digits = {"yy": f"{year % 100:02}", "next": f"{(year + 1) % 100:02}"}
        names.append(form.format(y=year, n=part + 1, **digits))
    frame = tables(names)
    data = read(frame.iloc[draw.draw(st.permutations(range(len(frame))))])
    assert data.periods == tuple(names)
    np.testing.assert_allclose(data.statistics.periods.start, np.array(places) * months / 12)
    assert data.identity == read(frame).identity


def test_names_that_say_no_time_keep_their_order_with_a_note():
    data = read(tables(["recovery", "crisis", "boom"]))
    assert data.periods == ("recovery", "crisis", "boom")
    assert noted(data, "recovery as the earliest", "boom as the latest")
    assert not noted(read(tables(["2021", "2022"])), "earliest")


def test_a_saved_fit_whose_periods_run_backwards_says_so(tmp_path):
    fit = bm.sample_prior(read(tables(["FY2022", "FY2023"])), draws=8, chains=1, seed=1)
    statistics = fit.data.statistics
    backwards = statistics._replace(
        periods=statistics.periods._replace(labels=("FY2023", "FY2022"))
    )
    replace(fit, data=replace(fit.data, statistics=backwards)).save(tmp_path / "old.nc")
    bm.load(tmp_path / "old.nc").save(tmp_path / "old.nc")
    (warning,) = bm.load(tmp_path / "old.nc").warnings
    assert "takes FY2022 for the latest" in warning
    fit.save(tmp_path / "new.nc")
    assert not bm.load(tmp_path / "new.nc").warnings


def test_periods_of_several_lengths():
    periods = read(tables(["2021Q3", "2020", "2021H1"])).statistics.periods
    assert periods.labels == ("2020", "2021H1", "2021Q3")
    assert (periods.start.tolist(), periods.length.tolist()) == ([0, 1, 1.5], [1, 0.5, 0.25])
    assert "2020 and 2020Q1" in refusal(tables(["2020", "2020Q1"]), states="B,D")
    assert read(tables(["2019", "2020Q1"])).periods == ("2019", "2020Q1")


def test_dates_are_the_periods_ends_where_the_intervals_show_it():
    ends = tables(["2020-12-31", "2021-06-30", "2022-06-30"], interval=[1, 0.5, 1])
    starts = tables(["2020-01-01", "2021-01-01", "2021-07-01"], interval=[1, 0.5, 1])
    for data in (read(ends), read(starts)):
        assert data.statistics.periods.start.tolist() == [0, 1, 1.5]
        assert not noted(data, "overlap")


def test_ranges_of_years_are_sorted_and_can_overlap():
    data = read(tables(["2005-2009", "2000-2004"]), interval=5)
    assert data.periods == ("2000-2004", "2005-2009")
    assert not noted(data, "overlap")
    assert noted(read(tables(["2001-2005", "2000-2004"]), interval=5), "overlap")


def test_real_counts_by_fiscal_year_newest_first_are_those_by_year():
    frame = pd.read_csv(shared("data/outside/cerep_sp_counts_2000_2025.csv"))
    year = frame.columns[0]
    fiscal = frame.assign(**{year: "FY" + frame[year].astype(str)})
    plain, named = bm.read(frame), bm.read(fiscal.sort_values(year, ascending=False, kind="stable"))
    np.testing.assert_array_equal(named.counts, plain.counts)
    np.testing.assert_array_equal(named.statistics.periods.start, plain.statistics.periods.start)
