"""The standard tables of a fit, in long form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from bayesmig.diagnostics.summary import summary
from bayesmig.errors import InputError
from bayesmig.inference.posterior import Posterior
from bayesmig.report.listing import Listing, years

TABLES = ("pd", "matrix", "generator", "parameters", "forecast")


@dataclass(frozen=True)
class Request:
    """Which table is wanted."""

    table: str | None = None
    horizons: Sequence[float] | None = None
    measure: str = "cumulative"
    start: str = "long-run"
    prob: float = 0.9
    periods: int = 1
    scenario: Any = None


def _forecast_defaults(fit: Posterior, request: Request) -> xr.DataArray:
    if fit.data.default is None:
        raise InputError(
            "A forecast's table counts defaults, but no state is default. Give --default."
        )
    counts = fit.forecast(request.periods, scenario=request.scenario)
    defaults = counts.sel(from_rating=fit.data.scale.grades, to_rating=fit.data.default, drop=True)
    defaults = defaults.rename(from_rating="rating")
    return xr.concat([defaults, defaults.sum("rating").expand_dims(rating=["all"])], "rating")


def fit_table(fit: Posterior, request: Request) -> Listing:
    table = request.table or ("matrix" if fit.data.default is None else "pd")
    band = f"mean ({100 * request.prob:g}% equal-tailed band)"
    ahead = {"start": request.start, "scenario": request.scenario}

    kind = request.start if request.start in ("long-run", "current") else f"regime {request.start}"

    def frame(draws: xr.DataArray, kind: str | None = None) -> pd.DataFrame:
        rows = summary(draws, request.prob)
        return rows if kind is None else rows.assign(kind=kind)

    if table == "pd":
        curve = fit.pd_curve(request.horizons or (1, 5, 10), measure=request.measure, **ahead)
        title = f"{request.measure.capitalize()} PD in percent, {kind}: {band}"
        return Listing(frame(curve, kind), title, "percent", "horizon")
    if table == "matrix":
        horizons = request.horizons or (1,)
        matrix = fit.transition_matrix(horizons if len(horizons) > 1 else horizons[0], **ahead)
        span = "" if len(horizons) > 1 else f" over {years(horizons[0])}"
        title = f"Transition matrix{span} in percent, {kind}: {band}"
        return Listing(frame(matrix, kind), title, "percent", "to_rating")
    if table == "generator":
        return Listing(frame(fit.generator()), f"Generator, per year: {band}", across="to_rating")
    if table == "parameters":
        return Listing(frame(fit.parameters()), f"Parameters: {band}")
    title = f"Defaults in a closed portfolio, forecast: {band}"
    return Listing(frame(_forecast_defaults(fit, request), "forecast"), title, "count", "period")
