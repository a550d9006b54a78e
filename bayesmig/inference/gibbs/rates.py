"""The second half of a sweep: the rates, given the completed data."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.inference.gibbs.augmentation import Tally, log_density_of_mu
from bayesmig.markov.jit import leaf
from bayesmig.models.migration.rate_prior import SMALLEST_RATE


class Moves(NamedTuple):
    """The allowed moves, row by row, and the Gamma prior that each has now."""

    origin: Ints
    destination: Ints
    shape: Floats
    rate: Floats


@leaf
def draw_gamma(rng: np.random.Generator, shape: float, rate: float) -> float:
    return max(rng.standard_gamma(shape) / rate, SMALLEST_RATE)


@leaf
def accepts(rng: np.random.Generator, gain: float) -> bool:
    """The Metropolis test, given the gain in log density."""
    return gain > -rng.standard_exponential()


@leaf
def close_rows(generator: Floats) -> None:
    """Set the diagonal so that each row sums to zero."""
    for i in range(len(generator)):
        generator[i, i] = 0.0
        total = 0.0
        for j in range(len(generator)):
            total += generator[i, j]
        generator[i, i] -= total


@leaf
def idle_exposure(shape: float, rate: float, idle: float, room: float) -> float:
    """The exposure whose exp(-q exposure) is tangent to (room - q)^idle where q is likely.

    That point solves shape / q = rate + idle / (room - q). It does not depend on q itself, so a
    Gamma with this exposure added is an independence proposal.
    """
    if idle == 0:
        return 0.0
    linear = shape + idle - rate * room
    root = math.sqrt(linear**2 + 4 * idle * rate * room)
    return (linear + root) / (2 * room) if linear > 0 else 2 * idle * rate / (root - linear)


@leaf
def update_rates(rng: np.random.Generator, generator: Floats, tally: Tally, moves: Moves) -> None:
    """Draw each rate from its Gamma conditional, with a Metropolis step in the count form."""
    size = len(generator)
    for c in range(len(moves.origin)):
        i, j = moves.origin[c], moves.destination[c]
        shape = moves.shape[c] + tally.jumps[i, j]
        rate = moves.rate[c] + tally.exposure[i]
        if math.isinf(tally.mu):
            generator[i, j] = draw_gamma(rng, shape, rate)
            continue
        others = 0.0
        elsewhere = 0.0
        for k in range(size):
            if k != i:
                others += generator[i, k] if k != j else 0.0
                elsewhere = max(elsewhere, -generator[k, k])
        room = tally.mu - others
        extra = idle_exposure(shape, rate, tally.idle[i], room)
        old = generator[i, j]
        new = draw_gamma(rng, shape, rate + extra)
        if new >= room:
            continue
        gain = tally.idle[i] * math.log1p((old - new) / (room - old)) + extra * (new - old)
        if others + max(old, new) > elsewhere:
            gain += log_density_of_mu(tally.mu, max(elsewhere, others + new))
            gain -= log_density_of_mu(tally.mu, max(elsewhere, others + old))
        if accepts(rng, gain):
            generator[i, j] = new
            generator[i, i] = -(others + new)
    close_rows(generator)
