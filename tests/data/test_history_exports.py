"""Histories as vendors and banks export them, each set beside the same data in plain form."""

import numpy as np
import pandas as pd
import pytest

import bayesmig as bm
from tests.data.test_histories import moves
from tests.data.test_history_columns import CLASSES, case, table
from tests.support import Q3, advised, following_advice, noted, refusal


def simulated(seed=1, **how):
    rows = bm.simulate(Q3, 60, 6, states="A,B,D", start="2012-12-31", seed=seed, **how)
    return rows.astype({"rating": str}).drop_duplicates(["id", "date"], ignore_index=True)


def changes(seed=1, **how):
    rows = simulated(seed, observed="actions", **how)
    return rows[rows["rating"] != shifted(rows)].reset_index(drop=True)


def shifted(rows, by=1):
    return rows.groupby("id")["rating"].shift(by)


def assert_alike(found, expected):
    assert moves(found) == moves(expected)
    assert found.obligor_years == pytest.approx(expected.obligor_years)


@pytest.mark.parametrize("heading", ["ratingtypecode", "DEBT_CLASS_CD", "src"])
def test_two_lists_of_changes_at_one_level_are_not_merged(heading):
    later = changes(2).assign(date=lambda rows: rows["date"] + pd.Timedelta(days=40))
    rows = pd.concat([changes().assign(x="p"), later.assign(x="q")], ignore_index=True)
    expected = bm.read(rows, id_column="id,x")
    rows = rows.rename(columns={"x": heading})
    assert_alike(following_advice(rows, "columns") if heading == "src" else bm.read(rows), expected)


@pytest.mark.parametrize(
    "words",
    [
        ("New Rating", "Upgrade", "Downgrade", "Not Rated"),
        ("NEW", "UPG", "DNG", "WDR"),
        ("Erstrating", "Heraufstufung", "Herabstufung", "Rücknahme"),
        ("Nouvelle", "Relèvement", "Dégradation", "Retrait"),
        ("nowy", "wzrost", "spadek", "wycofany"),
    ],
)
def test_withdrawals_that_only_an_action_shows(words):
    plain = changes(withdrawal_rate=0.1)
    before, withdrawn = shifted(plain), plain["rating"] == "NR"
    kind = np.select([withdrawn, before.isna(), before > plain["rating"]], [3, 0, 1], 2)
    rows = plain.assign(rating=plain["rating"].mask(withdrawn, before), x=np.array(words)[kind])
    options = {}
    if "wycofany" in words:
        options = advised(refusal(rows), "columns")
        assert "Write Default, Prepaid or Withdrawn" in refusal(rows, **options)
        rows = rows.replace("wycofany", "Withdrawn")
    assert_alike(bm.read(rows, **options), bm.read(plain))


# Of four loans, one defaults, one is prepaid, one is no longer reported and one goes on.
LOANS = table(
    "id,date,rating,end a,202001,0, a,202002,1, a,202003,1,default b,202001,0, b,202002,0,exit "
    "c,202001,1, c,202002,0, c,202003,0, c,202004,0, d,202001,0, d,202002,0, d,202003,0,"
)
LOAN_MOVES = {"0>0": 4, "0>1": 1, "0>Paid off": 1, "1>0": 1, "1>D": 1}


def loans(**columns):
    """Each new column is given as its values for no event, for default and for the exit."""
    kind = LOANS["end"].map({"": 0, "default": 1, "exit": 2})
    added = {heading: np.array(values)[kind] for heading, values in columns.items()}
    return LOANS.drop(columns="end").assign(**added)


@pytest.mark.parametrize(
    "columns",
    [
        {"Zero Balance Code": ("", "09", "01")},
        {"Zero_Bal_Code": (np.nan, 3.0, 1.0)},
        {"reason": ("", "Charged off", "Prepaid")},
        {"default_flag": (0, 1, 0), "prepaid_flag": (0, 0, 1)},
        {"default_time": (0, 1, 0), "payoff_time": (0, 0, 1)},
    ],
    ids=str,
)
def test_columns_that_say_why_a_loan_ended(columns):
    assert moves(bm.read(loans(**columns))) == LOAN_MOVES


