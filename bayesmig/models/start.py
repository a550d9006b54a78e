"""Where chains start."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.em import em
from bayesmig.markov.likelihood import Evidence
from bayesmig.models.rate_prior import RatePrior


class Start(NamedTuple):
    """A point near the posterior's centre, with rough sds on the log scale."""

    rates: Floats
    log_sd: Floats
    hyper: Floats

    def dispersed(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Rates and hyperparameters spread wider than the posterior, so that R-hat can tell."""
        rates = self.rates * np.exp(rng.normal(0, np.minimum(2 * self.log_sd, 1.0)))
        return rates, self.hyper + rng.normal(0, 0.5, len(self.hyper))


def posterior_start(evidence: Evidence, prior: RatePrior) -> Start:
    shape, rate = prior.gamma(prior.hyper_mean)
    # EM cannot leave a rate of nearly zero, where a prior of tiny shape would put it.
    return Start(*em(evidence, prior.allowed, np.maximum(shape, 0.1), rate), prior.hyper_mean)
