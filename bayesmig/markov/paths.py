"""Endpoint-conditioned paths, for people who want the paths themselves."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig._checks import one_of, positive_number, seed_or_new, whole_number
from bayesmig.errors import InputError
from bayesmig.markov import bridges
from bayesmig.markov import uniformization as series
from bayesmig.markov.discrete import pick
from bayesmig.markov.generators import checked_generator
from bayesmig.markov.jit import kernel

_MOST_RUNS = 1e9
# The powers of R are held in memory, about one for each expected step.
MOST_STEPS = 1e4


class Path(NamedTuple):
    """The chain enters `states[k]` at `times[k]`. The first entry is the start, at time 0."""

    times: Floats
    states: Ints


@kernel
def _draw(
    rng: np.random.Generator,
    generator: Floats,
    powers: Floats,
    moving: Floats,
    step_probabilities: Floats,
    ends: tuple[int, int],
    gap: float,
    reject: bool,
    times: Floats,
    states: Ints,
) -> Ints:
    (start, end), scratch = ends, np.empty(len(generator))
    lengths = np.empty(len(times), np.int64)
    for n in range(len(times)):
        if reject:
            lengths[n] = bridges.by_rejection(rng, generator, start, end, gap, times[n], states[n])
        else:
            steps = pick(rng, step_probabilities, step_probabilities.sum())
            lengths[n] = bridges.by_uniformization(
                rng, powers, moving, start, end, gap, steps, times[n], states[n], scratch
            )
    return lengths


def sample_paths(
    generator: Any,
    start: int,
    end: int,
    interval: float = 1.0,
    *,
    size: int = 1,
    method: str = "auto",
    seed: int | None = None,
) -> list[Path]:
    """Draw `size` paths that are in state `start` at time 0 and in `end` at `interval`.

    States are row numbers of the generator, from 0. `method` is "rejection" (modified
    rejection), "uniformization", or "auto" for the cheaper one. Each path has the arrays `times`
    and `states`: the chain enters `states[k]` at `times[k]`, beginning with `start` at 0.
    """
    rates = checked_generator(generator)
    start, end = whole_number("start", start, 0), whole_number("end", end, 0)
    if max(start, end) >= len(rates):
        raise InputError(f"start and end must be row numbers from 0 to {len(rates) - 1}.")
    gap, size = positive_number("interval", interval), whole_number("size", size, 1)
    one_of("method", method, ("auto", "rejection", "uniformization"))
    rng = np.random.default_rng(seed_or_new(seed))

    mu = max(series.fastest_exit(rates), 0.01 / gap)
    if mu * gap > MOST_STEPS:
        raise InputError(
            f"The fastest state is left {mu * gap:,.0f} times per interval; the limit is "
            f"{MOST_STEPS:,.0f}. Check that the rates and the interval share a unit of time."
        )
    powers = series.step_powers(rates, mu, mu * gap)
    moving, probabilities = bridges.moving_powers(powers), np.empty(len(powers))
    probabilities[series.poisson_weights(mu * gap, probabilities, 0.0) :] = 0.0
    probabilities *= moving[start, end]
    moved = float(probabilities.sum())
    stayed = math.exp(rates[start, start] * gap) if start == end else 0.0
    if moved + stayed == 0:
        raise InputError(f"This generator cannot lead from state {start} to state {end}.")
    paths = [Path(np.zeros(1), np.array([start])) for _ in range(size)]
    movers = np.flatnonzero(rng.random(size) < moved / (moved + stayed))
    if not movers.size:
        return paths

    accepted = bridges.acceptance(rates, start, gap, moved)
    if method == "rejection" and movers.size > _MOST_RUNS * accepted:
        raise InputError(
            f"Rejection would keep one run in {1 / accepted:.2g} between these ends. "
            'Use method="uniformization".'
        )
    cheaper = bridges.rejection_is_cheaper(accepted, -rates[start, start] * gap, mu * gap)
    reject = cheaper if method == "auto" else method == "rejection"
    for batch in np.array_split(movers, math.ceil(movers.size / 500)):
        times = np.empty((len(batch), len(powers)))
        states = np.empty(times.shape, np.int64)
        lengths = _draw(
            rng, rates, powers, moving, probabilities, (start, end), gap, reject, times, states
        )
        for n, (index, length) in enumerate(zip(batch, lengths, strict=True)):
            paths[index] = Path(times[n, :length].copy(), states[n, :length].copy())
    return paths
