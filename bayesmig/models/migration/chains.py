"""How obligors move on a model's expanded states, given the rates.

Arrays over the states end in one axis for them. A state has a rating, and whatever else the model's
history term remembers.
"""

import abc
from typing import NamedTuple, Protocol

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.statistics import Cohorts
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.fitted import Fitted


class Transition(Protocol):
    """What a span of time does, for each draw and each node of a quadrature."""

    def back(self, values: Floats) -> Floats:
        """The expectation at its start of `values` (draw, node, column, state) at its end."""

    def forward(self, obligors: Floats) -> Floats:
        """The expected obligors (draw, state) at its end. It must have one node."""


class MatrixTransition(NamedTuple):
    # (draw, node, state, state).
    matrices: Floats

    def back(self, values: Floats) -> Floats:
        return values @ self.matrices.swapaxes(-1, -2)

    def forward(self, obligors: Floats) -> Floats:
        return (obligors[:, None] @ self.matrices[:, 0])[:, 0]


class Chain(abc.ABC):
    # Each state's rating.
    ratings: Ints

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted

    @abc.abstractmethod
    def transition(self, rates: Floats, years: float) -> Transition:
        """Under the plain scale's rates (draw, node, move)."""

    @abc.abstractmethod
    def place(self, obligors: Cohorts) -> Floats:
        """The obligors by state: (draw or 1, state)."""

    def by_rating(self, values: Floats) -> Floats:
        """Sums over each rating's states."""
        return values @ np.eye(len(self.fitted.data.states))[self.ratings]

    def shares(self, obligors: Floats, otherwise: Floats) -> Floats:
        """Each state's share of its rating. A rating with no obligors takes `otherwise`."""
        total = self.by_rating(obligors)[..., self.ratings]
        return np.where(total > 0, obligors / np.where(total > 0, total, 1.0), otherwise)

    def collapse(self, values: Floats, shares: Floats) -> Floats:
        """(draw, ..., rating, column), from values (draw, ..., column, state)."""
        shares = np.expand_dims(shares, tuple(range(1, values.ndim - 1)))
        return self.by_rating(values * shares).swapaxes(-1, -2)


class MarkovChain(Chain):
    """A chain with a generator on its states, which are the ratings unless a subclass has more."""

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        self.ratings = np.arange(len(fitted.data.states))

    def generators(self, rates: Floats) -> Floats:
        return self.fitted.generators(rates)

    def transition(self, rates: Floats, years: float) -> Transition:
        matrices = transition_matrices(self.generators(rates), np.array([years]))
        return MatrixTransition(matrices[:, :, 0])

    def place(self, obligors: Cohorts) -> Floats:
        return np.bincount(obligors.origin, obligors.number, len(self.ratings))[None].astype(float)
