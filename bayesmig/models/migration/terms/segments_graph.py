"""The graph of `Segments`.

`rate` is the average over the sample's obligor-years, which the data pin down whatever the effects
are. So each move's effects count only up to a common factor.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesmig._arrays import Floats, Ints
from bayesmig.markov.cells import CellStatistics, cell_log_likelihoods
from bayesmig.models.migration.builder import Builder
from bayesmig.models.migration.initial_values import effective_statistics
from bayesmig.models.migration.statistics import (
    chain_statistics,
    kinds_of,
    statistics_by,
    years_by_stratum,
)
from bayesmig.models.migration.terms.segments import (
    DIRECTION_SD,
    MOVE_SD,
    SLOPE_SD,
    covariate_means,
)
from bayesmig.models.tensors import pymc as pm
from bayesmig.models.tensors.effects import (
    fixed_data,
    half_normal_sd,
    normal_effects,
    normal_logp,
    open_data,
    period_effects,
)
from bayesmig.models.tensors.ops import SummedLogLikelihoods


class _Hints(NamedTuple):
    """Jumps (stratum, move) beside those that the pool's rates bring. They only guide NUTS."""

    jumps: Floats
    expected: Floats

    @classmethod
    def of(cls, builder: Builder, evidence: CellStatistics, years: Floats) -> "_Hints":
        rates, pooled = builder.start.rates, chain_statistics(builder.migrations)
        each = np.tile(rates, (len(years), 1))
        excess = rates * cell_log_likelihoods(each, np.empty(0), np.ones(len(years)), evidence)[1]
        told = effective_statistics(pooled, builder.prior, builder.start)[1]
        weight = np.minimum(told / years.sum(axis=0), 1.0)
        return cls(weight * np.maximum(excess + years * rates, 0), weight * years * rates)


def _by_kind(information: Any, spread: Any, sums: Floats) -> Any:
    """What the moves' effects, which scatter by `spread`, tell of their direction's."""
    return ((information / (1 + spread**2 * information))[:, :, None] * sums).sum(axis=1)


def _centred_effects(name: str, mean: Any, sd: Any, evidence: tuple[Floats, Any]) -> Any:
    return period_effects(
        name,
        evidence,
        (mean, sd[None], sd / np.sqrt(len(evidence[0]))),
        [mean, sd],
        lambda value, centre, spread: normal_logp(value, centre, spread).sum(),
        lambda rng, centre, spread: rng.normal(centre, spread),
    )


def _segment_effects(hints: _Hints, kind: Ints) -> Any:
    """(segment, move), from hints that are added up by segment."""
    sums, (jumps, expected) = np.eye(kind.max() + 1)[kind], hints
    between = half_normal_sd("direction_sd", DIRECTION_SD, shape=sums.shape[1], dims="direction")
    within = half_normal_sd("move_sd", MOVE_SD)
    information = fixed_data("segment_information", (jumps + expected) / 2)
    broad = _centred_effects(
        "latent_direction_effect",
        pt.zeros((len(jumps), sums.shape[1])),
        between,
        (
            np.log((jumps @ sums + 0.5) / (expected @ sums + 0.5)),
            _by_kind(information, within, sums),
        ),
    )
    shares = (expected @ sums + 1e-9) / (expected @ sums + 1e-9).sum(axis=0)
    broad = broad - (fixed_data("segment_shares", shares) * broad).sum(axis=0)
    guess = np.log((jumps + 0.5) / (expected + 0.5))
    return _centred_effects(
        "latent_move_effect", broad[:, kind], within * np.ones(len(kind)), (guess, information)
    )


def _slopes(hints: _Hints, scaled: Floats, sds: Floats, kind: Ints) -> Any:
    """(covariate, move), for one sd of each covariate."""
    sums, unit = np.eye(kind.max() + 1)[kind], fixed_data("covariate_sd", sds[:, None])
    weights, scores = scaled.T**2 @ hints.expected, scaled.T @ (hints.jumps - hints.expected)
    spread, information = half_normal_sd("slope_sd", MOVE_SD), fixed_data("slope_weight", weights)
    guesses = (
        (scores @ sums / (weights @ sums + 1)).clip(-2, 2),
        (scores / (weights + 1)).clip(-2, 2),
    )
    broad = normal_effects(
        "latent_direction_slope",
        0.0,
        SLOPE_SD,
        fixed_data("direction_slope_hint", guesses[0]),
        _by_kind(information, spread, sums),
    )
    hint = fixed_data("move_slope_hint", guesses[1])
    slopes = normal_effects("latent_move_slope", broad[:, kind], spread, hint, information)
    pm.Deterministic("hazard_ratio", pt.exp(broad / unit), dims=("covariate", "direction"))
    pm.Deterministic("move_hazard_ratio", pt.exp(slopes / unit), dims=("covariate", "move"))
    return slopes


def build(builder: Builder) -> None:
    data, rates = builder.migrations, builder.rates()
    assert data.strata is not None
    (segments, covariates, segment, values), (names, kind) = data.strata, kinds_of(data.scale)
    builder.model.add_coords({"direction": names, "segment": segments, "covariate": covariates})
    evidence = statistics_by(data, data.steps.stratum, len(segment))
    by_grade = years_by_stratum(data).sum(axis=0) + 1e-9
    years = by_grade[:, np.nonzero(data.scale.allowed)[0]]
    hints, logs, effects = _Hints.of(builder, evidence, years), 0.0, 0.0
    if segments:
        member = np.eye(len(segments))[segment].T
        effects = _segment_effects(_Hints(*(member @ part for part in hints)), kind)
        logs = effects[open_data("stratum_segment", segment)]  # type: ignore[index]
    if covariates:
        centred = values - covariate_means(data)
        sds = np.sqrt(np.average(centred**2, axis=0, weights=by_grade.sum(axis=1)))
        slopes = _slopes(hints, centred / sds, sds, kind)
        logs = logs + (open_data("stratum_values", centred / sds)[:, :, None] * slopes).sum(axis=1)
    factors = pt.exp(logs)
    central = rates / (open_data("stratum_shares", years / years.sum(axis=0)) * factors).sum(axis=0)
    if segments:
        own = pm.Deterministic("segment_rate", central * pt.exp(effects), dims=("segment", "move"))
        # All of a direction's moves together, for the same obligors, over the pool's.
        totals = fixed_data("move_years", years.sum(axis=0)[:, None] * np.eye(len(names))[kind])
        shares = fixed_data("segment_years", member @ years / years.sum(axis=0))
        pool = ((shares * own).sum(axis=0)[:, None] * totals).sum(axis=0)
        ratios = (own[:, :, None] * totals).sum(axis=1) / pool
        pm.Deterministic("segment_ratio", ratios, dims=("segment", "direction"))
    else:
        pm.Deterministic("central_rate", central, dims="move")
    weights = open_data("weights", np.ones(len(segment)))
    scores = SummedLogLikelihoods()(
        central * factors, np.empty(0), weights, *builder.held(evidence)
    )[0]
    pm.Potential("likelihood", scores.sum())
