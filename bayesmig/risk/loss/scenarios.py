"""Each scenario's PDs, under one source of dependence, so that the cycle counts once."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesmig._arrays import Floats, Ints
from bayesmig.errors import InputError
from bayesmig.inference.results.posterior import Posterior
from bayesmig.markov.one_factor import cells_of, conditional, thresholds_of
from bayesmig.models.migration.groups import ALL
from bayesmig.models.migration.term_kinds import CURRENT
from bayesmig.risk.coupled import CoupledChain, tilted
from bayesmig.risk.factors import FactorModel, placed

_MOST_DRAWS = 2000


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
        fitted = fit._fitted
        self.fit = fit
        self.draws = min(fitted.size, _MOST_DRAWS)
        self.periods = periods
        self.ahead = ahead
        self.horizons: Floats = fitted.step * np.arange(1, periods + 1, dtype=float)
        self.segmented = fit._unselected and tuple(sectors) != (ALL,)
        self.segments = fit._segments[-1:]
        if self.segmented:
            owner = "The fit, whose segments stand for the sectors,"
            self.segments = [
                fit.data.segments[n] for n in placed(sectors, fit.data.segments, owner)
            ]
        variables = {name: with_mean(own, self.draws) for name, own in fitted.variables.items()}
        self.fitted = replace(fitted, variables=variables)

    def expected(
        self, horizons: Floats, outcomes: Floats, ahead: dict[str, Any], *, mean: bool = False
    ) -> Floats:
        """Averaged over the fit's own cycle: (draw, sector or 1, horizon, K, outcome)."""
        model = self.fit.model
        fitted = self.fitted.take(slice(-1, None)) if mean else self.fitted
        start, path = model.read_start(ahead["start"]), model.read_scenario(ahead["scenario"])
        return model.prediction(fitted, self.segments).expected(horizons, outcomes, start, path)

    def expected_pds(self, ahead: dict[str, Any], *, mean: bool = False) -> Floats:
        """Cumulative: (draw, sector or 1, period, grade)."""
        default = np.eye(len(self.fit.data.states))[-1:]
        return self.expected(self.horizons, default, ahead, mean=mean)[..., :-1, 0]

    def first_matrices(self) -> Floats:
        """(draw, sector or 1, K, K)."""
        everything = np.eye(len(self.fit.data.states))
        matrices = self.expected(self.horizons[:1], everything, self.ahead)[:, :, 0]
        return matrices / matrices.sum(axis=-1, keepdims=True)

    @abc.abstractmethod
    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        """Cumulative, for one scenario under each draw: (scenario, sector or 1, grade, period)."""


class Independent(Scenarios):
    dependence = "independent defaults"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.curves = self.expected_pds(self.ahead).swapaxes(-1, -2)

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        return self.curves[draws]


class OwnCycle(Scenarios):
    dependence = "the fit's own cycle"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        model = self.fit.model
        self.start = model.read_start(self.ahead["start"])
        if self.start.economy != CURRENT:
            raise InputError("The fit's own cycle runs on from its last period. Leave --start out.")
        self.path = model.read_scenario(self.ahead["scenario"])
        self.prediction = model.prediction(self.fitted, self.segments)

    def pds(self, draws: Ints, rng: np.random.Generator) -> Floats:
        pds = self.prediction.path_pds(draws, self.periods, self.start, self.path, rng)
        return pds[..., :-1].swapaxes(-1, -2)


class Factors(Scenarios):
    dependence = "a Gaussian factor model"

    def __init__(
        self, model: FactorModel, fit: Posterior, sectors: Sequence[str], *others: Any
    ) -> None:
        super().__init__(fit, sectors, *others)
        self.thresholds = thresholds_of(self.first_matrices())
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
        self.matrices, self.chain = self.first_matrices(), chain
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
    own_cycle = dependence is None and not fit.model.terms.constant_in_time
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
