import itertools

import pandas as pd
import pytest

import bayesmig as bm
from tests.support import noted, pooled, refusal


def history(*ratings):
    return pd.DataFrame({"id": 1, "date": range(len(ratings)), "rating": ratings})


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        ("BBB+ *-", "BBB+"),
        ("(P)Baa1", "BBB+"),
        ("BBpi", "BB"),
        ("A-u", "A-"),
        ("CCC/C", "CCC"),
        ("bb", "BB"),
        ("SD", "D"),
        ("RD", "D"),
        ("WR", "withdrawn"),
        ("N.R.", "withdrawn"),
        ("A− (sf)", "A-"),
        ("BB+/Watch Neg", "BB+"),
        ("BBB (low)", "BBB-"),
        ("B+(EXP)", "B+"),
    ],
)
def test_agency_labels(label, meaning):
    data = bm.read(history("AA+", "AA", f" {label} "))
    assert data.states[2:] == (() if meaning == "withdrawn" else (meaning,))
    assert noted(data, f"{label} as {meaning}")


def test_an_unknown_label_is_named_with_its_row(write):
    message = refusal(write("id,date,rating\n1,0,AA\n\n1,1,BBX\n1,2,B\n"))
    assert "data.csv, row 4, column 'rating': 'BBX' is not a known rating" in message


@pytest.mark.parametrize(
    ("ratings", "options", "states"),
    [
        ("B BB+ AAA A- BBB CCC D", {}, "AAA A- BBB BB+ B CCC D"),
        ("B1 Ba3 AAA baa2 Ca Caa1", {}, "Aaa Baa2 Ba3 B1 Caa1 Ca"),
        ("B+ B- BB+ A", {"fold_notches": True}, "A BB B"),
        ("B1 B3 Baa1", {"fold_notches": True}, "Baa B"),
        ("10 9 2 1 11", {}, "1 2 9 10 11"),
        ("2 1 2 D", {}, "1 2 D"),
        ("2 1 2 0", {"mapping": {0: "NR"}}, "1 2"),
        ("x y z", {"mapping": "z:AA,x:B,y:B"}, "AA B"),
        ("fair GOOD lost", {"states": "good,fair,lost"}, "good fair lost"),
        ("A BB lost", {"default": "lost"}, "A BB lost"),
        ("A BB", {"default": "D"}, "A BB D"),
    ],
)
def test_order_comes_from_the_scale(ratings, options, states):
    assert bm.read(history(*ratings.split()), **options).states == tuple(states.split())


def test_own_labels_are_never_sorted_by_the_alphabet():
    assert "--states" in refusal(history("fair", "good", "lost"))


def test_folded_rows_of_a_count_table_add_up(write):
    data = bm.read(write("from,A+,A-,D\nA+,5,2,0\nA-,1,7,3\n"), fold_notches=True)
    assert pooled(data).tolist() == [[15, 3], [0, 0]]


def test_d_in_the_middle_of_a_scale_is_not_default():
    rows = history(*"ABCDCDEDEFG")
    table = pd.DataFrame(list(itertools.product("ABCDEF", "ABCDEFG")), columns=["from", "to"])
    for source in (rows, table, pd.crosstab(table["from"], table["to"])):
        assert all(flag in refusal(source) for flag in ("--states", "--default"))
        data = bm.read(source, states=list("ABCDEFG"), default="G")
        assert (data.default, pooled(data)[3].any()) == ("G", True)


def test_d_that_is_left_all_the_time_is_not_default():
    rows = history(*"ABCD" * 8)
    assert all(flag in refusal(rows) for flag in ("--states", "--default"))
    assert bm.read(rows, default="none").default is None
    assert noted(bm.read(rows, default="D"), "8 defaults")


def test_too_many_states():
    assert "limit is 100" in refusal(history(*range(150)))
