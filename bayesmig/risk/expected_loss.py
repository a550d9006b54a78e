"""Expected loss curves, from a fit of migration and one of recoveries."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmig._advice import either, option
from bayesmig._arrays import Floats
from bayesmig._checks import listed, one_of, positive_number, positive_numbers
from bayesmig.errors import InputError
from bayesmig.inference.results.curves import checked_horizons
from bayesmig.inference.results.posterior import Posterior, migration_fit
from bayesmig.inference.results.recovery import RecoveryPosterior


def lgd_draws(recovery: Any, size: int, group: str, quantile: float | None) -> Floats:
    """`size` draws of the expected LGD, from a fit of recoveries or from one recovery rate."""
    if isinstance(recovery, RecoveryPosterior):
        lgd = recovery.lgd() if quantile is None else recovery.downturn_lgd(quantile)
        group = one_of("group", str(group), lgd["group"].to_numpy().tolist())
        return np.resize(lgd.sel(group=group).to_numpy(), size)
    if (
        isinstance(recovery, bool)
        or not isinstance(recovery, int | float)
        or not 0 <= recovery <= 1
    ):
        maker = either(python="`bm.fit(bm.read_recoveries(...))`", command="`bayesmig recovery`")
        raise InputError(
            f"{option('recovery')} must be a fit of recoveries, as from {maker}, or a recovery "
            "rate from 0 to 1."
        )
    if quantile is not None or group != "all":
        raise InputError("One recovery rate has no groups and no downturn. Give a fit of them.")
    return np.full(size, 1.0 - recovery)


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
    fit: Posterior,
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
    """
    fit, years = migration_fit(fit), checked_horizons(horizons)
    if (rate := positive_number("discount_rate", discount_rate, zero=True)) >= 1:
        raise InputError(
            f"The discount rate is a fraction, as in {option('discount_rate', 0.05)}, not "
            f"{discount_rate!r}."
        )
    owed = _exposures(exposure, fit.data.scale.grades)
    lgd = lgd_draws(recovery, fit._fitted.size, group, quantile)
    ends = np.arange(1.0, np.ceil(years.max()))
    times = np.union1d(ends, years)
    curve = fit.pd_curve(times, start=start, scenario=scenario)
    pds = curve.to_numpy().reshape(len(lgd), len(owed), len(times))
    # Each horizon has whole years and then its own last part, so other horizons do not change it.
    whole = np.pad(pds[..., np.searchsorted(times, ends)], ((0, 0), (0, 0), (1, 0)))
    owed = owed[:, np.minimum(np.arange(len(ends) + 1), owed.shape[1] - 1)]
    steps = np.diff(whole) * owed[:, :-1] / (1 + rate) ** (ends - 0.5)
    before = np.pad(np.cumsum(steps, axis=-1), ((0, 0), (0, 0), (1, 0)))
    last = np.maximum(np.ceil(years).astype(int) - 1, 0)
    part = (pds[..., np.searchsorted(times, years)] - whole[..., last]) * owed[:, last]
    losses = lgd[:, None, None] * (before[..., last] + part / (1 + rate) ** ((last + years) / 2))
    return fit._labelled("expected_loss", losses, rating=fit.data.scale.grades, horizon=years)
