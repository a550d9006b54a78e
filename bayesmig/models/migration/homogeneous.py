"""One generator for all time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.cells import log_likelihoods
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.priors import Prior, StructuredPrior
from bayesmig.models.migration.statistics import period_statistics

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder


@dataclass(frozen=True)
class Homogeneous(MigrationModel):
    """A continuous-time Markov chain whose generator never changes."""

    methods: ClassVar[tuple[str, ...]] = ("gibbs", "gibbs-paths", "gibbs-counts", "nuts")
    steady: ClassVar[bool] = True
    fewest_periods: ClassVar[int] = 1

    prior: Prior = field(default_factory=StructuredPrior)

    def build(self, builder: "Builder") -> None:
        builder.observe(builder.rates())

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        return fitted("rate")

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        return log_likelihoods(fitted("rate")[:, None], None, period_statistics(fitted.data))

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        return transition_matrices(fitted.generators(fitted("rate")), horizons)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        matrices = self.expected_matrices(fitted, np.array([fitted.step]), "current", scenario)
        return itertools.repeat(matrices[:, 0], periods)
