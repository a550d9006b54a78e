"""What ArviZ's `loo` and `loo_pit` need of a fit's groups.

One observation is a row of a period's counts, and that is what the log-likelihood is given for.
A PIT needs one number for each observation, under one name in all three groups. So each row gets
its `defaults`; or its `moves` out of the grade, on a scale with no default.
"""

import numpy as np
import xarray as xr

from bayesmig.data.scales.scale import Scale
from bayesmig.inference import library_versions


def without_ties(log_likelihood: xr.DataArray) -> xr.DataArray:
    """A row with no obligor is 0 in every draw, and Pareto smoothing fails on a constant.

    A spread far below any printed digit gives that row equal weights, as it should have.
    """
    chains, draws = log_likelihood.shape[:2]
    spread = np.linspace(0, -1e-9, chains * draws).reshape(chains, draws, 1, 1)
    empty = (log_likelihood.to_numpy() == 0).all(axis=(0, 1))
    return log_likelihood + spread * empty


def _of_rows(counts: xr.DataArray, scale: Scale) -> xr.DataArray:
    if scale.default is None:
        moved = xr.DataArray(~np.eye(len(scale.states), dtype=bool), dims=counts.dims[-2:])
        totals = (counts * moved).sum("to_rating").rename("moves")
    else:
        totals = counts.sel(to_rating=scale.default, drop=True).rename("defaults")
    # In these groups from_rating has the absorbing states too.
    return totals.isel(from_rating=scale.live).rename(from_rating="rating")


def add_ranked_variable(tree: xr.DataTree, scale: Scale) -> None:
    """ArviZ finds a coordinate by its name, but takes only data variables where none is named.

    So one of the two names is a coordinate, and each group keeps a single data variable.
    """
    for group in ("observed_data", "posterior_predictive"):
        dataset = tree[group].to_dataset()
        ranked = _of_rows(dataset["counts"], scale)
        tree[group] = library_versions.with_ranked_variable(dataset, ranked)
    pointwise = tree["log_likelihood"].to_dataset()
    same_values = pointwise["counts"].rename(from_rating="rating")
    tree["log_likelihood"] = pointwise.assign_coords({ranked.name: same_values})
