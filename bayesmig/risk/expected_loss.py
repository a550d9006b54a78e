"""Expected loss curves, from a fit with PD curves and one of recoveries."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig._checks import listed, positive_number, positive_numbers
from bayesmig.errors import InputError
from bayesmig.inference.results.curves import checked_horizons
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.risk.curves import Fit, curves_of
from bayesmig.risk.severity import lgd_draws


def _exposures(exposure: Any, grades: list[str]) -> Floats:
    """(rating, year); the last year's goes on."""
    if not hasattr(exposure, "items"):
        exposure = dict.fromkeys(grades, exposure)
    named = {str(name): positive_numbers("exposure", v, zero=True) for name, v in exposure.items()}
    if not named.keys() <= set(grades) or any(values.ndim > 1 for values in named.values()):
        raise InputError(
            "exposure must be a number, a list with one for each year, or a dictionary of those "
            f"by rating: {listed(grades, 30)}."
        )
    rows = [np.atleast_1d(named.get(grade, 0.0)) for grade in grades]
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row)), "edge") for row in rows])


def expected_loss(
    fit: Fit,
    recovery: RecoveryPosterior | float,
    horizons: Any = (1, 5, 10),
    *,
    exposure: Any = 1.0,
    discount_rate: float = 0.0,
    start: Any = "long-run",
    scenario: Any = None,
    group: str = "all",
    quantile: float | None = None,
) -> xr.DataArray:
    """The discounted expected loss (rating, horizon) up to each horizon.

    Horizon 1 gives the twelve-month loss, and a loan's maturity its lifetime loss. `exposure` is a
    number, a list with one for each year (the last goes on), or a dictionary of those by rating.
    `discount_rate` is a yearly fraction. The LGD is that of `group`, through the cycle or in the
    downturn at `quantile`. `start` and `scenario` are those of `pd_curve`. An obligor that exits
    loses nothing afterwards, so `exposure` should not allow for prepayment again.

    `fit` is anything that has a `pd_curve`. For a term structure with regimes, `start` names one.
    """
    curves = curves_of(fit, start).under(scenario)
    years = checked_horizons(horizons)
    if (rate := positive_number("discount_rate", discount_rate, zero=True)) >= 1:
        raise InputError(
            f"The discount rate is a fraction, as in {option('discount_rate', 0.05)}, not "
            f"{discount_rate!r}."
        )
    owed = _exposures(exposure, fit.data.scale.grades)
    lgd = lgd_draws(recovery, curves.draws, group, quantile)
    ends = np.arange(1.0, np.ceil(years.max()))
    times = np.union1d(ends, years)
    pds = curves.pds(times)[:, 0]
    # Each horizon has whole years and then its own last part, so other horizons do not change it.
    whole = np.pad(pds[..., np.searchsorted(times, ends)], ((0, 0), (0, 0), (1, 0)))
    owed = owed[:, np.minimum(np.arange(len(ends) + 1), owed.shape[1] - 1)]
    steps = np.diff(whole) * owed[:, :-1] / (1 + rate) ** (ends - 0.5)
    before = np.pad(np.cumsum(steps, axis=-1), ((0, 0), (0, 0), (1, 0)))
    last = np.maximum(np.ceil(years).astype(int) - 1, 0)
    part = (pds[..., np.searchsorted(times, years)] - whole[..., last]) * owed[:, last]
    losses = lgd[:, None, None] * (before[..., last] + part / (1 + rate) ** ((last + years) / 2))
    return curves.labelled("expected_loss", losses, rating=fit.data.scale.grades, horizon=years)
