"""The one prediction behind PD curves, forecasts, backtests, checks and losses.

It groups the strata, expands the states, runs through time, collapses the states, and mixes the
groups last. `outcomes` (column, rating) say what is wanted at a horizon: the identity gives
transition matrices, and default's row of it PDs.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._threads import usable_cores
from bayesmig.data.follow_up import FollowUp
from bayesmig.data.statistics import Cohorts
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.chains import Chain, MarkovChain, Transition
from bayesmig.models.migration.directions import origins_of
from bayesmig.models.migration.fitted import Fitted
from bayesmig.models.migration.groups import ALL, Group, Grouping
from bayesmig.models.migration.propagation import cohort_expectations, expectations, periods_needed
from bayesmig.models.migration.term_kinds import CURRENT, Futures, Start, Terms

# Draws run through time in batches of about this many numbers at each node.
_BATCH = 40_000
# For each draw, so many (column, state) are carried back through one period at a time.
_MOST_VALUES = 1000
_NOW = Start(CURRENT, CURRENT)


class Prediction:
    """For some `segments`, of which "all" is one. Results have an axis for them after the draws."""

    def __init__(self, terms: Terms, fitted: Fitted, segments: Sequence[str] = (ALL,)) -> None:
        self.terms = terms
        self.fitted = fitted
        self.grouping = Grouping(terms, fitted, segments)
        self._size = len(fitted.data.states)
        self._start_shares: dict[tuple[Start, int], Floats] = {}

    @cached_property
    def _closing(self) -> Floats:
        return self.grouping.obligors(self.fitted.data.statistics.closing_cohort)

    @property
    def closing(self) -> Floats:
        """The obligors when the data end: (segment, rating)."""
        return self.grouping.membership @ self._closing

    @property
    def _default(self) -> Floats:
        return np.eye(self._size)[[self.fitted.data.scale.default_index]]

    def _shares(self, chain: Chain, start: Start, index: int) -> Floats:
        """A group's starting mix of states. One that no draw changes is found once."""
        if (start, index) in self._start_shares:
            return self._start_shares[start, index]
        shares = self.terms.history.start_shares(chain, start, self.grouping.groups[index].strata)
        if len(shares) == 1 < chain.fitted.size:
            self._start_shares[start, index] = shares
        return shares

    def _group_shares(self, start: Start) -> Floats:
        current = start.obligors == CURRENT
        return self.grouping.shares(self._closing if current else self.grouping.years())

    def _mixed(self, shares: Floats, of_group: Callable[[int, Group], Floats]) -> Floats:
        """(draw, segment, ..., rating, column), from each group's (draw, ..., rating, column)."""
        out = None
        for index, group in enumerate(self.grouping.groups):
            values = of_group(index, group)
            if out is None:
                out = np.zeros((len(values), len(shares), *values.shape[1:]))
            for segment in np.flatnonzero(self.grouping.membership[:, index]):
                out[:, segment] += shares[segment, index, :, None] * values
        assert out is not None
        return out

    def _batch_size(self, columns: int) -> float:
        states = len(self.terms.history.chain(self.fitted.take(slice(1))).ratings)
        return _BATCH / (states * max(columns, 10 * self._size**2 / states))

    def rates(self, period: int | None, rng: np.random.Generator) -> tuple[Floats, dict[str, Any]]:
        """Mean rates (draw, segment, ..., move) over the obligor-years of a period, or the base.

        The labels are those of the axes between.
        """
        fitted, time = self.fitted, self.terms.time
        factors, labels = time.base_factors(fitted)
        if period is not None:
            factors, labels = time.period_factors(fitted, period, rng), {}
        shares = self.grouping.shares(self.grouping.years(period))

        def of_group(_: int, group: Group) -> Floats:
            rates = group.rates(self.terms, fitted)
            rates = rates * self.terms.history.mean_factors(fitted, group.strata, period)
            own = factors if period is None else group.of_segment(factors)
            return (np.expand_dims(rates, tuple(range(1, own.ndim - 1))) * own)[..., None]

        return self._mixed(shares[..., origins_of(fitted.data.scale)], of_group)[..., 0], labels

    def expected(
        self, horizons: Floats, outcomes: Floats, start: Start, scenario: Floats | None
    ) -> Floats:
        """Averaged over the future: (draw, segment, horizon, rating, column)."""
        time, shares = self.terms.time, self._group_shares(start)

        def of_batch(fitted: Fitted) -> Floats:
            chain = self.terms.history.chain(fitted, start.history)

            def of_group(index: int, group: Group) -> Floats:
                rates = group.rates(self.terms, fitted)
                generators = None
                if isinstance(chain, MarkovChain):
                    generators = chain.generators(rates[:, None])[:, 0]
                    generators = time.averaged_generators(fitted, generators)
                if generators is None:
                    coarse = not self.terms.markov
                    futures = time.futures(
                        fitted, group.segment, start.economy, scenario, coarse=coarse
                    )
                    values = expectations(chain, rates, futures, horizons, outcomes)
                else:
                    matrices = transition_matrices(generators, horizons)
                    values = outcomes[:, chain.ratings] @ matrices.swapaxes(-1, -2)
                return chain.collapse(values, self._shares(chain, start, index))

            return self._mixed(shares, of_group)

        batches = self.fitted.batches(self._batch_size(len(outcomes)))
        with ThreadPoolExecutor(usable_cores()) as pool:
            # A quadrature's polynomials can undershoot a probability that is all but zero.
            return np.concatenate(list(pool.map(of_batch, batches))).clip(0, 1)

    def path_pds(
        self,
        draws: Ints,
        horizons: Floats,
        start: Start,
        scenario: Floats | None,
        rng: np.random.Generator,
    ) -> Floats:
        """Cumulative PDs (draw, segment, horizon, rating) in one economy for each of the draws."""
        fitted = self.fitted.take(draws)
        periods = periods_needed(horizons, fitted.step)
        economy = list(
            itertools.islice(self.terms.time.future_factors(fitted, scenario, rng), periods)
        )
        chain = self.terms.history.chain(fitted, start.history)

        def of_group(index: int, group: Group) -> Floats:
            futures = Futures.certain([group.of_segment(factors) for factors in economy])
            rates = group.rates(self.terms, fitted)
            values = expectations(chain, rates, futures, horizons, self._default)
            return chain.collapse(values, self._shares(chain, start, index))

        return self._mixed(self._group_shares(start), of_group)[..., 0].clip(0, 1)

    def _transition(self, chain: Chain, group: Group, factors: Floats, years: float) -> Transition:
        rates = group.rates(self.terms, chain.fitted) * group.of_segment(factors)
        return chain.transition(rates[:, None], years)

    def cohort_pds(self, cohort: Cohorts, periods_ahead: int, rng: np.random.Generator) -> Floats:
        """A cohort's PDs (draw, segment, rating) over one future period, in one economy a draw."""
        fitted = self.fitted
        economy = self.terms.time.future_factors(fitted, None, rng)
        factors = next(itertools.islice(economy, periods_ahead - 1, None))
        chain = self.terms.history.chain(fitted)

        def of_group(index: int, group: Group) -> Floats:
            members = chain.place(cohort.where(group.strata[cohort.stratum]))
            shares = chain.shares(members, self._shares(chain, _NOW, index))
            transition = self._transition(chain, group, factors, fitted.step)
            return _one_period(chain, transition, self._default, shares)

        shares = self.grouping.shares(self.grouping.obligors(cohort))
        return self._mixed(shares, of_group)[..., 0].clip(0, 1)

    def cohort_curves(
        self, follow_up: FollowUp, times: Floats, states: Bools, rng: np.random.Generator
    ) -> Floats:
        """The probability of being in one of the `states`: (draw, cohort, rating, time).

        It is that of the data's cohorts in the data's periods, and of the first segment.
        """
        fitted, members = self.fitted, follow_up.members
        bounds = fitted.data.statistics.periods.start[1:]
        economy = [self.terms.time.period_factors(fitted, p, rng) for p in range(len(bounds) + 1)]
        firsts = np.rint((follow_up.start - follow_up.start[0]) / fitted.step).astype(int).tolist()
        cohorts = [members.where(members.period == n) for n in range(len(firsts))]
        shares = [self.grouping.shares(self.grouping.obligors(own))[0] for own in cohorts]
        chain = self.terms.history.chain(fitted)

        def factors(group: Group, step: int) -> Floats:
            middle = follow_up.start[0] + (step + 0.5) * fitted.step
            return group.of_segment(economy[np.searchsorted(bounds, middle + 1e-6)])

        out = np.zeros((fitted.size, len(firsts), self._size, len(times)))
        for index, group in enumerate(self.grouping.groups):
            path = group.rates(self.terms, fitted), partial(factors, group)
            usual = self._shares(chain, Start(), index)
            for n, values in cohort_expectations(chain, *path, firsts, times, states.astype(float)):
                placed = chain.place(cohorts[n].where(group.strata[cohorts[n].stratum]))
                by_rating = chain.collapse(values, chain.shares(placed, usual))
                out[:, n] += shares[n][index, :, None] * by_rating
        return out

    def future_matrices(
        self, portfolio: Floats, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """The first segment's matrix (draw, K, K) in each coming period, in one economy a draw.

        It is that of a closed `portfolio`, whose mix of groups and states moves on.
        """
        fitted, groups = self.fitted, self.grouping.groups
        chain = self.terms.history.chain(fitted)
        first = [self._shares(chain, _NOW, index) for index in range(len(groups))]
        by_group = self._group_shares(_NOW)[0] * portfolio
        obligors = [own[chain.ratings] * mix for own, mix in zip(by_group, first, strict=True)]
        obligors = [np.broadcast_to(own, (fitted.size, own.shape[1])) for own in obligors]
        for factors in self.terms.time.future_factors(fitted, scenario, rng):
            by_rating = np.stack([chain.by_rating(own) for own in obligors], axis=1)
            shares = self.grouping.shares(by_rating)[:, 0]
            matrices: Any = 0.0
            for index, group in enumerate(groups):
                transition = self._transition(chain, group, factors, fitted.step)
                mix = chain.shares(obligors[index], first[index])
                own = _one_period(chain, transition, np.eye(self._size), mix)
                matrices = matrices + shares[:, index, :, None] * own
                obligors[index] = transition.forward(obligors[index])
            yield matrices

    def period_matrices(self, rng: np.random.Generator) -> Iterator[Floats]:
        """The first segment's matrix (draw, K, K) in each of the data's periods."""
        fitted, history = self.fitted, self.terms.history
        chain = history.chain(fitted)
        mixes = [history.period_shares(chain, group.strata) for group in self.grouping.groups]
        for period, length in enumerate(fitted.data.statistics.periods.length):
            factors = self.terms.time.period_factors(fitted, period, rng)
            shares = self.grouping.shares(self.grouping.years(period))[0]
            matrices: Any = 0.0
            for group, mix, share in zip(self.grouping.groups, mixes, shares, strict=True):
                transition = self._transition(chain, group, factors, length)
                own = _one_period(chain, transition, np.eye(self._size), next(mix))
                matrices = matrices + share[:, None] * own
            yield matrices


def _one_period(chain: Chain, transition: Transition, outcomes: Floats, shares: Floats) -> Floats:
    """(draw, rating, column). With many states, memory allows only a few columns at a time."""
    parts = []
    count = max(_MOST_VALUES // len(chain.ratings), 1)
    for first in range(0, len(outcomes), count):
        final = outcomes[first : first + count, chain.ratings]
        values = transition.back(np.broadcast_to(final, (chain.fitted.size, 1, *final.shape)))
        parts.append(chain.collapse(values[:, 0], shares))
    return np.concatenate(parts, axis=-1)
