"""Obligors with path-dependent rates, simulated one jump at a time and apart from the product."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

import bayesmig as bm

STATES = ["A", "B", "C", "D"]
RATES = np.array([[0, 0.12, 0.02, 0.004], [0.1, 0, 0.12, 0.02], [0.02, 0.2, 0, 0.15]])
EDGES = np.array([0.25, 0.5, 1, 2, 3, 5])
NONE, UP, DOWN = range(3)
# By grade and next state: 0 for an upgrade, 1 for a downgrade, 2 for default.
DIRECTION = np.array([[0, 1, 1, 2], [0, 0, 1, 2], [0, 0, 0, 2]])
FIRM = bm.GammaPrior(20, 20 / np.maximum(RATES, 1e-3))
LOOSE = bm.GammaPrior(3, 3 / np.maximum(RATES, 1e-3))


def ratios(strength=1.0):
    """(grade, last move, band, direction). A fresh downgrade defaults 12 times as fast."""
    fading = np.linspace(1, 0, len(EDGES) + 1)[:, None]
    logs = np.array([[0.3, 0.5, 0.5], [0.4, -0.8, -0.8], [-0.5, 1.6, 2.5]])[:, None] * fading
    return np.exp(strength * logs * np.array([0.8, 1.0, 1.1])[:, None, None, None])


def _rates(by_state, rating, last, age):
    band = np.searchsorted(EDGES, age + 1e-9, "right")
    return RATES[rating] * np.take_along_axis(by_state[rating, last, band], DIRECTION[rating], 1)


def _pick(rng, weights):
    sums = weights.cumsum(axis=1)
    return (rng.random((len(sums), 1)) * sums[:, -1:] >= sums).sum(axis=1)


def actions(rng, by_state, rating, last, age, years):
    """Every change, as rows of (obligor, time, new rating)."""
    obligor, time, rows = np.arange(len(rating)), np.zeros(len(rating)), []
    while len(obligor):
        rates = _rates(by_state, rating, last, age)
        to_edge = np.append(EDGES, np.inf)[np.searchsorted(EDGES, age + 1e-9, "right")] - age
        wait = rng.standard_exponential(len(age)) / rates.sum(axis=1)
        jumped = wait < to_edge
        time = time + np.minimum(wait, to_edge)
        new = np.where(jumped, _pick(rng, rates), rating)
        last = np.where(jumped, np.where(new < rating, UP, DOWN), last)
        age = np.where(jumped, 0.0, age + to_edge)
        rows.append(np.column_stack([obligor, time, new])[jumped & (time <= years)])
        going = (time <= years) & (new < 3)
        obligor, time, rating, last, age = (v[going] for v in (obligor, time, new, last, age))
    return np.vstack(rows)


def snapshots(rng, by_state, rating, last, age, years, gap):
    """Every snapshot. The state at one holds until the next, whatever moves come between."""
    obligor, rows = np.arange(len(rating)), []
    for step in range(1, round(years / gap) + 1):
        new, time, moving = rating.copy(), np.zeros(len(rating)), np.arange(len(rating))
        while len(moving):
            rates = _rates(by_state, new[moving], last[moving], age[moving])
            time[moving] += rng.standard_exponential(len(moving)) / rates.sum(axis=1)
            inside = time[moving] < gap
            moving = moving[inside]
            new[moving] = _pick(rng, rates[inside])
            moving = moving[new[moving] < 3]
        last = np.where(new == rating, last, np.where(new < rating, UP, DOWN))
        age = np.where(new == rating, age + gap, 0.0)
        rows.append(np.column_stack([obligor, np.full(len(new), step * gap), new]))
        obligor, rating, last, age = (v[new < 3] for v in (obligor, new, last, age))
    return np.vstack(rows)


def simulated(rng, by_state, start, years, gap=None):
    """`start` is each obligor's rating, last move and age. Without a gap, they are actions."""
    if gap is None:
        return actions(rng, by_state, *start, years)
    return snapshots(rng, by_state, *start, years, gap)


def history(obligors, *, strength=1.0, gap=None, years=8, seed=1, **options):
    """What `bm.read` makes of obligors that are first seen in 2000, in three sectors."""
    rng, rating = np.random.default_rng(seed), np.arange(obligors) % 3
    start = rating, np.full(obligors, NONE), np.zeros(obligors)
    first = np.column_stack([np.arange(obligors), np.zeros(obligors), rating])
    obligor, time, state = np.vstack([first, simulated(rng, ratios(strength), start, years, gap)]).T
    rows = {"id": obligor.astype(int), "date": 2000 + time}
    rows["rating"] = np.array(STATES)[state.astype(int)]
    if "group" in options:
        rows["sector"] = np.array(["banks", "energy", "retail"])[rows["id"] // 3 % 3]
    if "covariates" in options:
        rows["x"] = rows["id"] // 9 % 2
    how = {"observed": "snapshots", "default_time": "interval"}
    if gap is None:
        how = {"observed": "actions", "end": 2000 + years}
    return bm.read(pd.DataFrame(rows), states=STATES, date_format="years", **how, **options)


def true_fit(data, strength=1.0):
    """A fit of `PathDependent` with one draw: the parameters behind `history`."""
    fit = bm.sample_prior(data, bm.PathDependent(prior=FIRM), draws=8, chains=1, seed=1)
    draws = fit.draws.isel(draw=[0]).copy(deep=True)
    draws["central_rate"][:] = RATES[RATES > 0]
    draws["grade_path_ratio"][:] = ratios(strength)
    return dataclasses.replace(fit, tree=xr.DataTree.from_dict({"posterior": draws}))
