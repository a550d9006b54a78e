import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmig as bm
from bayesmig.data.inputs.macro import for_periods
from bayesmig.data.inputs.scenario import read_scenario
from tests.data.test_time_axis import read, tables
from tests.support import shared

YEARS, QUARTERS = "2003,2004,2005", "2005Q2,2005Q3,2005Q4"


def matched(periods, rows, column="period", **options):
    """The rows that are used, in their order, and the notes."""
    data, rows = read(tables(periods.split(",")), **options), rows.split(",")
    frame = pd.DataFrame({column: rows, "gdp": range(len(rows))})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = read_scenario(frame, ["gdp"], data)
    return ",".join(rows[int(n)] for n in path[:, 0]), " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("periods", "rows", "used"),
    [
        (YEARS, "2006,2007", "2006,2007"),
        (YEARS, "2007,2006,2005,1981", "2006,2007"),
        (YEARS, "2005A,2006F,2007F", "2006F,2007F"),
        (YEARS, "2005-12-31,2006-12-31,2007-12-31", "2006-12-31,2007-12-31"),
        (YEARS, "2005-01-01,2006-01-01,2007-01-01", "2006-01-01,2007-01-01"),
        (YEARS, "2,1,3", "1,2,3"),
        (YEARS, "0,1", "0,1"),
        (QUARTERS, "Q4 05,Q1 06,Q2 06", "Q1 06,Q2 06"),
        (QUARTERS, "2005-10-01,2006-01-01,2006-04-01", "2006-01-01,2006-04-01"),
        ("FY2004,FY2005", "2005,2006", "2006"),
        ("2009/10,2010/11", "2011/12", "2011/12"),
        ("2004-12-31,2005-12-31", "2005,2006,2007", "2006,2007"),
        ("31/03/2004,31/03/2005", "01/04/2005,01/04/2006", "01/04/2006"),
        ("2004-12,2005-12", "2005-12,2006-12", "2006-12"),
        ("1,2,3", "2,3,4,5", "4,5"),
        ("1,2,3", "1,2", "1,2"),
    ],
)
def test_rows_are_matched_by_period(periods, rows, used):
    found, notes = matched(periods, rows)
    assert found == used
    assert ("leaves out" in notes) == (len(used) < len(rows))


@pytest.mark.parametrize(
    ("periods", "rows", "words"),
    [
        (YEARS, "2008,2009", "row 1: '2008' comes after a gap of 2 periods"),
        (YEARS, "2006,2008", "row 2: '2008' comes after a gap of 1 period"),
        (YEARS, "2006Q1,2006Q2", "spans a quarter"),
        (YEARS, "2006-03-31,2006-06-30", "same period as 2006-03-31"),
        (YEARS, "2006/07", "does not start where a period does"),
        (YEARS, "2001,2002", "no period after 2005"),
        (YEARS, "2006,2007,2006", "has a row already"),
        (YEARS, "2006,,2008", "row 2, column 'period' is empty"),
        (YEARS, "6,7", "gap"),
        (YEARS, "39082,39447", "neither a period nor the number of one"),
        (YEARS, "1981,2006,Average", "row 3: 'Average' is not written as the other periods are"),
        (YEARS, "Year 2,Year 1", "in order"),
        (QUARTERS, "2006,2007", "spans one year"),
        (QUARTERS, "2006-03-31,2007-03-31", "gap of 3 periods"),
        ("1,2,3", "5,6", "gap of 1 period"),
        ("1,2,3", "2,3", "no period after 3"),
        ("boom,bust", "2006,2008", "gap"),
    ],
)
def test_a_gap_or_another_frequency_is_refused(periods, rows, words):
    with pytest.raises(bm.InputError, match=words):
        matched(periods, rows)


@pytest.mark.parametrize(
    ("periods", "rows", "used"),
    [
        (YEARS, "Year 1,Year 2", "Year 1,Year 2"),
        ("boom,bust", "bust,recovery", "recovery"),
        ("boom,bust", "2007,2006", "2006,2007"),
    ],
)
def test_rows_that_cannot_be_placed_are_the_next_periods_with_a_note(periods, rows, used):
    found, notes = matched(periods, rows)
    assert found == used
    assert f"{used.split(',')[0]} was taken as the one after" in notes


def test_periods_are_found_under_any_heading_and_in_an_index():
    assert matched(YEARS, "2005,2006", "Fiscal year")[0] == "2006"
    data = read(tables(YEARS.split(",")))
    assert read_scenario({"gdp": {2005: 1.0, 2006: 2.0}}, ["gdp"], data).tolist() == [[2]]
    # A frame's row numbers are no periods, and a blank in the past does no harm.
    assert len(read_scenario(pd.DataFrame({"gdp": [1.0, 2.0]}, [25, 26]), ["gdp"], data)) == 2
    assert len(read_scenario({"year": [2005, 2006], "gdp": [None, 2]}, ["gdp"], data)) == 1


@given(st.integers(0, 30), st.integers(1, 9), st.randoms())
def test_neither_the_history_nor_the_order_of_rows_matters(past, future, random):
    quarters = [f"{2006 + n // 4}Q{n % 4 + 1}" for n in range(-past, future)]
    rows = random.sample(quarters, len(quarters))
    assert matched(QUARTERS, ",".join(rows))[0] == ",".join(quarters[past:])


def test_covariates_may_name_the_periods_in_another_way():
    values = {"gdp": {"Q1 06": 1.0, "Q4 05": 2.0, "Q3 05": 3.0}}
    assert for_periods(values, ["2005Q4", "2006Q1"]).tolist() == [[2], [1]]
    with pytest.raises(bm.InputError, match="no value for 2006Q2"):
        for_periods(values, ["2006Q1", "2006Q2"])


def test_the_feds_scenario_follows_its_last_quarter_alone():
    path = shared("data/outside/fed_2025_severely_adverse.csv")
    names = ["Unemployment rate"]
    found = read_scenario(path, names, read(tables(["2024Q3", "2024Q4"])))
    np.testing.assert_array_equal(found, pd.read_csv(path)[names])
    with pytest.raises(bm.InputError, match="gap of 16 periods"):
        read_scenario(path, names, read(tables(["2020Q3", "2020Q4"])))


def test_the_command_refuses_a_scenario_before_it_fits(cli, write, monkeypatch):
    monkeypatch.setattr("bayesmig.cli.fitting.fit_and_save", None)
    counts = write(tables(YEARS.split(",")).to_csv(index=False))
    macro = write("year,gdp\n2003,1\n2004,2\n2005,0\n", "macro.csv")
    late = write("year,gdp\n2008,1\n", "late.csv")
    ran = cli("fit", counts, "--model", "cycle", "--macro", macro, "--scenario", late)
    assert ran.code == 2
    assert "late.csv, row 2: '2008' comes after a gap" in ran.err
