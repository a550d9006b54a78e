"""Forecasting each period's defaults from the periods before it alone."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmig import _tasks
from bayesmig._checks import counted, listed, one_of, probability, seed_or_new
from bayesmig._progress import progress_bar
from bayesmig.data.cells import text_of, tidy
from bayesmig.data.migrations import Migrations
from bayesmig.diagnostics.convergence import check_convergence
from bayesmig.diagnostics.scores import interval_score, log_chance
from bayesmig.errors import ConvergenceWarning, InputError
from bayesmig.inference import sampling
from bayesmig.models.migration.model import MigrationModel

# Each draw is run forward so often that there are about this many futures.
_FUTURES = 20_000


@dataclass(frozen=True, repr=False)
class Backtest:
    """`table` has a row for each period and rating, with `all` among the ratings."""

    model: MigrationModel
    table: pd.DataFrame
    prob: float
    seed: int
    _fingerprint: str

    @property
    def scores(self) -> pd.DataFrame:
        """By rating: the periods, those inside the band, and the mean scores."""
        rows = self.table[self.table["obligors"] > 0].groupby("rating", sort=False)
        means = rows[["inside", "interval_score", "log_score", "pit"]].mean()
        counts = pd.DataFrame({"periods": rows.size(), "inside": rows["inside"].sum()})
        return counts.join(means.rename(columns={"inside": "coverage"}))

    def __repr__(self) -> str:
        total = self.scores.loc["all"]
        return (
            f"{type(self.model).__name__}, seed {self.seed}: the {100 * self.prob:g}% band held "
            f"in {total['inside']:.0f} of {counted(total['periods'], 'period')}; mean "
            f"interval score {total['interval_score']:.1f}, log score {total['log_score']:.2f}"
        )


def _fold(
    plan: tuple[Migrations, MigrationModel, sampling.Settings, float, int], period: int
) -> pd.DataFrame:
    data, model, settings, prob, seed = plan
    rng, past = np.random.default_rng([seed, period]), data.before(period)
    fit = sampling.sample(past, model.with_defaults(past), settings, int(rng.integers(2**62)))
    periods, scale = data.statistics.periods, data.scale
    fitted = fit._fitted._replace(span=float(periods.length[period]))
    # Periods that are missing in between are run through too.
    missing = (
        periods.start[period] - periods.start[period - 1] - periods.length[period - 1]
    ) / fitted.step
    ahead, futures = 1 + max(round(missing), 0), []
    for _ in range(-(-_FUTURES // fitted.size)):
        matrices = fit.model.future_matrices(fitted, ahead, None, rng)
        futures.append(
            next(itertools.islice(matrices, ahead - 1, None))[:, scale.live, scale.default_index]
        )
    pds, rows = np.concatenate(futures), data.statistics.counts[period, scale.live].astype(np.int64)
    # Each rating alone, and then all together.
    sums = np.column_stack([np.eye(len(rows), dtype=np.int64), np.ones(len(rows), np.int64)])
    obligors, observed = rows.sum(axis=1), rows[:, scale.default_index] @ sums
    drawn = rng.binomial(obligors, pds) @ sums
    lower, median, upper = np.quantile(
        drawn, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0, method="inverted_cdf"
    )
    logs = [
        log_chance(seen, obligors[chosen], pds[:, chosen]) if obligors[chosen].any() else 0.0
        for seen, chosen in zip(observed, sums.T > 0, strict=True)
    ]
    columns = {
        "observed": observed,
        "lower": lower,
        "upper": upper,
        "inside": (lower <= observed) & (observed <= upper),
        "interval_score": interval_score(1.0 * observed, lower, upper, prob),
        "log_score": 0.0 - np.array(logs),
        "pit": (drawn < observed).mean(axis=0) + (drawn == observed).mean(axis=0) / 2,
        "mean": (obligors * pds.mean(axis=0)) @ sums,
        "median": median,
        "obligors": obligors @ sums,
        "prob": prob,
        "converged": not check_convergence(fit.tree),
    }
    labels = [[data.periods[period]], [*scale.grades, "all"]]
    return pd.DataFrame(columns, pd.MultiIndex.from_product(labels, names=["period", "rating"]))


def _first_fold(data: Migrations, model: MigrationModel, first: Any) -> int:
    data.require_cohorts()
    if data.default is None or "all" in data.states:
        raise InputError(
            f"A backtest counts defaults, and calls their total all. So {data.source} needs a "
            "default state (--default), and no grade of that name (--mapping)."
        )
    fewest = model.fewest_periods
    index = max(fewest, len(data.periods) // 2)
    if first is not None:
        index = data.periods.index(one_of("--first", text_of(tidy(first)), data.periods))
    if not fewest <= index < len(data.periods):
        way_out = (
            f"Give --first {data.periods[fewest]} or later"
            if data.periods[fewest:]
            else "Add periods"
        )
        raise InputError(
            f"{type(model).__name__} needs {counted(fewest, 'period')} before the first that it "
            f"forecasts, and {data.source} has {listed(data.periods)}. {way_out}."
        )
    return index


def backtest(
    data: Any,
    model: MigrationModel | None = None,
    *,
    first: Any = None,
    prob: float = 0.9,
    draws: int = 1000,
    chains: int = 2,
    tune: int | None = None,
    seed: int | None = None,
    method: str | None = None,
    target_accept: float | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Backtest:
    """For each period from `first` on: fit the past alone, and forecast that period's defaults.

    By default the later half is forecast. The other keywords are those of `fit_each`.
    """
    data, chosen = sampling.paired(data, model)
    if not isinstance(chosen, MigrationModel):
        raise InputError("A backtest is of a model of migration, such as bm.Cycle().")
    settings = sampling.Settings(draws, chains, tune, method, target_accept).checked(chosen)
    prob, seed = probability("prob", prob), seed_or_new(seed)
    chosen.check(data)
    wanted = range(_first_fold(data, chosen, first), len(data.periods))
    periods, folds = [p for p in wanted if data.statistics.counts[p].any()], []
    if not periods:
        raise InputError(
            f"{data.source} has no obligor in the periods to forecast. Give an earlier --first."
        )
    with progress_bar("Refitting", len(periods), progress) as advance:
        plan = data, chosen, settings, prob, seed
        for fold in _tasks.run(_fold, plan, zip(periods), executor, cores_each=chains):
            folds.append(fold)
            advance(1)
    table = pd.concat(folds)
    if failed := list(table.index[~table["converged"]].unique("period")):
        text = f"The fits for {listed(failed)} fell short of convergence. Run it with more --draws."
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return Backtest(chosen, table, prob, seed, data.fingerprint)
