"""The PyMC variables of `Cycle`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmig._arrays import Floats
from bayesmig.models.migration.builder import Builder
from bayesmig.models.migration.directions import direction_names
from bayesmig.models.migration.statistics import Activity, stratum_segments
from bayesmig.models.migration.terms.cycle_correlations import (
    correlation_matrices,
    direction_pairs,
    from_partial,
    regressions,
)
from bayesmig.models.migration.terms.cycle_transform import Innovations, SegmentLaw
from bayesmig.models.tensors import pm, pt
from bayesmig.models.tensors.effects import half_normal_sd, period_effects


class Priors(NamedTuple):
    volatility_scale: float
    persistence_prior: tuple[float, float]
    correlation_shape: float
    effect_sd: float
    segment_scale: float


def _log_density(own: Any, decay: Any, sd: Any, pairs: Any) -> Any:
    """Of AR(1) series (period, ..., direction) with correlated shocks."""
    shocks = (own - decay * pt.concatenate([own[:1], own[:-1]])) / sd
    total = pt.log(sd).sum(axis=-1)
    for direction, (slopes, variance) in enumerate(regressions(pairs)):
        residual = shocks[..., direction] - sum(s * shocks[..., n] for n, s in enumerate(slopes))
        total = total + (residual**2 / variance + pt.log(2 * np.pi * variance)) / 2
    return -total.sum()


def _draw_series(rng: np.random.Generator, decay: Floats, sd: Floats, pairs: Floats) -> Floats:
    own = sd * rng.multivariate_normal(
        np.zeros(sd.shape[-1]), correlation_matrices(pairs), len(decay)
    )
    for period in range(1, len(own)):
        own[period] += decay[period] * own[period - 1]
    return own


def _correlations(builder: Builder, shape: float, names: Sequence[str]) -> Any:
    """LKJ by the partial correlations of a C-vine (Lewandowski, Kurowicka and Joe, 2009)."""
    pairs = direction_pairs(len(names))
    builder.model.add_coord("pair", [f"{names[i]}:{names[j]}" for i, j in pairs])
    sharpness = shape + np.array([(len(names) - 2 - i) / 2 for i, _ in pairs])
    partial = 2 * pm.Beta("latent_partial_correlation", sharpness, sharpness) - 1
    return pm.Deterministic("correlation", pt.stack(from_partial(partial, len(names))), dims="pair")


def _segment_guess(builder: Builder, common: Floats) -> tuple[Floats, Floats]:
    """Rough log clocks (period, segment, direction), and their precision."""
    data, records = builder.data, builder.data.statistics.records
    shape = len(data.periods), len(data.segments)
    key = np.ravel_multi_index((records.period, stratum_segments(data)[records.stratum]), shape)
    activity = Activity.by(data, key, int(np.prod(shape)), builder.start.rates)
    jumps, expected = (values.reshape(*shape, -1) for values in activity.by_direction(data.scale))
    expected = expected * np.exp(common)[:, None]
    expected *= (jumps.sum(axis=0) + 0.5) / (expected.sum(axis=0) + 0.5)
    guess = common[:, None] + np.log((jumps + 0.5) / (expected + 0.5))
    information = 0.8 * (jumps + np.minimum(expected, 0.5))
    return guess, information


def _segment_logp(value: Any, *parameters: Any) -> Any:
    law = SegmentLaw(*parameters)
    own = value - law.mean[:, None]
    return _log_density(own, law.decay[:, None], law.shock_sd[:, None], law.correlations)


def _draw_segments(*parameters: Any, rng: Any = None, size: Any = None) -> Floats:
    law = SegmentLaw(*parameters)
    series = (law.decay, law.shock_sd, law.correlations)
    deviations = [_draw_series(rng, *series) for _ in range(law.guess.shape[1])]
    return law.mean[:, None] + np.stack(deviations, axis=1)


def _segment_series(law: SegmentLaw) -> Any:
    """Each segment's log clocks (period, segment, direction): the mean and its own deviation."""
    transform = Innovations()
    return pm.CustomDist(
        "latent_segment_log_clock",
        *law,
        logp=_segment_logp,
        random=_draw_segments,
        support_point=lambda _, size, *values: transform.backward(0 * values[-1], *values),
        signature="(t,d),(t,d),(t,d),(p),(t,s,d),(t,s,d)->(t,s,d)",
        default_transform=transform,
    )


def _centred(series: Any, lengths: Any, prefix: str, dims: tuple[str, ...]) -> Any:
    """The log speeds of clocks that sum to the time observed."""
    lengths = lengths[(slice(None), *[None] * len(dims))]
    level = (pt.exp(series) * lengths).sum(axis=0) / lengths.sum()
    pm.Deterministic(f"{prefix}clock", pt.exp(series) / level * lengths, dims=("period", *dims))
    pm.Deterministic(f"{prefix}level", level, dims=dims)
    return series - pt.log(level)


def log_speeds(builder: Builder, priors: Priors, names: list[str], covariates: Floats) -> Any:
    """(period, segment or 1, direction)."""
    data, lengths = builder.data, builder.lengths
    directions = direction_names(data.scale)
    size = len(directions)
    direction = builder.dimension("direction", directions, "cycle")
    each = {"shape": size, "dims": direction}
    volatility = half_normal_sd("volatility", priors.volatility_scale, **each)
    persistence = pm.Beta("persistence", *priors.persistence_prior, **each)
    pairs = _correlations(builder, priors.correlation_shape, directions)
    mean = pt.zeros((lengths.shape[0], size))
    if names:
        dims = builder.dimension("covariate", names, "macro"), direction
        effect = pm.Normal("effect", 0, priors.effect_sd, shape=(len(names), size), dims=dims)
        mean = (covariates[:, :, None] * effect).sum(axis=1)

    gaps = np.diff(data.statistics.periods.start)
    decay = pt.concatenate([pt.zeros((1, size)), persistence ** gaps[:, None]])
    guess, information = builder.activity.by_direction(data.scale).log_clocks()
    if data.segments:
        spread = half_normal_sd("segment_volatility", priors.segment_scale, **each)
        own_guess, own_information = _segment_guess(builder, guess)
        information = (own_information / (1 + spread**2 * own_information)).sum(axis=1)
    common = period_effects(
        "latent_log_clock",
        (guess, information),
        (mean, volatility, volatility / pt.sqrt(((1 - decay) / (1 + decay)).sum(axis=0))),
        [mean, decay, volatility * pt.sqrt(1 - decay**2), pairs],
        lambda value, mean, *law: _log_density(value - mean, *law),
        lambda rng, mean, *law: mean + _draw_series(rng, *law),
    )
    speeds = _centred(common, lengths, "", (direction,))[:, None]
    if not data.segments:
        return speeds
    # The likelihood sees no series' level, so the common one is left out while NUTS moves them.
    level = common.mean(axis=0)
    shock_sd = spread * pt.sqrt(1 - decay**2)
    law = SegmentLaw(common - level, decay, shock_sd, pairs, own_guess, own_information)
    series = _segment_series(law) + level
    builder.dimension("segment", data.segments, "cycle")
    return _centred(series, lengths, "segment_", ("segment", direction))
