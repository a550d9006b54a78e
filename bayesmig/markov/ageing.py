"""A chain whose rates depend on the last move and on the time since, in short steps of time.

A state is (age, track, rating), and is stored in that order. Age counts steps. The track is the
last move: none seen, an upgrade or a downgrade; further tracks can be left but not entered. An
obligor's first jump in a step is placed at the step's middle, and later ones in it are exact.
"""

import math

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import inlined, kernel, leaf

UPGRADED, DOWNGRADED = 1, 2
# A state that is left this many times over in half a step is as good as left at once.
MOST_EXITS = 30.0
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
    totals = np.empty((3, size))
    for n in range(draws):
        for node in range(nodes):
            _direction_totals(rates[n, node], moves, totals)
            for state in range(width):
                i = state % size
                former, leaves, time = 0.0, 0.0, years
                for age in range(ages):
                    rate = 0.0
                    for d in range(3):
                        rate += totals[d, i] * ratios[n, d, age, state]
                    # Most ages share their neighbour's band, and so its exponential.
                    if rate != former:
                        former = rate
                        leaves = -math.expm1(-rate * years)
                        time = leaves / rate if rate > 0 else years
                    stay[n, node, age, state] = 1 - leaves
                    held[n, node, age, state] = time
    return stay, held


@inlined
def _arrivals(rates: Floats, moves: Ints, fresh: Floats, out: Floats) -> None:
    """The sum of rate times the value after the move, by (direction, rating)."""
    for d in range(3):
        for i in range(out.shape[1]):
            out[d, i] = 0.0
    for move in range(len(rates)):
        d = moves[2, move]
        out[d, moves[0, move]] += rates[move] * fresh[min(d, 1), moves[1, move]]


@leaf
def _fresh_chain(totals: Floats, ratios: Floats, years: float, step: Floats) -> float:
    """Uniformize the ratings that have just changed. Returns the mean number of steps.

    `step` (2, 4, rating) gets the weight of each direction's arrivals, and then that of staying.
    """
    size, mean = totals.shape[1], 1e-12
    for track in range(2):
        for i in range(size):
            state, exits = (UPGRADED + track) * size + i, 0.0
            for d in range(3):
                exits += totals[d, i] * ratios[d, state] * years
            scale = MOST_EXITS / max(exits, MOST_EXITS)
            for d in range(3):
                step[track, d, i] = ratios[d, state] * years * scale
            step[track, 3, i] = exits * scale
            mean = max(mean, exits * scale)
    for track in range(2):
        for i in range(size):
            for d in range(3):
                step[track, d, i] /= mean
            step[track, 3, i] = 1 - step[track, 3, i] / mean
    return mean


@leaf
def _after_a_jump(
    rates: Floats, moves: Ints, step: Floats, mean: float, term: Floats, sums: Floats, out: Floats
) -> None:
    """The values (2, rating) of a new rating at mid-step, from those in `term` at the end."""
    size = term.shape[1]
    weight = math.exp(-mean)
    left, m = 1 - weight, 0
    for track in range(2):
        for i in range(size):
            out[track, i] = weight * term[track, i]
    while left > _TOLERANCE:
        m += 1
        weight *= mean / m
        left -= weight
        # The last term takes the tail's weight too, so that probabilities sum to 1.
        share = weight if left > _TOLERANCE else weight + left
        _arrivals(rates, moves, term, sums)
        for track in range(2):
            for i in range(size):
                value = step[track, 3, i] * term[track, i]
                for d in range(3):
                    value += step[track, d, i] * sums[d, i]
                term[track, i] = value
                out[track, i] += share * value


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
    totals, sums, arrivals = np.empty((3, size)), np.empty((3, size)), np.empty((3, width))
    step, term, fresh = np.empty((2, 4, size)), np.empty((2, size)), np.empty((2, size))
    for n in range(values.shape[0]):
        draw_ratios = ratios[n]
        for node in range(values.shape[1]):
            node_rates, node_stay, node_held = rates[n, node], stay[n, node], held[n, node]
            _direction_totals(node_rates, moves, totals)
            mean = _fresh_chain(totals, fresh_ratios[n], years / 2, step)
            for column in range(values.shape[2]):
                later = values[n, node, column]
                for count in range(steps):
                    for track in range(2):
                        for i in range(size):
                            term[track, i] = later[0, (UPGRADED + track) * size + i]
                    _after_a_jump(node_rates, moves, step, mean, term, sums, fresh)
                    _arrivals(node_rates, moves, fresh, sums)
                    for d in range(3):
                        for first in range(0, width, size):
                            for i in range(size):
                                arrivals[d, first + i] = sums[d, i]
                    earlier = out[n, node, column] if count == steps - 1 else buffers[count % 2]
                    _age_once(later, node_stay, node_held, draw_ratios, arrivals, earlier)
                    later = earlier
    return out
