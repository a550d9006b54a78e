"""The one way from draws to a table."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesmig._arrays import Floats
from bayesmig._checks import probability
from bayesmig.errors import InputError
from bayesmig.inference.results.result import FEWEST_DRAWS, SAMPLE, Result, stacked


def mixing(draws: Floats) -> dict[str, Floats]:
    """ArviZ's bulk ESS, tail ESS and rank R-hat, for draws (quantity, chain, draw)."""
    count, size = len(draws), draws[0].size
    table = {"ess": np.full(count, float(size)), "ess_tail": np.full(count, float(size))}
    table["r_hat"] = np.ones(count)
    # A constant, such as default's row, is known exactly.
    varies = (draws != draws[:, :1, :1]).any(axis=(1, 2))
    if varies.any():
        moving, half = draws[varies], draws.shape[2] // 2
        halves = moving[..., : 2 * half].reshape(len(moving), -1, half)
        with np.errstate(all="ignore"):
            table["ess"][varies] = array_stats.ess(moving, method="bulk")
            table["ess_tail"][varies] = array_stats.ess(moving, method="tail", prob=(0.05, 0.95))
            # ArviZ wants two chains, and one chain's halves can stand in.
            table["r_hat"][varies] = array_stats.rhat(moving if draws.shape[1] > 1 else halves)
    return table


def _moments(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """Mean, sd and the mean's Monte Carlo error."""
    with np.errstate(all="ignore"):
        # Scaled, so that tiny PDs neither underflow nor pass for constants.
        unit = np.abs(draws).max(axis=(1, 2))
        varies = (draws != draws[:, :1, :1]).any(axis=(1, 2))
        scaled = draws[varies] / unit[varies, None, None]
        mean, sd, mcse = draws[:, 0, 0].copy(), np.zeros(len(draws)), np.zeros(len(draws))
        if varies.any():
            mean[varies] = draws[varies].mean(axis=(1, 2))
            sd[varies] = unit[varies] * scaled.std(axis=(1, 2), ddof=1)
            mcse[varies] = unit[varies] * array_stats.mcse(scaled)
    return mean, sd, mcse


def bounds(draws: xr.DataArray, prob: float) -> xr.Dataset:
    """The summary's lower, median and upper alone, which take far less time."""
    tail = (1 - probability("prob", prob)) / 2
    ends = draws.quantile([tail, 0.5, 1 - tail], SAMPLE, skipna=False)
    return ends.assign_coords(quantile=["lower", "median", "upper"]).to_dataset("quantile")


def summary(draws: Any, prob: float = 0.9) -> pd.DataFrame:
    """A row for each label of a quantity's draws, or for each parameter of a fit.

    The columns are mean, sd, median, lower, upper, prob, mcse, ess, ess_tail and r_hat. The
    interval is equal-tailed and holds `prob` of the draws; mcse is the error of the mean.
    """
    prob = probability("prob", prob)
    draws = draws.draws if isinstance(draws, Result) else draws
    if not (isinstance(draws, xr.DataArray | xr.Dataset) and set(SAMPLE) <= set(draws.dims)):
        raise InputError(
            "summary takes a fit, or draws with the dimensions chain and draw, such as "
            "post.pd_curve([1, 5])."
        )
    draws = stacked(draws) if isinstance(draws, xr.Dataset) else draws
    if draws.sizes["draw"] < FEWEST_DRAWS or not draws.size:
        raise InputError(f"summary needs at least {FEWEST_DRAWS} draws a chain, of something.")
    draws = draws.transpose(..., *SAMPLE)
    values = draws.to_numpy().astype(float).reshape(-1, *draws.shape[-2:])
    mean, sd, mcse = _moments(values)
    with np.errstate(invalid="ignore"):
        quantiles = np.quantile(values, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=(1, 2))
    # Between two infinite draws, interpolation gives NaN.
    median, lower, upper = np.where(np.isnan(quantiles), mean, quantiles)
    labels = [pd.Index(draws[dim].to_numpy(), name=dim) for dim in draws.dims[:-2]]
    labels = labels or [pd.Index([draws.name or "value"], name="quantity")]
    return pd.DataFrame(
        {"mean": mean, "sd": sd, "median": median, "lower": lower, "upper": upper, "prob": prob}
        | {"mcse": mcse, **mixing(values)},
        labels[0] if len(labels) == 1 else pd.MultiIndex.from_product(labels),
    )
