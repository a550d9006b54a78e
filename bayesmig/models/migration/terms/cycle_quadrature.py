"""Averages over the cycle's futures by quadrature, with no random numbers to widen a band."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from bayesmig._arrays import Floats, Ints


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

    def at(self, nodes: Floats) -> Floats:
        """The log clocks (draw, node, clock) at standard normal nodes."""
        return self.mean[:, None] + nodes @ square_root(self.covariance)


def _degrees(below: int) -> Ints:
    index = np.array(list(np.ndindex((below,) * 3)))
    return index[index.sum(axis=1) < below]


class Grid(NamedTuple):
    """Standard normal nodes in three dimensions, and the polynomials that they resolve."""

    nodes: Floats
    weights: Floats
    degrees: Ints

    @staticmethod
    @cache
    def fine(size: int = 4) -> "Grid":
        """With `size` Gauss-Hermite points on each axis."""
        points, weights = hermite_e.hermegauss(size)
        index = np.array(list(np.ndindex((size,) * 3)))
        return Grid(points[index], (weights / weights.sum())[index].prod(axis=1), _degrees(size))

    @staticmethod
    @cache
    def coarse() -> "Grid":
        """An icosahedron and its centre: 13 nodes that are exact up to degree 5."""
        golden = (1 + np.sqrt(5)) / 2
        corners = [(0, a, b * golden) for a, b in itertools.product((-1, 1), repeat=2)]
        nodes = np.concatenate([np.roll(corners, turn, axis=1) for turn in range(3)])
        nodes = np.vstack([np.zeros(3), nodes * np.sqrt(5 / (1 + golden**2))])
        return Grid(nodes, np.append(0.4, np.full(12, 0.05)), _degrees(3))

    def _hermite(self, axes: Floats) -> Floats:
        """The orthonormal polynomials (draw, node, polynomial) along rotated axes."""
        single = hermite_e.hermevander(self.nodes @ axes, self.degrees.max())
        first, second, third = (single[:, :, n, self.degrees[:, n]] for n in range(3))
        return first * second * third / np.sqrt(factorial(self.degrees).prod(axis=1))

    def onward(self, before: Outlook, after: Outlook) -> Floats:
        """Takes values at the later period's nodes to their expectation at the earlier one's.

        By Mehler's formula, along the canonical correlations of the two, each Hermite polynomial
        shrinks by a power of its correlation.
        """
        left, right = (
            np.linalg.pinv(square_root(own.covariance), hermitian=True) for own in (before, after)
        )
        old, correlations, new = np.linalg.svd(left @ after.lagged @ right)
        shrinkage = (np.minimum(correlations, 1)[:, None] ** self.degrees).prod(axis=-1)
        projection = transposed(self._hermite(transposed(new))) * self.weights
        return self._hermite(old) * shrinkage[:, None] @ projection


def normal_points(dimensions: int) -> tuple[Floats, Floats]:
    """Nodes and weights for a nearly constant function of standard normal variables."""
    if dimensions == 3:
        return Grid.fine(3)[:2]
    # Pairs of opposite points along rotated axes are exact up to degree 3.
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(dimensions, dimensions)))[0]
    nodes = np.sqrt(dimensions) * np.vstack([axes, -axes])
    return nodes, np.full(len(nodes), 1 / len(nodes))
