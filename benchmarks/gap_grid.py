"""The error of the grid of gaps on real irregular snapshots, over the posterior."""

import numpy as np
import pandas as pd

import bayesmig as bm
from bayesmig.markov.cells import CellStatistics, log_likelihoods
from bayesmig.models.migration import statistics
from benchmarks import sp_actions

CAV = sp_actions.FILE.with_name("cav.csv")


def errors(data: bm.Migrations) -> pd.DataFrame:
    rates = bm.fit(data, seed=1)._fitted.base_rates[::4]
    standardised = (rates - rates.mean(axis=0)) / rates.std(axis=0)

    def log_likelihood(cells: CellStatistics) -> np.ndarray:
        return log_likelihoods(rates[:, None], None, cells).sum(axis=(1, 2))

    exact = log_likelihood(statistics.period_statistics(data, exact=True))
    forms = {
        "shared": statistics.period_statistics(data),
        "whole": CellStatistics.of([statistics.gibbs_statistics(data)], data.scale.allowed),
    }
    rows = {}
    for name, cells in forms.items():
        error = log_likelihood(cells) - exact
        # To first order, a posterior mean moves by its covariance with the error.
        shifts = (error - error.mean()) @ standardised / len(rates)
        rows[name] = exact.mean(), error.mean(), error.std(), np.abs(shifts).max()
    return pd.DataFrame(rows, index=["log-likelihood", "error", "sd", "largest shift"]).T


def run() -> None:
    if not sp_actions.is_present():
        return
    sources = {
        "S&P": bm.read(sp_actions.FILE, observed="snapshots", **sp_actions.OPTIONS),
        "cav": bm.read(CAV, default_time="exact"),
    }
    print(pd.concat({name: errors(data) for name, data in sources.items()}).round(4))
