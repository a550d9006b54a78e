"""Running one group of obligors through time, backwards from each horizon.

The expectation of a quantity at the horizon is carried back period by period. A PD curve so needs
one vector for each horizon, however many states there are.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.errors import InputError
from bayesmig.models.migration.chains import Chain, Transition
from bayesmig.models.migration.term_kinds import Futures

_MOST_PERIODS_AHEAD = 1200


def _schedule(horizons: Floats, step: float) -> list[tuple[int, float]]:
    """The period in which each horizon ends, and how far into it."""
    whole = np.maximum(np.ceil(horizons / step - 1e-9).astype(int) - 1, 0)
    if whole.max() >= _MOST_PERIODS_AHEAD:
        raise InputError(
            f"This model runs forward period by period, for up to {_MOST_PERIODS_AHEAD:,}, "
            f"which is {_MOST_PERIODS_AHEAD * step:g} years. Ask for a shorter horizon."
        )
    parts = horizons - whole * step
    parts[np.abs(parts - step) < 1e-9 * step] = step
    return list(zip(whole.tolist(), parts.tolist(), strict=True))


def periods_needed(horizons: Floats, step: float) -> int:
    return 1 + max(whole for whole, _ in _schedule(horizons, step))


def _averaged(weights: Floats, values: Floats) -> Floats:
    """Over the nodes of values (draw, node, column, state), for weights (draw, row, node)."""
    if values.shape[1] == 1:
        return values
    flat = weights @ values.reshape(*values.shape[:2], -1)
    return flat.reshape(*weights.shape[:2], *values.shape[2:])


def _transitions(chain: Chain, rates: Floats, factors: Floats) -> Callable[[float], Transition]:
    scaled = rates[:, None] * factors
    return cache(lambda years: chain.transition(scaled, years))


def expectations(
    chain: Chain, rates: Floats, futures: Futures, horizons: Floats, outcomes: Floats
) -> Floats:
    """Of `outcomes` (column, rating) at each horizon: (draw, horizon, column, starting state).

    `rates` (draw, move) are those that the futures' factors multiply.
    """
    step = chain.fitted.step
    schedule = _schedule(horizons, step)
    final = outcomes[:, chain.ratings]
    final = np.broadcast_to(final, (*futures.weights.shape, *final.shape))
    first = futures.weights[:, None]
    out = np.empty((len(rates), len(horizons), *final.shape[2:]))

    if futures.stationary:
        # Every period is alike, so a longer horizon goes on from a shorter one.
        transition = _transitions(chain, rates, futures.factors(0))
        onward = futures.onward(0)
        for part in {part for _, part in schedule}:
            wholes = np.array([whole if own == part else -1 for whole, own in schedule])
            values = transition(part).back(final)
            for periods in range(wholes.max() + 1):
                if periods:
                    values = transition(step).back(_averaged(onward, values))
                if periods in wholes:
                    out[:, wholes == periods] = _averaged(first, values)
        return out

    running: dict[int, Floats] = {}
    for period in reversed(range(periods_needed(horizons, step))):
        transition = _transitions(chain, rates, futures.factors(period))
        if running:
            onward = futures.onward(period)
            running = {n: transition(step).back(_averaged(onward, v)) for n, v in running.items()}
        for n, (whole, part) in enumerate(schedule):
            if whole == period:
                running[n] = transition(part).back(final)
    for n, values in running.items():
        out[:, n] = _averaged(first, values)[:, 0]
    return out


def cohort_expectations(
    chain: Chain,
    rates: Floats,
    factors: Callable[[int], Floats],
    firsts: list[int],
    times: Floats,
    outcome: Floats,
) -> Iterator[tuple[int, Floats]]:
    """Each cohort's index, with the expectations (draw, time, starting state) of one outcome.

    The cohorts start in the periods `firsts` of one path, whose `factors` (draw, move) are known.
    Those that end on the same date share that date's vector.
    """
    step = chain.fitted.step
    schedule = _schedule(times, step)
    ends = {(first + whole, part) for first in firsts for whole, part in schedule}
    reach = max(whole for whole, _ in schedule)
    final = np.broadcast_to(outcome[chain.ratings], (len(rates), 1, 1, len(chain.ratings)))
    running: dict[tuple[int, float], Floats] = {}
    for period in range(max(ends)[0], min(firsts) - 1, -1):
        transition = _transitions(chain, rates, factors(period)[:, None])
        needed = {end: values for end, values in running.items() if end[0] - period <= reach}
        running = {end: transition(step).back(values) for end, values in needed.items()}
        running |= {end: transition(end[1]).back(final) for end in ends if end[0] == period}
        for cohort in (n for n, first in enumerate(firsts) if first == period):
            columns = [running[period + whole, part][:, 0] for whole, part in schedule]
            yield cohort, np.concatenate(columns, axis=1)
