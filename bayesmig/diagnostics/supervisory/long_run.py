"""The long-run average default rate, and a margin of conservatism that allows for the cycle.

Both rest on the yearly default rates alone, so the margin has the cycle whatever model was fitted.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.diagnostics.supervisory.common import band_columns
from bayesmig.diagnostics.supervisory.one_year_defaults import Years, by_year
from bayesmig.errors import InputError

# Fewer years say nothing of a cycle.
FEWEST_YEARS = 3
# A short series cannot tell a higher autocorrelation from this one.
_MOST_PERSISTENCE = 0.8


def _persistence(years: Years) -> float:
    """The portfolio's autocorrelation from one year to the next, with its mix of grades held."""
    expected = years.obligors @ (years.defaults.sum(0) / np.maximum(years.obligors.sum(0), 1))
    ratios = years.defaults.sum(axis=1) / np.maximum(expected, 1e-300)
    centred, adjacent = ratios - ratios.mean(), np.diff(years.start) < 1.5
    if centred @ centred < 1e-20:
        return 0.0
    sample = centred[1:][adjacent] @ centred[:-1][adjacent] / (centred @ centred)
    # The sample's is too low by about (1 + 4 r) / T (Marriott and Pope, 1954).
    return float(np.clip(sample + (1 + 4 * sample) / len(ratios), 0, _MOST_PERSISTENCE))


class _Average(NamedTuple):
    estimate: float
    standard_error: float
    upper: float


def _average(
    start: Floats, obligors: Floats, defaults: Floats, persistence: float, confidence: float
) -> _Average:
    """Of one grade. The bound is Clopper and Pearson's, for the effective sample size.

    That is the number of independent obligors who would make the mean as precise as the yearly
    rates show it to be (Korn and Graubard, 1998).
    """
    count = len(start)
    if not count:
        return _Average(np.nan, np.nan, np.nan)
    rates = defaults / obligors
    mean, size = float(rates.mean()), count**2 / (1 / obligors).sum()
    binomial = mean * (1 - mean) / size
    if count < FEWEST_YEARS:
        return _Average(mean, np.nan, np.nan)
    # What the years vary by beyond sampling noise is the cycle, and only that is autocorrelated.
    correlation = (persistence ** np.abs(start - start[:, None]).round()).mean()
    excess = max(rates.var(ddof=1) - count * binomial, 0.0)
    cycle = excess * (count - 1) / count * correlation / (1 - correlation)
    variance = binomial + cycle
    if cycle > 0:
        # Satterthwaite's, since few years give the cycle's variance poorly.
        freedom = (count * (1 - persistence**2) / (1 + persistence**2) - 1) * (
            variance / cycle
        ) ** 2
        tail = max(confidence, 0.75)
        widening = stats.t.ppf(tail, max(freedom, 1)) / stats.norm.ppf(tail)
        size = mean * (1 - mean) / variance / widening**2
    upper = stats.beta.ppf(confidence, mean * size + 1, (1 - mean) * size) if mean < 1 else 1.0
    return _Average(mean, float(np.sqrt(variance)), max(float(upper), mean))


def long_run_average(data: Migrations, pds: Floats, confidence: float, prob: float) -> pd.DataFrame:
    """`pds` are draws (draw, grade)."""
    years = by_year(data, with_withdrawn=True)
    if len(years.labels) < FEWEST_YEARS:
        raise InputError(
            f"A long-run average needs the one-year default rates of at least {FEWEST_YEARS} whole "
            f"years, and {data.source} has {len(years.labels)}. Give more yearly tables, or longer "
            f"histories with {option('period', 'year')}."
        )
    persistence = _persistence(years)
    obligors, defaults = (np.column_stack([n, n.sum(axis=1)]) for n in years[2:])
    averages = [
        _average(years.start[n > 0], n[n > 0], d[n > 0], persistence, confidence)
        for n, d in zip(obligors.T, defaults.T, strict=True)
    ]
    estimate, error, upper = np.transpose(averages)
    # As in the portfolio's own average, each year's mix of grades counts alike.
    mix = (years.obligors / np.maximum(obligors[:, -1:], 1)).mean(axis=0)
    columns = {
        "years": np.count_nonzero(obligors, axis=0),
        "obligors": obligors.sum(axis=0).astype(np.int64),
        "defaults": defaults.sum(axis=0).astype(np.int64),
        "estimate": estimate,
        "standard_error": error,
        "margin": upper - estimate,
        "with_margin": upper,
    } | band_columns(np.column_stack([pds, pds @ mix]), prob)
    return pd.DataFrame(columns, pd.Index([*data.scale.grades, "all"], name="rating"))
