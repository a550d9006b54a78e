"""The coordinates that NUTS moves in. They change the posterior's shape, never the posterior.

PyMC lets a transform depend on its variable's parameters alone. So what a transform needs to know
of the data rides along as the last parameters, which the density ignores.
"""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform, ZeroSumTransform


class Softplus(Transform):  # type: ignore[misc]
    """value = scale * softplus(x): a logarithm near zero, and linear from a few scales up.

    A rate that few jumps inform has no steep wall in x, as it has in its logarithm.
    """

    name = "softplus"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / inputs[-1] + pt.log1mexp(-value / inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-1] * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[-1]) - pt.softplus(-value)


def posterior_sd(prior_sd: Any, information: Any) -> Any:
    """Scaling by this is centred where the data are strong, and non-centred where they are weak."""
    return prior_sd / pt.sqrt(1 + information * prior_sd**2)


class Scaled(Transform):  # type: ignore[misc]
    """For a Normal(0, sd) with the parameters sd, start and the data's rough information."""

    name = "scaled"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / posterior_sd(inputs[-3], inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * posterior_sd(inputs[-3], inputs[-1])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(posterior_sd(inputs[-3], inputs[-1])) + pt.zeros_like(value)


class LevelApart(Transform):  # type: ignore[misc]
    """For log clocks (period, kind), whose last three parameters are centre, sd and level's sd.

    The likelihood does not see the clocks' common level, so that is a coordinate of its own: the
    first row. The other rows are contrasts around the centre.
    """

    name = "apart"

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, sd, level_sd = inputs[-3:]
        level = ((value - centre) / sd).sum(axis=0) / (1 / sd).sum(axis=0)
        contrasts = ZeroSumTransform.extend_axis_rev((value - centre - level) / sd, axis=-2)
        return pt.concatenate([(level / level_sd)[None], contrasts])

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, sd, level_sd = inputs[-3:]
        return centre + sd * ZeroSumTransform.extend_axis(value[1:], axis=-2) + level_sd * value[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, sd, level_sd = inputs[-3:]
        along_level = level_sd * (1 / sd).sum(axis=0) / pt.sqrt(sd.shape[0].astype("float64"))
        return pt.log(sd).sum() + pt.log(along_level).sum()
