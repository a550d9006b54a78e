"""What the models of a random matrix share, and the simplest of them, the bootstrap."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmig._arrays import Floats
from bayesmig._checks import (
    check_size,
    listed,
    positive_numbers,
    probability,
    seed_or_new,
    whole_number,
)
from bayesmig.data.labels import find_state
from bayesmig.data.migrations import Migrations
from bayesmig.data.reading import migrations_of
from bayesmig.data.time_axis import span_name
from bayesmig.data.years import is_year, with_obligors
from bayesmig.errors import InputError


def period_matrices(data: Migrations) -> Floats:
    """(period, K, K). A row with no obligor takes that of all periods together."""
    tables, pooled = data.tables[0], data.pooled_matrix()[0]
    rows = np.where(tables.any(axis=-1, keepdims=True), tables, pooled)
    return rows / rows.sum(axis=-1, keepdims=True)


def over_span(data: Migrations) -> str:
    """Words for a title, such as " over a quarter". Yearly tables need none."""
    interval = data.pooled_matrix()[1]
    return "" if is_year(interval) else f" over {span_name(interval)}"


def require_alike(data: Migrations, name: str, states: Sequence[str], interval: float) -> None:
    """That the matrices of `name` can stand beside the data's: the same states, over one span."""
    if [find_state(state, states, fold=False) for state in data.states] != list(range(len(states))):
        raise InputError(
            f"{name} has the states {listed(states, 30)}, and {data.source} "
            f"{listed(data.states, 30)}. Give both on one scale."
        )
    # A quarter's matrix beside a year's would look mild, however severe it is.
    own = data.pooled_matrix()[1]
    if abs(own - interval) > 0.01 * own:
        raise InputError(
            f"The interval of {name} is {interval:g}, and that of {data.source} {own:g}, in years. "
            "Give both over one span: cut histories with --period, or give a table in long form "
            "with a column interval."
        )


class Stress(abc.ABC):
    """What `stress` returns: a distribution of next period's transition matrix.

    A period is as long as those of the data. On quarterly tables the matrices, their quantiles and
    `rho` are a quarter's. Each matrix has that length in attrs["years"].
    """

    model: str

    def __init__(self, data: Migrations, weights: Any) -> None:
        data.scale.require_ladder(data.source)
        self.data = data
        self._mean, self._interval = data.pooled_matrix()
        # A period that histories cover only in part has no table, and is no sample of a period.
        places = with_obligors(data)
        self._periods = [data.periods[place] for place in places]
        self._tables = data.tables[0][places]
        self._history = period_matrices(data)[places]
        self._parameters: dict[str, float] = {}
        given = data.tables[0].sum(axis=(0, 2))[:-1] if weights is None else weights
        self._weights = positive_numbers("weights", given, zero=True)
        if self._weights.shape != (len(data.states) - 1,) or not self._weights.any():
            raise InputError(
                f"weights must have a number for each of {listed(data.scale.grades, 30)}, and not "
                "all zero."
            )

    @abc.abstractmethod
    def _at(self, quantile: float) -> Floats: ...

    @abc.abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Floats: ...

    def _require_periods(self, fewest: int, way_out: str = "") -> None:
        if len(self._history) < fewest:
            raise InputError(
                f"The model {self.model} needs at least {fewest} periods, and {self.data.source} "
                f"has {len(self._history)}. Give a table for each period{way_out}."
            )

    def _severity(self, matrices: Floats) -> Floats:
        """The weighted default rate. Where that ties, downgrades decide."""
        downgrades = np.triu(matrices, 1).sum(axis=-1)
        return (matrices[..., -1] + 1e-9 * downgrades)[..., :-1] @ self._weights

    def _aligned(self, other: Any) -> Floats:
        """Another table's matrix, on this scale."""
        other = migrations_of(other)
        matrix, interval = other.pooled_matrix()
        require_alike(self.data, other.source, other.states, interval)
        return matrix

    def _labelled(self, values: Floats, **labels: Any) -> xr.DataArray:
        states = list(self.data.states)
        labels |= {"from_rating": states, "to_rating": states}
        return xr.DataArray(values, labels, name="matrix", attrs={"years": self._interval})

    def stressed_matrix(self, quantile: float = 0.995) -> xr.DataArray:
        """The matrix (from_rating, to_rating) that is worse than this share of all periods."""
        return self._labelled(self._at(probability("quantile", quantile)))

    def sample(self, scenarios: int = 10_000, seed: int | None = None) -> xr.DataArray:
        """Random matrices (scenario, from_rating, to_rating), for an infinitely large portfolio."""
        check_size(self._mean.size, whole_number("scenarios", scenarios, 1), "scenarios")
        drawn = self._draw(scenarios, np.random.default_rng(seed_or_new(seed)))
        return self._labelled(drawn, scenario=np.arange(scenarios))

    def parameters(self) -> pd.DataFrame:
        """What was calibrated, in the column estimate."""
        return (
            pd.Series(self._parameters, dtype=float).rename_axis("parameter").to_frame("estimate")
        )

    def against(self, benchmark: Any, quantile: float = 0.995) -> pd.DataFrame:
        """Each grade's PD, and its probability of a downgrade or default, beside a benchmark's."""
        both = np.array([self.stressed_matrix(quantile), self._aligned(benchmark)])[:, :-1]
        rows = {"default": both[..., -1], "downgrade": np.triu(both, 1).sum(axis=-1)}
        index = pd.MultiIndex.from_product([rows, self.data.scale.grades], names=["move", "rating"])
        table = pd.DataFrame(np.hstack([*rows.values()]).T, index, ["estimate", "benchmark"])
        return table.assign(as_severe=table["estimate"] >= table["benchmark"] - 1e-12)

    def __repr__(self) -> str:
        own = [f"{name} {value:.3g}" for name, value in self._parameters.items() if "[" not in name]
        return ", ".join([f"Stress by {self.model}{over_span(self.data)}", *own])


class Bootstrap(Stress):
    model = "bootstrap"

    def __init__(self, data: Migrations, weights: Any) -> None:
        super().__init__(data, weights)
        self._require_periods(2)
        rates = self._history[:, :-1, -1] @ self._weights / self._weights.sum()
        self._parameters = {
            f"default_rate[{p}]": r for p, r in zip(self._periods, rates, strict=True)
        }

    def _at(self, quantile: float) -> Floats:
        order = np.argsort(self._severity(self._history), kind="stable")
        return self._history[order[int(np.ceil(quantile * len(order))) - 1]]

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.choice(self._history, count)
