"""The first half of a sweep: what happened between the observations, given the generator."""

import math
from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._endings import ENTERED, SEEN
from bayesmig.markov import bridges
from bayesmig.markov import uniformization as series
from bayesmig.markov.discrete import binomial, pick, split
from bayesmig.markov.jit import kernel, leaf
from bayesmig.markov.likelihood import ChainStatistics, ending_weight

# In the count form, mu exceeds the fastest exit rate by an exponential share with this mean.
_HEADROOM = 0.5


class Tally(NamedTuple):
    """The completed data. With q_i the exit rate of state i, their likelihood is

    product of q_ij^jumps_ij  *  exp(-q_i exposure_i)  *  (mu - q_i)^idle_i.
    """

    jumps: Floats
    exposure: Floats
    idle: Floats
    # Infinite in the path form, which has no idle steps.
    mu: float


@leaf
def _draw_mu(rng: np.random.Generator, fastest: float) -> float:
    return fastest * (1 + _HEADROOM * rng.standard_exponential())


@leaf
def log_density_of_mu(mu: float, fastest: float) -> float:
    """log p(mu | Q) up to a constant. It is part of the rates' conditional in the count form."""
    if math.isinf(mu):
        return 0.0
    if fastest >= mu:
        return -math.inf
    return -math.log(fastest) - mu / (_HEADROOM * fastest)


@leaf
def _split_by_steps(
    rng: np.random.Generator,
    number: int,
    probabilities: Floats,
    count: int,
    tails: Floats,
    movers: Ints,
    a: int,
    b: int,
) -> None:
    """Add `number` obligors to movers[:, a, b], by the first `count` of these probabilities."""
    tail = 0.0
    for m in range(count - 1, 0, -1):
        tails[m] = tail
        tail += probabilities[m]
    # Most take few steps, so this ends early.
    for m in range(1, count):
        if probabilities[m] > 0:
            later = binomial(rng, number, tails[m], probabilities[m])
            movers[m, a, b] += number - later
            number = later
            if number == 0:
                return


@leaf
def _walk_counts(
    rng: np.random.Generator,
    powers: Floats,
    moving: Floats,
    movers: Ints,
    tally: Tally,
    weights: Floats,
    parts: Ints,
) -> None:
    """Take movers[m, a, b], who have m steps to get from a to b, through their steps together.

    One more column holds those who are at their end state and have moved, so that they may stay.
    """
    size = np.uint64(len(weights))
    for m in range(len(movers) - 1, 0, -1):
        now, following = movers[m], movers[m - 1]
        for a in range(size):
            for group in range(size + np.uint64(1)):
                number = now[a, group]
                if number == 0:
                    continue
                must_move = group < len(weights)
                b = group if must_move else a
                if m == 1:
                    tally.jumps[a, b] += number
                    continue
                bridges.step_weights(powers, moving, a, b, m, must_move, weights)
                split(rng, number, weights, parts)
                for k in range(size):
                    tally.jumps[a, k] += parts[k]
                    following[k, b] += parts[k]
                if not (must_move and a == b):
                    following[b, b] -= parts[b]
                    following[b, size] += parts[b]
    # Idle steps were counted on the diagonal.
    for a in range(size):
        tally.idle[a] = tally.jumps[a, a]
        tally.jumps[a, a] = 0.0


@leaf
def _add_path(times: Floats, states: Ints, length: int, gap: float, tally: Tally) -> None:
    for n in range(length - 1):
        tally.jumps[states[n], states[n + 1]] += 1
        tally.exposure[states[n]] += times[n + 1] - times[n]
    tally.exposure[states[length - 1]] += gap - times[length - 1]


@leaf
def _step_probabilities(
    mean: float, poisson: Floats, count: int, moving: Floats, out: Floats
) -> tuple[float, int]:
    """The probability of a move in each number of steps. Returns their sum and their number.

    `poisson` holds `count` weights, and is lengthened where the move is so rare that it needs more.
    """
    total = 0.0
    for attempt in range(2):
        total = 0.0
        for m in range(np.uint64(count)):
            out[m] = poisson[m] * moving[m]
            total += out[m]
        if attempt or total >= series.SAFE or count == len(poisson):
            break
        count = series.poisson_weights(mean, poisson, 0.0)
    return total, count


@kernel
def augment(
    rng: np.random.Generator, generator: Floats, statistics: ChainStatistics, by_path: bool | None
) -> Tally:
    """Complete the panel, path by path or for whole counts, and add the paths seen in full.

    For counts `by_path` is None, not False, so that Numba does not compile the path samplers.
    """
    panel = statistics.panel
    size = len(generator)
    jumps = statistics.jumps.copy()
    exposure = statistics.exposure.copy()
    if len(panel.gaps) == 0:
        return Tally(jumps, exposure, np.zeros(size), math.inf)
    mu = series.fastest_exit(generator)
    if by_path is None:
        mu = _draw_mu(rng, mu)
    tally = Tally(jumps, exposure, np.zeros(size), mu if by_path is None else math.inf)

    powers = series.step_powers(generator, mu, mu * series.longest_of(panel.gaps))
    moving = bridges.moving_powers(powers)
    terms = len(powers)
    poisson = np.empty(terms)
    probabilities = np.empty(terms)
    tails = np.empty(terms)
    weights = np.empty(size)
    ends = np.empty(size, np.int64)
    times = np.empty(terms)
    states = np.empty(terms, np.int64)
    movers = np.zeros((terms, size, size + 1), np.int64)

    for g, gap in enumerate(panel.gaps):
        count = series.poisson_weights(mu * gap, poisson, series.HEAD)
        for record in range(panel.bounds[g], panel.bounds[g + 1]):
            a = panel.origin[record]
            seen = panel.destination[record]
            first, last = seen, seen + 1
            ends[seen] = int(panel.number[record])
            ending = panel.ending[record]
            if ending != SEEN:
                # Draw the unseen state just before the end, which makes the gap an ordinary one.
                for k in range(size):
                    stayed = math.exp(generator[a, a] * gap) if k == a else 0.0
                    moved, count = _step_probabilities(
                        mu * gap, poisson, count, moving[a, k], probabilities
                    )
                    weights[k] = (stayed + moved) * ending_weight(generator, k, seen, ending)
                split(rng, ends[seen], weights, ends)
                if ending == ENTERED:
                    for k in range(size):
                        jumps[k, seen] += ends[k]
                first, last = 0, size

            for b in range(first, last):
                number = ends[b]
                if number == 0:
                    continue
                moved, count = _step_probabilities(
                    mu * gap, poisson, count, moving[a, b], probabilities
                )
                if a == b:
                    stayed = math.exp(generator[a, a] * gap)
                    number = binomial(rng, number, moved, stayed)
                    exposure[a] += (ends[b] - number) * gap
                    if number == 0:
                        continue
                if by_path is None:
                    _split_by_steps(rng, number, probabilities, count, tails, movers, a, b)
                    continue
                accepted = bridges.acceptance(generator, a, gap, moved)
                reject = bridges.rejection_is_cheaper(accepted, -generator[a, a] * gap, mu * gap)
                for _ in range(number):
                    if reject:
                        length = bridges.by_rejection(rng, generator, a, b, gap, times, states)
                    else:
                        steps = pick(rng, probabilities[:count], moved)
                        length = bridges.by_uniformization(
                            rng, powers, moving, a, b, gap, steps, times, states, weights
                        )
                    _add_path(times, states, length, gap, tally)
    if by_path is None:
        _walk_counts(rng, powers, moving, movers, tally, weights, ends)
    return tally
