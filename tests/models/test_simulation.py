import numpy as np
import pytest
from scipy.linalg import expm

import bayesmig as bm
from tests.support import FLAT, Q3, assert_coverage, covers, noted, pooled

WAYS = {
    "yearly": {},
    "irregular": {"interval": (0.1, 2.0)},
    "exact": {"default_time": "exact"},
    "irregular and exact": {"interval": (0.1, 2.0), "default_time": "exact"},
    "actions": {"observed": "actions"},
}


def test_snapshots_follow_the_matrix_exponential():
    counts = pooled(bm.read(bm.simulate(Q3, 20000, 2, states="A,B,D", interval=2, seed=1)))[:2]
    expected = 20000 * expm(2 * Q3)[:2]
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("way", "words"),
    [
        ("yearly", "as snapshots"),
        ("irregular", "as snapshots"),
        ("exact", "as exact"),
        ("actions", "as actions"),
    ],
)
def test_the_guess_is_right_and_announced(way, words):
    rows = bm.simulate(Q3, 200, 5, states="A,B,D", start="2019-12-31", seed=1, **WAYS[way])
    assert noted(bm.read(rows), words)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_histories_give_back_their_generator(way):
    how = {"observed": "snapshots", **WAYS[way]}
    reading = {name: how[name] for name in how.keys() - {"interval"}}
    if how["observed"] == "snapshots":
        reading.setdefault("default_time", "interval")

    def bands(obligors, seed):
        rows = bm.simulate(Q3, obligors, 5, states="A,B,D", withdrawal_rate=0.15, seed=seed, **how)
        # Under actions, and there alone, obligors are known to be watched until the end.
        data = bm.read(rows, end=5 if way == "actions" else None, **reading)
        # A weak prior, since the default one expects a far lower PD of a best grade than Q3 has.
        fit = bm.fit(data, FLAT, draws=300, tune=100, chains=1, seed=seed)
        return covers(fit.draws["rate"], Q3[Q3 > 0])

    hits, widths = zip(*(bands(150, seed) for seed in range(100)), strict=True)
    assert_coverage(hits)
    assert (bands(2400, 0)[1] < 0.4 * np.mean(widths, axis=0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"obligors": [1, 2, 3]}, "each of 2"),
        ({"obligors": 10**9}, "limit"),
        ({"years": 0}, "above zero"),
        ({"states": "A,D"}, "3 different"),
        ({"interval": (2, 1)}, "shortest"),
        ({"start": "soon"}, "a date"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.simulate(Q3, **{"obligors": 5, "years": 2} | options)
