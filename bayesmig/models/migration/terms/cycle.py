"""The credit cycle: upgrades, downgrades and defaults each run on a clock of their own."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp

from bayesmig._arrays import Floats
from bayesmig._threads import usable_cores
from bayesmig.data import covariates as macro
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.cells import log_likelihoods
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.held_out import likeliest_clocks, period_scores
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.statistics import DIRECTIONS, directions_of, period_statistics
from bayesmig.models.migration.terms.cycle_paths import Dynamics, Grid, Outlook

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

_VOLATILITY, _PERSISTENCE, _LKJ, _EFFECT = 0.7, (2.0, 2.0), 2.0, 0.5
_PAIRS = ("upgrade:downgrade", "upgrade:default", "downgrade:default")
# Draws are averaged over their futures in batches of about this many numbers.
_BATCH = 4_000


def _correlations(pairs: Floats) -> Floats:
    matrices = np.broadcast_to(np.eye(3), (*pairs.shape[:-1], 3, 3)).copy()
    matrices[..., [0, 0, 1], [1, 2, 2]] = matrices[..., [1, 2, 2], [0, 0, 1]] = pairs
    return matrices


def _draw_latent(
    rng: np.random.Generator, mean: Floats, decay: Floats, sd: Floats, pairs: Floats
) -> Floats:
    own = sd * rng.multivariate_normal(np.zeros(3), _correlations(pairs), len(mean))
    for period in range(1, len(own)):
        own[period] += decay[period] * own[period - 1]
    return mean + own


def _latent_logp(value: Any, mean: Any, decay: Any, sd: Any, pairs: Any) -> Any:
    import pytensor.tensor as pt

    own = value - mean
    shocks = (own - decay * pt.concatenate([own[:1], own[:-1]])) / sd
    # The 3 x 3 inverse is written out, which compiles far faster than a solver.
    (u, v, w), (a, b, c) = (shocks[:, n] for n in range(3)), (pairs[n] for n in range(3))
    determinant = 1 - a**2 - b**2 - c**2 + 2 * a * b * c
    squares = (1 - c**2) * u**2 + (1 - b**2) * v**2 + (1 - a**2) * w**2
    products = (b * c - a) * u * v + (a * c - b) * u * w + (a * b - c) * v * w
    rows = (squares + 2 * products) / determinant + pt.log(determinant) + 3 * np.log(2 * np.pi)
    return -rows.sum() / 2 - pt.log(sd).sum()


@dataclass(frozen=True)
class Cycle(MigrationModel):
    """Three correlated AR(1) log clocks scale the rates of upgrades, downgrades and defaults.

    `covariates` is a file or data frame with a column called year or period, and one column for
    each macro variable.
    """

    covariates: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariates is not None:
            self._set(covariates=macro.read_covariates(self.covariates))

    def prior_lines(self) -> list[str]:
        lines = [
            "log clocks of upgrades, downgrades and defaults: AR(1), with correlated shocks",
            f"volatility ~ HalfNormal({_VOLATILITY:g}), yearly persistence ~ "
            f"Beta({_PERSISTENCE[0]:g}, {_PERSISTENCE[1]:g}), correlation ~ LKJ({_LKJ:g})",
        ]
        effects = [f"effect of one sd of {name} ~ Normal(0, {_EFFECT:g})" for name in self._names]
        return [*super().prior_lines(), *lines, *effects]

    @property
    def _names(self) -> list[str]:
        return list(self.covariates or ())

    def _standardised(self, data: Migrations, values: Floats | None = None) -> Floats:
        """The covariates, or other `values` of them, in sds from their mean over the data."""
        sample = macro.for_periods(self.covariates or {}, data.periods)
        return ((sample if values is None else values) - sample.mean(axis=0)) / sample.std(axis=0)

    def check(self, data: Migrations) -> None:
        super().check(data)
        if not data.scale.ordered:
            raise InputError(
                f"Cycle tells upgrades from downgrades, but the states of {data.source} have no "
                "order. Give it with --states, best first."
            )
        self._standardised(data)

    def read_scenario(self, scenario: Any) -> Floats | None:
        if scenario is None or not self._names:
            return super().read_scenario(scenario)
        return macro.read_scenario(scenario, self._names)

    def build(self, builder: "Builder") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesmig.models.tensors.effects import half_normal_sd, open_data

        data, rates, lengths = builder.migrations, builder.rates(), builder.lengths
        builder.model.add_coords({"pair": _PAIRS, "direction": DIRECTIONS})
        each = {"shape": 3, "dims": "direction"}
        volatility = half_normal_sd("volatility", _VOLATILITY, **each)
        persistence = pm.Beta("persistence", *_PERSISTENCE, **each)
        # LKJ by its partial correlations: two with the upgrades, and one given the upgrades.
        sharpness = _LKJ + np.array([0.5, 0.5, 0.0])
        partial = 2 * pm.Beta("latent_partial_correlation", sharpness, sharpness) - 1
        a, b, c = (partial[n] for n in range(3))
        pairs = pt.stack([a, b, a * b + c * pt.sqrt((1 - a**2) * (1 - b**2))])
        pm.Deterministic("correlation", pairs, dims="pair")
        mean = pt.zeros((lengths.shape[0], 3))
        if self._names:
            builder.model.add_coord("covariate", self._names)
            each = {"shape": (len(self._names), 3), "dims": ("covariate", "direction")}
            effect = pm.Normal("effect", 0, _EFFECT, **each)
            standardised = open_data("standardised", self._standardised(data))
            mean = (standardised[:, :, None] * effect).sum(axis=1)

        gaps = open_data("period_gap", np.diff(data.statistics.periods.start))
        decay = pt.concatenate([pt.zeros((1, 3)), persistence ** gaps[:, None]])
        level_sd = volatility / pt.sqrt(((1 - decay) / (1 + decay)).sum(axis=0))
        latent = builder.log_clocks(
            builder.activity.by_direction(data.scale),
            (mean, volatility, level_sd),
            [mean, decay, volatility * pt.sqrt(1 - decay**2), pairs],
            _latent_logp,
            _draw_latent,
        )
        level = (pt.exp(latent) * lengths[:, None]).sum(axis=0) / lengths.sum()
        speeds = pt.exp(latent) / level
        pm.Deterministic("clock", speeds * lengths[:, None], dims=("period", "direction"))
        pm.Deterministic("level", level, dims="direction")
        builder.observe(rates * speeds[:, directions_of(data.scale)])

    def _speeds(self, fitted: Fitted) -> Floats:
        return fitted("clock") / fitted.data.statistics.periods.length[:, None]

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        return fitted("rate") * self._speeds(fitted)[:, period, directions_of(fitted.data.scale)]

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        evidence, directions = period_statistics(fitted.data), directions_of(fitted.data.scale)
        draws = zip(fitted("rate"), self._speeds(fitted), strict=True)
        rates = (rate * speeds[None, :, directions] for rate, speeds in draws)
        return np.concatenate([log_likelihoods(own, None, evidence) for own in rates])

    def _between(self, fitted: Fitted, data: Migrations, period: int) -> tuple[Floats, Floats]:
        """The mean and precision of a period's log speeds, given those of its neighbours."""
        sample = macro.for_periods(self.covariates or {}, data.periods)
        effects = fitted("effect") if self._names else np.zeros((fitted.size, 0, 3))
        log_level, starts = np.log(fitted("level")), fitted.data.statistics.periods.start
        own = (
            np.log(self._speeds(fitted))
            + log_level[:, None]
            - self._standardised(fitted.data) @ effects
        )
        offsets = starts - data.statistics.periods.start[period]
        inverse = np.linalg.inv(_correlations(fitted("correlation")))

        def link(gap: float) -> tuple[Floats, Floats]:
            decay = fitted("persistence") ** gap
            sd = fitted("volatility") * np.sqrt(1 - decay**2)
            return decay, inverse / sd[:, :, None] / sd[:, None]

        earlier, later = np.flatnonzero(offsets < 0), np.flatnonzero(offsets > 0)
        decay, precision = link(-offsets[earlier[-1]] if len(earlier) else np.inf)
        pull = precision @ (decay * own[:, earlier[-1] if len(earlier) else 0])[..., None]
        if len(later):
            decay, onward = link(offsets[later[0]])
            pull += decay[..., None] * (onward @ own[:, later[0], :, None])
            precision = precision + decay[..., None] * onward * decay[:, None]
        trend = self._standardised(fitted.data, sample[period]) @ effects - log_level
        return trend + np.linalg.solve(precision, pull)[..., 0], precision

    def held_out(self, fitted: Fitted, data: Migrations, periods: Sequence[int]) -> Floats:
        rates, directions, grid, columns = fitted("rate"), directions_of(data.scale), Grid(3), []
        for period in periods:
            mean, precision = self._between(fitted, data, period)
            centre, curvature = likeliest_clocks(data, period, rates, directions, mean, precision)
            logs = grid.log_clocks(
                Outlook(centre, np.linalg.inv(curvature).astype(float), curvature)
            )
            apart = logs - mean[:, None]
            ratio = np.linalg.slogdet(precision)[1] - np.linalg.slogdet(curvature)[1]
            prior = ratio[:, None] - (apart @ precision * apart).sum(-1) + (grid.nodes**2).sum(-1)
            scores = period_scores(
                data, period, rates[:, None] * np.exp(logs)[..., directions], None
            )
            columns.append(logsumexp(scores + prior / 2, axis=1, b=grid.weights))
        return np.transpose(columns)

    def _dynamics(self, fitted: Fitted) -> Dynamics:
        series, size = self._standardised(fitted.data), 3 + len(self._names)
        decay, covariance = np.zeros((fitted.size, size)), np.zeros((fitted.size, size, size))
        decay[:, :3] = fitted("persistence") ** fitted.step
        sd = fitted("volatility") * np.sqrt(1 - decay[:, :3] ** 2)
        covariance[:, :3, :3] = sd[:, :, None] * sd[:, None] * _correlations(fitted("correlation"))
        # Beyond any scenario, each covariate goes on with the memory and spread that it has shown.
        decay[:, 3:] = memory = ((series[1:] * series[:-1]).sum(axis=0) / len(series)).clip(0, 0.95)
        fresh = np.sqrt(1 - memory**2)
        covariance[:, 3:, 3:] = np.outer(fresh, fresh) * (series.T @ series) / len(series)
        loadings = np.broadcast_to(np.eye(3, size), (fitted.size, 3, size)).copy()
        if self._names:
            loadings[:, :, 3:] = np.swapaxes(fitted("effect"), 1, 2)
        log_level, last = np.log(fitted("level")), np.zeros((fitted.size, size))
        last[:, 3:] = series[-1]
        last[:, :3] = (
            np.log(self._speeds(fitted)[:, -1]) + log_level - loadings[..., 3:] @ series[-1]
        )
        return Dynamics(decay, covariance, loadings, log_level, last)

    def _path(self, fitted: Fitted, scenario: Floats | None) -> Floats:
        return np.empty((0, 0)) if scenario is None else self._standardised(fitted.data, scenario)

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        dynamics, path, rates = self._dynamics(fitted), self._path(fitted, scenario), fitted("rate")
        schedule, directions = list(fitted.schedule(horizons)), directions_of(fitted.data.scale)
        size = len(fitted.data.states)
        out = np.empty((fitted.size, len(horizons), size, size))

        # From the stationary state, and with no scenario, every period has the same outlook.
        grid, steady = Grid(), start != "current" and scenario is None

        def average(batch: slice) -> None:
            def matrices(log_clocks: Floats, years: float) -> Floats:
                scaled = rates[batch, None] * np.exp(log_clocks)[..., directions]
                return transition_matrices(fitted.generators(scaled), np.array([years]))[:, :, 0]

            own = Dynamics(*(values[batch] for values in dynamics))
            outlooks = own.outlooks(path, current=start == "current")
            for index, mean in grid.products(outlooks, matrices, schedule, fitted.step, steady):
                out[batch, index] = mean

        count = max(_BATCH // size**2, 1)
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(average, (slice(n, n + count) for n in range(0, fitted.size, count))))
        # Polynomials can undershoot a probability that is all but zero.
        out = np.maximum(out, 0.0)
        return out / out.sum(axis=-1, keepdims=True)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        dynamics, directions = self._dynamics(fitted), directions_of(fitted.data.scale)
        for logs in itertools.islice(dynamics.sample(rng, self._path(fitted, scenario)), periods):
            generators = fitted.generators(fitted("rate") * np.exp(logs)[:, directions])
            yield transition_matrices(generators, np.array([fitted.step]))[:, 0]
