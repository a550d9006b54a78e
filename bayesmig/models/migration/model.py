"""What a model of migration must say, to get saving, PD curves, forecasts and checks."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.errors import InputError
from bayesmig.markov.generators import draw_rows, from_rates
from bayesmig.markov.paths import MOST_STEPS
from bayesmig.markov.uniformization import transition_matrices
from bayesmig.models.migration.priors import Prior, StructuredPrior
from bayesmig.models.migration.rate_prior import SMALLEST_RATE
from bayesmig.models.model import Model, flat

if TYPE_CHECKING:
    from bayesmig.models.migration.builder import Builder

_MOST_PERIODS_AHEAD = 1200


class Focus(NamedTuple):
    """Whom a quantity is about, where obligors differ."""

    segment: str = "all"
    # Those that are not named keep each obligor's own value.
    covariates: Mapping[str, float] = {}


class Fitted(NamedTuple):
    """A model's draws, with the data that they came from."""

    draws: xr.Dataset
    data: Migrations
    # The length of a future period, where it is not that of the data's last.
    span: float | None = None
    focus: Focus = Focus()
    # The obligors in each state that a forecast follows, where they are not the data's last.
    obligors: Ints | None = None

    def __call__(self, name: str) -> Floats:
        return flat(self.draws, name)

    def generators(self, rates: Floats) -> Floats:
        return from_rates(rates, self.data.scale.allowed)

    @property
    def size(self) -> int:
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    @property
    def portfolio(self) -> Floats:
        return (
            self.data.statistics.closing if self.obligors is None else self.obligors.astype(float)
        )

    def thinned(self, most: int) -> "Fitted":
        """About `most` draws, or all if there are fewer."""
        return self._replace(draws=self.draws.isel(draw=slice(None, None, -(-self.size // most))))

    @property
    def step(self) -> float:
        """The length of a future period, in years."""
        return self.span or float(self.data.statistics.periods.length[-1])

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


@dataclass(frozen=True, kw_only=True)
class MigrationModel(Model[Migrations]):
    """Arrays of draws have one leading axis, for chains and draws together."""

    prior: Prior = field(default_factory=StructuredPrior)

    reader: ClassVar[str] = "bm.read"
    takes: ClassVar[type] = Migrations
    # Whether the rates are the same in every period.
    steady: ClassVar[bool] = False
    # Whether the next move depends on the present rating alone.
    markov: ClassVar[bool] = True
    # The fewest periods that it can be fitted to.
    fewest_periods: ClassVar[int] = 3

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise InputError(
                f"prior must be a GammaPrior, StructuredPrior or MatrixPrior, not {self.prior!r}."
            )

    def prior_lines(self) -> list[str]:
        return [str(self.prior)]

    def required_data(self, data: Migrations) -> Migrations:
        pooled = [
            f"{type(self).__name__} pools all obligors, whatever their segment or covariates."
        ]
        notes = (*data.notes, *pooled * (data.strata is not None))
        return replace(data.pooled().without_histories(), notes=notes)

    def check(self, data: Migrations) -> None:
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
        gap = data.statistics.records.panel.gap.max(initial=0.0)
        if (jumps := -from_rates(shape / rate, prior.allowed).min() * gap) > MOST_STEPS:
            raise InputError(
                f"The prior expects {jumps:.3g} jumps in the longest interval, {gap:g} years; the "
                f"limit is {MOST_STEPS:,.0f}. Check the prior's rate, and that time is in years."
            )

    def structure(self, data: Migrations) -> str:
        scale = data.scale
        return repr((self.to_json(), scale.moves, scale.states, scale.default, scale.ordered))

    def graph(self, data: Migrations, *, observed: bool) -> Any:
        from bayesmig.models.migration.builder import Builder

        builder = Builder(data, self.prior.for_scale(data.scale), observed=observed)
        with builder.model:
            self.build(builder)
        return builder.model

    @abc.abstractmethod
    def build(self, builder: "Builder") -> None:
        """Add the model's variables and its likelihood."""

    def finish(
        self, draws: xr.Dataset, data: Migrations, rng: np.random.Generator | None = None
    ) -> xr.Dataset:
        draws = draws.assign(rate=np.maximum(draws["rate"], SMALLEST_RATE))
        return draws[list(dict.fromkeys(["rate", *draws]))]

    def period_matrices(self, fitted: Fitted, rng: np.random.Generator) -> Iterator[Floats]:
        """Each period's own matrix (draws, K, K)."""
        for period, length in enumerate(fitted.data.statistics.periods.length):
            generators = fitted.generators(self.period_rates(fitted, period, rng))
            yield transition_matrices(generators, np.array([length]))[:, 0]

    def replicated_counts(self, fitted: Fitted, rng: np.random.Generator) -> Ints:
        """The data's counts drawn anew, for the same obligors: (draws, period, K, K)."""
        fitted.data.require_cohorts()
        obligors = fitted.data.statistics.counts.sum(axis=-1)
        pairs = zip(self.period_matrices(fitted, rng), obligors, strict=True)
        return np.stack([draw_rows(matrices, number, rng) for matrices, number in pairs], axis=1)

    def simulate(
        self, truth: xr.Dataset, design: Migrations, rng: np.random.Generator
    ) -> Migrations:
        return design.with_counts(
            self.replicated_counts(Fitted(truth, design), rng)[0].astype(float)
        )

    def closing(self, fitted: Fitted) -> Floats:
        """The obligors in focus, by state, when the data end."""
        return fitted.data.statistics.closing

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

    def held_out(self, fitted: Fitted, data: Migrations, periods: Sequence[int]) -> Floats:
        """The log-likelihoods (draws, period) of some periods of `data`, each given the others.

        A period's own effects are integrated out. The fit's data may lack those periods.
        """
        return self.log_likelihoods(Fitted(fitted.draws, data.select(periods))).sum(axis=-1)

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
