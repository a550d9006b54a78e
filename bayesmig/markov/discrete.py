"""Draws from weights that need not sum to one."""

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import leaf

# Up to this many are cheaper to place one by one than with binomial draws.
_FEW = 8


@leaf
def pick(rng: np.random.Generator, weights: Floats, total: float) -> int:
    """One index. Rounding never selects a weight of zero."""
    left, chosen = rng.random() * total, 0
    for index in range(len(weights)):
        if weights[index] > 0:
            chosen = index
            left -= weights[index]
            if left < 0:
                break
    return chosen


@leaf
def split(rng: np.random.Generator, number: int, weights: Floats, parts: Ints) -> None:
    """A multinomial draw into `parts`. The weights are used up."""
    parts[:] = 0
    # The most probable cell goes first, which leaves few obligors for the many small ones.
    while number > _FEW:
        top = 0
        for index in range(len(weights)):
            if weights[index] > weights[top]:
                top = index
        largest, rest = weights[top], 0.0
        weights[top] = 0.0
        for index in range(len(weights)):
            rest += weights[index]
        others = rng.binomial(number, rest / (rest + largest)) if rest > 0 else 0
        parts[top] = number - others
        number = others
    if number:
        total = 0.0
        for index in range(len(weights)):
            total += weights[index]
        for _ in range(number):
            parts[pick(rng, weights, total)] += 1
