"""The structured prior's coefficients and concentration, given the completed data.

Given all rates, these would hardly move: rates that the data say little about follow them
closely and hold them in place. So the rare moves' rates are integrated out, and redrawn.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.inference.gibbs.augmentation import Tally, log_density_of_mu
from bayesmig.inference.gibbs.rates import Moves, accepts, close_rows, draw_gamma, idle_exposure
from bayesmig.markov.jit import kernel, leaf
from bayesmig.markov.products import add_scaled
from bayesmig.markov.uniformization import fastest_exit
from bayesmig.models.migration.rate_prior import RatePrior

# A move with at most this many jumps is rare.
_RARE = 20
_MOST_SLICE_STEPS = 20
_SLICE_WIDTH = 3.0


class Hierarchy(NamedTuple):
    """rate ~ Gamma(k, k / m), log m = design @ coefficients.

    The hyperparameters are the coefficients, then log k. Each has a normal prior.
    """

    design: Floats
    mean: Floats
    sd: Floats
    # Rows along which the posterior is roughly independent, each about one sd long; and what
    # a step along each does to every log m.
    directions: Floats
    log_mean_steps: Floats

    @classmethod
    def of(cls, prior: RatePrior, jumps: Floats) -> "Hierarchy":
        """`jumps` is a rough count of each move."""
        size = len(prior.hyper_mean)
        directions = np.zeros((size, size))
        log_mean_steps = np.zeros((size, len(jumps)))
        if size:
            k = math.exp(prior.hyper_mean[-1])
            information = prior.design.T * (k * jumps / (k + jumps)) @ prior.design
            root = np.linalg.cholesky(information + np.diag(prior.hyper_sd[:-1] ** -2))
            directions[:-1, :-1] = np.linalg.inv(root)
            directions[-1, -1] = 0.4
            log_mean_steps[:-1] = directions[:-1, :-1] @ prior.design.T
        mean = prior.hyper_mean.copy()
        sd = prior.hyper_sd.copy()
        return cls(prior.design.copy(), mean, sd, directions, log_mean_steps)


class _Cells(NamedTuple):
    """What each move tells of the hyperparameters: jumps and exposure if rare, else its rate."""

    jumps: Floats
    exposure: Floats
    rates: Floats
    log_mean: Floats


@leaf
def set_priors(hierarchy: Hierarchy, hyper: Floats, moves: Moves) -> None:
    for c in range(len(moves.shape)):
        log_mean = 0.0
        for h in range(len(hyper) - 1):
            log_mean += hierarchy.design[c, h] * hyper[h]
        moves.shape[c] = math.exp(hyper[-1])
        moves.rate[c] = math.exp(hyper[-1] - log_mean)


@leaf
def _log_density(hierarchy: Hierarchy, hyper: Floats, cells: _Cells, h: int, shift: float) -> float:
    """The log density `shift` along direction h, up to terms that do not depend on that."""
    total = 0.0
    of_k = h == len(hyper) - 1
    for n in range(len(hyper)):
        moved = hyper[n] + shift * hierarchy.directions[h, n]
        total -= 0.5 * ((moved - hierarchy.mean[n]) / hierarchy.sd[n]) ** 2
    log_k = hyper[-1] + shift * hierarchy.directions[h, -1]
    k = math.exp(log_k)
    log_gamma_k = math.lgamma(math.exp(log_k)) if of_k else 0.0
    for c in range(len(cells.jumps)):
        step = hierarchy.log_mean_steps[h, c]
        if step == 0 and not of_k:
            continue
        log_rate = log_k - cells.log_mean[c] - step * shift
        jumps = cells.jumps[c]
        total += k * log_rate
        if jumps <= _RARE:
            total -= (k + jumps) * math.log(math.exp(log_rate) + cells.exposure[c])
            if of_k and jumps:
                total += math.lgamma(k + jumps) - log_gamma_k
        else:
            total -= math.exp(log_rate) * cells.rates[c]
            if of_k:
                total += k * math.log(cells.rates[c]) - log_gamma_k
    return total


@leaf
def _slice(
    rng: np.random.Generator, hierarchy: Hierarchy, hyper: Floats, cells: _Cells, h: int
) -> float:
    """A shift along direction h by slice sampling, with stepping out (Neal, 2003)."""
    level = _log_density(hierarchy, hyper, cells, h, 0.0) - rng.standard_exponential()
    width = _SLICE_WIDTH
    low = -width * rng.random()
    high = low + width
    downward = int(_MOST_SLICE_STEPS * rng.random())
    for _ in range(downward):
        if not _log_density(hierarchy, hyper, cells, h, low) > level:
            break
        low -= width
    for _ in range(_MOST_SLICE_STEPS - 1 - downward):
        if not _log_density(hierarchy, hyper, cells, h, high) > level:
            break
        high += width
    while high - low > 1e-12:
        shift = low + (high - low) * rng.random()
        if _log_density(hierarchy, hyper, cells, h, shift) > level:
            return shift
        if shift < 0:
            low = shift
        else:
            high = shift
    return 0.0


@kernel
def _idle_exposures(generator: Floats, tally: Tally, moves: Moves) -> Floats:
    """The exposure that stands in for each row's idle steps, whatever its rare rates are."""
    size = len(generator)
    room = np.full(size, tally.mu)
    rare_jumps = np.ones(size)
    extra = np.zeros(size)
    for c in range(len(moves.origin)):
        i, j = moves.origin[c], moves.destination[c]
        if tally.jumps[i, j] <= _RARE:
            rare_jumps[i] += tally.jumps[i, j]
        else:
            room[i] -= generator[i, j]
    for i in range(size):
        extra[i] = idle_exposure(rare_jumps[i], tally.exposure[i], tally.idle[i], room[i])
    return extra


