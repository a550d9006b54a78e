"""The PyMC variables and likelihood of `RegimeSwitching`."""

from typing import Any

import numpy as np
from scipy.linalg import helmert

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.generators import draw_rows
from bayesmig.models.migration.builder import PAIR, Builder
from bayesmig.models.migration.directions import direction_names
from bayesmig.models.migration.terms.regime_modes import Mode, Search
from bayesmig.models.migration.terms.regime_paths import draw_path
from bayesmig.models.tensors import kernels, pm, pt
from bayesmig.models.tensors.effects import normal_effects


def _around_zero(name: str, sd: Any, guess: Floats, information: Floats) -> Any:
    """Normal effects (regime, ...) that sum to zero over the regimes."""
    regimes = len(guess)
    basis = helmert(regimes).T
    contrasts = normal_effects(
        f"latent_{name}",
        0.0,
        sd,
        basis.T @ guess,
        information / regimes,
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


def _observe_counts(builder: Builder, rates: Any, switching: Any, search: Search) -> None:
    from bayesmig.models.tensors.counts import row_logp, transition_probabilities

    obligors = builder.counts.sum(axis=-1)

    def logp(counts: Any, matrices: Any, switching: Any) -> Any:
        logs = row_logp(counts[:, None], matrices, obligors[:, None]).sum(axis=-1)
        return kernels.ForwardBackward.of(logs + search.mask, switching, search.switches)[0][0]

    def random(matrices: Any, switching: Any, rng: Any = None, size: Any = None) -> Any:
        path = draw_path(rng, switching.reshape(1, *switching.shape[-2:]), search.switches)[0]
        return draw_rows(matrices[np.arange(len(path)), path], obligors, rng)

    pm.CustomDist(
        "counts",
        transition_probabilities(builder.generators(rates), builder.lengths[:, None]),
        switching,
        logp=logp,
        random=random,
        signature="(p,r,a,b),(r,r)->(p,a,b)",
        dtype="int64",
        observed=builder.counts,
        dims=("period", *PAIR),
    )


def add_regimes(
    builder: Builder, search: Search, mode: Mode, shift_sd: float, spread_scale: float
) -> None:
    regimes = search.mask.shape[1]
    numbers = list(range(1, regimes + 1))
    builder.model.add_coords(dict.fromkeys(("regime", "from_regime", "to_regime"), numbers))
    direction = builder.dimension("direction", direction_names(builder.data.scale), "regime")
    jumps = search.activity.jumps.sum(axis=0)
    by_direction = jumps @ search.direction_sums
    shift = _around_zero("shift", shift_sd, np.log(mode.shifts), by_direction)
    spread = pm.HalfNormal("spread", spread_scale)
    contrasts = _within_directions(search.directions, jumps)
    start = np.log(mode.deviations) @ contrasts.T
    deviation = _around_zero("deviation", spread, start, jumps * contrasts.any(axis=1))
    # Written out, since on PyMC 5 Numba warns of a matrix product with a transposed array.
    deviation = (deviation[:, :, None] * contrasts).sum(axis=1)
    pm.Deterministic("shift", shift, dims=("regime", direction))
    pm.Deterministic("latent_regime_effect", shift[:, search.directions] + deviation)
    dims = ("from_regime", "to_regime")
    pm.Dirichlet("switching", search.concentration, shape=(regimes,) * 2, dims=dims)


def observe_regimes(builder: Builder, base_rates: Any, search: Search) -> None:
    """The likelihood, with the regimes summed out."""
    switching = builder.model["switching"]
    rates = base_rates * pt.exp(builder.model["latent_regime_effect"])
    pm.Deterministic("regime_rate", rates, dims=("regime", "move"))
    if builder.observes_counts:
        _observe_counts(builder, rates, switching, search)
        return
    each, shared = builder.period_log_likelihoods([rates[r] for r in range(search.mask.shape[1])])
    logs = pt.stack(each, axis=1) + search.mask
    pm.Potential(
        "likelihood", kernels.ForwardBackward.of(logs, switching, search.switches)[0][0] + shared
    )
