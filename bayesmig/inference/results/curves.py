"""Horizons, and PD curves from transition matrices, whatever made those."""

from typing import Any

import numpy as np

from bayesmig import _checks
from bayesmig._arrays import Floats
from bayesmig._checks import one_of
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

MEASURES = ("cumulative", "marginal", "forward")
_LONGEST_HORIZON = 1e4


def checked_horizons(horizons: Any, measure: str = "cumulative") -> Floats:
    years = _checks.checked_horizons(horizons, zero=True)
    if years.max() > _LONGEST_HORIZON:
        raise InputError(
            f"Horizons are in years, up to {_LONGEST_HORIZON:,.0f}, not {years.max():g}."
        )
    if one_of("measure", measure, MEASURES) != "cumulative" and (np.diff(years) < 0).any():
        raise InputError(f"A {measure} PD needs horizons in rising order. Sort them.")
    return years


def default_of(scale: Scale, source: str, what: str) -> int:
    if scale.default is None:
        raise InputError(
            f"{source} has no default state, so there is no {what}. Read the data with --default, "
            "or ask for the transition matrix."
        )
    return scale.default_index


def pd_name(measure: str) -> str:
    return "pd" if measure == "cumulative" else f"{measure}_pd"


def pds_of(matrices: Floats, scale: Scale, measure: str) -> Floats:
    """(..., live grade, horizon), from matrices (..., horizon, K, K)."""
    rows = matrices[..., scale.live, :].swapaxes(-3, -2)
    return measured(rows[..., scale.default_index], rows[..., scale.live].sum(axis=-1), measure)


def measured(curve: Floats, alive: Floats, measure: str) -> Floats:
    """From the probabilities of default and of survival (..., horizon)."""
    if measure == "cumulative":
        return curve
    before = np.concatenate([np.ones_like(alive[..., :1]), alive[..., :-1]], axis=-1)
    # Of the two equal differences, that of the smaller numbers is the accurate one.
    curve = np.maximum(np.where(curve < 0.5, np.diff(curve, prepend=0.0), before - alive), 0.0)
    if measure == "forward":
        curve = np.divide(curve, before, out=np.ones_like(curve), where=before > 0)
    return curve
