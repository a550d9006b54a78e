"""The hidden chain of regimes: its long run, and paths drawn from it."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.markov.generators import next_states

# The chain starts from equal probabilities this many periods before the data: in its long run.
_LEAD_IN = 256


def draw_regimes(rng: np.random.Generator, probabilities: Floats) -> Ints:
    """One for each row."""
    return next_states(probabilities, np.arange(len(probabilities)), rng)


def stationary_probabilities(switching: Floats) -> Floats:
    return np.linalg.matrix_power(switching, _LEAD_IN).mean(axis=-2)


def draw_path(rng: np.random.Generator, switching: Floats, switches: Ints) -> Ints:
    """Regimes (draw, period) from switching matrices (draw, regime, regime)."""
    draws = np.arange(len(switching))
    path = [draw_regimes(rng, stationary_probabilities(switching))]
    for count in switches[1:]:
        path.append(draw_regimes(rng, np.linalg.matrix_power(switching, count)[draws, path[-1]]))
    return np.stack(path, axis=1)


def switches_of(data: Migrations) -> Ints:
    """The chain's steps before each period: one, and one more for each period that is missing."""
    periods = data.statistics.periods
    gaps = np.diff(periods.start) / np.maximum(periods.length[:-1], periods.length[1:])
    return np.append(_LEAD_IN, np.maximum(np.rint(gaps), 1)).astype(np.int64)
