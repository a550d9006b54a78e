"""Each scenario's PDs, under one source of dependence, so that the cycle counts once."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesmig._arrays import Floats, Ints
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.result import SAMPLE
from bayesmig.markov.one_factor import cells_of, conditional, thresholds_of
from bayesmig.models.model import flat
from bayesmig.risk.coupled import CoupledChain, tilted
from bayesmig.risk.factors import FactorModel, placed

_MOST_DRAWS = 2000


def _with_draws(fit: Posterior, values: dict[Any, Floats]) -> Posterior:
    """The fit with other draws, as one chain."""
    draws = fit.draws
    labels = {dim: own for dim, own in draws.coords.items() if dim not in SAMPLE}
    dataset = xr.Dataset(
        {name: (draws[name].dims, own[None]) for name, own in values.items()}, labels
    )
    return replace(fit, tree=xr.DataTree.from_dict({"posterior": dataset}))


def with_mean(values: Floats, count: int) -> Floats:
    """`count` draws at even steps, and after them the mean of all."""
    return np.concatenate(
        [values[np.arange(count) * len(values) // count], values.mean(axis=0, keepdims=True)]
    )


def _cumulative(matrices: Iterable[Floats]) -> Floats:
    """PDs (..., grade, period). The last period's matrices need only their column of default."""
    pds, reached = [], None
    for matrix in matrices:
        reached = matrix[..., :-1, :] if reached is None else reached @ matrix
        pds.append(reached[..., -1])
    return np.stack(pds, axis=-1) if len(pds) > 1 else pds[0][..., None]


class Scenarios(abc.ABC):
    """The parameters' draws are numbered from 0, and number `draws` is their mean."""

    # In words.
    dependence: str

    def __init__(
        self, fit: Posterior, sectors: Sequence[str], periods: int, ahead: dict[str, Any]
    ) -> None:
        self.draws, self.periods, self.ahead = min(fit._fitted.size, _MOST_DRAWS), periods, ahead
        self.fit = _with_draws(
            fit, {name: with_mean(flat(fit.draws, str(name)), self.draws) for name in fit.draws}
        )
        self.horizons: Floats = fit._fitted.step * np.arange(1, periods + 1, dtype=float)
        self.segmented = bool(fit.data.segments) and fit._unselected and tuple(sectors) != ("all",)
        self.fits = [self.fit.select("all") if fit._unselected else self.fit]
        if self.segmented:
            places = placed(
                sectors, fit.data.segments, "The fit, whose segments stand for the sectors,"
            )
            self.fits = [self.fit.select(fit.data.segments[place]) for place in places]

    def expected(self, horizons: Floats, ahead: dict[str, Any], *, mean: bool = False) -> Floats:
        """Matrices averaged over the fit's own cycle: (draw, sector or 1, horizon, K, K)."""
        fits = self.fits
        if mean:
            fits = [replace(own, tree=own.tree.isel(draw=[-1])) for own in fits]
        return np.stack([own._matrices(horizons, **ahead) for own in fits], axis=1)

    @abc.abstractmethod
    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        """Cumulative, for one scenario under each draw: (scenario, sector or 1, grade, period)."""


class Independent(Scenarios):
    dependence = "independent defaults"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.curves = self.expected(self.horizons, self.ahead)[..., :-1, -1].swapaxes(-1, -2)

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        return self.curves[draws]


class OwnCycle(Scenarios):
    dependence = "the fit's own cycle"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.ahead["start"] != "current":
            raise InputError("The fit's own cycle runs on from its last period. Leave --start out.")
        self.path = self.fit.model.read_scenario(self.ahead["scenario"])

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        own = self.fit.draws
        fit = _with_draws(self.fit, {name: flat(own, str(name))[draws] for name in own})
        return _cumulative(fit.model.future_matrices(fit._fitted, self.periods, self.path, rng))[
            :, None
        ]


class Factors(Scenarios):
    dependence = "a Gaussian factor model"

    def __init__(
        self, model: FactorModel, fit: Posterior, sectors: Sequence[str], *others: Any
    ) -> None:
        super().__init__(fit, sectors, *others)
        self.thresholds = thresholds_of(self.expected(self.horizons[:1], self.ahead)[:, :, 0])
        rho = with_mean(model._rhos(sectors, fit.data.scale.grades), self.draws)
        self.rho = (rho if rho.shape[-1] == 1 else np.pad(rho, ((0, 0), (0, 0), (0, 1))))[..., None]
        self.root, self.persistence = model._root(sectors), float(model.persistence)
        if len(self.root) == 1 and np.ptp(self.root) < 1e-9:
            # All sectors share one factor.
            self.root = self.root[:, :1]

    def _matrices(self, draws: Ints, rng: np.random.Generator) -> Iterator[Floats]:
        factors, rho = np.zeros(1), self.rho[draws]
        for period in range(self.periods):
            memory = self.persistence if period else 0.0
            shocks = np.einsum(
                "nf,fs->ns", rng.standard_normal((len(draws), len(self.root))), self.root
            )
            factors = memory * factors + np.sqrt(1 - memory**2) * shocks[..., None, None]
            if period + 1 < self.periods:
                yield cells_of(conditional(self.thresholds[draws], rho, factors))
            else:
                yield ndtr(conditional(self.thresholds[..., -2:-1][draws], rho, factors))

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        return _cumulative(self._matrices(draws, rng))


class Tendencies(Scenarios):
    dependence = "a coupled chain"

    def __init__(
        self, chain: CoupledChain, fit: Posterior, sectors: Sequence[str], *others: Any
    ) -> None:
        super().__init__(fit, sectors, *others)
        if placed(fit.data.states, chain.states, "The coupled chain") != list(
            range(len(chain.states))
        ):
            raise InputError(
                "The coupled chain and the fit have different scales. Give both on one."
            )
        self.matrices, self.chain = self.expected(self.horizons[:1], self.ahead)[:, :, 0], chain
        self.coupling = chain._coupling
        if len(chain.sectors) > 1:
            self.coupling = self.coupling[placed(sectors, chain.sectors, "The coupled chain")]
        falling = np.triu(self.matrices[-1], 1).sum(axis=-1)[:, :-1]
        if (
            falling * self.coupling * (1 - chain._falling) > (1 - falling) * chain._falling * 1.05
        ).any():
            raise InputError(
                "The fit has more downgrades than the coupled chain's tendencies can bring. Build "
                "the chain on a matrix like the fit's."
            )
        chain.tendencies()

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        excesses = (self.chain._excess(len(draws), rng) for _ in range(self.periods))
        return _cumulative(tilted(self.matrices[draws], self.coupling, own) for own in excesses)


def scenarios_of(
    fit: Posterior, dependence: Any, sectors: Sequence[str], periods: int, start: Any, scenario: Any
) -> Scenarios:
    own_cycle = dependence is None and not fit.model.steady
    ahead = {"start": start or ("current" if own_cycle else "long-run"), "scenario": scenario}
    arguments = fit, sectors, periods, ahead
    if dependence is None:
        return OwnCycle(*arguments) if own_cycle else Independent(*arguments)
    if isinstance(dependence, FactorModel):
        return Factors(dependence, *arguments)
    if isinstance(dependence, CoupledChain):
        return Tendencies(dependence, *arguments)
    raise InputError(
        "dependence must be a bm.FactorModel, a bm.CoupledChain, or None for the fit's own."
    )
