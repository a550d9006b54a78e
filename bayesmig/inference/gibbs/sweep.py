"""One chain's state, and the sweep that advances it."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.inference.gibbs.augmentation import augment
from bayesmig.inference.gibbs.hamiltonian import Tuning, leap
from bayesmig.inference.gibbs.hierarchy import Hierarchy, set_priors, update_hierarchy
from bayesmig.inference.gibbs.rates import Moves, update_rates
from bayesmig.markov.grid_chain import shortened
from bayesmig.markov.jit import kernel
from bayesmig.markov.likelihood import ChainStatistics

_TARGET_ACCEPTANCE = 0.8
_LONGEST_STEP = 1.0


class State(NamedTuple):
    """All that a chain carries from one sweep to the next. Sweeps change it in place."""

    generator: Floats
    # Empty unless the prior is structured.
    hyper: Floats
    moves: Moves
    tuning: Tuning


@kernel
def sweeps(
    rng: np.random.Generator,
    state: State,
    statistics: ChainStatistics,
    hierarchy: Hierarchy,
    by_path: bool | None,
    repeats: int,
    adaptation: float,
    out: Floats,
) -> None:
    """Fill each row of `out` with a draw: `repeats` sweeps, and one Hamiltonian step."""
    generator, hyper, moves, tuning = state
    count = len(tuning.scales)
    step = tuning.step
    leaping = False
    for scale in tuning.scales:
        leaping |= scale > 0
    if len(hyper):
        set_priors(hierarchy, hyper, moves)
    for draw in range(len(out)):
        for _ in range(repeats):
            short = shortened(rng, generator, statistics, statistics.on_grid)
            tally = augment(rng, generator, short, by_path)
            update_rates(rng, generator, tally, moves)
            if len(hyper):
                update_hierarchy(rng, generator, hyper, tally, moves, hierarchy)
        if leaping:
            acceptance = leap(rng, generator, moves, statistics, tuning)
            step[0] *= math.exp(adaptation * (acceptance - _TARGET_ACCEPTANCE))
            step[0] = min(max(step[0], 1e-4), _LONGEST_STEP)
        for c in range(count):
            out[draw, c] = generator[moves.origin[c], moves.destination[c]]
        for h in range(len(hyper)):
            out[draw, count + h] = hyper[h]
