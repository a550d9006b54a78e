"""What the models' graphs share: the rates, the latent clocks and the likelihood."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmig.data.migrations import Migrations
from bayesmig.markov.periods import PeriodEvidence
from bayesmig.models.evidence import DIRECTIONS, Activity, evidence_of, period_evidence
from bayesmig.models.graphs import ops, transforms
from bayesmig.models.graphs.counts import TransitionCounts, transition_probabilities
from bayesmig.models.rate_prior import RatePrior
from bayesmig.models.start import posterior_start

PAIR = ("from_rating", "to_rating")
# Unseen paths make a rate's sd larger than the one that EM's jumps give.
_SD_MARGIN = 1.5


def _gamma_logp(value: Any, shape: Any, rate: Any, *_: Any) -> Any:
    return shape * pt.log(rate) - ops.gammaln(shape) + (shape - 1) * pt.log(value) - rate * value


class Builder:
    """Every number that depends on the data is `pm.Data`, so compiled code serves other data too.

    With `observed`, counts are an observed variable, which PyMC's predictive functions need.
    Otherwise the same likelihood, but for a constant, is one faster potential.
    """

    def __init__(self, data: Migrations, prior: RatePrior, *, observed: bool) -> None:
        self.migrations, self.prior = data, prior
        self.observed = observed and data.observed == "counts"
        self.start = posterior_start(evidence_of(data), prior)
        coords = {"move": data.scale.moves, "period": data.periods, "direction": DIRECTIONS}
        self.model = pm.Model(coords=coords | dict.fromkeys(PAIR, data.states), check_bounds=False)

    def data(self, name: str, values: Any) -> Any:
        """Numbers whose shape the scale and the model decide."""
        return pt.specify_shape(pm.Data(name, np.asarray(values)), np.shape(values))

    def by_period(self, name: str, values: Any) -> Any:
        """The number of periods is left open, so that it too needs no new code."""
        return pt.specify_shape(pm.Data(name, np.asarray(values)), (None, *np.shape(values)[1:]))

    @cached_property
    def activity(self) -> Activity:
        return Activity.of(self.migrations, self.start.rates)

    @cached_property
    def lengths(self) -> Any:
        return self.by_period("period_length", self.migrations.statistics.periods.length)

    def rates(self) -> Any:
        prior, start = self.prior, self.start
        if prior.coefficients:
            self.model.add_coord("term", prior.coefficients)
            mean, sd = prior.hyper_mean, prior.hyper_sd
            terms = pm.Normal("coefficient", mean[:-1], sd[:-1], shape=len(mean) - 1, dims="term")
            shape = pm.LogNormal("concentration", mean[-1], sd[-1])
            rate = shape * pt.exp(-(prior.design * terms).sum(axis=1))
        else:
            shape, rate = self.data("prior_shape", prior.shape), self.data("prior_rate", prior.rate)
        scale = self.data("rate_scale", _SD_MARGIN * start.rates * np.minimum(start.log_sd, 1.0))
        # Gamma(shape, rate), with two more parameters for its start and its transform.
        return pm.CustomDist(
            "rate",
            shape,
            rate,
            self.data("rate_start", start.rates),
            scale,
            logp=_gamma_logp,
            random=lambda a, b, *_, rng, size: rng.gamma(a, 1 / b, size),
            support_point=lambda _, size, a, b, start, scale: start,
            shape=len(start.rates),
            dims="move",
            default_transform=transforms.Softplus(),
        )

    def log_clocks(
        self,
        activity: Activity,
        moments: tuple[Any, Any, Any],
        parameters: Sequence[Any],
        logp: Callable[..., Any],
        random: Callable[..., Any],
    ) -> Any:
        """The latent log clocks (period, kind), with the density `logp` given `parameters`.

        `moments` are roughly their prior mean, their prior sd, and the sd of their level. Those
        and the periods' `activity` only shape the coordinates that NUTS moves in.
        """
        mean, prior_sd, level_sd = moments
        seen = np.log((activity.jumps + 0.5) / (activity.expected + 0.5))
        information = activity.jumps + np.minimum(activity.expected, 0.5)
        guess = self.by_period("clock_guess", seen - seen.mean(axis=0))
        sd = transforms.posterior_sd(
            prior_sd, self.by_period("clock_information", 0.8 * information)
        )
        centre = guess + (sd / prior_sd) ** 2 * (mean - guess)
        cores = [",".join(f"p{n}_{k}" for k in range(p.ndim)) for n, p in enumerate(parameters)]

        def draw(*values: Any, rng: Any = None, size: Any = None) -> Any:
            return random(rng, *values[:-3])

        return pm.CustomDist(
            "latent_log_clock",
            *parameters,
            centre,
            sd,
            level_sd,
            logp=lambda value, *values: logp(value, *values[:-3]),
            random=draw,
            support_point=lambda _, size, *values: values[-3],
            signature="".join(f"({core})," for core in cores) + "(t,d),(t,d),(d)->(t,d)",
            default_transform=transforms.LevelApart(),
        )

    def held(self, evidence: PeriodEvidence) -> list[Any]:
        items = evidence._asdict().items()
        return [pm.Data(f"evidence_{name}", values) for name, values in items]

    def generators(self, rates: Any) -> Any:
        """(..., K, K) from rates (..., move)."""
        allowed = self.prior.allowed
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
            evidence = period_evidence(self.migrations)
        else:
            evidence = PeriodEvidence.of([evidence_of(self.migrations)], self.prior.allowed)
        weights = self.by_period("weights", np.ones(len(evidence.exposure)))
        clocks = np.empty(0) if clocks is None else clocks
        scores = ops.SummedScores()(pt.atleast_2d(rates), clocks, weights, *self.held(evidence))[0]
        pm.Potential("likelihood", scores.sum())
