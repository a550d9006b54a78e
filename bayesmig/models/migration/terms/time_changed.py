"""One generator, run on a clock that a Lévy subordinator winds on in each period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesmig._arrays import Floats
from bayesmig._checks import one_of
from bayesmig.data.migrations import Migrations
from bayesmig.markov.cells import log_likelihoods
from bayesmig.markov.subordination import Subordinator, draw_clocks, subordinated
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.held_out import likeliest_clocks, period_scores
from bayesmig.models.migration.model import Fitted, MigrationModel
from bayesmig.models.migration.statistics import period_statistics

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

_SHAPE = ("Gamma", 2.0, 0.1)
# Each clock's parameters, with their priors.
CLOCKS = {
    "gamma": {"shape": _SHAPE},
    "inverse-gaussian": {"shape": _SHAPE},
    "tempered-stable": {"shape": _SHAPE, "index": ("Beta", 2.0, 4.0)},
    "stable": {"index": ("Beta", 8.0, 2.0)},
    "compound-poisson": {"shape": _SHAPE, "drift": ("Beta", 2.0, 6.0)},
}
_FIXED_INDEX = {"gamma": 0.0, "inverse-gaussian": 0.5, "compound-poisson": -1.0}
# A stable clock can pass any bound. Every obligor has long defaulted by this one.
_LONGEST = 1e12
# A clock that is left out is integrated over this many points.
_NODES = 40


@dataclass(frozen=True)
class TimeChanged(MigrationModel):
    """Period p has the transition matrix exp(clock[p] * generator). The clocks sum to the time
    observed. `clock` is "gamma", "inverse-gaussian", "tempered-stable", "stable" or
    "compound-poisson".
    """

    clock: str = "gamma"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(clock=one_of("clock", str(self.clock).replace("_", "-"), CLOCKS))

    def prior_lines(self) -> list[str]:
        priors = (f"{k} ~ {law}({a:g}, {b:g})" for k, (law, a, b) in CLOCKS[self.clock].items())
        return [*super().prior_lines(), f"clock: {self.clock}, with {', '.join(priors)}"]

    def subordinator(self, values: Mapping[str, Floats]) -> Subordinator:
        ones = np.ones_like(next(iter(values.values())))
        index, drift = values.get("index", _FIXED_INDEX.get(self.clock)), values.get("drift", 0.0)
        index, drift = ones * np.asarray(index), ones * drift
        if self.clock == "stable":
            return Subordinator(drift, index, 0 * ones, index)
        tilt = values["shape"] * (1 - drift) * (1 - index)
        return Subordinator(drift, (1 - drift) * tilt ** (1 - index), tilt, index)

    def _draw_latent(self, rng: np.random.Generator, lengths: Floats, *values: Floats) -> Floats:
        clock = self.subordinator(
            dict(zip(CLOCKS[self.clock], np.reshape(values, (-1, 1)), strict=True))
        )
        clocks = np.array([draw_clocks(rng, clock, length) for length in lengths])
        # Where the compound Poisson clock has no jump, any value up to its floor is the same clock.
        return np.log(np.clip(clocks, 1e-300, 1e300))

    def build(self, builder: "Builder") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from bayesmig.models.tensors import levy

        rates, lengths = builder.rates(), builder.lengths
        own = {k: getattr(pm, law)(k, a, b) for k, (law, a, b) in CLOCKS[self.clock].items()}
        density = levy.DENSITIES[self.clock]
        # The spread of a year's log clock, and of a period's.
        yearly = own["shape"] ** -0.5 if "shape" in own else 2 * (1 - own["index"]) / own["index"]
        spread = yearly / pt.sqrt(lengths)[:, None] if "shape" in own else yearly[None, None]
        latent = builder.log_clocks(
            builder.activity.together(),
            (0.0, spread, yearly[None] / pt.sqrt(lengths.sum())),
            [lengths, *own.values()],
            lambda x, spans, *values: density(x[:, 0] + pt.log(spans), spans, *values).sum(),
            lambda rng, spans, *values: (
                self._draw_latent(rng, spans, *values) - np.log(spans)[:, None]
            ),
        )
        speeds = pt.exp(latent[:, 0])
        speeds = pt.maximum(speeds, own["drift"]) if "drift" in own else speeds
        level = (speeds * lengths).sum() / lengths.sum()
        pm.Deterministic("clock", speeds * lengths / level, dims="period")
        pm.Deterministic("level", level)
        builder.observe(rates, speeds / level)

    def fit_warnings(self, draws: xr.Dataset, data: Migrations) -> list[str]:
        warning = (
            "A plain stable clock has no mean, and its rare huge jumps lift the best grades' PDs "
            "far above anything in the data. Prefer --clock tempered-stable."
        )
        return [warning] if self.clock == "stable" else []

    def _speeds(self, fitted: Fitted) -> Floats:
        return fitted("clock") / fitted.data.statistics.periods.length

    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        return fitted("rate") * self._speeds(fitted)[:, period, None]

    def log_likelihoods(self, fitted: Fitted) -> Floats:
        evidence = period_statistics(fitted.data)
        return log_likelihoods(fitted("rate")[:, None], self._speeds(fitted), evidence)

    def held_out(self, fitted: Fitted, data: Migrations, periods: Sequence[int]) -> Floats:
        from bayesmig.models.tensors import levy

        own = {name: fitted(name) for name in CLOCKS[self.clock]}
        rates = fitted("rate") / fitted("level")[:, None]
        spans, drift = data.statistics.periods.length[list(periods)], own.get("drift")
        # Wider than the clock's own spread, for the sake of its tails.
        yearly = (own["shape"] if "shape" in own else np.ones(fitted.size))[:, None, None] / 2
        kinds, zeros, bounds = np.zeros(rates.shape[1], int), np.zeros((fitted.size, 1)), []
        for period, span in zip(periods, spans, strict=True):
            centre, curvature = likeliest_clocks(data, period, rates, kinds, zeros, yearly * span)
            bounds.append(centre + 6 / np.sqrt(curvature[:, 0]) * [-1, 1])
        ends = np.stack(bounds, axis=1)
        ends = ends if drift is None else np.maximum(ends, np.log(drift)[:, None, None])
        width = np.diff(ends) / _NODES
        logs = ends[..., :1] + width * (np.arange(_NODES) + 0.5)
        with np.errstate(divide="ignore"):
            weights = levy.log_densities(self.clock, logs, spans, own) + np.log(width)
        if drift is not None:
            # The chance that the clock makes no jump at all.
            still = -np.outer(2 * own["shape"] * (1 - drift) ** 2, spans)[..., None]
            weights = np.concatenate([weights, still], axis=-1)
            logs = np.concatenate([logs, np.log(drift)[:, None, None] + 0 * still], axis=-1)
        scores = [
            period_scores(data, p, rates[:, None], np.exp(logs[:, n]))
            for n, p in enumerate(periods)
        ]
        return logsumexp(np.stack(scores, axis=1) + weights, axis=-1)

    def _long_run(self, fitted: Fitted) -> tuple[Floats, Subordinator]:
        """The generator per unit of the subordinator's own time, and the subordinator."""
        generators = fitted.generators(fitted("rate") / fitted("level")[:, None])
        return generators, self.subordinator({name: fitted(name) for name in CLOCKS[self.clock]})

    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        # Clocks are independent from period to period, so the start does not matter.
        return transition_matrices(subordinated(*self._long_run(fitted)), horizons)

    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        generators, clock = self._long_run(fitted)
        for _ in range(periods):
            times = np.minimum(draw_clocks(rng, clock, fitted.step), _LONGEST)
            yield transition_matrices(generators, times[:, None])[:, 0]
