"""How obligors move on a model's expanded states, given the rates.

Arrays over the states end in one axis for them. A state has a rating, and whatever else the model's
history term remembers.
"""

import abc
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig.data.statistics import Cohorts
from bayesmig.markov.expectations import expected_values, transposed_matrices
from bayesmig.markov.generators import from_rates
from bayesmig.models.migration.fitted import Fitted

# A matrix costs about as much as one vector for so many states.
_STATES_PER_VECTOR = 3


class Transition(Protocol):
    """What a span of time does, for each draw and each node of a quadrature."""

    def back(self, values: Floats) -> Floats:
        """The expectation at its start of `values` (draw, node, column, state) at its end."""

    def forward(self, obligors: Floats) -> Floats:
        """The expected obligors (draw, state) at its end. It must have one node."""


class MarkovTransition:
    """Under the rates (draw, node, move) of the `allowed` moves.

    It makes its matrices once it has been asked for about as many vectors as they cost.
    """

    def __init__(self, rates: Floats, allowed: Bools, years: float) -> None:
        self._rates = rates
        self._allowed = allowed
        self._years = years
        self._columns = 0

    @cached_property
    def _transposed(self) -> Floats:
        return transposed_matrices(self._rates, self._allowed, self._years)

    def back(self, values: Floats) -> Floats:
        self._columns += values.shape[2]
        if self._columns > len(self._allowed) / _STATES_PER_VECTOR:
            return values @ self._transposed
        return expected_values(self._rates, self._allowed, self._years, values)

    def forward(self, obligors: Floats) -> Floats:
        return (self._transposed[:, 0] @ obligors[..., None])[..., 0]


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

    @abc.abstractmethod
    def work(self, uses: int) -> float:
        """Roughly the multiplications of one node's period that carries so many columns back."""

    @cached_property
    def _membership(self) -> Floats:
        """(state, rating)."""
        return np.eye(len(self.fitted.data.states))[self.ratings]

    def by_rating(self, values: Floats) -> Floats:
        """Sums over each rating's states."""
        return values @ self._membership

    def shares(self, obligors: Floats, otherwise: Floats) -> Floats:
        """Each state's share of its rating. A rating with no obligors takes `otherwise`."""
        total = self.by_rating(obligors)[..., self.ratings]
        return np.where(total > 0, obligors / np.where(total > 0, total, 1.0), otherwise)

    def collapse(self, values: Floats, shares: Floats) -> Floats:
        """(draw, ..., rating, column), from values (draw, ..., column, state)."""
        if len(shares) == 1:
            sums = values.reshape(-1, len(self.ratings)) @ (shares.T * self._membership)
        else:
            sums = self.by_rating(values * np.expand_dims(shares, tuple(range(1, values.ndim - 1))))
        return sums.reshape(*values.shape[:-1], -1).swapaxes(-1, -2)


class MarkovChain(Chain):
    """A chain with a generator on its states, which are the ratings unless a subclass has more."""

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        self.ratings = np.arange(len(fitted.data.states))

    def jumps(self, rates: Floats) -> tuple[Floats, Bools]:
        """The rates (draw, node, jump) between its states, and which jumps are allowed."""
        return rates, self.fitted.data.scale.allowed

    def generators(self, rates: Floats) -> Floats:
        return from_rates(*self.jumps(rates))

    def transition(self, rates: Floats, years: float) -> Transition:
        return MarkovTransition(*self.jumps(rates), years)

    def work(self, uses: int) -> float:
        size = len(self.ratings)
        vectors = min(uses, 2 * size / _STATES_PER_VECTOR)
        return size**2 * (30 * vectors + 4 * uses)

    def place(self, obligors: Cohorts) -> Floats:
        return np.bincount(obligors.origin, obligors.number, len(self.ratings))[None].astype(float)
