"""The log-likelihood of the losses between 0 and 1, from loans or from published summaries.

Each function takes, for the cells that have such losses, the Beta's `mean`, the `rest` of it to 1,
and its `precision`.
"""

from typing import Any

import numpy as np

from bayesmig.models.recovery.moments import beta_tails
from bayesmig.models.recovery.predictors import Layout
from bayesmig.models.recovery.quasi_likelihood import quasi_weights
from bayesmig.models.tensors import pt
from bayesmig.models.tensors.kernels import gammaln


def _beta_logp(a: Any, b: Any, number: Any, log_lgd: Any, log_recovery: Any) -> Any:
    constant = gammaln(a + b) - gammaln(a) - gammaln(b)
    return (number * constant + (a - 1) * log_lgd + (b - 1) * log_recovery).sum()


def of_loans(layout: Layout, mean: Any, rest: Any, precision: Any) -> Any:
    cells = layout.data.cells
    names = ("partial", "log_lgd", "log_recovery")
    used = cells.partial > 0
    statistics = (getattr(cells, name)[used] for name in names)
    return _beta_logp(precision * mean, precision * rest, *statistics)


def of_moments(layout: Layout, mean: Any, rest: Any, precision: Any) -> Any:
    """Quasi-likelihoods, which give the mean and the variance rightly whatever the shape."""
    cells = layout.data.cells
    seen = cells.mean[cells.partial > 0]
    trials, shape, rate = quasi_weights(layout)
    of_mean = trials * (seen * pt.log(mean) + (1 - seen) * pt.log(rest))
    return (of_mean + shape * pt.log(precision) - rate * precision).sum()


def _variance_given_mean(
    number: Any, seen: Any, mean: Any, rest: Any, precision: Any
) -> tuple[Any, Any]:
    """The sample variance's expectation and Gamma shape, where the sample mean is `seen`.

    Loans with that mean look like a Beta tilted to it. The expectation is exact wherever the tilted
    variance is quadratic in the mean: for a normal, a Gamma, or two points.
    """
    room = seen * (1 - seen)
    # A tilt may keep either shape. This mix gives the variance its right slope in the mean.
    first = (precision * (1 - seen) + 1) / (precision + 2)
    tilted = precision * (first * mean / seen + (1 - first) * rest / (1 - seen))
    bell, skew = beta_tails(room, tilted)
    expected = room / (tilted + 1) / (1 + (bell + skew - 1) / number)
    # The terms in 1 / number were chosen by simulation. Few loans scatter more where they lie near
    # both ends, and less where they are skewed, since their mean caps their variance.
    scatter = (bell + skew + (1 - bell) / number) / (1 + 3 * skew / number)
    return expected, (number - 1) / (2 * scatter)


def of_summaries(layout: Layout, mean: Any, rest: Any, precision: Any) -> Any:
    """By their moments, the sample mean is Beta, and given it the sample variance is Gamma."""
    cells = layout.data.cells
    number = cells.partial
    seen = cells.mean
    known = 1.0 * ~np.isnan(cells.variance)
    variance = np.nan_to_num(cells.variance, nan=0.1)
    sharpness = number * (precision + 1) - 1
    of_mean = _beta_logp(sharpness * mean, sharpness * rest, 1.0, np.log(seen), np.log1p(-seen))
    expected, shape = _variance_given_mean(np.maximum(number, 2.0), seen, mean, rest, precision)
    scaled = shape * variance / expected
    return of_mean + (known * (shape * pt.log(scaled) - scaled - gammaln(shape))).sum()
