"""A chain whose rates depend on the last move and on the time since, in short steps of time.

A state is (age, track, rating), and is stored in that order. Age counts steps. The track is the
last move: none seen, an upgrade or a downgrade; further tracks can be left but not entered. An
obligor's first jump in a step is placed at the step's middle, and later ones in it are exact.
"""

import math

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import kernel, leaf

UPGRADED, DOWNGRADED = 1, 2
# A state that is left this many times over in half a step is as good as left at once.
_MOST_EXITS = 30.0
_TOLERANCE = 1e-9


@leaf
def _direction_totals(rates: Floats, moves: Ints, out: Floats) -> None:
    """(direction, rating). The rows of `moves` are origin, destination and direction."""
    out[:] = 0.0
    for move in range(len(rates)):
        out[moves[2, move], moves[0, move]] += rates[move]


@kernel
def holding_terms(
    rates: Floats, ratios: Floats, moves: Ints, size: int, years: float
) -> tuple[Floats, Floats]:
    """Each state's probability of no jump in a step, and the expected years before the first.

    `rates` are (draw, node, move), and the hazard `ratios` (draw, direction, age, track x rating).
    """
    draws, nodes = rates.shape[:2]
    ages, width = ratios.shape[2:]
    stay = np.empty((draws, nodes, ages, width))
    held = np.empty((draws, nodes, ages, width))
    totals = np.empty((ratios.shape[1], size))
    for n in range(draws):
        for node in range(nodes):
            _direction_totals(rates[n, node], moves, totals)
            for state in range(width):
                i = state % size
                former, leaves, time = 0.0, 0.0, years
                for age in range(ages):
                    rate = 0.0
                    for d in range(len(totals)):
                        rate += totals[d, i] * ratios[n, d, age, state]
                    # Most ages share their neighbour's band, and so its exponential.
                    if rate != former:
                        former = rate
                        leaves = -math.expm1(-rate * years)
                        time = leaves / rate if rate > 0 else years
                    stay[n, node, age, state] = 1 - leaves
                    held[n, node, age, state] = time
    return stay, held


@leaf
def _fresh_chain(rates: Floats, moves: Ints, ratios: Floats, years: float, step: Floats) -> float:
    """Uniformize the ratings that have just changed, and return the mean number of steps.

    `step` gets the transposed matrix of one step, on the upgraded and then the downgraded ratings.
    """
    size, mean = len(step) // 2, 1e-12
    step[:] = 0.0
    for track in range(2):
        for move in range(len(rates)):
            state, d = track * size + moves[0, move], moves[2, move]
            jumps = rates[move] * ratios[d, UPGRADED * size + state] * years
            step[min(d, 1) * size + moves[1, move], state] = jumps
            step[state, state] -= jumps
    for state in range(len(step)):
        if step[state, state] < -_MOST_EXITS:
            scale = -_MOST_EXITS / step[state, state]
            for other in range(len(step)):
                step[other, state] *= scale
        mean = max(mean, -step[state, state])
    inverse = 1 / mean
    for state in range(len(step)):
        for other in range(len(step)):
            step[state, other] *= inverse
        step[state, state] += 1.0
    return mean


@leaf
def _after_a_jump(step: Floats, mean: float, terms: Floats, out: Floats) -> None:
    """The values of the new ratings at mid-step, from those in `terms[0]` at the step's end."""
    count = np.uint64(len(out))
    weight = math.exp(-mean)
    left, m = 1 - weight, 0
    for state in range(count):
        out[state] = weight * terms[0, state]
    while left > _TOLERANCE:
        old, new = np.uint64(m % 2), np.uint64(1 - m % 2)
        m += 1
        weight *= mean / m
        left -= weight
        # The last term takes the tail's weight too, so that probabilities sum to 1.
        share = weight if left > _TOLERANCE else weight + left
        for state in range(count):
            terms[new, state] = 0.0
        for other in range(count):
            value = terms[old, other]
            for state in range(count):
                terms[new, state] += value * step[other, state]
        for state in range(count):
            out[state] += share * terms[new, state]


@leaf
def _arrivals(rates: Floats, moves: Ints, fresh: Floats, out: Floats) -> None:
    """The sum of rate times the value after the move, by (direction, track x rating)."""
    size = len(fresh) // 2
    out[:] = 0.0
    for move in range(len(rates)):
        d = moves[2, move]
        out[d, moves[0, move]] += rates[move] * fresh[min(d, 1) * size + moves[1, move]]
    for d in range(len(out)):
        for state in range(size, out.shape[1]):
            out[d, state] = out[d, state - size]


@leaf
def _age_once(
    later: Floats, stay: Floats, held: Floats, ratios: Floats, arrivals: Floats, out: Floats
) -> None:
    ages, width = stay.shape
    for age in range(np.uint64(ages)):
        older = np.uint64(min(np.int64(age) + 1, ages - 1))
        for state in range(np.uint64(width)):
            jumping = ratios[0, age, state] * arrivals[0, state]
            jumping += ratios[1, age, state] * arrivals[1, state]
            jumping += ratios[2, age, state] * arrivals[2, state]
            out[age, state] = stay[age, state] * later[older, state] + held[age, state] * jumping
    # Exits have a pass of their own, which keeps the one above short enough to be vectorised.
    for d in range(3, len(ratios)):
        for age in range(np.uint64(ages)):
            for state in range(np.uint64(width)):
                out[age, state] += held[age, state] * ratios[d, age, state] * arrivals[d, state]


@kernel
def steps_back(
    values: Floats,
    rates: Floats,
    ratios: Floats,
    fresh_ratios: Floats,
    holding: tuple[Floats, Floats],
    moves: Ints,
    size: int,
    years: float,
    steps: int,
) -> Floats:
    """The expectation of `values` (draw, node, column, age, track x rating), `steps` steps before.

    `fresh_ratios` (draw, direction, track x rating) hold just after a move. A step lasts `years`.
    """
    stay, held = holding
    ages, width = values.shape[3:]
    out = np.empty(values.shape)
    buffers = np.empty((2, ages, width))
    arrivals = np.empty((ratios.shape[1], width))
    step, terms, fresh = np.empty((2 * size, 2 * size)), np.empty((2, 2 * size)), np.empty(2 * size)
    for n in range(values.shape[0]):
        draw_ratios = ratios[n]
        for node in range(values.shape[1]):
            node_rates, node_stay, node_held = rates[n, node], stay[n, node], held[n, node]
            mean = _fresh_chain(node_rates, moves, fresh_ratios[n], years / 2, step)
            for column in range(values.shape[2]):
                later = values[n, node, column]
                for count in range(steps):
                    for state in range(2 * size):
                        terms[0, state] = later[0, UPGRADED * size + state]
                    _after_a_jump(step, mean, terms, fresh)
                    _arrivals(node_rates, moves, fresh, arrivals)
                    earlier = out[n, node, column] if count == steps - 1 else buffers[count % 2]
                    _age_once(later, node_stay, node_held, draw_ratios, arrivals, earlier)
                    later = earlier
    return out
