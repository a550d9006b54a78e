"""The checks that supervisors ask for: a bank's own PDs, their order, mobility and stability."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayesmig._advice import option
from bayesmig.data.inputs.own_pds import read_own_pds
from bayesmig.data.io.options import Options
from bayesmig.diagnostics.one_year_defaults import one_year_defaults
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.result import SAMPLE


def _one_year(fit: Posterior, matrix: xr.DataArray) -> xr.DataArray:
    fit._default("PD")
    pds = matrix.sel(from_rating=fit.data.scale.grades, to_rating=fit.data.default, drop=True)
    return pds.rename(from_rating="rating")


def _require_order(fit: Posterior) -> None:
    if not fit.data.scale.ordered:
        raise InputError(
            f"The states of {fit.data.source} have no order. Read it with {option('states')}, best "
            "first, and fit again."
        )


def own_pds(
    fit: Posterior,
    matrix: xr.DataArray,
    source: Any,
    period: Any,
    values: str | None,
    options: Options,
) -> pd.DataFrame:
    data, pds = fit.data, _one_year(fit, matrix)
    data.require_cohorts()
    own, notes = read_own_pds(source, data, pds.mean(SAMPLE).to_series(), values, options)
    by_state = own.reindex(list(data.states), fill_value=0.0).to_numpy()
    rows = [data.states.index(grade) for grade in own.index]
    obligors, defaults = (counts[rows] for counts in one_year_defaults(data, by_state, period))
    # The portfolio's row weighs the grades by their obligors.
    weights = np.column_stack([np.eye(len(own)), obligors / max(obligors.sum(), 1)])
    obligors, defaults = (np.append(counts, counts.sum()) for counts in (obligors, defaults))
    claimed = own.to_numpy() @ weights
    drawn = pds.sel(rating=list(own.index)).to_numpy().reshape(-1, len(own)) @ weights
    tested = np.where(obligors > 0, claimed, np.nan)
    # The Jeffreys test would fail a PD of 0 even where nobody defaulted.
    by_jeffreys = np.where((claimed > 0) | (defaults > 0), tested, np.nan)
    columns = {
        "own_pd": claimed,
        "posterior_pd": drawn.mean(axis=0),
        "p_too_low": (drawn > claimed).mean(axis=0),
        "obligors": obligors.astype(np.int64),
        "defaults": defaults.astype(np.int64),
        "expected": obligors * claimed,
        "jeffreys_p": stats.beta.cdf(by_jeffreys, defaults + 0.5, obligors - defaults + 0.5),
        "binomial_p": stats.binom.sf(defaults - 1, obligors, tested),
    }
    table = pd.DataFrame(columns, pd.Index([*own.index, "all"], name="rating"))
    table.attrs["notes"] = notes
    return table


def monotonicity(fit: Posterior, matrix: xr.DataArray) -> pd.DataFrame:
    _require_order(fit)
    rises = _one_year(fit, matrix).diff("rating") > 0
    probabilities = np.append(rises.mean(SAMPLE), rises.all("rating").mean())
    grades = fit.data.scale.grades
    pairs = [f"{better} < {worse}" for better, worse in itertools.pairwise(grades)]
    return pd.DataFrame({"probability": probabilities}, pd.Index([*pairs, "all"], name="order"))


def mobility(fit: Posterior, matrix: xr.DataArray) -> xr.DataArray:
    data, values = fit.data, matrix.to_numpy().reshape(-1, *matrix.shape[2:])
    # An exit is no change of credit quality, so the indices are of the obligors that stay.
    staying = ~data.scale.is_exit
    values = values[:, staying][:, :, staying]
    values = values / values.sum(axis=-1, keepdims=True)
    size, live = int(staying.sum()), data.scale.live[staying]
    indices = {
        "Shorrocks": (size - np.trace(values, axis1=1, axis2=2)) / (size - 1),
        "singular values": np.linalg.svd(values - np.eye(size), compute_uv=False).mean(axis=1),
    }
    if data.scale.ordered:
        place = np.arange(live.sum())
        steps, widest = place - place[:, None], np.maximum(place, place[::-1])[:, None]
        obligors = data.statistics.counts.sum(axis=(0, 2))[data.scale.live]
        flows = values[:, live][:, :, live] * obligors[:, None]
        for name, side in (("downgrade", steps > 0), ("upgrade", steps < 0)):
            moved, most = ((flows * side * n).sum(axis=(1, 2)) for n in (np.abs(steps), widest))
            if most.all():
                indices[f"{name} bandwidth"] = moved / most
    return fit._labelled("mobility", np.stack(list(indices.values()), axis=1), index=list(indices))


def stability(fit: Posterior, matrix: xr.DataArray) -> pd.DataFrame:
    _require_order(fit)
    grades = fit.data.scale.grades
    values = matrix.sel(from_rating=grades, to_rating=grades).to_numpy()
    place = np.arange(len(grades))
    inner = place - np.sign(place - place[:, None])
    probabilities = (values <= values[:, :, place[:, None], inner]).mean(axis=(0, 1))
    np.fill_diagonal(probabilities, np.nan)
    index = pd.MultiIndex.from_product([grades, grades], names=["from_rating", "to_rating"])
    return pd.DataFrame({"probability": probabilities.ravel()}, index)