def test_unknown_codes_that_end_loans_are_refused():
    options = advised(refusal(loans(outcome=(0, 1, 2))), "columns")
    assert moves(bm.read(loans(outcome=(0, "Default", "Prepaid")), **options)) == LOAN_MOVES


@pytest.mark.parametrize(
    "headings",
    [
        ("LOAN SEQUENCE NUMBER", "MONTHLY REPORTING PERIOD", "DELINQUENCY STATUS"),
        ("contract_id", "reporting_date", "ifrs9_stage"),
        ("Konto", "Stichtag", "Stufe"),
    ],
)
def test_a_panel_of_numbers_under_unknown_headings(headings):
    plain = bm.simulate(Q3, 10, 4, start="2012-12-31", seed=1)
    rows = plain.set_axis(headings, axis=1).assign(age=plain.groupby("id").cumcount())
    assert_alike(following_advice(rows, "columns"), bm.read(plain))


@pytest.mark.parametrize("pattern", ["%m%Y", "%d%m%Y", "%m%d%Y"])
def test_dates_without_separators_and_with_the_year_last(pattern):
    plain = simulated()
    rows = plain.assign(date=plain["date"].dt.strftime(pattern))
    assert_alike(following_advice(rows, "date_format"), bm.read(plain))


@pytest.mark.parametrize("headings", ["loan month_end from_state to_state", "Vertrag am from to"])
@pytest.mark.parametrize("observed", ["snapshots", "actions"])
def test_dated_moves_under_unknown_headings(headings, observed):
    plain = changes() if observed == "actions" else simulated()
    before = shifted(plain).fillna(plain["rating"]) if observed == "actions" else shifted(plain)
    rows = plain.assign(before=before)[["id", "date", "before", "rating"]].dropna()
    rows = rows.set_axis(headings.split(), axis=1).reset_index(drop=True)
    assert_alike(following_advice(rows, "columns"), bm.read(plain))


def test_defaults_that_only_the_next_rating_shows():
    plain = simulated()
    rows = plain.assign(rating_in_12m=shifted(plain, -1))
    assert_alike(bm.read(rows), bm.read(plain))
    assert_alike(following_advice(rows.dropna().reset_index(drop=True), "columns"), bm.read(plain))


def test_a_move_with_two_times_is_refused():
    rows = table("id,start,stop,from,to 1,0,1.5,A,B 1,1.5,2.5,B,D 2,0,3.5,A,A")
    assert moves(following_advice(rows, "columns")) == {"B>D": 1}
    rewritten = table("id,time,rating 1,0,A 1,1.5,B 1,1.5,B 1,2.5,D 2,0,A 2,3.5,A")
    data = bm.read(rewritten, **advised(refusal(rows), "censor"))
    assert (moves(data), data.obligor_years) == ({"A>B": 1, "B>D": 1}, 6)


def test_moves_whose_last_spell_is_open_are_at_its_start():
    spells = "1,2015-03-09,2016-07-14,A,B 1,2016-07-14,9999-12-31,B,D"
    assert moves(bm.read(table(f"id,date,valid_to,old_rating,to_rating {spells}"))) == {"B>D": 1}


def test_a_flag_of_the_current_row_is_no_default():
    plain = changes(withdrawal_rate=0.2)
    ends = plain.groupby("id")["date"].shift(-1)
    rows = plain.assign(valid_to=ends, is_current=ends.isna())[plain["rating"] != "NR"]
    assert noted(bm.read(rows.reset_index(drop=True)), "were not used: is_current")


@pytest.mark.parametrize(
    ("name", "expected"), [("previous-rating", CLASSES), ("id-time-from-to", {"A>B": 1, "B>D": 2})]
)
def test_the_beginning_that_a_note_offers_counts_every_first_move(name, expected):
    rows = case(name)
    assert moves(bm.read(rows, **advised(" ".join(bm.read(rows).notes), "begin"))) == expected
