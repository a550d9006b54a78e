"""Averages over the cycle's futures by quadrature, with no random numbers to widen a band."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from bayesmig._arrays import Floats, Ints
from bayesmig.models.migration.directions import DEFAULT, DOWNGRADE, EXIT, UPGRADE


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def square_root(covariance: Floats) -> Floats:
    """The symmetric one, which also exists for a singular matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ transposed(vectors)


class Outlook(NamedTuple):
    """The normal distribution of one future period's log clocks, for each draw."""

    mean: Floats
    covariance: Floats
    # The covariance of the period before with this one.
    lagged: Floats


def _downgrades_first(covariance: Floats) -> Floats:
    """A root whose first axis has all of the downgrades' variance. Defaults come next."""
    order = np.array([DOWNGRADE, DEFAULT, UPGRADE, EXIT][: covariance.shape[-1]])
    root = np.linalg.cholesky(covariance[:, order[:, None], order]).astype(float)
    return root[:, np.argsort(order)]


def _hermite(points: Floats, covariance: Floats, degrees: Ints) -> Floats:
    """Hermite polynomials (..., node, polynomial) of a normal law with this covariance.

    Each row of `degrees` comes after those below it.
    """
    found = {tuple(degrees[0]): np.ones(points.shape[:-1])}
    steps = np.eye(degrees.shape[1], dtype=int)
    for degree in degrees[1:]:
        axis = int(np.flatnonzero(degree)[0])
        lower = degree - steps[axis]
        value = points[..., axis] * found[tuple(lower)]
        for other in np.flatnonzero(lower):
            weight = lower[other] * covariance[..., axis, other, None]
            value = value - weight * found[tuple(lower - steps[other])]
        found[tuple(degree)] = value
    return np.stack(list(found.values()), axis=-1)


class Grid:
    """Gauss-Hermite nodes with an axis for each clock, and the polynomials that they resolve."""

    def __init__(
        self, sizes: tuple[int, ...], root: Callable[[Floats], Floats] = square_root
    ) -> None:
        """`root` of the log clocks' covariance lays the axes, which have `sizes` points."""
        rules = [hermite_e.hermegauss(size) for size in sizes]
        index = np.array(list(np.ndindex(sizes)))
        self.nodes = np.column_stack([x[n] for (x, _), n in zip(rules, index.T, strict=True)])
        weights = np.prod([w[n] for (_, w), n in zip(rules, index.T, strict=True)], axis=0)
        self.weights = weights / weights.sum()
        self._root = root
        self._degrees = index[index.sum(axis=1) < max(sizes)]
        # From values at the nodes to their polynomials' coefficients.
        norms = factorial(self._degrees).prod(axis=1)
        polynomials = _hermite(self.nodes, np.eye(len(sizes)), self._degrees)
        self._projection = (polynomials / norms).T * self.weights

    def log_clocks(self, outlook: Outlook) -> Floats:
        """(draw, node, direction)."""
        return outlook.mean[:, None] + self.nodes @ transposed(self._root(outlook.covariance))

    def onward(self, before: Outlook, after: Outlook) -> Floats:
        """Takes values at the later period's nodes to their expectation at the earlier one's.

        By Mehler's formula, a Hermite polynomial's expectation is the polynomial of the predicted
        mean, under that mean's own covariance.
        """
        old, new = (
            np.linalg.pinv(self._root(own.covariance)).astype(float) for own in (before, after)
        )
        slopes = old @ after.lagged @ transposed(new)
        expected = _hermite(self.nodes @ slopes, transposed(slopes) @ slopes, self._degrees)
        return expected @ self._projection


@functools.cache
def future_grid(clocks: int, *, coarse: bool) -> Grid:
    """The fourth clock, of exits, gets three points."""
    if coarse:
        # A good grade defaults after several downgrades, so its PD bends most along their clock.
        return Grid((6, 2, 2, 3)[:clocks], _downgrades_first)
    return Grid((4, 4, 4, 3)[:clocks])


def normal_points(dimensions: int) -> tuple[Floats, Floats]:
    """Nodes and weights for a nearly constant function of standard normal variables."""
    if dimensions in (3, 4):
        grid = Grid((3,) * dimensions)
        return grid.nodes, grid.weights
    # Pairs of opposite points along rotated axes are exact up to degree 3.
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(dimensions, dimensions)))[0]
    nodes = np.sqrt(dimensions) * np.vstack([axes, -axes])
    return nodes, np.full(len(nodes), 1 / len(nodes))
