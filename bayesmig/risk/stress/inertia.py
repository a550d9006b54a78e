"""Sharpe's two parameters: Inertia, the diagonal's sum, and Optimism, upgrades over downgrades."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from bayesmig._advice import option
from bayesmig._arrays import Floats
from bayesmig._checks import finite_number, one_of, positive_number
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.pearson import standard_quantiles
from bayesmig.risk.stress.base import Stress

_RANKED, _LEVELS = 40_000, stats.norm.cdf(np.linspace(-5, 5, 2001))


def _ratio(top: Any, bottom: Any) -> Floats:
    return np.where(bottom > 0, top, 0.0) / np.where(bottom > 0, bottom, 1.0)


def inertia_of(matrices: Floats) -> Floats:
    return np.trace(matrices, axis1=-2, axis2=-1) - 1


def optimism_of(matrices: Floats, usual: Floats) -> Floats:
    """Over the grades between the best and the worst, weighted by their PDs.

    Where none of those that fell saw a default, the PDs of the `usual` matrix stand in.
    """
    ups, downs = (
        part.sum(axis=-1)[..., 1:-2] for part in (np.tril(matrices, -1), np.triu(matrices, 1))
    )
    weights = (matrices[..., 1:-2, -1] + 1e-9 * usual[1:-2, -1] + 1e-18) * (downs > 0)
    return _ratio((_ratio(ups, downs) * weights).sum(axis=-1), weights.sum(axis=-1))


def adjusted(base: Floats, inertia: Floats, optimism: Floats) -> Floats:
    """The base matrix, moved to each pair of values: (pair, K, K).

    A lower Inertia scales the diagonal, and a higher one the moves, so no entry leaves 0 to 1.
    """
    ups, downs = np.tril(base, -1), np.triu(base, 1)
    up, down = ups.sum(axis=1), downs.sum(axis=1)
    stays = base.diagonal() * (up + down > 0)
    rise = (inertia - inertia_of(base))[:, None]
    moving = (
        up
        + down
        - rise
        * np.where(rise > 0, _ratio(up + down, (up + down).sum()), _ratio(stays, stays.sum()))
    )
    moving, odds = moving.clip(0, 1), np.maximum(optimism, 0)[:, None]
    middle = (up > 0) & (down > 0) & (np.arange(len(base)) < len(base) - 2)
    rising = moving * np.where(middle, odds / (1 + odds), _ratio(up, up + down))
    moves = _ratio(rising, up)[..., None] * ups + _ratio(moving - rising, down)[..., None] * downs
    return moves + (1 - moving)[..., None] * np.eye(len(base))


class InertiaOptimism(Stress):
    model = "inertia"

    def __init__(
        self,
        data: Migrations,
        weights: Any,
        copula: str = "gaussian",
        correlation: float | None = None,
        freedom: float | None = None,
    ) -> None:
        super().__init__(data, weights)
        self._require_periods(5)
        if not np.tril(self._mean, -1)[1:-2].any():
            raise InputError(
                f"Optimism needs upgrades from a grade between the best and the worst, and "
                f"{data.source} has none. Use {option('model', 'vasicek')}."
            )
        if (
            one_of(option("copula"), copula, ("gaussian", "t")) == "gaussian"
            and freedom is not None
        ):
            raise InputError(
                f"{option('freedom')} is for {option('copula', 't')}. Add that, or leave it out."
            )
        series = {
            "inertia": inertia_of(self._history),
            "optimism": optimism_of(self._history, self._mean),
        }
        if correlation is None:
            correlation = np.sin(np.pi / 2 * np.nan_to_num(stats.kendalltau(*series.values())[0]))
        if abs(finite_number(option("correlation"), correlation)) > 1:
            raise InputError(f"{option('correlation')} must lie from -1 to 1, not {correlation!r}.")
        own = self._parameters
        own |= {
            "inertia": float(inertia_of(self._mean)),
            "optimism": float(optimism_of(self._mean, self._mean)),
        }
        own["correlation"] = float(correlation)
        if copula == "t":
            own["freedom"] = positive_number(option("freedom"), 4 if freedom is None else freedom)
        self._marginals = []
        for name, values in series.items():
            scores = _ratio(values - values.mean(), values.std())
            mean, sd, skewness, kurtosis = (
                values.mean(),
                values.std(ddof=1),
                (scores**3).mean(),
                (scores**4).mean(),
            )
            self._marginals.append(mean + sd * standard_quantiles(_LEVELS, skewness, kurtosis))
            own |= {f"mean[{name}]": mean, f"sd[{name}]": sd, f"skewness[{name}]": skewness}
            own[f"kurtosis[{name}]"] = kurtosis
            own |= {f"{name}[{p}]": value for p, value in zip(self._periods, values, strict=True)}

    def _pairs(self, count: int, rng: np.random.Generator) -> Floats:
        correlation, freedom = self._parameters["correlation"], self._parameters.get("freedom")
        scores = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], count).T
        levels = stats.norm.cdf(scores)
        if freedom is not None:
            levels = stats.t.cdf(
                scores / np.sqrt(rng.chisquare(freedom, count) / freedom + 1e-300), freedom
            )
        return np.array(
            [np.interp(u, _LEVELS, own) for u, own in zip(levels, self._marginals, strict=True)]
        )

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        return adjusted(self._mean, *self._pairs(count, rng))

    @cached_property
    def _ranked(self) -> Floats:
        """A fixed sample of pairs, from the mildest to the most severe."""
        pairs = self._pairs(_RANKED, np.random.default_rng(0))
        severity = [
            self._severity(adjusted(self._mean, *part)) for part in np.split(pairs, 40, axis=1)
        ]
        return pairs[:, np.argsort(np.concatenate(severity))]

    def _at(self, quantile: float) -> Floats:
        """Many pairs are equally severe, so this is the mean of those around the quantile."""
        place, reach = (
            int(quantile * _RANKED),
            min(int(min(quantile, 1 - quantile) * _RANKED / 4), 200),
        )
        return adjusted(self._mean, *self._ranked[:, place - reach : place + reach + 1]).mean(
            axis=0
        )
