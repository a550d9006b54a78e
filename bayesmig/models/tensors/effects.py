"""Data and latent effects, as every graph declares them.

Every number that depends on the data is `pm.Data`, so compiled code serves other data too. A latent
variable X with data called X_guess has that shape, whatever it is, and its coordinates start at 0.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmig._arrays import Floats
from bayesmig.models.tensors import transforms

_LEAST_SPREAD = 1e-8


def fixed_data(name: str, values: Any) -> Any:
    """Numbers whose shape the model's structure decides."""
    return pt.specify_shape(pm.Data(name, np.asarray(values)), np.shape(values))


def open_data(name: str, values: Any) -> Any:
    """The length of the first axis is left open, so that it too needs no new code."""
    return pt.specify_shape(pm.Data(name, np.asarray(values)), (None, *np.shape(values)[1:]))


def normal_logp(value: Any, mean: Any, sd: Any, *_: Any) -> Any:
    return -(((value - mean) / sd) ** 2 + np.log(2 * np.pi)) / 2 - pt.log(sd)


def half_normal_sd(name: str, scale: float, **options: Any) -> Any:
    """The sd of latent effects around a mean that need not be zero.

    Near 1e-16 their distance from it is rounding error, and a chain that warm-up throws there
    freezes. So the sd has a floor, below which the prior has next to no mass.
    """
    floor = pm.distributions.transforms.Interval(lower=_LEAST_SPREAD, upper=None)
    return pm.HalfNormal(name, scale, default_transform=floor, **options)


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
    guess = open_data(f"{name}_guess", guess)
    weight = open_data(f"{name}_weight", weight) if isinstance(weight, np.ndarray) else weight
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
