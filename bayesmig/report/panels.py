"""Which plots go with which table."""

from functools import partial
from typing import Any

from bayesmig.data.follow_up import HORIZONS
from bayesmig.diagnostics.checks import Checks
from bayesmig.diagnostics.summary import bounds
from bayesmig.inference.results.posterior import Posterior, migration_fit
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.inference.results.result import Result
from bayesmig.inference.results.term_structure import TermStructurePosterior
from bayesmig.inference.results.vasicek import VasicekPosterior
from bayesmig.models.migration.directions import direction_names
from bayesmig.models.migration.term_kinds import Role
from bayesmig.report import axes, plots
from bayesmig.report.axes import Draw
from bayesmig.report.listing import Listing
from bayesmig.report.tables import Request, loss_curve, table_name


def of_chains(fit: Result[Any, Any], parameters: Listing) -> list[Draw]:
    """Of the parameter with the smallest ESS."""
    slowest = parameters.frame["ess"].fillna(0).idxmin()
    kinds = (plots.trace, plots.rank) if fit.draws.sizes["chain"] > 1 else (plots.trace,)
    return [partial(lambda plot, ax: plot(fit, slowest, ax=ax), plot) for plot in kinds]


def over_time(fit: Posterior, prob: float) -> list[Draw]:
    if fit.model.names_with(Role.CLOCK, fit.draws):
        return [lambda ax: plots.clocks(fit, prob=prob, ax=ax)]
    if fit.model.names_with(Role.REGIME_PROBABILITY, fit.draws):
        return [lambda ax: plots.regimes(fit, ax=ax)]
    return []


def by_age(fit: Posterior, prob: float) -> list[Draw]:
    """A panel for each direction, if the fit has hazard ratios by age."""
    if not fit.model.names_with(Role.AGE_PROFILE, fit.draws):
        return []
    return [
        partial(lambda d, ax: plots.path_dependence(fit, d, prob=prob, ax=ax), d)
        for d in reversed(direction_names(fit.data.scale))
    ]


def of_checks(checks: Checks, table: str, prob: float, horizons: Any = HORIZONS) -> list[Draw]:
    if table == "curves":
        return [lambda ax: axes.curve_check(ax, checks.curves(horizons, prob), prob)]
    if table == "prior":
        return [lambda ax: plots.prior_posterior(checks.fit, prob=prob, ax=ax)]
    if table in ("mobility", "stability"):
        return [lambda ax: plots.matrix(checks.fit, prob=prob, ax=ax)]
    kinds = checks.predictive().index.unique("moves")
    return [partial(lambda k, ax: plots.predictive(checks, k, prob=prob, ax=ax), k) for k in kinds]


def of_table(fit: Any, request: Request, listing: Listing) -> list[Draw]:
    table, prob, horizons = table_name(fit, request), request.prob, request.horizons
    if isinstance(fit, VasicekPosterior):
        ends = bounds(fit.draws["factor"], prob).to_dataframe()
        return [
            lambda ax: axes.bands(axes.prepared(ax, "Each period's factor; low is bad"), ends, prob)
        ]
    if table == "parameters":
        return (over_time(fit, prob) if isinstance(fit, Posterior) else []) or of_chains(
            fit, listing
        )
    if isinstance(fit, TermStructurePosterior):
        return [lambda ax: plots.term_structure(fit, prob=prob, ax=ax)]
    if isinstance(fit, RecoveryPosterior):
        return [lambda ax: plots.recoveries(fit, ax=ax)]
    if table == "effects":
        if not fit.model.names_with(Role.HAZARD_RATIO, fit.draws):
            return by_age(fit, prob)
        return [lambda ax: plots.effects(fit, prob=prob, ax=ax), *by_age(fit, prob)]
    fit = migration_fit(fit)
    if table == "forecast":
        total, title = listing.frame.xs("all", level="rating"), "Defaults in each coming period"
        total = total.xs("all", level="segment") if total.index.nlevels > 1 else total
        return [lambda ax: axes.bands(axes.prepared(ax, title), total, prob)]
    if table in ("matrix", "generator"):
        horizon = horizons[0] if horizons else 1
        return [lambda ax: plots.matrix(fit, horizon, prob=prob, ax=ax, **request.ahead)]
    if table == "pd" and request.measure == "cumulative":
        years = max(horizons or [10])
        return [lambda ax: plots.pd_fan(fit, years, log=True, prob=prob, ax=ax, **request.ahead)]
    if table == "pd":
        curve = fit.pd_curve(request.curve_horizons, measure=request.measure, **request.ahead)
    else:
        curve = loss_curve(fit, request)
    return [lambda ax: plots.curves(curve, log=True, prob=prob, ax=ax)]
