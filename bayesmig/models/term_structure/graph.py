"""The curves of `NonHomogeneous`, as tensors."""

from typing import Any

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.data.inputs.default_rates import DefaultRates
from bayesmig.models.tensors import pm, pt
from bayesmig.models.tensors.effects import normal_logp
from bayesmig.models.tensors.kernels import Exponentials, RunningProducts
from bayesmig.models.tensors.transforms import ClockGrowth


def powers(name: str, mean: float, sd: float, alpha: Any, dims: Any) -> Any:
    """LogNormal(mean, sd) values of beta. They do not depend on `alpha`; their coordinates do."""
    return pm.CustomDist(
        name,
        alpha,
        logp=lambda value, _: normal_logp(pt.log(value), mean, sd) - pt.log(value),
        random=lambda alpha, rng, size: rng.lognormal(mean + 0 * alpha, sd, size),
        support_point=lambda _, size, alpha: pt.zeros_like(alpha) + np.exp(mean),
        default_transform=ClockGrowth(),
        dims=dims,
    )


def hazards(
    data: DefaultRates, generators: Floats, alpha: Any, beta: Any, points: Floats, form: str
) -> Any:
    """Cumulative hazards of default, flat over (regime, grade, time 0 and each horizon).

    `points` start at 0 and hold the horizons.
    """
    times = points[1:, None]
    live = np.flatnonzero(data.scale.live)
    not_default = np.flatnonzero(~data.scale.is_default)
    wanted = np.searchsorted(points[1:], data.horizons)
    columns = []
    for regime in range(len(generators)):
        clocks = pt.expm1(-alpha[regime] * times) * times ** beta[regime] / pt.expm1(-alpha[regime])
        if form == "integral":
            clocks = clocks - pt.concatenate([pt.zeros((1, len(live))), clocks[:-1]])
        spans = pt.zeros((times.shape[0], len(data.scale.states)))[:, live].set(clocks)
        scaled = spans[:, :, None] * generators[regime]
        matrices = Exponentials.of(scaled, np.ones_like(times))[:, 0]
        matrices = RunningProducts.of(matrices) if form == "integral" else matrices
        survival = matrices[wanted][:, live][:, :, not_default].sum(axis=-1)
        columns.append(pt.concatenate([pt.zeros((1, len(live))), -pt.log(survival)]).T.ravel())
    return pt.concatenate(columns)
