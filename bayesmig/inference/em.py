"""The EM algorithm, and the starting points that it gives to chains."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import Evidence, expected_statistics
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


def _first_guess(evidence: Evidence) -> tuple[Floats, Floats]:
    """Jumps and exposure if no obligor had moved twice between two observations."""
    panel, jumps, exposure = evidence.panel, evidence.jumps.copy(), evidence.exposure.copy()
    np.add.at(jumps, (panel.origin, panel.destination), panel.number)
    np.add.at(exposure, panel.origin, panel.number * np.repeat(panel.gaps, np.diff(panel.bounds)))
    return jumps, exposure


def posterior_start(evidence: Evidence, prior: RatePrior, iterations: int = 200) -> Start:
    """EM with the prior's jumps and exposure added, which keeps every rate above zero."""
    allowed, origin = prior.allowed, np.nonzero(prior.allowed)[0]
    shape, rate = prior.gamma(prior.hyper_mean)
    # EM cannot leave a rate of nearly zero, where a prior of tiny shape would put it.
    shape = np.maximum(shape, 0.1)
    jumps, exposure = _first_guess(evidence)
    rates = (shape + jumps[allowed]) / (rate + exposure[origin])
    for _ in range(iterations):
        jumps, exposure = expected_statistics(from_rates(rates, allowed), evidence)
        former, rates = rates, (shape + jumps[allowed]) / (rate + exposure[origin])
        log_sd = 1 / np.sqrt(shape + jumps[allowed])
        if np.all(np.abs(np.log(rates / former)) < 0.01 * log_sd):
            break
    return Start(rates, log_sd, prior.hyper_mean)
