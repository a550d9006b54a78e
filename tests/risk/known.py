"""Fits whose parameters are known, and the saved fits that stand for each kind of model."""

import dataclasses
import functools

import numpy as np
import xarray as xr

import bayesmig as bm
from tests.support import ROOT


@functools.cache
def saved(name):
    return bm.load(ROOT / f"tests/fixtures/{name}.nc")


def with_rates(rates, states):
    """A homogeneous fit with these rates (draw, move)."""
    size = len(states.split(","))
    data = bm.read(np.full((size - 1, size), 10), states=states)
    prior = bm.sample_prior(
        data, bm.Homogeneous(bm.GammaPrior()), draws=len(rates), chains=1, seed=1
    )
    draws = prior.draws.assign(rate=prior.draws["rate"].copy(data=np.array(rates)[None]))
    return dataclasses.replace(prior, tree=xr.DataTree.from_dict({"posterior": draws}))


def two_states(*hazards):
    """Each hazard of default is as many of the draws."""
    return with_rates(np.repeat(hazards, 8)[:, None], "A,D")


def mean(draws):
    return draws.mean([dim for dim in ("chain", "draw") if dim in draws.dims])
