"""What a fit and its checks come to, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from scipy.stats import binom

from bayesmig._advice import option
from bayesmig._checks import counted, listed
from bayesmig.diagnostics.backtest import Backtest
from bayesmig.diagnostics.checks import Checks
from bayesmig.inference.results.result import Result
from bayesmig.models.migration.term_kinds import NoHistory, Terms
from bayesmig.models.migration.terms.phased import Momentum, SemiMarkov

# In the order in which a report gives them.
VERDICTS = ("Failed", "Caution", "Passed")
# A PD is called sensitive if another prior moves it by this factor.
_SENSITIVE = 1.5
_ASSUMED = "but the model assumes that it does not"
_ALLOWED = "which the model allows for"


class Statement(NamedTuple):
    verdict: str
    text: str


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def of_fit(fit: Result[Any, Any]) -> Iterator[Statement]:
    if fit.run.method == "prior":
        yield Statement("Failed", "These are draws from the prior: they have not seen the data.")
    elif fit.converged:
        yield Statement("Passed", "The chains converged, so the bands are those of the model.")
    for kind, text in fit.findings:
        yield Statement("Failed" if kind == "convergence" else "Caution", text)


def _predictive(checks: Checks) -> Iterator[Statement]:
    tests = checks.tests.query("kind == 'predictive'")
    failed = tests[~tests["passed"]]
    if tests.empty:
        yield Statement(
            "Caution",
            "No predictive check was run, since the histories were not cut into periods. Read "
            f"them with {option('period', 'year')}.",
        )
    elif failed.empty:
        yield Statement(
            "Passed", f"The model passes its predictive checks ({listed(tests.index)})."
        )
    else:
        causes = "; ".join(
            f"the {name.replace('pooled', 'misfit of pooled')} is {row.ratio:.1f} times what it "
            f"expects ({_p(row.p_value)})"
            for name, row in failed.iterrows()
        )
        totals = failed.index.difference(["dispersion of cells"])
        advice = (
            "Its forecasts are too narrow or off centre, and should not be relied on."
            if len(totals)
            else "The totals of each period pass, but bands for a single move are too narrow."
        )
        yield Statement(
            "Failed",
            f"The model fails {len(failed)} of its {len(tests)} predictive checks: {causes}. "
            f"{advice}",
        )


def _on_time(terms: Terms) -> Statement:
    if terms.constant_in_time:
        return Statement("Failed", _ASSUMED)
    return Statement("Passed", _ALLOWED)


def _on_memory(terms: Terms, moves: str) -> Statement:
    """The test compares obligors by their last move: none, up or down."""
    if isinstance(terms.history, NoHistory):
        pooled = ". The test pools all obligors, so their differences may be part of the cause"
        return Statement("Failed", _ASSUMED + (pooled if terms.static else ""))
    if isinstance(terms.history, SemiMarkov):
        gap = "it has the time in grade, but not the direction of the last move"
    elif isinstance(terms.history, Momentum) and moves == "upgrades":
        gap = "it remembers a downgrade, but not an upgrade"
    else:
        return Statement("Passed", _ALLOWED)
    return Statement("Caution", f"{_ALLOWED} only in part: {gap}. PathDependent has both")


def _assumptions(checks: Checks) -> Iterator[Statement]:
    terms = checks.fit.model.terms
    for name, row in checks.tests.query("kind == 'data'").iterrows():
        if row.passed:
            yield Statement(
                "Passed",
                f"The data are consistent with {'the ' * name.startswith('M')}{name} "
                f"({_p(row.p_value)}).",
            )
            continue
        if name == "time homogeneity":
            text = "Migration differs from period to period"
            verdict, ending = _on_time(terms)
        else:
            moves = name.split()[-1]
            text = f"The probability of {moves} depends on the obligor's past"
            verdict, ending = _on_memory(terms, moves)
        yield Statement(verdict, f"{text} ({_p(row.p_value)}), {ending}.")


def of_checks(checks: Checks) -> Iterator[Statement]:
    yield from _predictive(checks)
    yield from _assumptions(checks)


def of_order(table: pd.DataFrame) -> Iterator[Statement]:
    rises = table["probability"]
    text = f"The one-year PD rises along all grades with probability {rises['all']:.2f}."
    if uncertain := list(rises.index[:-1][rises[:-1] < 0.9]):
        text += f" Uncertain: {listed(uncertain)}."
    verdict = "Failed" if rises[:-1].min() < 0.05 else "Caution" if uncertain else "Passed"
    yield Statement(verdict, text)


def of_prior(table: pd.DataFrame) -> Iterator[Statement]:
    pds = table.drop(columns="prior_share")
    if moved := list(table.index[pds.max(axis=1) > _SENSITIVE * pds.min(axis=1)]):
        yield Statement(
            "Caution",
            f"Another prior changes the one-year PD of {listed(moved)} by more than half.",
        )
    else:
        yield Statement("Passed", "No other prior that was tried changes a PD by more than half.")


def of_own_pds(table: pd.DataFrame) -> Iterator[Statement]:
    if low := list(table.index[table["jeffreys_p"] < 0.05]):
        text = (
            f"Your own PDs are too low for the defaults seen in {listed(low)} (Jeffreys test at "
            "5%, which takes defaults to be independent)."
        )
        yield Statement("Failed", text)
    elif untested := list(table.index[table["jeffreys_p"].isna()]):
        text = f"No own PD could be tested in {listed(untested)}. No other fails the Jeffreys test."
        yield Statement("Caution", text)
    else:
        yield Statement("Passed", "Your own PDs pass the Jeffreys test at 5% in every grade.")


def of_backtest(result: Backtest) -> Iterator[Statement]:
    total = result.scores.loc["all"]
    p_value = binom.cdf(total["inside"], total["periods"], result.prob)
    text = (
        f"Forecast from the past alone, the {100 * result.prob:g}% band held the number of "
        f"defaults in {total['inside']:.0f} of {counted(total['periods'], 'period')}."
    )
    if p_value < 0.05:
        yield Statement("Failed", text)
    elif total["inside"] <= result.prob * total["periods"] * 2 / 3:
        yield Statement("Caution", f"{text} That is a low share, of too few periods to be sure.")
    else:
        yield Statement("Passed", text)
