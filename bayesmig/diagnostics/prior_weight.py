"""Which grades' PDs rest on the prior and not on the data."""

import numpy as np

from bayesmig._arrays import Floats
from bayesmig._checks import listed
from bayesmig.inference.posterior import Posterior
from bayesmig.inference.result import SAMPLE, Finding
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import expected_statistics
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.evidence import evidence_of


def prior_shares(fit: Posterior) -> Floats:
    """For each state, the share of its one-year PD that passes through a jump of the prior's.

    A rate's posterior mean is (prior jumps + the data's jumps) / exposure, which splits it in
    two. With no default state, the share is that of the exit rate.
    """
    scale = fit.data.scale
    prior, rates = fit.model.prior.for_scale(scale), fit.draws["rate"].mean(SAMPLE).to_numpy()
    generator = from_rates(rates, scale.allowed)
    jumps = expected_statistics(generator, evidence_of(fit.data))[0][scale.allowed]
    shape, _ = prior.gamma(prior.typical_hyper(fit.draws))
    supported = generator.copy()
    supported[scale.allowed] *= jumps / (shape + jumps)
    if scale.default is None:
        whole, part = (np.sum(q * scale.allowed, axis=1) for q in (generator, supported))
    else:
        matrices = transition_matrices(np.stack([generator, supported]), np.ones(1))
        whole, part = matrices[:, 0, :, scale.default_index]
    return 1 - np.divide(part, whole, out=np.ones(len(whole)), where=whole > 0)


def check_prior_weight(fit: Posterior) -> list[Finding]:
    shares = zip(fit.data.states, prior_shares(fit), strict=True)
    flagged = [f"{state} ({share:.0%})" for state, share in shares if share > 0.5]
    if not flagged:
        return []
    what = "exit rate" if fit.data.default is None else "one-year PD"
    return [
        Finding(
            "prior",
            f"The prior dominates the {what} of {listed(flagged, 100)}: the data show too few "
            "such moves. Try another prior to see how much it matters.",
        )
    ]
