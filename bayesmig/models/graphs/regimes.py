"""The graph of `RegimeSwitching`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import helmert

from bayesmig._arrays import Floats, Ints
from bayesmig.models.evidence import period_evidence
from bayesmig.models.graphs import ops
from bayesmig.models.graphs.builder import PAIR, Builder
from bayesmig.models.graphs.counts import draw_rows, row_logp
from bayesmig.models.graphs.transforms import Scaled
from bayesmig.models.regime_modes import Search, find_modes


def _around_zero(builder: Builder, name: str, sd: Any, start: Floats, information: Floats) -> Any:
    """Normal effects (regime, ...) that sum to zero over the regimes."""
    regimes = len(start)
    basis = helmert(regimes).T
    contrasts = pm.CustomDist(
        f"latent_{name}",
        sd,
        builder.data(f"{name}_start", basis.T @ start),
        builder.data(f"{name}_information", information / regimes),
        logp=lambda value, sd, *_: pm.logp(pm.Normal.dist(0, sd), value),
        random=lambda sd, *_, rng, size: rng.normal(0, sd, size),
        support_point=lambda _, size, sd, start, information: start,
        shape=(regimes - 1, start.shape[1]),
        default_transform=Scaled(),
    )
    return (basis[:, :, None] * contrasts).sum(axis=1)


def _within_directions(directions: Ints, jumps: Floats) -> Floats:
    """Orthonormal contrasts (move, move) that sum to zero within each direction.

    Each sets one move against those with more jumps, so the data know of it about what they know
    of that move. The move with most jumps has a row of zeros.
    """
    contrasts = np.zeros((len(jumps), len(jumps)))
    for direction in np.unique(directions):
        moves = np.flatnonzero(directions == direction)
        moves = moves[np.argsort(-jumps[moves], kind="stable")]
        contrasts[np.ix_(moves[1:], moves)] = helmert(len(moves))
    return contrasts


def _observe_counts(
    builder: Builder, rates: Any, switching: Any, search: Search, draw_path: Callable[..., Any]
) -> None:
    obligors = builder.counts.sum(axis=-1)

    def logp(counts: Any, matrices: Any, switching: Any) -> Any:
        scores = row_logp(counts[:, None], matrices, obligors[:, None]).sum(axis=-1)
        return ops.ForwardBackward()(scores + search.mask, switching, search.switches)[0][0]

    def random(matrices: Any, switching: Any, rng: Any = None, size: Any = None) -> Any:
        path = draw_path(rng, switching.reshape(1, *switching.shape[-2:]), search.switches)[0]
        return draw_rows(matrices[np.arange(len(path)), path], obligors, rng)

    pm.CustomDist(
        "counts",
        builder.matrices(rates),
        switching,
        logp=logp,
        random=random,
        signature="(p,r,a,b),(r,r)->(p,a,b)",
        dtype="int64",
        observed=builder.counts,
        dims=("period", *PAIR),
    )


def build_regimes(
    builder: Builder,
    search: Search,
    shift_sd: float,
    spread_sd: float,
    draw_path: Callable[..., Any],
) -> None:
    (periods, regimes), mode = search.mask.shape, find_modes(search)[0]
    numbers = list(range(1, regimes + 1))
    builder.model.add_coords(dict.fromkeys(("regime", "from_regime", "to_regime"), numbers))
    base, jumps = builder.rates(), search.activity.jumps.sum(axis=0)
    by_direction = jumps @ np.eye(3)[search.directions]
    shift = _around_zero(builder, "shift", shift_sd, np.log(mode.shifts), by_direction)
    spread = pm.HalfNormal("spread", spread_sd)
    contrasts = _within_directions(search.directions, jumps)
    start, information = np.log(mode.deviations) @ contrasts.T, jumps * contrasts.any(axis=1)
    deviation = _around_zero(builder, "deviation", spread, start, information)
    deviation = deviation @ builder.data("deviation_contrasts", contrasts)
    pm.Deterministic("shift", shift, dims=("regime", "direction"))
    rates = base * pt.exp(shift[:, search.directions] + deviation)
    pm.Deterministic("regime_rate", rates, dims=("regime", "move"))
    dims = ("from_regime", "to_regime")
    switching = pm.Dirichlet("switching", search.concentration, shape=(regimes,) * 2, dims=dims)
    if builder.observed:
        _observe_counts(builder, rates, switching, search, draw_path)
        return
    evidence, score = builder.held(period_evidence(builder.migrations)), ops.PeriodScores()
    weights = builder.by_period("weights", np.zeros(periods))
    each = [score(rates[r : r + 1], np.empty(0), weights, *evidence)[0] for r in range(regimes)]
    scores = pt.stack(each, axis=1) + builder.by_period("regime_mask", search.mask)
    switches = builder.by_period("switches", search.switches)
    pm.Potential("likelihood", ops.ForwardBackward()(scores, switching, switches)[0][0])
