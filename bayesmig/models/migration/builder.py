"""What the terms build their PyMC graph on: the base rates, their normaliser and the likelihood."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmig._arrays import Bools, Floats
from bayesmig._endings import JUMPED
from bayesmig.data.grouping import dense
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.exposure import Exposure
from bayesmig.models.migration.directions import direction_names, directions_of, origins_of
from bayesmig.models.migration.initial_values import effective_statistics, posterior_start
from bayesmig.models.migration.rate_prior import RatePrior
from bayesmig.models.migration.statistics import (
    HISTORY_STATES,
    Activity,
    Cells,
    chain_statistics,
    changes_by,
    history_states,
    period_statistics,
    stratum_count,
    stratum_segments,
)
from bayesmig.models.tensors import ops, transforms
from bayesmig.models.tensors import pymc as pm
from bayesmig.models.tensors.counts import TransitionCounts, transition_probabilities
from bayesmig.models.tensors.effects import fixed_data, open_data

PAIR = ("from_rating", "to_rating")
# In one period after the last, which no likelihood sees, every stratum spends this many years in
# every rating. So no mean over a rating's obligor-years is of nothing.
_LEAST_YEARS = 1e-9


def _log_gamma_logp(value: Any, shape: Any, rate: Any, *_: Any) -> Any:
    return shape * (pt.log(rate) + value) - ops.gammaln(shape) - rate * pt.exp(value)


def _draw_log_gamma(shape: Any, rate: Any, *_: Any, rng: Any, size: Any) -> Any:
    # In two factors, since a draw of a tiny shape underflows.
    return np.log(rng.gamma(shape + 1, 1 / rate, size)) - rng.exponential(1 / shape, size)


def _exposure(data: Migrations, cells: Cells) -> Exposure:
    records, size = data.statistics.records, len(data.states)
    shape = len(data.periods) + 1, stratum_count(data), size, HISTORY_STATES
    own = cells.of_record
    places = cells.period[own], cells.stratum[own], records.origin, cells.state[own]
    everywhere = (len(data.periods) * shape[1] * size + np.arange(shape[1] * size)) * HISTORY_STATES
    keys = np.append(np.ravel_multi_index(places, shape), everywhere)
    years = np.append(records.gap * records.number, np.full(len(everywhere), _LEAST_YEARS))
    keys, entry = np.unique(keys, return_inverse=True)
    runs, firsts = np.unique(keys // HISTORY_STATES, return_index=True)
    period, stratum, rating = np.unravel_index(runs, shape[:3])
    return Exposure(
        np.array([period, stratum, stratum_segments(data)[stratum], rating], np.int64),
        np.append(firsts, len(keys)),
        keys % HISTORY_STATES,
        np.bincount(entry, years).astype(float),
        np.searchsorted(origins_of(data.scale), np.arange(size + 1)),
        directions_of(data.scale).astype(np.int64),
    )


class Builder:
    """With `observed`, counts are an observed variable, which PyMC's predictive functions need.

    Otherwise the same likelihood, but for a constant, is one faster potential.
    """

    # The terms' log effects, in the shapes that each kind of term gives them.
    static: Any = None
    time: Any = None
    history: Any = None

    def __init__(self, data: Migrations, prior: RatePrior, *, observed: bool) -> None:
        self.data = data
        self.prior = prior
        self._wants_counts = observed and data.observed == "counts"
        self.start = posterior_start(chain_statistics(data), prior)
        coords = {"move": data.scale.moves, "period": data.periods}
        self.model = pm.Model(coords=coords | dict.fromkeys(PAIR, data.states), check_bounds=False)

    @property
    def normalised(self) -> bool:
        """Whether obligors of one rating and period can differ in their rates."""
        return self.static is not None or self.history is not None

    @property
    def observes_counts(self) -> bool:
        return self._wants_counts and not self.normalised

    @cached_property
    def activity(self) -> Activity:
        return Activity.of(self.data, self.start.rates)

    @cached_property
    def lengths(self) -> Any:
        return open_data("period_length", self.data.statistics.periods.length)

    def dimension(self, name: str, labels: Sequence[Any], scope: str) -> str:
        """Declare a dimension. One that another term uses otherwise gets the `scope` in front."""
        if tuple(self.model.coords.get(name, labels)) != tuple(labels):
            name = f"{scope}_{name}"
        if name not in self.model.coords:
            self.model.add_coord(name, list(labels))
        return name

    def add(self, build: Callable[["Builder"], Any]) -> Any:
        """What a term's method gives. Two variables of one name are refused."""
        try:
            return build(self)
        except ValueError as error:
            if "already exists" not in str(error):
                raise
            raise InputError(
                f"Two parts of the model share a name ({str(error).rstrip('.')}). Give each of a "
                "term's variables a name of its own."
            ) from None

    def rates(self) -> Any:
        """The variable `rate`, on which the model's prior lies."""
        prior = self.prior
        if prior.coefficients:
            self.model.add_coord("term", prior.coefficients)
            mean, sd = prior.hyper_mean, prior.hyper_sd
            terms = pm.Normal("coefficient", mean[:-1], sd[:-1], shape=len(mean) - 1, dims="term")
            shape = pm.LogNormal("concentration", mean[-1], sd[-1])
            rate = shape * pt.exp(-(prior.design * terms).sum(axis=1))
        else:
            shape = fixed_data("prior_shape", prior.shape)
            rate = fixed_data("prior_rate", prior.rate)
        jumps, exposure = effective_statistics(chain_statistics(self.data), prior, self.start)
        transform = transforms.GammaQuantile()
        log_rate = pm.CustomDist(
            "latent_log_rate",
            shape,
            rate,
            fixed_data("rate_jumps", jumps),
            fixed_data("rate_exposure", exposure),
            logp=_log_gamma_logp,
            random=_draw_log_gamma,
            support_point=lambda _, size, *values: transform.backward(pt.zeros(size), *values),
            shape=len(jumps),
            dims="move",
            default_transform=transform,
        )
        return pm.Deterministic("rate", pt.exp(log_rate), dims="move")

    def as_data(self, prefix: str, arrays: Any) -> list[Any]:
        """A kernel's named tuple of arrays."""
        return [pm.Data(f"{prefix}_{name}", values) for name, values in arrays._asdict().items()]

    def generators(self, rates: Any, allowed: Bools | None = None) -> Any:
        """(..., K, K) from rates (..., move)."""
        allowed = self.prior.allowed if allowed is None else allowed
        origin, destination = np.nonzero(allowed)
        off = pt.zeros((*tuple(rates.shape)[:-1], *allowed.shape))
        off = off[..., origin, destination].set(rates)
        return off - off.sum(axis=-1, keepdims=True) * np.eye(len(allowed))

    @cached_property
    def counts(self) -> Any:
        return self.data.counts.to_numpy()

    def matrices(self, rates: Any) -> Any:
        """Each period's transition matrix (period, ..., K, K), for rates (..., move)."""
        lengths = self.lengths[(slice(None), *[None] * (rates.ndim - 1))]
        return transition_probabilities(self.generators(rates), lengths)

    def _cells(self, *, periods: bool) -> Cells:
        by_stratum, by_state = self.static is not None, self.history is not None
        return Cells.of(self.data, periods=periods, strata=by_stratum, states=by_state)

    @cached_property
    def _exposure(self) -> Exposure:
        return _exposure(self.data, self._cells(periods=True))

    @cached_property
    def _weighted_exposure(self) -> Any:
        """The obligor-years (period + 1, move), each times all of its factors."""
        data, directions = self.data, len(direction_names(self.data.scale))
        static = open_data("no_static", np.zeros((stratum_count(data), len(data.scale.moves))))
        time = pt.zeros((self.lengths.shape[0] + 1, max(len(data.segments), 1), directions))
        history = pt.zeros((1, len(data.states), directions))
        return ops.WeightedExposure()(
            pt.exp(static if self.static is None else self.static),
            pt.exp(time if self.time is None else time[:-1].inc(self.time)),
            pt.exp(history if self.history is None else self.history),
            *self.as_data("exposure", self._exposure),
        )

    def base_rates(self, rates: Any) -> Any:
        """The rates that the terms' factors multiply.

        Where obligors differ, `rate` is the mean over the sample's obligor-years, which the data
        pin down whatever the effects are. The effects then count only up to a common factor.
        """
        if not self.normalised:
            return rates
        exposure = self._exposure
        rating = np.repeat(exposure.runs[3], np.diff(exposure.bounds))
        years = np.bincount(rating, exposure.years)[origins_of(self.data.scale)]
        return rates * fixed_data("rating_years", years) / self._weighted_exposure.sum(axis=0)

    def _cell_factors(self, cells: Cells) -> Any:
        """(cell, move)."""
        scale, logs = self.data.scale, pt.zeros((1, 1))
        if self.static is not None:
            logs = logs + self.static[open_data("cell_stratum", cells.stratum)]
        if self.history is not None:
            by_move = self.history[:, origins_of(scale), directions_of(scale)]
            logs = logs + by_move[open_data("cell_state", cells.state)]
        if self.time is not None:
            segments, directions = self.time.type.shape[1:]
            place = cells.period * segments + np.minimum(cells.segment, segments - 1)
            by_cell = self.time.reshape((-1, directions))[open_data("cell_time", place)]
            logs = logs + by_cell[:, np.minimum(directions_of(scale), directions - 1)]
        return pt.exp(logs)

    @cached_property
    def _jumps(self) -> Floats:
        """Of rating actions: (period, move)."""
        return period_statistics(self.data).jumps[:, self.data.scale.allowed]

    def _jump_effects(self) -> Any:
        """Of rating actions: the sum of the log effects over all jumps."""
        data, records, total = self.data, self.data.statistics.records, pt.zeros(())
        if self.static is not None:
            places = records.stratum, records.origin, records.destination
            shape = stratum_count(data), *data.scale.allowed.shape
            jumps = dense(places, shape, records.number * (records.ending == JUMPED))
            total += (open_data("static_jumps", jumps[:, data.scale.allowed]) * self.static).sum()
        if self.history is not None:
            jumps = changes_by(data, history_states(records), HISTORY_STATES)
            total += (fixed_data("history_jumps", jumps) * self.history).sum()
        if self.time is not None:
            segments = max(len(data.segments), 1)
            place = records.period * segments + stratum_segments(data)[records.stratum]
            jumps = changes_by(data, place, len(data.periods) * segments).sum(axis=1)
            jumps = jumps.reshape(len(data.periods), segments, -1)
            total += (open_data("time_jumps", jumps) * self.time).sum()
        return total

    def period_log_likelihoods(self, alternatives: Sequence[Any]) -> tuple[list[Any], Any]:
        """Each period's log-likelihood under each of some base rates, and a part they share."""
        if self.normalised and self.data.observed == "actions":
            jumps = open_data("period_jumps", self._jumps)
            each = (jumps * pt.log(r) - self._weighted_exposure[:-1] * r for r in alternatives)
            return [values.sum(axis=1) for values in each], self._jump_effects()
        cells = self._cells(periods=True)
        own = cells.statistics(self.data) if self.normalised else period_statistics(self.data)
        statistics = self.as_data("statistics", own)
        weights = open_data("weights", np.zeros(len(own.exposure)))
        factors = self._cell_factors(cells) if self.normalised else pt.ones((1, 1))
        of_cells = ops.CellLogLikelihoods()
        each = (of_cells(r * factors, np.empty(0), weights, *statistics)[0] for r in alternatives)
        if not self.normalised:
            return list(each), 0.0
        period = open_data("cell_period", cells.period)
        return [pt.zeros_like(self.lengths)[period].inc(values) for values in each], 0.0

    def observe(self, rates: Any) -> None:
        """The likelihood, given the base rates."""
        if self.normalised and self.data.observed == "actions":
            (by_period,), shared = self.period_log_likelihoods([rates])
            pm.Potential("likelihood", by_period.sum() + shared)
            return
        clocks: Any = np.empty(0)
        one_clock = self.time is not None and self.time.type.shape[1:] == (1, 1)
        if self.normalised or self.time is None:
            cells = self._cells(periods=self.time is not None)
            statistics = cells.statistics(self.data)
            rates = rates * self._cell_factors(cells) if self.normalised else rates
        else:
            statistics = period_statistics(self.data)
            # Periods that differ by one clock share the powers of one generator.
            if one_clock:
                clocks = pt.exp(self.time[:, 0, 0])
            else:
                rates = rates * pt.exp(self.time[:, 0])[:, directions_of(self.data.scale)]
        if self.observes_counts:
            interval = self.lengths * clocks if one_clock else self.lengths
            options = {"observed": self.counts, "dims": ("period", *PAIR)}
            TransitionCounts("counts", self.generators(rates), interval=interval, **options)
            return
        weights = open_data("weights", np.ones(len(statistics.exposure)))
        inputs = pt.atleast_2d(rates), clocks, weights, *self.as_data("statistics", statistics)
        pm.Potential("likelihood", ops.SummedLogLikelihoods()(*inputs)[0].sum())
