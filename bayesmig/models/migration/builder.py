"""What the models' graphs share: the rates, the latent clocks and the likelihood."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmig._arrays import Bools
from bayesmig.data.migrations import Migrations
from bayesmig.markov.cells import CellStatistics
from bayesmig.markov.phases import Trails
from bayesmig.models.migration.initial_values import effective_statistics, posterior_start
from bayesmig.models.migration.rate_prior import RatePrior
from bayesmig.models.migration.statistics import Activity, chain_statistics, period_statistics
from bayesmig.models.tensors import ops, transforms
from bayesmig.models.tensors import pymc as pm
from bayesmig.models.tensors.counts import TransitionCounts, transition_probabilities
from bayesmig.models.tensors.effects import fixed_data, open_data, period_effects

PAIR = ("from_rating", "to_rating")


def _log_gamma_logp(value: Any, shape: Any, rate: Any, *_: Any) -> Any:
    return shape * (pt.log(rate) + value) - ops.gammaln(shape) - rate * pt.exp(value)


def _draw_log_gamma(shape: Any, rate: Any, *_: Any, rng: Any, size: Any) -> Any:
    # In two factors, since a draw of a tiny shape underflows.
    return np.log(rng.gamma(shape + 1, 1 / rate, size)) - rng.exponential(1 / shape, size)


class Builder:
    """With `observed`, counts are an observed variable, which PyMC's predictive functions need.

    Otherwise the same likelihood, but for a constant, is one faster potential.
    """

    def __init__(self, data: Migrations, prior: RatePrior, *, observed: bool) -> None:
        self.migrations, self.prior = data, prior
        self.observed = observed and data.observed == "counts"
        self.start = posterior_start(chain_statistics(data), prior)
        coords = {"move": data.scale.moves, "period": data.periods}
        self.model = pm.Model(coords=coords | dict.fromkeys(PAIR, data.states), check_bounds=False)

    @cached_property
    def activity(self) -> Activity:
        return Activity.of(self.migrations, self.start.rates)

    @cached_property
    def lengths(self) -> Any:
        return open_data("period_length", self.migrations.statistics.periods.length)

    def rates(self) -> Any:
        prior = self.prior
        if prior.coefficients:
            self.model.add_coord("term", prior.coefficients)
            mean, sd = prior.hyper_mean, prior.hyper_sd
            terms = pm.Normal("coefficient", mean[:-1], sd[:-1], shape=len(mean) - 1, dims="term")
            shape = pm.LogNormal("concentration", mean[-1], sd[-1])
            rate = shape * pt.exp(-(prior.design * terms).sum(axis=1))
        else:
            shape, rate = (
                fixed_data("prior_shape", prior.shape),
                fixed_data("prior_rate", prior.rate),
            )
        jumps, exposure = effective_statistics(chain_statistics(self.migrations), prior, self.start)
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

    def log_clocks(
        self,
        activity: Activity,
        moments: tuple[Any, Any, Any],
        parameters: Sequence[Any],
        logp: Callable[..., Any],
        random: Callable[..., Any],
    ) -> Any:
        """The latent log clocks (period, kind). `period_effects` explains the arguments."""
        seen = np.log((activity.jumps + 0.5) / (activity.expected + 0.5))
        information = 0.8 * (activity.jumps + np.minimum(activity.expected, 0.5))
        evidence = seen - seen.mean(axis=0), information
        return period_effects("latent_log_clock", evidence, moments, parameters, logp, random)

    def held(self, evidence: CellStatistics | Trails) -> list[Any]:
        items = evidence._asdict().items()
        return [pm.Data(f"evidence_{name}", values) for name, values in items]

    def generators(self, rates: Any, allowed: Bools | None = None) -> Any:
        """(..., K, K) from rates (..., move)."""
        allowed = self.prior.allowed if allowed is None else allowed
        origin, destination = np.nonzero(allowed)
        off = pt.zeros((*tuple(rates.shape)[:-1], *allowed.shape))
        off = off[..., origin, destination].set(rates)
        return off - off.sum(axis=-1, keepdims=True) * np.eye(len(allowed))

    @cached_property
    def counts(self) -> Any:
        return self.migrations.counts.to_numpy()

    def matrices(self, rates: Any) -> Any:
        """Each period's transition matrix (period, ..., K, K), for rates (..., move)."""
        lengths = self.lengths[(slice(None), *[None] * (rates.ndim - 1))]
        return transition_probabilities(self.generators(rates), lengths)

    def observe(self, rates: Any, clocks: Any = None) -> None:
        """The likelihood, for rates (move) or (period, move), each period's times its clock."""
        if self.observed:
            interval = self.lengths if clocks is None else self.lengths * clocks
            options = {"observed": self.counts, "dims": ("period", *PAIR)}
            TransitionCounts("counts", self.generators(rates), interval=interval, **options)
            return
        if rates.ndim > 1 or clocks is not None:
            evidence = period_statistics(self.migrations)
        else:
            evidence = CellStatistics.of([chain_statistics(self.migrations)], self.prior.allowed)
        weights = open_data("weights", np.ones(len(evidence.exposure)))
        clocks = np.empty(0) if clocks is None else clocks
        scores = ops.SummedLogLikelihoods()(
            pt.atleast_2d(rates), clocks, weights, *self.held(evidence)
        )[0]
        pm.Potential("likelihood", scores.sum())
