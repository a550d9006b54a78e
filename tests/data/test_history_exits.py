"""Absorbing states beside default, in histories and their observed default rates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg

import bayesmig as bm
from bayesmig._endings import AVOIDED, ENTERED, SEEN
from bayesmig.data.follow_up import FollowUp
from tests.data.test_histories import moves
from tests.support import CASES, advised, noted, refusal

RATES = np.array([[-0.37, 0.15, 0.02, 0.2], [0.1, -0.35, 0.15, 0.1], [0] * 4, [0] * 4])


def loans(size, seed, *, yearly, years=6):
    """Paths of the chain from the time 0, with a withdrawal now and then."""
    rng, names, rows = np.random.default_rng(seed), ["A", "B", "D", "Prepaid"], []
    for loan in range(size):
        state, time, path = loan % 2, 0.0, []
        withdrawn = rng.exponential(15)
        while time < years:
            path.append((time, names[state]))
            if state > 1:
                break
            time += rng.exponential(-1 / RATES[state, state])
            shares = np.cumsum(np.maximum(RATES[state], 0)) / -RATES[state, state]
            state = int(np.searchsorted(shares, rng.random()))
        if yearly:
            path = [(t, [x for since, x in path if since <= t][-1]) for t in range(years + 1)]
        path = [row for row in path if row[0] < withdrawn] + [(withdrawn, "NR")] * (not yearly)
        rows += [(loan, *row) for row in path if row[0] <= years]
    return pd.DataFrame(rows, columns=["id", "date", "rating"])


@pytest.mark.parametrize("observed", ["actions", "snapshots"])
def test_default_rates_are_those_of_default_before_any_exit(observed):
    data = bm.read(loans(6000, 1, yearly=observed == "snapshots"), observed=observed, end=6)
    rates = data.default_rates([1, 3, 5])
    truth = np.array([linalg.expm(RATES * years)[:2, 2] for years in (1, 3, 5)]).T.ravel()
    error = np.sqrt(truth * (1 - truth) / rates["effective_obligors"])
    assert (np.abs(rates["estimate"] - truth) < 3 * error).all()
    censoring = bm.read(loans(2000, 1, yearly=False), mapping="Prepaid:NR", end=6)
    assert censoring.default_rates(5)["estimate"].iloc[0] > 1.3 * truth[2]


def four_loans(**options):
    rows = [(1, 0, "B"), (1, 0.5, "Prepaid"), (2, 0, "B"), (2, 0.75, "D"), (3, 0, "B"), (4, 0, "B")]
    rows = pd.DataFrame([*rows, (3, 1, "B"), (4, 0.25, "NR")], columns=["id", "date", "rating"])
    return bm.read(rows, **{"observed": "actions", "end": 1} | options)


def test_four_loans_worked_by_hand():
    data = four_loans(period="year")
    assert data.obligor_years == 2.5
    assert moves(data) == {"B>B": 1, "B>D": 1, "B>Prepaid": 1}
    # A third leave at half a year, and then half of the rest default.
    rates = data.default_rates(1).iloc[0]
    assert rates["estimate"] == pytest.approx(1 / 3)
    assert rates[["obligors", "defaults", "censored"]].tolist() == [4, 1, 1]
    assert data.follow_up.exits_by_month.sum() == 1
    np.testing.assert_allclose(data.follow_up.at_risk(np.array([0, 0.5, 1]))[0, 0], [3.5, 2])


def test_exits_are_saved_only_where_there_are_any():
    follow_up = four_loans().follow_up
    loaded = FollowUp.from_variables(xr.Dataset(follow_up.to_variables()))
    np.testing.assert_equal(loaded, follow_up)
    variables = four_loans(mapping="Prepaid:NR").follow_up.to_variables()
    assert {"follow_up_exits", "follow_up_exit_pairs"} <= {*variables}
    assert FollowUp.from_variables(variables).exits_by_month is None


def test_with_exact_dates_an_exit_is_entered():
    records = four_loans(observed="snapshots", default_time="exact").statistics.records
    found = dict(
        zip(records.gap, zip(records.ending, records.destination, strict=True), strict=True)
    )
    assert found == {0.25: (AVOIDED, 1), 0.5: (ENTERED, 2), 0.75: (ENTERED, 1), 1: (SEEN, 0)}


def test_an_exit_stays_in_its_cohort_and_ends_its_history(write):
    rows = "".join(f"1,2020-{m:02}-01,{'A' if m < 4 else 'Prepaid'}\n" for m in range(1, 6))
    rows += "".join(f"2,{day:%Y-%m-%d},A\n" for day in pd.date_range("2020", "2021", freq="MS"))
    data = bm.read(write(f"id,date,rating\n{rows}1,2020-11-01,B\n1,2020-12-01,D\n"), period="year")
    assert moves(data) == {"A>A": 1, "A>Prepaid": 1}
    assert noted(data, "1 row marked (after-exit)")


def test_two_final_codes():
    path = CASES / "two-final-codes.csv"
    message = refusal(path)
    with_exit = bm.read(path, **advised(message, "default", "exits"))
    assert (with_exit.default, with_exit.exits) == ("3", ("99",))
    assert moves(with_exit) == {"1>2": 1, "2>3": 1, "1>99": 1, "2>99": 1}
    assert moves(bm.read(path, **advised(message, "default", "mapping"))) == {"1>2": 1, "2>3": 1}


def test_a_good_grade_that_happens_never_to_be_left_is_no_candidate_for_default(write):
    rows = "a,0,1\na,1,1\nb,0,2\nb,1,1\nc,0,2\nc,1,3\n"
    data = bm.read(write("id,date,rating\n" + rows))
    assert data.default == "3"
    assert noted(data, "1 is entered and never left")