@leaf
def _log_correction(generator: Floats, tally: Tally, extra: Floats) -> float:
    """The true conditional over the one in which `extra` replaces the idle steps."""
    total = log_density_of_mu(tally.mu, fastest_exit(generator))
    if math.isfinite(total):
        for i in range(len(generator)):
            if tally.idle[i] > 0:
                total += tally.idle[i] * math.log1p(generator[i, i] / tally.mu)
                total -= extra[i] * generator[i, i]
    return total


@kernel
def update_hierarchy(
    rng: np.random.Generator,
    generator: Floats,
    hyper: Floats,
    tally: Tally,
    moves: Moves,
    hierarchy: Hierarchy,
) -> None:
    """Move the hyperparameters and the rare rates together. The path form always accepts."""
    count = len(moves.origin)
    extra = _idle_exposures(generator, tally, moves)
    cells = _Cells(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    for c in range(count):
        i, j = moves.origin[c], moves.destination[c]
        cells.jumps[c] = tally.jumps[i, j]
        cells.exposure[c] = tally.exposure[i] + extra[i]
        cells.rates[c] = generator[i, j]
        cells.log_mean[c] = math.log(moves.shape[c] / moves.rate[c])

    # A scan in either direction at random is reversible, as a Metropolis proposal must be.
    old_hyper = hyper.copy()
    forward = rng.random() < 0.5
    for n in range(len(hyper)):
        h = n if forward else len(hyper) - 1 - n
        shift = _slice(rng, hierarchy, hyper, cells, h)
        add_scaled(shift, hierarchy.directions[h], hyper)
        add_scaled(shift, hierarchy.log_mean_steps[h], cells.log_mean)
    set_priors(hierarchy, hyper, moves)

    before = _log_correction(generator, tally, extra)
    for c in range(count):
        if cells.jumps[c] <= _RARE:
            generator[moves.origin[c], moves.destination[c]] = draw_gamma(
                rng, moves.shape[c] + cells.jumps[c], moves.rate[c] + cells.exposure[c]
            )
    close_rows(generator)
    if accepts(rng, _log_correction(generator, tally, extra) - before):
        return
    for c in range(count):
        generator[moves.origin[c], moves.destination[c]] = cells.rates[c]
    for h in range(len(hyper)):
        hyper[h] = old_hyper[h]
    close_rows(generator)
    set_priors(hierarchy, hyper, moves)
