"""Each kind of term is sampled, and gives back what was simulated."""

import pandas as pd
import pytest

import bayesmig as bm
from tests import paths
from tests.support import covers

pytestmark = pytest.mark.slow
SHORT = {"draws": 300, "tune": 300, "chains": 2, "seed": 1}
PATH = bm.PathDependent(prior=paths.LOOSE)
THREE_TERMS = bm.Cycle() + bm.Segments() + PATH
SECTORS = {"group": "sector", "period": "year"}
# Each with the way its history is simulated and read.
CASES = {
    "three terms": (THREE_TERMS, SECTORS),
    "clock, path, snapshots": (bm.TimeChanged() + PATH, {"gap": 0.5, "period": "year"}),
    "regimes, segments": (
        # The data have no regimes, so one that no period is known to be in would stay empty.
        bm.RegimeSwitching(known={2000: 1, 2003: 2}, prior=paths.LOOSE) + bm.Segments(),
        SECTORS | {"strength": 0},
    ),
    "hidden phases": (bm.Momentum(prior=paths.LOOSE), {"strength": 0, "gap": 1.0}),
}


@pytest.mark.terms
@pytest.mark.parametrize("name", CASES)
def test_a_fit_holds_the_true_curves(name):
    model, options = CASES[name]
    data = paths.history(2700, years=6, **options)
    fit = bm.fit(data, model, **SHORT).select("all")
    assert bm.summary(fit.draws["rate"])["r_hat"].max() < 1.05
    truth = paths.true_fit(data, options.get("strength", 1)).pd_curve([1, 5])[0, 0].to_numpy()
    holds, widths = covers(fit.pd_curve([1, 5]), truth, 0.99)
    assert holds.all()
    assert (widths[1:] < truth[1:]).all()
    assert not [text for text in fit.warnings if "curves miss" in text]


def test_three_terms_are_backtested_by_segment_compared_and_reported(tmp_path):
    data = paths.history(2700, years=6, **SECTORS)
    result = bm.backtest(data, THREE_TERMS, first=2004, executor=1, **SHORT | {"draws": 200})
    totals = result.table.xs("all", level="rating")
    sums = result.segments.groupby("period")[["observed", "mean", "obligors"]].sum()
    pd.testing.assert_frame_equal(sums, totals[list(sums)])
    assert result.segments["inside"].sum() >= 4
    assert f"of {len(result.segments)}" in repr(result)

    fit = bm.fit(data, THREE_TERMS, **SHORT | {"draws": 100})
    table = bm.compare([fit, bm.fit(data, seed=1)], refit=False).table
    assert table.index[0] == THREE_TERMS.name
    assert table["difference"].iloc[1] < -50
    bm.write_report(fit, tmp_path / "report.html", backtest=result)
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("scores by segment", "cumulative default rates"))
