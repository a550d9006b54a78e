"""`Posterior`: a fitted model of migration, and the quantities that follow from its draws."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Concatenate, ParamSpec

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import (
    MOST_NUMBERS,
    check_size,
    finite_number,
    listed,
    one_of,
    positive_numbers,
    whole_number,
)
from bayesmig.data.cells import text_of, tidy
from bayesmig.data.labels import find_state
from bayesmig.data.limits import LARGEST_COUNT
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.inference.results.curves import checked_horizons, default_of, pd_name, pds_of
from bayesmig.inference.results.result import SAMPLE, Result, stacked
from bayesmig.markov.generators import draw_rows, time_to_absorption
from bayesmig.models.migration.model import Fitted, Focus, MigrationModel

_Arguments = ParamSpec("_Arguments")
_Quantity = Callable[Concatenate["Posterior", _Arguments], xr.DataArray]


def _by_segment(quantity: _Quantity[_Arguments]) -> _Quantity[_Arguments]:
    @functools.wraps(quantity)
    def each(
        fit: "Posterior", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> xr.DataArray:
        if not fit._unselected:
            return quantity(fit, *args, **kwargs)
        names = [*fit.data.segments, "all"]
        parts = [quantity(fit.select(name), *args, **kwargs) for name in names]
        return xr.concat(parts, "segment").assign_coords(segment=names).transpose(*SAMPLE, ...)

    return each


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result[MigrationModel, Migrations]):
    """Each quantity comes as draws, labelled chain and draw first. `summary` makes the table.

    A fit of segments gives each quantity for each segment and for "all", until you `select` one.
    """

    _focus: Focus | None = None

    def select(self, segment: Any = None, covariates: Any = None) -> "Posterior":
        """The fit as it concerns one segment, or obligors with these covariates (a dictionary)."""
        strata, (name, values) = self.data.strata, self._focus or Focus("")
        if segment is not None:
            name = one_of("segment", text_of(tidy(segment)), (*self.data.segments, "all"))
        if covariates is not None:
            known = strata.covariates if strata else ()
            if not known or not hasattr(covariates, "items"):
                raise InputError(
                    "covariates must be a dictionary of values, for a fit whose data were read "
                    "with covariates."
                )
            values = {
                one_of("A covariate", key, known): finite_number(str(key), value)
                for key, value in covariates.items()
            }
        return replace(self, _focus=Focus(name, values))

    @property
    def _unselected(self) -> bool:
        return bool(self.data.segments) and not (self._focus and self._focus.segment)

    @property
    def _fitted(self) -> Fitted:
        name, values = self._focus or Focus()
        return Fitted(self.draws, self.data, focus=Focus(name or "all", values))

    @property
    def _pairs(self) -> dict[str, list[str]]:
        return {"from_rating": list(self.data.states), "to_rating": list(self.data.states)}

    def _default(self, what: str) -> int:
        return default_of(self.data.scale, self.data.source, what)

    def _check_size(self, matrices: int, what: str) -> None:
        check_size(self._fitted.size * len(self.data.states) ** 2, matrices, what)

    @_by_segment
    def generator(self, period: Any = None) -> xr.DataArray:
        """Yearly rates (from_rating, to_rating): one period's, or the base generator.

        That is the one at the sample's average clock, with a dimension regime if there are any.
        """
        fitted, periods = self._fitted, self.data.periods
        rates, labels = self.model.base_rates(fitted)
        if period is not None:
            index = periods.index(one_of("period", text_of(tidy(period)), periods))
            rates, labels = self.model.period_rates(fitted, index, self._rng(None)), {}
        return self._labelled("generator", fitted.generators(rates), **labels, **self._pairs)

    def _matrices(self, horizons: Floats, start: Any, scenario: Any) -> Floats:
        start = one_of("start", str(start), self.model.starts())
        self._check_size(len(horizons), "horizons")
        path = self.model.read_scenario(scenario)
        return self.model.expected_matrices(self._fitted, horizons, start, path)

    @_by_segment
    def transition_matrix(
        self, horizon: Any = 1, *, start: Any = "long-run", scenario: Any = None
    ) -> xr.DataArray:
        """Probabilities (from_rating, to_rating) over `horizon` years. A list adds a dimension."""
        horizons = checked_horizons(horizon)
        matrices = self._matrices(horizons, start, scenario)
        labelled = self._labelled("transition_matrix", matrices, horizon=horizons, **self._pairs)
        return labelled if np.ndim(horizon) else labelled.isel(horizon=0)

    @_by_segment
    def pd_curve(
        self,
        horizons: Any = (1, 5, 10),
        *,
        measure: str = "cumulative",
        start: Any = "long-run",
        scenario: Any = None,
    ) -> xr.DataArray:
        """Probabilities of default (rating, horizon), for the live grades.

        "cumulative": by the horizon. "marginal": since the horizon before it in the list.
        "forward": the same, given survival until then.
        """
        self._default("PD")
        years, scale = checked_horizons(horizons, measure), self.data.scale
        curve = pds_of(self._matrices(years, start, scenario), scale, measure)
        return self._labelled(pd_name(measure), curve, rating=scale.grades, horizon=years)

    def _by_grade(self, name: str, years: Floats) -> xr.DataArray:
        scale, (_, labels) = self.data.scale, self.model.base_rates(self._fitted)
        return self._labelled(name, years[..., scale.live], **labels, rating=scale.grades)

    @_by_segment
    def sojourn_time(self) -> xr.DataArray:
        """Expected years in a grade before any move, under `generator()`."""
        generators = self._fitted.generators(self.model.base_rates(self._fitted)[0])
        exits = -np.diagonal(generators, axis1=-2, axis2=-1)
        years = np.divide(1.0, exits, out=np.full(exits.shape, np.inf), where=exits > 0)
        return self._by_grade("sojourn_time", years)

    @_by_segment
    def time_to_default(self) -> xr.DataArray:
        """Expected years to default under `generator()`; infinite if it may never come."""
        scale, default = self.data.scale, self._default("time to default")
        doomed = scale.live & ~(scale.reachable & ~scale.reachable[:, default]).any(axis=1)
        generators = self._fitted.generators(self.model.base_rates(self._fitted)[0])
        years = np.full(generators.shape[:-1], np.inf)
        years[..., doomed] = time_to_absorption(generators, doomed)
        return self._by_grade("time_to_default", years)

    def effects(self) -> xr.DataArray:
        """Hazard ratios by direction: of segments, covariates, momentum or a new rating."""
        names = [name for name in ("segment_ratio", "hazard_ratio") if name in self.draws]
        if not names:
            raise InputError(
                f"{type(self.model).__name__} has no hazard ratios. Fit with --group, "
                "--covariates, --model momentum or --model semi-markov."
            )
        return stacked(self.draws[names])

    def _portfolio(self, obligors: Any) -> Ints:
        scale = self.data.scale
        if obligors is None:
            return (self.model.closing(self._fitted) * scale.live).astype(np.int64)
        obligors = obligors.to_series() if isinstance(obligors, xr.DataArray) else obligors
        named = dict(obligors.items()) if hasattr(obligors, "items") else None
        given = positive_numbers(
            "obligors", obligors if named is None else [*named.values()], zero=True
        )
        numbers = np.zeros(len(scale.states))
        places = [find_state(str(name), scale.states, fold=False) for name in named or ()]
        if named is not None and None not in places:
            np.add.at(numbers, np.array(places, np.int64), given)
        elif named is None and given.shape in ((), (len(scale.grades),)):
            numbers[scale.live] = given
        elif named is None and given.shape == numbers.shape:
            numbers = given
        else:
            raise InputError(
                f"obligors must be one number, or one for each of {listed(scale.grades, 30)}."
            )
        if (numbers % 1).any() or numbers.max() > LARGEST_COUNT:
            raise InputError(f"obligors must be whole numbers up to {LARGEST_COUNT:.0e}.")
        return numbers.astype(np.int64)

    @_by_segment
    def forecast(
        self, periods: int = 1, obligors: Any = None, scenario: Any = None, seed: int | None = None
    ) -> xr.DataArray:
        """Counts (period, from_rating, to_rating) that the next periods may bring.

        It follows a closed portfolio: `obligors` by grade, by default those at the end of the
        data. Those that have defaulted stay in the row of default. Without a `seed`, the fit's
        own is used.
        """
        periods, portfolio = whole_number("periods", periods, 1), self._portfolio(obligors)
        self._check_size(periods, "periods")
        rng, path, counts = self._rng(seed), self.model.read_scenario(scenario), []
        fitted = self._fitted._replace(obligors=portfolio)
        for matrices in self.model.future_matrices(fitted, periods, path, rng):
            counts.append(draw_rows(matrices, portfolio, rng))
            portfolio = counts[-1].sum(axis=-2)
        labels = {"period": np.arange(1, periods + 1), **self._pairs}
        return self._labelled("forecast", np.stack(counts, axis=1), **labels)

    def predictive(self, seed: int | None = None) -> xr.DataArray:
        """The data's counts (period, from_rating, to_rating), drawn anew for the same obligors.

        Each period keeps its own clock or regime. For the result of `sample_prior`, these are
        draws from the prior predictive distribution.
        """
        self._check_size(len(self.data.periods), "periods")
        counts = self.model.replicated_counts(self._fitted, self._rng(seed))
        return self._labelled("counts", counts, period=list(self.data.periods), **self._pairs)

    def log_likelihood(self) -> xr.DataArray:
        """The log-likelihood of what each live grade's obligors did in each period.

        It is conditional on the period's clocks. Regimes are summed out, given all else.
        """
        self.data.require_counts()
        values, scale = self.model.log_likelihoods(self._fitted), self.data.scale
        values = values + self.data.log_orderings()
        labels = {"period": list(self.data.periods), "from_rating": scale.grades}
        return self._labelled("counts", values[..., scale.live], **labels)

    def _derived_groups(self) -> dict[str, xr.DataArray]:
        groups = {"log_likelihood": self.log_likelihood()}
        numbers = self._fitted.size * self.data.statistics.counts.size
        if self.data.has_cohorts and numbers <= MOST_NUMBERS / 10:
            kind = "prior" if self.run.method == "prior" else "posterior"
            groups[f"{kind}_predictive"] = self.predictive()
        return groups


def migration_fit(fit: Any) -> Posterior:
    """The fit, as it concerns all segments together unless one was selected."""
    if not isinstance(fit, Posterior):
        raise InputError(
            f"This needs a fit of migration, as from `bayesmig fit`, not {type(fit).__name__}."
        )
    return fit.select("all") if fit._unselected else fit
