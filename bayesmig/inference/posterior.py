"""`Posterior`: a fitted model of migration, and the quantities that follow from its draws."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import (
    MOST_NUMBERS,
    check_size,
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
from bayesmig.inference.result import Result
from bayesmig.markov.generators import draw_rows, time_to_absorption
from bayesmig.models.model import Fitted, MigrationModel

MEASURES = ("cumulative", "marginal", "forward")
_LONGEST_HORIZON = 1e4


def checked_horizons(horizons: Any) -> Floats:
    years = positive_numbers("A horizon", horizons, zero=True)
    if years.ndim > 1 or len(np.unique(years)) < years.size:
        raise InputError(f"Horizons must be a plain list of years, each once, not {horizons!r}.")
    if years.max() > _LONGEST_HORIZON:
        raise InputError(
            f"Horizons are in years, up to {_LONGEST_HORIZON:,.0f}, not {years.max():g}."
        )
    return np.atleast_1d(years)


class Posterior(Result[MigrationModel, Migrations]):
    """Each quantity comes as draws, labelled chain and draw first. `summary` makes the table."""

    @property
    def _fitted(self) -> Fitted:
        return Fitted(self.draws, self.data)

    @property
    def _pairs(self) -> dict[str, list[str]]:
        return {"from_rating": list(self.data.states), "to_rating": list(self.data.states)}

    def _default(self, what: str) -> int:
        if self.data.default is None:
            raise InputError(
                f"{self.data.source} has no default state, so there is no {what}. Read the data "
                "with --default, or ask for the transition matrix."
            )
        return self.data.scale.default_index

    def _check_size(self, matrices: int, what: str) -> None:
        check_size(self._fitted.size * len(self.data.states) ** 2, matrices, what)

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

    def transition_matrix(
        self, horizon: Any = 1, *, start: Any = "long-run", scenario: Any = None
    ) -> xr.DataArray:
        """Probabilities (from_rating, to_rating) over `horizon` years. A list adds a dimension."""
        horizons = checked_horizons(horizon)
        matrices = self._matrices(horizons, start, scenario)
        labelled = self._labelled("transition_matrix", matrices, horizon=horizons, **self._pairs)
        return labelled if np.ndim(horizon) else labelled.isel(horizon=0)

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
        default, live = self._default("PD"), self.data.scale.live
        years, measure = checked_horizons(horizons), one_of("measure", measure, MEASURES)
        if measure != "cumulative" and (np.diff(years) < 0).any():
            raise InputError(f"A {measure} PD needs horizons in rising order. Sort them.")
        rows = self._matrices(years, start, scenario)[:, :, live].transpose(0, 2, 1, 3)
        curve = rows[..., default]
        if measure != "cumulative":
            alive = rows[..., live].sum(axis=-1)
            before = np.concatenate([np.ones_like(alive[..., :1]), alive[..., :-1]], axis=-1)
            # Of the two equal differences, that of the smaller numbers is the accurate one.
            steps = np.where(curve < 0.5, np.diff(curve, prepend=0.0), before - alive)
            curve = np.maximum(steps, 0.0)
            if measure == "forward":
                curve = np.divide(curve, before, out=np.ones_like(curve), where=before > 0)
        name = "pd" if measure == "cumulative" else f"{measure}_pd"
        return self._labelled(name, curve, rating=self.data.scale.grades, horizon=years)

    def _by_grade(self, name: str, years: Floats) -> xr.DataArray:
        scale, (_, labels) = self.data.scale, self.model.base_rates(self._fitted)
        return self._labelled(name, years[..., scale.live], **labels, rating=scale.grades)

    def sojourn_time(self) -> xr.DataArray:
        """Expected years in a grade before any move, under `generator()`."""
        generators = self._fitted.generators(self.model.base_rates(self._fitted)[0])
        exits = -np.diagonal(generators, axis1=-2, axis2=-1)
        years = np.divide(1.0, exits, out=np.full(exits.shape, np.inf), where=exits > 0)
        return self._by_grade("sojourn_time", years)

    def time_to_default(self) -> xr.DataArray:
        """Expected years to default under `generator()`; infinite if it may never come."""
        scale, default = self.data.scale, self._default("time to default")
        doomed = scale.live & ~(scale.reachable & ~scale.reachable[:, default]).any(axis=1)
        generators = self._fitted.generators(self.model.base_rates(self._fitted)[0])
        years = np.full(generators.shape[:-1], np.inf)
        years[..., doomed] = time_to_absorption(generators, doomed)
        return self._by_grade("time_to_default", years)

    def _portfolio(self, obligors: Any) -> Ints:
        scale = self.data.scale
        if obligors is None:
            return (self.data.statistics.closing * scale.live).astype(np.int64)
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
        for matrices in self.model.future_matrices(self._fitted, periods, path, rng):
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
    if not isinstance(fit, Posterior):
        raise InputError(
            f"This needs a fit of migration, as from `bayesmig fit`, not {type(fit).__name__}."
        )
    return fit
