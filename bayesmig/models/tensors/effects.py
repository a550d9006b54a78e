"""Latent effects, as every graph declares them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.models.tensors import pm, pt, transforms


def normal_logp(value: Any, mean: Any, sd: Any, *_: Any) -> Any:
    return -(((value - mean) / sd) ** 2 + np.log(2 * np.pi)) / 2 - pt.log(sd)


def half_normal_sd(name: str, scale: float, **options: Any) -> Any:
    """The sd of latent effects around a mean that need not be zero."""
    return pm.HalfNormal(name, scale, default_transform=transforms.Floored(), **options)


def normal_effects(name: str, mean: Any, sd: Any, guess: Any, information: Any) -> Any:
    """Normal(mean, sd) effects, which the data put near `guess` with about that precision."""
    transform = transforms.Shrunk()
    return pm.CustomDist(
        name,
        mean,
        sd,
        guess,
        information,
        logp=normal_logp,
        random=lambda mean, sd, guess, _, rng, size: rng.normal(mean + 0 * guess, sd, size),
        support_point=lambda _, size, *values: transform.backward(0.0, *values),
        default_transform=transform,
    )


def period_effects(
    name: str,
    estimate: tuple[Floats, Any],
    moments: tuple[Any, Any, Any],
    parameters: Sequence[Any],
    logp: Callable[..., Any],
    random: Callable[..., Any],
) -> Any:
    """Latent effects (period, kind) whose common level the likelihood does not see.

    Their density is `logp`, given `parameters`. `estimate` is a guess of them with its precision,
    and `moments` are roughly their prior mean, their prior sd, and the sd of their level. Those
    two only shape the coordinates that NUTS moves in.
    """
    mean, prior_sd, level_sd = moments
    guess, weight = estimate
    centre, sd = transforms.shrunk(mean, prior_sd, guess, weight)
    cores = [",".join(f"p{n}_{k}" for k in range(p.ndim)) for n, p in enumerate(parameters)]

    def draw(*values: Any, rng: Any = None, size: Any = None) -> Any:
        return random(rng, *values[:-3])

    return pm.CustomDist(
        name,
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
