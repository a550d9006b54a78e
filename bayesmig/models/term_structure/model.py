"""Bluhm and Overbeck's term structure, as a Bayesian model of cumulative default rates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig._checks import one_of
from bayesmig.data.inputs.default_rates import DefaultRates
from bayesmig.markov import term_structures
from bayesmig.markov.embedding import ADJUSTMENTS
from bayesmig.models.migration.statistics import adjusted_logarithm
from bayesmig.models.model import Model, flat

FORMS = ("closed", "integral")
_ALPHA, _BETA = (np.log(0.5), 1.2), (np.log(0.5), 0.7)
_SAMPLING, _MISFIT = (np.log(0.02), 1.0), (np.log(0.15), 1.0)
# NUTS integrates on a coarser grid, whose error is far below that of the data.
_STEPS = 10


def _increments(data: DefaultRates) -> tuple[Ints, Ints, Floats]:
    """Places in (regime, grade, time 0 and each horizon): each rate's, and its predecessor's.

    Also the years between the two.
    """
    known = np.pad(np.isfinite(data.rates), ((0, 0), (0, 0), (1, 0)), constant_values=True)
    places = np.flatnonzero(known)
    times = np.append(0.0, data.horizons)
    later = np.flatnonzero(places % len(times))
    now = places[later]
    before = places[later - 1]
    return now, before, times[now % len(times)] - times[before % len(times)]


def _hazards(rates: Floats) -> Floats:
    return np.pad(-np.log1p(-rates), ((0, 0), (0, 0), (1, 0))).ravel()


def _noise(steps: Any, years: Any, sampling: Any, misfit: Any) -> Any:
    """The sd of a rise in the cumulative hazard. The floor stands for rounding."""
    return (1e-10 + sampling**2 * steps + (misfit * steps) ** 2 / years) ** 0.5


@dataclass(frozen=True)
class NonHomogeneous(Model[DefaultRates]):
    """Each grade's rates run on a clock of its own, with parameters alpha and beta.

    `form` is "closed" for Bluhm and Overbeck's formula, or "integral" for the product integral.
    `generator` is "da", "wa" or "qog": how the matrix gives its generator, which counts as known.
    """

    takes: ClassVar[type] = DefaultRates
    reader: ClassVar[str] = "bm.read_default_rates"
    target_accept: ClassVar[float] = 0.95

    form: str = "closed"
    generator: str = "da"

    def __post_init__(self) -> None:
        one_of("form", self.form, FORMS)
        one_of("generator", self.generator, ADJUSTMENTS)

    def prior_lines(self) -> list[str]:
        priors = {"alpha": _ALPHA, "beta": _BETA, "sampling_sd": _SAMPLING, "misfit_sd": _MISFIT}
        laws = (f"{name} ~ LogNormal({mean:.3g}, {sd:g})" for name, (mean, sd) in priors.items())
        return [f"the {self.form} form, on the generator by {self.generator}", *laws]

    def generators(self, data: DefaultRates) -> Floats:
        """(regime, K, K)."""
        how = data.interval, data.scale, data.source, self.generator
        return np.array([adjusted_logarithm(matrix, *how) for matrix in data.matrices])

    def matrices(
        self,
        generators: Floats,
        live: Bools,
        clocks: tuple[Floats, Floats],
        times: Floats,
        start: float = 0.0,
    ) -> Floats:
        """(draw, regime, time, K, K), for the `clocks` alpha and beta (draw, regime, grade)."""
        shape = clocks[0].shape[:2]
        result = np.empty((*shape, len(times), len(live), len(live)))
        alpha, beta = np.ones((2, *shape, len(live)))
        alpha[..., live], beta[..., live] = clocks
        for draw, regime in np.ndindex(shape):
            arguments = generators[regime], alpha[draw, regime], beta[draw, regime], times
            result[draw, regime] = (
                term_structures.closed_form(*arguments)
                if self.form == "closed"
                else term_structures.product_integral(*arguments, start)
            )
        return result

    def curve(self, data: DefaultRates) -> Callable[[Floats, Floats], Floats]:
        """From alpha and beta (regime, grade) to the default rates, in the data's layout."""
        generators = self.generators(data)
        scale = data.scale
        return lambda alpha, beta: self.matrices(
            generators, scale.live, (alpha[None], beta[None]), data.horizons
        )[0, ..., scale.default_index][..., scale.live].swapaxes(1, 2)

    def check(self, data: DefaultRates) -> None:
        self.generators(data)

    def graph(self, data: DefaultRates, *, observed: bool) -> Any:
        from bayesmig.models.tensors import pm
        from bayesmig.models.tensors.effects import normal_logp
        from bayesmig.models.term_structure.graph import hazards, powers

        coords = {"regime": data.regimes, "rating": data.scale.grades}
        each = {"shape": data.rates.shape[:2], "dims": tuple(coords)}
        with pm.Model(coords=coords, check_bounds=False) as graph:
            alpha = pm.LogNormal("alpha", *_ALPHA, **each)
            clocks = alpha, powers("beta", *_BETA, alpha, each["dims"])
            sds = pm.LogNormal("sampling_sd", *_SAMPLING), pm.LogNormal("misfit_sd", *_MISFIT)
            points = np.append(0.0, data.horizons)
            if self.form == "integral":
                points = term_structures.grid(0.0, data.horizons, _STEPS)
            fitted = hazards(data, self.generators(data), *clocks, points, self.form)
            now, before, years = _increments(data)
            seen = _hazards(data.rates)
            steps = fitted[now] - fitted[before]
            noise = _noise(steps, years, *sds)
            pm.Potential("likelihood", normal_logp(seen[now] - seen[before], steps, noise).sum())
        return graph

    def finish(
        self, draws: xr.Dataset, data: DefaultRates, rng: np.random.Generator | None = None
    ) -> xr.Dataset:
        single = data.regimes == ("all",) and "regime" in draws.dims
        return draws.squeeze("regime", drop=True) if single else draws

    def clocks(self, draws: xr.Dataset, data: DefaultRates) -> tuple[Floats, Floats]:
        """Alpha and beta, each (draw, regime, grade)."""
        shape = -1, *data.rates.shape[:2]
        return flat(draws, "alpha").reshape(shape), flat(draws, "beta").reshape(shape)

    def simulate(
        self, truth: xr.Dataset, design: DefaultRates, rng: np.random.Generator
    ) -> DefaultRates:
        alpha, beta = self.clocks(truth, design)
        sds = truth["sampling_sd"].item(), truth["misfit_sd"].item()
        fitted = _hazards(self.curve(design)(alpha[0], beta[0]))
        now, before, years = _increments(design)
        drawn = np.zeros(len(fitted))
        steps = fitted[now] - fitted[before]
        drawn[now] = rng.normal(steps, _noise(steps, years, *sds))
        hazards = drawn.reshape(*design.rates.shape[:2], -1).cumsum(axis=-1)[..., 1:]
        return replace(design, rates=-np.expm1(-hazards) + 0 * design.rates)
