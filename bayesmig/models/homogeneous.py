"""One generator for all time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.model import Fitted, MigrationModel


@dataclass(frozen=True)
class Homogeneous(MigrationModel):
    """A continuous-time Markov chain whose generator never changes."""

    methods: ClassVar[tuple[str, ...]] = ("gibbs", "gibbs-paths", "gibbs-counts")

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Any
    ) -> Floats:
        self.refuse_scenario(scenario)
        return transition_matrices(fitted.generators, horizons)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Any, rng: np.random.Generator
    ) -> Iterator[Floats]:
        matrices = self.expected_matrices(fitted, np.array([fitted.step]), "current", scenario)
        return itertools.repeat(matrices[:, 0], periods)
