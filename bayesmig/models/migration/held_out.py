"""What the models with clocks share in giving a period's likelihood without its own clocks."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.markov.cells import CellStatistics, log_likelihoods
from bayesmig.models.migration.statistics import Activity, chain_statistics


def period_scores(data: Migrations, period: int, rates: Floats, clocks: Floats | None) -> Floats:
    """The period's log-likelihood (draw, node): rates are (draw, 1 or node, move)."""
    nodes = rates.shape[1] if clocks is None else clocks.shape[1]
    evidence = CellStatistics.of([chain_statistics(data, period)] * nodes, data.scale.allowed)
    return log_likelihoods(rates, clocks, evidence).sum(axis=-1)


def likeliest_clocks(
    data: Migrations, period: int, rates: Floats, kinds: Ints, mean: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """About where the period's log clocks (draw, kind) lie under a normal prior, and how firmly.

    `kinds` gives each move's clock. The period's jumps count as Poisson, with unseen paths filled
    in; that only places the nodes of a quadrature.
    """
    own, sums = data.select([period]), np.eye(mean.shape[1])[kinds]
    typical, logs = rates.mean(axis=0), mean.copy()
    for _ in range(12):
        guess = typical * np.exp(np.median(logs, axis=0))[kinds]
        jumps, expected = (values[0] for values in Activity.of(own, guess))
        means = (rates * (expected / guess)) @ sums * np.exp(logs)
        curvature = precision + means[:, :, None] * np.eye(len(sums.T))
        slope = jumps @ sums - means - np.einsum("nkl,nl->nk", precision, logs - mean)
        logs += np.linalg.solve(curvature, slope[..., None])[..., 0].clip(-1, 1)
    return logs, curvature
