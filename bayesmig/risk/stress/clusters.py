"""Sharpe's K-means model: clusters of past matrices at set quantiles, and powers in between."""

from typing import Any

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig._checks import listed, positive_numbers, whole_number
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.embedding import logarithm, maximum_likelihood_generator, projection
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.risk.stress.base import Stress

_ANCHOR = 0.995


def _generator(matrix: Floats) -> Floats:
    allowed, log = ~np.eye(len(matrix), dtype=bool), logarithm(matrix)
    allowed[-1] = False
    return (
        maximum_likelihood_generator(matrix, 1.0, allowed)
        if log is None
        else projection(log, allowed)
    )


class Clusters(Stress):
    model = "k-means"

    def __init__(
        self,
        data: Migrations,
        weights: Any,
        clusters: int | None = None,
        quantiles: Any = None,
        anchor: Any = None,
    ) -> None:
        from sklearn.cluster import KMeans

        super().__init__(data, weights)
        self._require_periods(2)
        points = self._history.reshape(len(self._history), -1)
        distinct = len(np.unique(points.round(12), axis=0))
        usual = min(8, distinct) if quantiles is None else np.size(quantiles)
        count = whole_number(option("clusters"), usual if clusters is None else clusters, 1)
        if count > distinct:
            raise InputError(
                f"{data.source} has {distinct} distinct matrices. Ask for no more clusters than "
                f"{option('clusters', distinct)}."
            )
        member = KMeans(count, n_init=20, random_state=0).fit_predict(points)
        centres = np.array([self._history[member == n].mean(axis=0) for n in range(count)])
        order = np.argsort(self._severity(centres), kind="stable")
        shares = np.bincount(member)[order] / len(member) * (1 if anchor is None else _ANCHOR)
        levels = (
            shares.cumsum() - shares / 2
            if quantiles is None
            else positive_numbers(option("quantiles"), quantiles).ravel()
        )
        knots = [
            np.eye(len(self._mean)),
            *centres[order],
            *([] if anchor is None else [self._aligned(anchor)[0]]),
        ]
        self._levels = np.array([0, *levels, *[_ANCHOR] * (anchor is not None), 1])
        if len(levels) != count or (np.diff(self._levels) <= 0).any():
            raise InputError(
                f"{option('quantiles')} must rise, one for each of {count} clusters, and stay "
                f"below {self._levels[-1 - (anchor is not None)]:g}; not {listed(levels)}."
            )
        # The worst that can happen is the worst matrix twice in one period.
        self._knots = np.array([*knots, knots[-1] @ knots[-1]])
        self._generators = np.array([_generator(knot) for knot in self._knots])
        self._parameters = {"clusters": count}
        self._parameters |= {
            f"quantile[{p}]": q
            for p, q in zip(self._periods, levels[order.argsort()[member]], strict=True)
        }

    def _between(self, quantiles: Floats) -> Floats:
        """Powers come from the nearest generators; what those miss of the knots is added back."""
        places = np.interp(quantiles, self._levels, np.arange(len(self._levels)))
        low = np.minimum(places.astype(int), len(self._levels) - 2)
        missed = self._knots - transition_matrices(self._generators, np.ones(1))[:, 0]
        product, rest = np.eye(len(self._mean)), 0.0
        for knot, share in ((low, low + 1 - places), (low + 1, places - low)):
            product = product @ transition_matrices(self._generators[knot], share[:, None])[:, 0]
            rest = rest + share[:, None, None] * missed[knot]
        matrices = np.maximum(product + rest, 0.0)
        return matrices / matrices.sum(axis=-1, keepdims=True)

    def _at(self, quantile: float) -> Floats:
        return self._between(np.array([quantile]))[0]

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self._between(rng.random(count))
