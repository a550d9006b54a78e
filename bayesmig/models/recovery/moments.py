"""The moments of the partial losses, and whether a Beta suits them.

The Beta's likelihood sees log(LGD) and log(1 - LGD) alone. Where the data are not Beta, as with
many losses of a few cents, its mean can miss theirs by far more than its band.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from bayesmig._arrays import Floats, Ints
from bayesmig.data.inputs.recoveries import Cells

# A gap between the two means counts from this many standard errors, this size, and this many loans.
_ERRORS = 3.0
_GAP = 0.005
_FEWEST = 30


def beta_tails(room: Any, precision: Any) -> tuple[Any, Any]:
    """Half of (kurtosis - skewness^2 - 1), as a symmetric Beta's and what skewness adds.

    The sum says how much a sample variance scatters, given the sample mean: 1 for a normal, and 0
    for two points. `room` is mean * (1 - mean). Arrays and tensors both serve.
    """
    bell = precision / (precision + 3)
    return bell, bell * (1 / room - 4) * (precision + 1) / (precision + 2) ** 2


class Moments(NamedTuple):
    """Of the partial losses in each block of cells. A little is added, so that all exist."""

    number: Floats
    mean: Floats
    # The variance over mean * (1 - mean), which for a Beta is 1 / (precision + 1).
    ratio: Floats

    @classmethod
    def of(cls, cells: Cells, block: Ints) -> "Moments":
        def total(values: Floats) -> Floats:
            return np.bincount(block, values).astype(float)

        number = total(cells.partial)
        mean = (total(cells.partial * cells.mean) + 0.05) / (number + 0.1)
        squares = cells.squares_around(mean[block])
        ratio = (total(squares) / (mean * (1 - mean)) + 0.3) / np.maximum(number, 1)
        return cls(number, mean, np.minimum(ratio, 0.95))


def _maximum_likelihood_beta(logs: Floats, mean: float, ratio: float) -> Floats:
    """The shapes, given the means of log(LGD) and log(1 - LGD)."""

    def loss(x: Floats) -> tuple[float, Floats]:
        shapes = np.exp(x)
        gradient = scipy.special.digamma(shapes) - scipy.special.digamma(shapes.sum()) - logs
        return scipy.special.betaln(*shapes) - shapes @ logs, gradient * shapes

    start = np.log(np.array([mean, 1 - mean]) * (1 / ratio - 1))
    return np.exp(
        scipy.optimize.minimize(loss, start, jac=True, bounds=[(-12, 14)] * 2, tol=1e-12).x
    )


class Misfit(NamedTuple):
    group: int
    shapes: Floats
    mean: float


def beta_misfit(cells: Cells) -> Misfit | None:
    """The group whose maximum-likelihood Beta most clearly misses its mean, if any does."""
    number, mean, ratio = Moments.of(cells, cells.group)
    logs = np.array([np.bincount(cells.group, v) for v in (cells.log_lgd, cells.log_recovery)])
    worst = _ERRORS
    found = None
    for g in np.flatnonzero(number >= _FEWEST):
        shapes = _maximum_likelihood_beta(logs[:, g] / number[g], mean[g], ratio[g])
        gap = abs(shapes[0] / shapes.sum() - mean[g])
        errors = gap / np.sqrt(ratio[g] * mean[g] * (1 - mean[g]) / number[g])
        if gap > _GAP and errors > worst:
            worst = errors
            found = Misfit(int(g), shapes, float(mean[g]))
    return found
