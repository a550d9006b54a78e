"""Starting, tuning and running the Gibbs chains."""

import time
from collections.abc import Callable

import numpy as np

from bayesmig._arrays import Floats
from bayesmig._threads import Report, run_chains
from bayesmig.inference.gibbs.hamiltonian import Tuning
from bayesmig.inference.gibbs.hierarchy import Hierarchy
from bayesmig.inference.gibbs.rates import Moves
from bayesmig.inference.gibbs.sweep import State, sweeps
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import ChainStatistics, Panel, expected_statistics
from bayesmig.models.migration.initial_values import posterior_start
from bayesmig.models.migration.rate_prior import SMALLEST_RATE, RatePrior

# Shares of the warm-up, each with how fast the step size adapts. Scales are set between them.
_WINDOWS = ((0.1, 0.0), (0.15, 0.5), (0.25, 0.3), (0.3, 0.2), (0.2, 0.05))
# A chain returns to Python about this often, in seconds, to report and to notice Ctrl-C.
_REPORT_SECONDS = 0.05
# Sweeps are repeated until about this many draws make an effective one.
_DRAWS_PER_EFFECTIVE = 2.2
_MOST_REPEATS = 12


def paths_are_cheaper(panel: Panel, states: int) -> bool:
    """A path costs per obligor that moves; whole counts cost per record and pair of states."""
    return bool(
        panel.number[panel.origin != panel.destination].sum()
        < 20 * states**2 + 2 * len(panel.number)
    )


def new_state(prior: RatePrior, rates: Floats, hyper: Floats) -> State:
    origin, destination = (np.array(index, np.int64) for index in np.nonzero(prior.allowed))
    shape, rate = prior.gamma(hyper)
    return State(
        from_rates(np.maximum(rates, SMALLEST_RATE), prior.allowed),
        hyper.copy(),
        Moves(origin, destination, shape.copy(), rate.copy()),
        Tuning(np.zeros(len(rates)), np.ones(len(rates)), np.array([0.3])),
    )


def _rescale(state: State, window: Floats, prior: RatePrior, statistics: ChainStatistics) -> None:
    """Set the Hamiltonian step's scales from the last draws."""
    if len(window) < 10 or not len(statistics.panel.gaps):
        return
    rates, hyper = np.split(window[len(window) // 4 :], [len(state.tuning.scales)], axis=1)
    shape, rate = prior.gamma(hyper.mean(axis=0))
    jumps, exposure = expected_statistics(from_rates(rates.mean(axis=0), prior.allowed), statistics)
    jumps = jumps[prior.allowed]
    exposure = exposure[state.moves.origin]
    # A short window can understate the sd, but the complete data's is a floor.
    scales = np.maximum(rates.std(axis=0), np.sqrt(shape + jumps) / (rate + exposure))
    # Where the prior outweighs the jumps, the sweep alone gives nearly independent draws.
    state.tuning.scales[:] = np.where(jumps > 0.2 * shape, scales, 0.0)
    scaled = rates / scales
    positions = scaled + np.log(-np.expm1(-scaled))
    state.tuning.spreads[:] = np.clip(positions.std(axis=0), 1.0, 2.0)


def _repeats(window: Floats) -> int:
    """How many sweeps make one draw, from the slowest parameter's autocorrelation in warm-up."""
    if len(window) < 100:
        return 1
    ranks = window.argsort(axis=0).argsort(axis=0) - (len(window) - 1) / 2
    lag_one, lag_two = ((ranks[n:] * ranks[:-n]).sum(0) / (ranks**2).sum(0) for n in (1, 2))
    # A slow part under a fast one shows at the second lag.
    slowest = min(float(np.maximum(lag_one, np.sqrt(np.abs(lag_two))).max()), 0.99)
    return min(max(round((1 + slowest) / (1 - slowest) / _DRAWS_PER_EFFECTIVE), 1), _MOST_REPEATS)


def sample(
    statistics: ChainStatistics,
    prior: RatePrior,
    *,
    by_path: bool,
    draws: int,
    tune: int,
    seeds: list[np.random.SeedSequence],
    advance: Callable[[int], None],
) -> tuple[Floats, Floats]:
    """Draws of the rates (chain, draw, move) and the hyperparameters (chain, draw, hyper)."""
    start = posterior_start(statistics, prior)
    jumps, _ = expected_statistics(from_rates(start.rates, prior.allowed), statistics)
    hierarchy = Hierarchy.of(prior, jumps[prior.allowed])

    def chain(seed: np.random.SeedSequence, report: Report) -> Floats:
        rng = np.random.default_rng(seed)
        state = new_state(prior, *start.dispersed(rng))

        def run(count: int, repeats: int, adaptation: float) -> Floats:
            out = np.empty((count, len(state.tuning.scales) + len(state.hyper)))
            done = 0
            batch = 1
            while done < count:
                rows = out[done : done + batch]
                began = time.perf_counter()
                sweeps(rng, state, statistics, hierarchy, by_path, repeats, adaptation, rows)
                done += len(rows)
                report(len(rows))
                seconds = time.perf_counter() - began + 1e-6
                batch = max(1, int(len(rows) * _REPORT_SECONDS / seconds))
            return out

        windows: list[Floats] = [np.empty((0, 0))]
        ends = np.rint(tune * np.cumsum([share for share, _ in _WINDOWS])).astype(int)
        for count, (_, adaptation) in zip(np.diff(ends, prepend=0), _WINDOWS, strict=True):
            _rescale(state, windows[-1], prior, statistics)
            windows.append(run(count, 1, adaptation))
        return run(draws, _repeats(np.concatenate(windows[-3:])), 0.0)

    # Compile here, where Ctrl-C can break in, and not on a thread.
    idle = new_state(prior, start.rates, start.hyper)
    rng = np.random.default_rng(0)
    sweeps(rng, idle, statistics, hierarchy, by_path, 1, 0.0, np.empty((0, 0)))
    out = np.stack(run_chains(chain, seeds, advance))
    return out[..., : len(start.rates)], out[..., len(start.rates) :]
