"""Obligor-years, weighted by the factors that multiply each cell's rates.

For rating actions this sum is all that the likelihood needs of the exposure.
"""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.jit import kernel


class Exposure(NamedTuple):
    """Years by period, stratum, rating and history state. A run shares the first three."""

    # Rows: each run's period, stratum, segment and rating.
    runs: Ints
    # Run r holds the entries from bounds[r] to bounds[r + 1].
    bounds: Ints
    state: Ints
    years: Floats
    # The moves from rating i are those from first_move[i] to first_move[i + 1].
    first_move: Ints
    direction: Ints


@kernel
def weighted_exposure(static: Floats, time: Floats, history: Floats, exposure: Exposure) -> Floats:
    """(period, move), for factors (stratum, move), (period, segment, direction) and
    (state, rating, direction)."""
    runs, bounds, state, years, first_move, direction = exposure
    out = np.zeros((len(time), len(direction)))
    sums = np.empty(time.shape[2])
    for run in range(runs.shape[1]):
        period, stratum, segment, rating = runs[0, run], runs[1, run], runs[2, run], runs[3, run]
        for d in range(len(sums)):
            total = 0.0
            for entry in range(bounds[run], bounds[run + 1]):
                total += years[entry] * history[state[entry], rating, d]
            sums[d] = total * time[period, segment, d]
        for move in range(first_move[rating], first_move[rating + 1]):
            out[period, move] += sums[direction[move]] * static[stratum, move]
    return out


@kernel
def weighted_exposure_gradients(
    static: Floats, time: Floats, history: Floats, cotangent: Floats, exposure: Exposure
) -> tuple[Floats, Floats, Floats]:
    """`weighted_exposure` backwards: the gradients in the three factors."""
    runs, bounds, state, years, first_move, direction = exposure
    grad_static = np.zeros(static.shape)
    grad_time = np.zeros(time.shape)
    grad_history = np.zeros(history.shape)
    sums, grad_sums = np.empty(time.shape[2]), np.empty(time.shape[2])
    for run in range(runs.shape[1]):
        period, stratum, segment, rating = runs[0, run], runs[1, run], runs[2, run], runs[3, run]
        moves = range(first_move[rating], first_move[rating + 1])
        for d in range(len(sums)):
            grad_sums[d] = 0.0
        for move in moves:
            grad_sums[direction[move]] += cotangent[period, move] * static[stratum, move]
        for d in range(len(sums)):
            total = 0.0
            grad_total = grad_sums[d] * time[period, segment, d]
            for entry in range(bounds[run], bounds[run + 1]):
                total += years[entry] * history[state[entry], rating, d]
                grad_history[state[entry], rating, d] += years[entry] * grad_total
            grad_time[period, segment, d] += grad_sums[d] * total
            sums[d] = total * time[period, segment, d]
        for move in moves:
            grad_static[stratum, move] += cotangent[period, move] * sums[direction[move]]
    return grad_static, grad_time, grad_history
