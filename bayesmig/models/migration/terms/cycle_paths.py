"""How the cycle's log clocks run on into the future, and averages over that future."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from bayesmig._arrays import Floats


def _transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def _root(covariance: Floats) -> Floats:
    """The symmetric square root, which also exists for a singular matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ _transposed(vectors)


class Outlook(NamedTuple):
    """The normal distribution of one future period's log clocks, for each draw."""

    mean: Floats
    covariance: Floats
    # The covariance of the period before with this one.
    lagged: Floats


class Dynamics(NamedTuple):
    """The state is the three clocks' own parts and then the covariates, each AR(1).

    Every array has a first axis for the draws. A scenario (period, covariate) holds the
    covariates for as long as it lasts.
    """

    decay: Floats
    shock_covariance: Floats
    # Log clocks are loadings @ state - log level.
    loadings: Floats
    log_level: Floats
    # The state in the last period of the data.
    last: Floats

    def _log_clocks(self, state: Floats) -> Floats:
        return np.einsum("nks,ns->nk", self.loadings, state) - self.log_level

    def sample(self, rng: np.random.Generator, scenario: Floats) -> Iterator[Floats]:
        """One path of log clocks (draw, direction) from the last period on."""
        state, root = self.last, _root(self.shock_covariance)
        for period in itertools.count():
            state = state * self.decay + np.einsum("nst,nt->ns", root, rng.normal(size=state.shape))
            if period < len(scenario):
                state[:, 3:] = scenario[period]
            yield self._log_clocks(state)

    def outlooks(self, scenario: Floats, *, current: bool) -> Iterator[Outlook]:
        products = self.decay[:, :, None] * self.decay[:, None, :]
        mean, variance = self.last * current, self.shock_covariance / (1 - products) * (not current)
        for period in itertools.count():
            lagged = variance * self.decay[:, None, :]
            mean, variance = mean * self.decay, variance * products + self.shock_covariance
            if period < len(scenario):
                mean[:, 3:], variance[:, 3:, 3:] = scenario[period], 0.0
            seen = (
                self.loadings @ part @ _transposed(self.loadings) for part in (variance, lagged)
            )
            yield Outlook(self._log_clocks(mean), *seen)


class Grid:
    """Averages over the cycle by quadrature, with no random numbers to widen a band.

    A quantity of the past is kept as its mean given this period's log clocks, at the grid's nodes.
    Mehler's formula carries that to the next period: along the canonical correlations of the two,
    each Hermite polynomial shrinks by a power of its correlation.
    """

    def __init__(self, size: int = 4) -> None:
        """With `size` Gauss-Hermite points on each axis, which resolve degrees below that."""
        points, weights = hermite_e.hermegauss(size)
        index = np.array(list(np.ndindex((size,) * 3)))
        self.nodes, self.weights = points[index], (weights / weights.sum())[index].prod(axis=1)
        self.degrees = index[index.sum(axis=1) < size]

    def log_clocks(self, outlook: Outlook) -> Floats:
        """(draw, node, direction)."""
        return outlook.mean[:, None] + self.nodes @ _root(outlook.covariance)

    def mean(self, values: Floats) -> Floats:
        return np.tensordot(self.weights, values, (0, 1))

    def _hermite(self, axes: Floats) -> Floats:
        """The orthonormal polynomials (draw, node, polynomial) along rotated axes."""
        single = hermite_e.hermevander(self.nodes @ axes, self.degrees.max())
        first, second, third = (single[:, :, n, self.degrees[:, n]] for n in range(3))
        return first * second * third / np.sqrt(factorial(self.degrees).prod(axis=1))

    def carry(self, before: Outlook, after: Outlook) -> tuple[Floats, Floats]:
        """Two matrices that take values (draw, node, ...) at one period's nodes to the next's."""
        left, right = (np.linalg.pinv(_root(o.covariance), hermitian=True) for o in (before, after))
        old, correlations, new = np.linalg.svd(left @ after.lagged @ right)
        shrinkage = (np.minimum(correlations, 1)[:, None] ** self.degrees).prod(axis=-1)
        onto = _transposed(self._hermite(old)) * self.weights
        return self._hermite(_transposed(new)) * shrinkage[:, None], onto

    def products(
        self,
        outlooks: Iterator[Outlook],
        matrices: Callable[[Floats, float], Floats],
        schedule: Sequence[list[tuple[int, float]]],
        step: float,
        steady: bool,
    ) -> Iterator[tuple[int, Floats]]:
        """Each horizon's index, with the mean of the product of the periods' matrices up to it.

        `matrices` takes log clocks and years. If `steady`, all outlooks are the same.
        """
        so_far: Floats | None = None
        for ending, (now, following) in zip(schedule, itertools.pairwise(outlooks), strict=False):
            if so_far is None or not steady:
                logs = self.log_clocks(now)
                whole, (back, onto) = matrices(logs, step), self.carry(now, following)
            so_far = np.eye(whole.shape[-1]) if so_far is None else so_far
            after = so_far @ whole
            for index, years in ending:
                yield index, self.mean(after if years == step else so_far @ matrices(logs, years))
            so_far = (back @ (onto @ after.reshape(*after.shape[:2], -1))).reshape(after.shape)
