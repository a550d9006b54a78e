"""What a model of migration must say, to get saving, PD curves, forecasts and checks."""

import abc
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.generators import from_rates
from bayesmig.markov.paths import MOST_STEPS
from bayesmig.models.description import Description
from bayesmig.models.priors import Prior, StructuredPrior


class Fitted(NamedTuple):
    """A model's draws, with the data that they came from."""

    draws: xr.Dataset
    data: Migrations

    def __call__(self, name: str) -> Floats:
        """A variable's draws, with chains and draws on one axis."""
        values = self.draws[name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    @property
    def generators(self) -> Floats:
        return from_rates(self("rate"), self.data.scale.allowed)

    @property
    def step(self) -> float:
        """The length of a future period, in years."""
        return float(self.data.statistics.periods.length[-1])


class Model(Description, abc.ABC):
    # The ways to fit it; the first is the default.
    methods: ClassVar[tuple[str, ...]] = ("nuts",)

    @abc.abstractmethod
    def _lines(self) -> list[str]:
        """Its priors, for people."""

    def __str__(self) -> str:
        return f"{type(self).__name__}\n" + textwrap.indent("\n".join(self._lines()), "  ")


@dataclass(frozen=True)
class MigrationModel(Model):
    """Arrays of draws have one leading axis, for chains and draws together."""

    prior: Prior = field(default_factory=StructuredPrior)

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise InputError(
                f"prior must be a GammaPrior, StructuredPrior or MatrixPrior, not {self.prior!r}."
            )

    def _lines(self) -> list[str]:
        return [str(self.prior)]

    def check(self, data: Migrations) -> None:
        """Refuse data that the model cannot be fitted to."""
        data.require_counts()
        prior = self.prior.for_scale(data.scale)
        shape, rate = prior.gamma(prior.hyper_mean)
        gap = data.statistics.records.gap.max(initial=0.0)
        if (jumps := -from_rates(shape / rate, prior.allowed).min() * gap) > MOST_STEPS:
            raise InputError(
                f"The prior expects {jumps:.3g} jumps in the longest interval, {gap:g} years; the "
                f"limit is {MOST_STEPS:,.0f}. Check the prior's rate, and that time is in years."
            )

    def starts(self) -> tuple[str, ...]:
        """What `start` can be."""
        return ("long-run", "current")

    def refuse_scenario(self, scenario: Any) -> None:
        if scenario is not None:
            raise InputError(
                f"This {type(self).__name__} has no macro covariates, so it takes no scenario."
            )

    def generator(self, fitted: Fitted, period: int | None) -> Floats:
        """The base generator, or one period's: (draws, K, K)."""
        return fitted.generators

    @abc.abstractmethod
    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Any
    ) -> Floats:
        """Transition matrices averaged over the future: (draws, horizon, K, K)."""

    @abc.abstractmethod
    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Any, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """One possible matrix (draws, K, K) for each of the next periods."""
