"""How the obligors spread over the grades, and how that has shifted."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.data.years import with_obligors
from bayesmig.errors import InputError


def stability_index(obligors: Floats, reference: Floats) -> float:
    """The PSI. A grade that is empty on one side alone gets half an obligor there."""
    used = (obligors > 0) | (reference > 0)
    own, other = (np.maximum(numbers[used], 0.5) for numbers in (obligors, reference))
    own, other = own / own.sum(), other / other.sum()
    return float((own - other) @ np.log(own / other))


def concentration(data: Migrations, initial_cv: float | None) -> pd.DataFrame:
    data.require_cohorts()
    places, grades = with_obligors(data), len(data.scale.grades)
    if grades < 2 or not places:
        raise InputError(
            f"Concentration is that of a period's obligors in two or more grades, which "
            f"{data.source} does not have. Choose another table."
        )
    obligors = data.statistics.counts[places].sum(axis=-1)[:, data.scale.live]
    shares = obligors / obligors.sum(axis=1, keepdims=True)
    cv = np.sqrt(grades * ((shares - 1 / grades) ** 2).sum(axis=1))
    initial = cv[0] if initial_cv is None else initial_cv
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.sqrt(grades - 1) * (cv - initial) / np.sqrt(cv**2 * (0.5 + cv**2))
    if initial_cv is None:
        # The first period is the yardstick, and no test of itself.
        z[0] = np.nan
    columns = {
        "obligors": np.rint(obligors.sum(axis=1)).astype(np.int64),
        "estimate": 1 + np.log((cv**2 + 1) / grades) / np.log(grades),
        "cv": cv,
        "initial": initial,
        "p_value": ndtr(-z),
        "psi": [stability_index(own, obligors[0]) for own in obligors],
        "psi_previous": [np.nan, *map(stability_index, obligors[1:], obligors)],
    }
    return pd.DataFrame(columns, pd.Index([data.periods[p] for p in places], name="period"))
