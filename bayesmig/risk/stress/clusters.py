"""Sharpe's K-means model: clusters of past matrices at set quantiles, and powers in between."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig._checks import listed, positive_numbers, probability, whole_number
from bayesmig.data.migrations import Migrations
from bayesmig.errors import FitWarning, InputError
from bayesmig.markov.embedding import logarithm, maximum_likelihood_generator, projection
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.risk.stress.base import Stress

ANCHOR_QUANTILE = 0.995


def _generator(matrix: Floats) -> Floats:
    allowed, log = ~np.eye(len(matrix), dtype=bool), logarithm(matrix)
    allowed[-1] = False
    return (
        maximum_likelihood_generator(matrix, 1.0, allowed)
        if log is None
        else projection(log, allowed)
    )


def _anchors(anchor: Any) -> dict[float, Any]:
    """Each matrix by its quantile."""
    if anchor is None:
        return {}
    if not (
        isinstance(anchor, Mapping) and anchor and all(isinstance(key, float) for key in anchor)
    ):
        return {ANCHOR_QUANTILE: anchor}
    return {probability("An anchor's quantile", level): own for level, own in anchor.items()}


def _cluster_levels(shares: Floats, quantiles: Any, anchors: list[float]) -> Floats:
    """Unless they are given, the clusters fill the widest gap between the anchors."""
    if quantiles is None:
        bounds = np.sort([0.0, *anchors, 1.0])
        widest = np.diff(bounds).argmax()
        return bounds[widest] + np.diff(bounds)[widest] * (shares.cumsum() - shares / 2)
    levels = positive_numbers(option("quantiles"), quantiles).ravel()
    rise = (np.diff(levels, append=1.0) > 0).all()
    if len(levels) != len(shares) or not rise or np.isin(levels, anchors).any():
        apart = ", apart from the anchors'" if anchors else ""
        raise InputError(
            f"{option('quantiles')} must rise, one for each of {len(shares)} clusters, and stay "
            f"below 1{apart}; not {listed(levels)}."
        )
    return levels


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
        anchors = _anchors(anchor)
        levels = _cluster_levels(np.bincount(member)[order] / len(member), quantiles, [*anchors])
        matrices = [*centres[order], *(self._aligned(own)[0] for own in anchors.values())]
        rising = np.argsort([*levels, *anchors])
        self._levels = np.array([0, *np.array([*levels, *anchors])[rising], 1])
        knots = [np.eye(len(self._mean)), *np.array(matrices)[rising]]
        if (falls := np.diff(self._severity(np.array(knots))) < 0).any():
            milder = int(falls.argmax()) + 1
            text = (
                f"The matrix at the quantile {self._levels[milder]:g} has fewer defaults than that "
                f"at {self._levels[milder - 1]:g}. A high quantile is a bad period, so check the "
                "anchors' quantiles."
            )
            warnings.warn(text, FitWarning, stacklevel=3)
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
