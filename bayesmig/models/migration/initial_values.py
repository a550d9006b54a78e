"""Initial values for the chains."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.em import em, first_guess
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import ChainStatistics, expected_statistics
from bayesmig.models.migration.rate_prior import RatePrior


class Start(NamedTuple):
    """A point near the posterior's centre, with rough sds on the log scale."""

    rates: Floats
    log_sd: Floats
    hyper: Floats

    def dispersed(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Rates and hyperparameters spread wider than the posterior, so that R-hat can tell."""
        rates = self.rates * np.exp(rng.normal(0, np.minimum(2 * self.log_sd, 1.0)))
        return rates, self.hyper + rng.normal(0, 0.5, len(self.hyper))


def posterior_start(statistics: ChainStatistics, prior: RatePrior) -> Start:
    shape, rate = prior.gamma(prior.hyper_mean)
    # EM cannot leave a rate of nearly zero, where a prior of tiny shape would put it.
    return Start(*em(statistics, prior.allowed, np.maximum(shape, 0.1), rate), prior.hyper_mean)


def effective_statistics(
    statistics: ChainStatistics, prior: RatePrior, start: Start
) -> tuple[Floats, Floats]:
    """Each move's jumps and exposure, shrunk to about what the data tell of its rate.

    A move that was seen, but that two jumps could have made, says little of the single jump.
    """
    allowed = prior.allowed
    jumps, exposure = expected_statistics(from_rates(start.rates, allowed), statistics)
    jumps = jumps[allowed]
    seen = first_guess(statistics)[0][allowed]
    share = jumps / np.maximum(seen, jumps * (1 + 1e-9) + 1e-12)
    weight = np.maximum(share, 1 / np.sqrt(1 + seen))
    # A prior of tiny shape piles up at zero, and a few uncertain jumps do not rule that out.
    shape = prior.gamma(start.hyper)[0]
    uncertain = (shape < 0.5) & (seen * np.log1p(-share) + jumps > np.log(1e-3 * shape))
    return np.where(uncertain, 0.0, weight * jumps), weight * exposure[np.nonzero(allowed)[0]]
