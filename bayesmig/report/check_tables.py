"""The tables of checks, backtests and comparisons."""

from typing import Any

import pandas as pd

from bayesmig._advice import option
from bayesmig.data.follow_up import HORIZONS
from bayesmig.diagnostics.backtest import Backtest, mean_scores
from bayesmig.diagnostics.checks import Checks
from bayesmig.diagnostics.comparison import Comparison
from bayesmig.diagnostics.summary import summary
from bayesmig.errors import InputError
from bayesmig.report.listing import Listing

TABLES = (
    "tests",
    "period",
    "grade",
    "cell",
    "curves",
    "pds",
    "order",
    "mobility",
    "stability",
    "prior",
)
# These rest on the one-year matrix.
OF_THE_MATRIX = ("pds", "order", "mobility", "stability", "prior")


def _is_tested(pds: Any) -> bool:
    """Whether these PDs are a result of `Checks.own_pds` already, which took any file options."""
    return isinstance(pds, pd.DataFrame) and "notes" in pds.attrs and "jeffreys_p" in pds


def check_table(
    checks: Checks,
    table: str,
    prob: float,
    pds: Any = None,
    period: Any = None,
    horizons: Any = HORIZONS,
) -> Listing:
    band = f"{100 * prob:g}% band"
    if table == "tests":
        return Listing(checks.tests, f"Tests at the level {checks.level:g}")
    if table == "curves":
        frame = checks.curves(horizons, prob)
        title = f"Observed cumulative default rates, against the fit's predictive {band}"
        return Listing(frame, title, percent=tuple(frame))
    if table == "pds":
        if pds is None:
            raise InputError(
                f"That table needs your PDs. Give {option('pds')}, a file of rating and pd."
            )
        title = "Own one-year PDs against the posterior and the defaults seen"
        frame = pds if _is_tested(pds) else checks.own_pds(pds, period)
        return Listing(frame, title, percent=("own_pd", "posterior_pd"))
    if table == "order":
        return Listing(
            checks.monotonicity(), "Probability that the one-year PD rises with the grade"
        )
    if table == "mobility":
        return Listing(
            summary(checks.mobility(), prob), f"Mobility of the one-year matrix: mean ({band})"
        )
    if table == "stability":
        title = "Probability that a move is rarer than the one a grade nearer the diagonal"
        return Listing(checks.stability(), title, across="to_rating")
    if table == "prior":
        frame = checks.prior_sensitivity()
        return Listing(frame, "One-year PDs under other priors", percent=tuple(frame))
    title = f"Counts by {table}, against the fit's predictive {band}"
    return Listing(checks.predictive(table, prob), title)


def backtest_table(result: Backtest, table: str | None, *, whole: bool) -> Listing:
    """People see the totals alone, unless they ask for the grades."""
    if table == "scores":
        return Listing(result.scores, "Mean scores by rating; lower scores are better")
    title = f"Defaults, against the {100 * result.prob:g}% band forecast from the periods before"
    if table in ("segments", "segment-scores"):
        assert result.segments is not None
        if table == "segments":
            return Listing(result.segments if whole else result.segments.iloc[:, :7], title)
        scores = mean_scores(result.segments, "segment")
        return Listing(scores, "Mean scores by segment; lower scores are better")
    if whole:
        return Listing(result.table, title)
    rows = result.table if table == "grades" else result.table.xs("all", level="rating")
    return Listing(rows.iloc[:, :7], title)


def comparison_table(result: Comparison, table: str | None) -> Listing:
    if table == "periods":
        return Listing(result.pointwise, "Each period, left out")
    return Listing(result.table, "PSIS-LOO, leaving out one period at a time; higher is better")
