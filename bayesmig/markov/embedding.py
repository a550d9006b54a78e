"""From a transition matrix to a generator."""

import numpy as np

from bayesmig._arrays import Bools, Floats
from bayesmig._endings import SEEN
from bayesmig.markov.em import em
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import Evidence, make_panel

# EM ends within a hundredth of an sd, so the more obligors it is told of, the nearer it gets.
_OBLIGORS = 1e7


def likeliest_generator(matrix: Floats, interval: float, allowed: Bools) -> Floats:
    """The generator under which the matrix's frequencies are likeliest. One always exists."""
    origin, destination = np.nonzero(matrix)
    gaps, endings = np.full(len(origin), interval), np.full(len(origin), SEEN)
    panel = make_panel(gaps, origin, destination, endings, _OBLIGORS * matrix[origin, destination])
    evidence = Evidence(panel, np.zeros(matrix.shape), np.zeros(len(matrix)))
    moves = np.ones(allowed.sum())
    return from_rates(em(evidence, allowed, 0.01 * moves, moves, iterations=2000).rates, allowed)
