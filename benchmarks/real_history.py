"""The cycle, alone and with every other term, on real S&P actions by year and sector."""

import time

import numpy as np

import bayesmig as bm
from benchmarks import sp_actions
from benchmarks.processes import line


def fit(data: bm.Migrations, model: str) -> None:
    began = time.perf_counter()
    post = bm.fit(data, model, seed=1)
    state = "converged" if post.converged else "NOT converged"
    line(f"{post.model.name}: fit", f"{time.perf_counter() - began:.0f} s, {state}")
    table = bm.check(post).curves().loc[sp_actions.ROWS]
    inside = table["observed"].between(table["lower"], table["upper"]).sum()
    error = sp_actions.error(table["mean"], table["observed"])
    line("  check of curves: error; observed rates in the band", f"{error:.3f}; {inside} of 16")
    curve = post.select("all").pd_curve(sp_actions.HORIZONS)
    pds = bm.summary(curve)
    error = sp_actions.error(pds["mean"], table["observed"])
    line("  long run: error; BBB at ten years", f"{error:.3f}; {pds.loc[('BBB', 10), 'mean']:.2%}")
    draws = np.sort(curve.to_numpy().reshape(-1, len(pds)), axis=0)
    shares = draws[-10:].sum(axis=0) / draws.sum(axis=0)
    line(
        "  at worst: mean over median; share of the top ten draws",
        f"{(pds['mean'] / pds['median']).max():.2f}; {shares.max():.1%}",
    )


def backtest(data: bm.Migrations, model: str) -> None:
    result = bm.backtest(data, model, first=2008, seed=1)
    folds = result.table.groupby("period")["converged"].all()
    line(f"  backtest, with {folds.sum()} of {len(folds)} fits converged", repr(result))


def run() -> None:
    if sp_actions.is_present():
        data = bm.read(sp_actions.FILE, **sp_actions.OPTIONS, period="year", group="Sector")
        for model in ("cycle", "auto"):
            fit(data, model)
            backtest(data, model)
