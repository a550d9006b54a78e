"""Segments that are partly pooled around one generator, and log-linear effects of covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.data.steps import Steps
from bayesmig.errors import InputError
from bayesmig.markov.cells import cell_log_likelihoods
from bayesmig.markov.generators import draw_rows
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.statistics import directions_of, statistics_by, years_by_stratum

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

# Scales of the half-normal priors on the sds, and the prior sd of a covariate's log hazard ratio.
DIRECTION_SD, MOVE_SD, SLOPE_SD = 0.5, 0.25, 0.5
_MOST_CELLS = 48


class _Cells(NamedTuple):
    """The obligors in focus, as a mixture of a few chains."""

    # (draws, cell, move).
    rates: Floats
    # Obligor-years (period, cell, K), and obligors when the data end (cell, K).
    years: Floats
    closing: Floats

    def mix(self, weights: Floats) -> Floats:
        """Each cell's share of each grade. Where a grade is empty, the whole sample's stands in."""
        overall = self.years.sum(axis=0)
        weights = weights + 1e-9 * overall + 1e-18 * (overall.sum(axis=1, keepdims=True) + 1)
        return weights / weights.sum(axis=-2, keepdims=True)


def covariate_means(data: Migrations) -> Floats:
    assert data.strata is not None
    return np.average(data.strata.values, axis=0, weights=years_by_stratum(data).sum(axis=(0, 2)))


@dataclass(frozen=True)
class Segments(MigrationModel):
    """For data that were read with `group`, `covariates` or both.

    Each segment has its own rates, pulled toward the pool's by as much as the segments turn out
    to be alike. Each covariate multiplies the rates by a hazard ratio for each unit.
    """

    steady: ClassVar[bool] = True
    markov: ClassVar[bool] = False
    fewest_periods: ClassVar[int] = 1
    target_accept: ClassVar[float] = 0.9

    def prior_lines(self) -> list[str]:
        return [
            *super().prior_lines(),
            "log of a segment's rate over the pool's = its direction's effect + its move's effect",
            f"  normal, with direction_sd ~ HalfNormal({DIRECTION_SD:g}) and move_sd ~ "
            f"HalfNormal({MOVE_SD:g})",
            f"log hazard_ratio for one sd of a covariate ~ Normal(0, {SLOPE_SD:g}), by direction",
            f"  each move's is normal around it, with slope_sd ~ HalfNormal({MOVE_SD:g})",
        ]

    def required_data(self, data: Migrations) -> Migrations:
        if data.strata is None:
            raise InputError(
                f"Segments needs segments or covariates. Read {data.source} with --group COLUMN, "
                "with --covariates A,B, or with both."
            )
        return replace(data, history=data.steps.summed(held=data.observed == "actions"))

    def structure(self, data: Migrations) -> str:
        assert data.strata is not None
        return super().structure(data) + repr((len(data.segments), len(data.strata.covariates)))

    def build(self, builder: "Builder") -> None:
        from bayesmig.models.migration.terms import segments_graph

        segments_graph.build(builder)

    def _parts(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Rates at the mean covariates (draws, segment, move); slopes (draws, covariate, move)."""
        rates = fitted("segment_rate") if fitted.data.segments else fitted("central_rate")[:, None]
        if "move_hazard_ratio" in fitted.draws:
            return rates, np.log(fitted("move_hazard_ratio"))
        return rates, np.empty((len(rates), 0, rates.shape[-1]))

    def _stratum_rates(self, fitted: Fitted, data: Migrations) -> Iterator[Floats]:
        """For each draw: (stratum, move)."""
        assert data.strata is not None
        centred = data.strata.values - covariate_means(fitted.data)
        for rates, slopes in zip(*self._parts(fitted), strict=True):
            yield rates[data.strata.segment] * np.exp(centred @ slopes)

    def _cells(self, fitted: Fitted) -> _Cells:
        """Each stratum is a cell, unless they are many. Then those of like risk share one."""
        data, (rates, slopes), focus = fitted.data, self._parts(fitted), fitted.focus
        assert data.strata is not None
        _, names, segment, values = data.strata
        values, years, steps = values.copy(), years_by_stratum(data), data.steps
        for name, value in focus.covariates.items():
            values[:, names.index(name)] = value
        values -= covariate_means(data)
        closing = np.zeros(years.shape[1:])
        np.add.at(closing, (steps.stratum, steps.destination), steps.number * steps.remains)
        chosen = (
            np.unique(segment) if focus.segment == "all" else [data.segments.index(focus.segment)]
        )
        origin, risky = np.nonzero(data.scale.allowed)[0], directions_of(data.scale) > 0
        risk, cells = values @ (slopes.mean(axis=0) * (2 * risky - 1)).sum(axis=1), []
        for own in chosen:
            strata = np.flatnonzero(segment == own)
            count = min(max(_MOST_CELLS // len(chosen), 1), len(strata))
            for members in np.array_split(strata[np.argsort(risk[strata], kind="stable")], count):
                weights = years[:, members].sum(axis=0)[:, origin] + 1e-9
                typical = values[members].T @ weights / weights.sum(axis=0)
                own_rates = rates[:, own] * np.exp((slopes * typical).sum(axis=1))
                cells.append(
                    (own_rates, years[:, members].sum(axis=1), closing[members].sum(axis=0))
                )
        by_rates, by_years, by_closing = zip(*cells, strict=True)
        return _Cells(np.stack(by_rates, axis=1), np.stack(by_years, axis=1), np.stack(by_closing))

    def closing(self, fitted: Fitted) -> Floats:
        whole = fitted.focus.segment == "all"
        return super().closing(fitted) if whole else self._cells(fitted).closing.sum(axis=0)

    def base_rates(self, fitted: Fitted) -> tuple[Floats, dict[str, Any]]:
        cells, origin = self._cells(fitted), np.nonzero(fitted.data.scale.allowed)[0]
        return (cells.rates * cells.mix(cells.years.sum(axis=0))[:, origin]).sum(axis=1), {}

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        cells, origin = self._cells(fitted), np.nonzero(fitted.data.scale.allowed)[0]
        return (cells.rates * cells.mix(cells.years[period])[:, origin]).sum(axis=1)

    def _mixed(self, fitted: Fitted, cells: _Cells, weights: Floats, horizons: Floats) -> Floats:
        total: Any = 0.0
        for cell, shares in enumerate(cells.mix(weights)):
            generators = fitted.generators(cells.rates[:, cell])
            total = total + shares[:, None] * transition_matrices(generators, horizons)
        return total / total.sum(axis=-1, keepdims=True)

    def period_matrices(self, fitted: Fitted, rng: np.random.Generator) -> Iterator[Floats]:
        cells = self._cells(fitted)
        for years, length in zip(cells.years, fitted.data.statistics.periods.length, strict=True):
            yield self._mixed(fitted, cells, years, np.array([length]))[:, 0]

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        cells = self._cells(fitted)
        weights = cells.closing if start == "current" else cells.years.sum(axis=0)
        return self._mixed(fitted, cells, weights, horizons)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        cells = self._cells(fitted)
        matrices = transition_matrices(fitted.generators(cells.rates), np.array([fitted.step]))
        obligors = np.tile(cells.mix(cells.closing) * fitted.portfolio, (fitted.size, 1, 1))
        for _ in range(periods):
            yield np.einsum("nca,ncab->nab", cells.mix(obligors), matrices[:, :, 0])
            obligors = np.einsum("nca,ncab->ncb", obligors, matrices[:, :, 0])

    def _scores(self, fitted: Fitted, data: Migrations) -> Floats:
        steps, periods = data.steps, len(data.periods)
        unit, units = pd.factorize(steps.stratum.astype(np.int64) * periods + steps.period)
        evidence, none = statistics_by(data, unit, len(units)), np.zeros(len(units))
        sums = np.eye(periods)[units % periods].T
        return np.array(
            [
                sums @ cell_log_likelihoods(rates[units // periods], np.empty(0), none, evidence)[0]
                for rates in self._stratum_rates(fitted, data)
            ]
        )

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        return self._scores(fitted, fitted.data)

    def held_out(self, fitted: Fitted, data: Migrations, periods: Any) -> Floats:
        return self._scores(fitted, data.select(periods)).sum(axis=-1)

    def simulate(
        self, truth: xr.Dataset, design: Migrations, rng: np.random.Generator
    ) -> Migrations:
        fitted, lengths = Fitted(truth, design), design.statistics.periods.length
        generators = fitted.generators(next(self._stratum_rates(fitted, design)))
        obligors = np.rint(years_by_stratum(design) / lengths[:, None, None])
        counts = draw_rows(transition_matrices(generators, lengths).swapaxes(0, 1), obligors, rng)
        steps = Steps.of_counts(np.nonzero(counts), counts[counts > 0].astype(float), lengths)
        data = design.with_counts(1.0 * counts.sum(axis=1))
        return replace(data, strata=design.strata, history=steps)
