"""The hidden chain of regimes: its long run, and paths drawn from it."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.data.years import overlap
from bayesmig.markov.generators import next_states
from bayesmig.models.migration.fitted import Fitted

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


def _years_a_switch(data: Migrations) -> Floats:
    """From each period on: its length, or less where periods overlap."""
    periods = data.statistics.periods
    if overlap(periods):
        return np.full(len(periods.labels), np.diff(periods.start).min())
    return np.maximum(periods.length, np.append(periods.length[1:], 0.0))


def switches_of(data: Migrations) -> Ints:
    """The chain's steps before each period: one, and one more for each period that is missing."""
    gaps = np.diff(data.statistics.periods.start) / _years_a_switch(data)[:-1]
    return np.append(_LEAD_IN, np.maximum(np.rint(gaps), 1)).astype(np.int64)


def future_switching(fitted: Fitted) -> Floats:
    """From one future period to the next, which do not overlap even if the data's do."""
    length = fitted.data.statistics.periods.length[-1]
    steps = max(round(length / _years_a_switch(fitted.data)[-1]), 1)
    return np.linalg.matrix_power(fitted("switching"), steps)
