"""The ladder of a scale with exits: its grades and default, for the obligors who do not exit.

An exit is no downgrade. So a model that moves obligors up and down the grades works on the ladder,
and leaves each grade's probabilities of exit as they are.
"""

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.data.scales.scale import Scale
from bayesmig.data.statistics import frequencies


def ladder_states(scale: Scale) -> tuple[str, ...]:
    return scale.states[: len(scale.states) - len(scale.exits)]


def ladder_counts(counts: Floats, scale: Scale) -> Floats:
    """Counts (..., K, K) without the exits' rows and columns."""
    size = len(ladder_states(scale))
    return counts[..., :size, :size]


def without_exits(matrices: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """The matrices (..., L, L) given no exit, and the probabilities (..., L, exit) of each exit."""
    size = len(ladder_states(scale))
    exits = matrices[..., :size, size:]
    if not scale.exits:
        return matrices, exits
    return frequencies(ladder_counts(matrices, scale)), exits


def staying(exits: Floats) -> Floats:
    """The probability (..., L) of no exit."""
    return np.maximum(1 - exits.sum(axis=-1), 0.0)


def with_exits(ladders: Floats, exits: Floats) -> Floats:
    """The inverse of `without_exits`. The leading axes broadcast."""
    size, count = exits.shape[-2:]
    if not count:
        return ladders
    moves = ladders * staying(exits)[..., None]
    matrices = np.tile(np.eye(size + count), (*moves.shape[:-2], 1, 1))
    matrices[..., :size, :size] = moves
    matrices[..., :size, size:] = exits
    return matrices
