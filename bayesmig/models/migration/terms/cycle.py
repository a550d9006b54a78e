"""The credit cycle: upgrades, downgrades and defaults each run on a clock of their own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import scipy
import xarray as xr

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig._checks import positive_pair
from bayesmig.data.inputs.macro import covariates as macro
from bayesmig.data.inputs.macro.scenario import read_scenario
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.models.migration.directions import direction_names, directions_of
from bayesmig.models.migration.fitted import Fitted
from bayesmig.models.migration.model import OneTerm
from bayesmig.models.migration.term_kinds import CURRENT, Futures, Likelihood, Role, TimeTerm
from bayesmig.models.migration.terms.cycle_dynamics import FittedCycle, log_speeds
from bayesmig.models.migration.terms.cycle_quadrature import (
    Quadrature,
    future_grid,
    normal_points,
    square_root,
)

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder


@dataclass(frozen=True)
class Cycle(OneTerm, TimeTerm):
    """Three correlated AR(1) log clocks scale the rates of upgrades, downgrades and defaults.

    Exits, if the data have any, share a fourth clock. Together with `Segments`, each segment
    departs from each clock by an AR(1) series of its own.

    Parameters
    ----------
    covariates : path, data frame, dict or the result of `read_macro`, optional
        Macro variables: a column of periods or dates, and one column for each. They are matched
        to the data's periods by date, and averaged where they are finer.
    volatility_scale : float
        The scale of the half-normal prior on the sd of each log clock.
    persistence_prior : pair of float
        The Beta prior on a log clock's correlation with itself a year before.
    correlation_shape : float
        The LKJ prior on the correlations of the clocks' shocks.
    effect_sd : float
        The prior sd of the effect of one sd of a macro variable.
    segment_scale : float
        The scale of the half-normal prior on the sd of the segments' own deviations.
    long_run_sd : float
        The prior sd of the log of the clocks' long-run mean over their mean in the sample. The
        default puts the two within a factor of 2 with a probability of 95%.
    lag : int or dict, optional
        The covariates' lag in periods of the data: one for all, or one by name. It takes the
        place of the lag that `read_macro` was given.
    prior : GammaPrior, StructuredPrior or MatrixPrior
        The prior on the rates at the sample's average clocks.
    """

    covariates: Any = None
    _: KW_ONLY
    volatility_scale: float = 0.7
    persistence_prior: tuple[float, float] = (2.0, 2.0)
    correlation_shape: float = 2.0
    effect_sd: float = 0.5
    segment_scale: float = 0.5
    long_run_sd: float = 0.35
    lag: Any = None

    roles: ClassVar = {"clock": Role.CLOCK, "segment_clock": Role.SEGMENT_CLOCK}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariates is not None:
            covariates = macro.read_covariates(self.covariates, self.lag)
            self._set(covariates=covariates, lag=dict(covariates.lags) or None)
        elif self.lag is not None:
            raise InputError("A lag is for macro covariates. Give those too, or leave it out.")
        self._set(persistence_prior=positive_pair("persistence_prior", self.persistence_prior))
        self._set_positive(
            "volatility_scale", "correlation_shape", "effect_sd", "segment_scale", "long_run_sd"
        )

    @property
    def macro_names(self) -> list[str]:
        return list(self.covariates or ())

    @property
    def _macro(self) -> macro.Covariates:
        return self.covariates or macro.Covariates()

    def term_data(self, data: Migrations) -> Migrations:
        notes = [note for note in macro.matching_notes(self._macro, data) if note not in data.notes]
        return replace(data, notes=(*data.notes, *notes)) if notes else data

    def fit_warnings(self, draws: xr.Dataset, data: Migrations) -> list[str]:
        return macro.zero_warnings(self._macro, data)

    def term_lines(self) -> list[str]:
        a, b = self.persistence_prior
        return [
            "log clocks of upgrades, downgrades, defaults and any exits: AR(1), correlated shocks",
            f"volatility ~ HalfNormal({self.volatility_scale:g}), yearly persistence ~ "
            f"Beta({a:g}, {b:g}), correlation ~ LKJ({self.correlation_shape:g})",
            *(f"effect of one sd of {n} ~ Normal(0, {self.effect_sd:g})" for n in self.macro_names),
            f"log of the long-run mean clock over the sample's ~ Normal(0, {self.long_run_sd:g})",
            f"with segments, each one's segment_volatility ~ HalfNormal({self.segment_scale:g})",
        ]

    def standardised(self, data: Migrations, values: Floats | None = None) -> Floats:
        """The covariates, or other `values` of them, in sds from their mean over the data."""
        sample = macro.for_periods(self._macro, data)
        return ((sample if values is None else values) - sample.mean(axis=0)) / sample.std(axis=0)

    def check_term(self, data: Migrations) -> None:
        if not data.scale.ordered:
            raise InputError(
                f"Cycle tells upgrades from downgrades, but the states of {data.source} have no "
                f"order. Give it with {option('states')}, best first."
            )
        self.standardised(data)

    def scenario_path(self, scenario: Any, data: Migrations | None) -> Floats:
        if not self.macro_names:
            return super().scenario_path(scenario, data)
        return read_scenario(scenario, self._macro, data)

    def time_effect(self, builder: "Builder") -> Any:
        from bayesmig.models.migration.terms import cycle_graph

        priors = cycle_graph.Priors(*(getattr(self, name) for name in cycle_graph.Priors._fields))
        standardised = self.standardised(builder.data)
        return cycle_graph.log_speeds(builder, priors, self.macro_names, standardised)

    def _fitted(self, fitted: Fitted) -> FittedCycle:
        return FittedCycle(fitted, self.standardised(fitted.data))

    def completed(
        self,
        draws: xr.Dataset,
        likelihood_of: Callable[[xr.Dataset], Likelihood],
        rng: np.random.Generator | None,
    ) -> xr.Dataset:
        levels = self._fitted(likelihood_of(draws).fitted).long_run_levels(self.long_run_sd)
        for name, values in levels.items():
            like = draws[name.replace("long_run_", "")]
            draws = draws.assign({name: like.copy(data=values.reshape(like.shape))})
        return draws

    def period_factors(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        return np.exp(log_speeds(fitted, period)).take(directions_of(fitted.data.scale), axis=-1)

    def integrated_out(self, likelihood: Likelihood, periods: Sequence[int]) -> Floats:
        fitted, data = likelihood.fitted, likelihood.data
        cycle, directions = self._fitted(fitted), directions_of(data.scale)
        values = macro.for_periods(self._macro, data)
        covariates = self.standardised(fitted.data, values)
        columns = []
        for period in periods:
            mean, precision = cycle.between(
                data.statistics.periods.start[period], covariates[period]
            )
            centre, curvature = likelihood.clock_mode(period, directions, mean, precision)
            nodes, weights = normal_points(mean.shape[1])
            logs = centre[:, None] + nodes @ square_root(np.linalg.inv(curvature).astype(float))
            # The prior's density over that of the normal law which placed the nodes.
            apart = logs - mean[:, None]
            ratio = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(curvature)[1]
            prior = ratio[:, None] - (apart @ precision * apart).sum(-1) + (nodes**2).sum(-1)
            logs = logs.reshape(*logs.shape[:2], -1, len(direction_names(data.scale)))
            at_nodes = likelihood.of_period(period, logs, directions)
            columns.append(scipy.special.logsumexp(at_nodes + prior / 2, axis=1, b=weights))
        return np.transpose(columns)

    def _path(self, fitted: Fitted, scenario: Floats | None, *, current: bool = True) -> Floats:
        if scenario is None and current and self.lag:
            scenario = macro.known_path(self._macro, fitted.data)
        return np.empty((0, 0)) if scenario is None else self.standardised(fitted.data, scenario)

    def futures(
        self, fitted: Fitted, segment: int, economy: str, scenario: Floats | None, *, coarse: bool
    ) -> Futures:
        grid = future_grid(len(direction_names(fitted.data.scale)), coarse=coarse)
        directions = directions_of(fitted.data.scale)
        dynamics = self._fitted(fitted).dynamics(segment)
        current = economy == CURRENT
        coming = dynamics.outlooks(self._path(fitted, scenario, current=current), current=current)
        quadrature = Quadrature(grid, coming)
        return Futures(
            np.tile(grid.weights, (fitted.size, 1)),
            lambda period: quadrature.clocks(period).take(directions, axis=-1),
            quadrature.onward,
            stationary=economy != CURRENT and scenario is None,
        )

    def future_factors(
        self, fitted: Fitted, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        directions = directions_of(fitted.data.scale)
        for logs in self._fitted(fitted).sample(rng, self._path(fitted, scenario)):
            yield np.exp(logs).take(directions, axis=-1)
