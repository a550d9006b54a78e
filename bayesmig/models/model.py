"""What a model of migration must say, to get saving, PD curves, forecasts and checks."""

import abc
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.generators import from_rates
from bayesmig.markov.paths import MOST_STEPS
from bayesmig.models.description import Description
from bayesmig.models.priors import Prior, StructuredPrior

if TYPE_CHECKING:
    from bayesmig.models.graphs.builder import Builder

_MOST_PERIODS_AHEAD = 1200


class Fitted(NamedTuple):
    """A model's draws, with the data that they came from."""

    draws: xr.Dataset
    data: Migrations

    def __call__(self, name: str) -> Floats:
        """A variable's draws, with chains and draws on one axis."""
        values = self.draws[name].to_numpy()
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    def generators(self, rates: Floats) -> Floats:
        return from_rates(rates, self.data.scale.allowed)

    @property
    def size(self) -> int:
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    @property
    def step(self) -> float:
        """The length of a future period, in years."""
        return float(self.data.statistics.periods.length[-1])

    def schedule(self, horizons: Floats) -> Iterator[list[tuple[int, float]]]:
        """For each future period in turn: the horizons that end in it, and how far into it."""
        whole = np.maximum(np.ceil(horizons / self.step - 1e-9).astype(int) - 1, 0)
        if whole.max() >= _MOST_PERIODS_AHEAD:
            raise InputError(
                f"This model runs forward period by period, for up to {_MOST_PERIODS_AHEAD:,}, "
                f"which is {_MOST_PERIODS_AHEAD * self.step:g} years. Ask for a shorter horizon."
            )
        for period in range(whole.max() + 1):
            ending = np.flatnonzero(whole == period)
            yield [(int(n), float(horizons[n] - period * self.step)) for n in ending]


class Model(Description, abc.ABC):
    # The ways to fit it; the first is the default.
    methods: ClassVar[tuple[str, ...]] = ("nuts",)

    @abc.abstractmethod
    def _lines(self) -> list[str]:
        """Its priors, for people."""

    def __str__(self) -> str:
        return f"{type(self).__name__}\n" + textwrap.indent("\n".join(self._lines()), "  ")


@dataclass(frozen=True, kw_only=True)
class MigrationModel(Model):
    """Arrays of draws have one leading axis, for chains and draws together."""

    prior: Prior = field(default_factory=StructuredPrior)

    # The fewest periods that it can be fitted to.
    fewest_periods: ClassVar[int] = 3

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise InputError(
                f"prior must be a GammaPrior, StructuredPrior or MatrixPrior, not {self.prior!r}."
            )

    def _lines(self) -> list[str]:
        return [str(self.prior)]

    def check(self, data: Migrations) -> None:
        """Refuse data that the model cannot be fitted to."""
        data.require_counts()
        if len(data.periods) < self.fewest_periods:
            held = "a single matrix" if len(data.periods) == 1 else f"{len(data.periods)} periods"
            advice = "Give one table for each period, with a first column called year or period"
            advice = advice if data.observed == "counts" else "Cut the histories with --period year"
            raise InputError(
                f"{type(self).__name__} needs at least {self.fewest_periods} periods, but "
                f"{data.source} makes {held}. {advice}, or fit the homogeneous model."
            )
        prior = self.prior.for_scale(data.scale)
        shape, rate = prior.gamma(prior.hyper_mean)
        gap = data.statistics.records.gap.max(initial=0.0)
        if (jumps := -from_rates(shape / rate, prior.allowed).min() * gap) > MOST_STEPS:
            raise InputError(
                f"The prior expects {jumps:.3g} jumps in the longest interval, {gap:g} years; the "
                f"limit is {MOST_STEPS:,.0f}. Check the prior's rate, and that time is in years."
            )

    def to_pymc(self, data: Migrations) -> Any:
        """The model as a plain `pm.Model`, to extend or to sample as you like."""
        if not isinstance(data, Migrations):
            raise InputError("to_pymc takes the result of bm.read.")
        self.check(data)
        return self.graph(data, observed=True)

    def graph(self, data: Migrations, *, observed: bool) -> Any:
        from bayesmig.models.graphs.builder import Builder

        builder = Builder(data, self.prior.for_scale(data.scale), observed=observed)
        with builder.model:
            self.build(builder)
        return builder.model

    @abc.abstractmethod
    def build(self, builder: "Builder") -> None:
        """Add the model's variables and its likelihood. A fit keeps all but the `latent_` ones."""

    def finish(self, fitted: Fitted, rng: np.random.Generator | None = None) -> xr.Dataset:
        """The draws as a fit keeps them. They are the prior's if there is an `rng`."""
        return fitted.draws

    def cautions(self, fitted: Fitted) -> list[str]:
        """What the user must know of this fit."""
        return []

    def starts(self) -> tuple[str, ...]:
        """What `start` can be."""
        return ("long-run", "current")

    def read_scenario(self, scenario: Any) -> Floats | None:
        """The covariates' path (period, covariate), if one is given."""
        if scenario is not None:
            raise InputError(
                f"This {type(self).__name__} has no macro covariates, so it takes no scenario."
            )
        return None

    def base_rates(self, fitted: Fitted) -> tuple[Floats, dict[str, Any]]:
        """Rates (draws, ..., move), with the labels of the dimensions in between."""
        return fitted("rate"), {}

    @abc.abstractmethod
    def period_rates(self, fitted: Fitted, period: int, rng: np.random.Generator) -> Floats:
        """One period's rates: (draws, move)."""

    @abc.abstractmethod
    def log_likelihoods(self, fitted: Fitted) -> Floats:
        """(draws, period, origin)."""

    @abc.abstractmethod
    def expected_matrices(
        self, fitted: Fitted, horizons: Floats, start: str, scenario: Floats | None
    ) -> Floats:
        """Transition matrices averaged over the future: (draws, horizon, K, K)."""

    @abc.abstractmethod
    def future_matrices(
        self, fitted: Fitted, periods: int, scenario: Floats | None, rng: np.random.Generator
    ) -> Iterator[Floats]:
        """One possible matrix (draws, K, K) for each of the next periods."""
