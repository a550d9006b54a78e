"""`portfolio_loss`: from a file of exposures and a fit to the distribution of the loss."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmig import _tasks
from bayesmig._arrays import Floats
from bayesmig._checks import counted, numbers_between, probability, seed_or_new, whole_number
from bayesmig._progress import progress_bar
from bayesmig.data.options import Options
from bayesmig.data.portfolio import Portfolio, read_portfolio
from bayesmig.errors import FitWarning, InputError
from bayesmig.inference.results.posterior import Posterior, migration_fit
from bayesmig.models.migration.term_kinds import NoHistory
from bayesmig.risk.loss.kernel import Book, add_losses
from bayesmig.risk.loss.scenarios import (
    Factors,
    Independent,
    OwnCycle,
    Scenarios,
    Tendencies,
    scenarios_of,
)
from bayesmig.risk.loss.severity import Severity
from bayesmig.risk.loss.tally import Tally

MEASURES = ("expected_loss", "var", "expected_shortfall")
_TASK, _MOST_NUMBERS, _MOST_PERIODS = 25_000, 2e6, 120
# The band takes this many draws of the parameters, each with this many scenarios.
_BAND_DRAWS, _BAND_SCENARIOS = 60, 20_000


class _Simulator(NamedTuple):
    scenarios: Scenarios
    severity: Severity
    book: Book
    # Each period's long-run expected defaults, and its discount factor.
    usual: Floats
    discounts: Floats

    def losses(
        self, draws: Any, economy: np.random.Generator, chance: np.random.Generator
    ) -> Floats:
        """Up to each period's end: (scenario, period)."""
        pds, sizes = self.scenarios.pds(draws, economy), np.diff(self.book.bounds)
        shape = (len(draws), len(sizes) // pds.shape[2], *pds.shape[2:])
        pds = np.ascontiguousarray(np.broadcast_to(pds, shape)).reshape(len(draws), len(sizes), -1)
        losses = np.zeros((len(draws), len(self.usual)))
        relative = (
            np.diff(sizes @ pds, prepend=0.0) / self.usual if self.severity.cycle_sd else losses
        )
        lgds = self.severity.lgds(draws, relative)
        add_losses(
            chance,
            self.book,
            pds if pds.flags.writeable else pds.copy(),
            np.ascontiguousarray(lgds),
            losses,
        )
        return (losses * self.discounts).cumsum(axis=1)


def _simulate(simulator: _Simulator, draw: int | None, count: int, seed: list[int]) -> list[Tally]:
    """Under one draw of the parameters, or under a random one in each scenario."""
    picks, economy, chance = np.random.default_rng(seed).spawn(3)
    draws = (
        picks.integers(simulator.scenarios.draws, size=count)
        if draw is None
        else np.full(count, draw)
    )
    book, size = simulator.book, len(simulator.scenarios.fit.data.states)
    batch = int(
        np.clip(_MOST_NUMBERS / (len(book.bounds) * max(size, len(simulator.usual))), 10, 5000)
    )
    losses = np.vstack(
        [
            simulator.losses(own, economy, chance)
            for own in np.split(draws, range(batch, count, batch))
        ]
    )
    return [Tally.of(own, book.exposure.sum()) for own in losses.T]


def _simulator(
    portfolio: Portfolio, scenarios: Scenarios, recovery: Any, discount_rate: float
) -> _Simulator:
    (sectors, sector), (seniorities, seniority) = portfolio.sectors, portfolio.seniorities
    grades, horizons = len(scenarios.fit.data.scale.grades), scenarios.horizons
    severity = Severity.of(
        recovery, seniorities, scenarios.draws, cyclical=not isinstance(scenarios, Independent)
    )
    cells = sector * grades + portfolio.grade
    order, sizes = (
        np.argsort(cells, kind="stable"),
        np.bincount(cells, minlength=len(sectors) * grades),
    )
    book = Book(
        np.append(0, sizes.cumsum()),
        portfolio.exposure[order],
        portfolio.maturity[order] / horizons[0],
        seniority[order].astype(np.int64),
        np.ascontiguousarray(severity.outcomes),
        severity.outcomes.mean(axis=1).clip(1e-9, 1 - 1e-9),
    )
    usual = np.ones(len(horizons))
    if severity.cycle_sd:
        pds = scenarios.expected_pds({"start": "long-run", "scenario": None}, mean=True)[0]
        usual = np.diff((pds * sizes.reshape(-1, 1, grades)).sum(axis=(0, 2)), prepend=0.0).clip(
            1e-300
        )
    return _Simulator(
        scenarios, severity, book, usual, (1 + discount_rate) ** (horizons[0] / 2 - horizons)
    )


def check_tail(quantile: float, scenarios: int) -> None:
    if (share := min(quantile, 1 - quantile)) * scenarios < 10 - 1e-9:
        raise InputError(
            f"{counted(scenarios, 'scenario')} say too little of the quantile {quantile:g}. Give "
            f"at least --scenarios {10 / share:.0f}."
        )


@dataclass(frozen=True, repr=False)
class Loss:
    """What `portfolio_loss` returns. `exposure` is the whole portfolio's, at default."""

    exposure: float
    scenarios: int
    seed: int
    notes: tuple[str, ...]
    _description: str
    # For each period: at the posterior mean; with the parameters' uncertainty; under single draws.
    _fixed: list[Tally]
    _uncertain: list[Tally]
    _singles: list[list[Tally]]

    def measures(self, quantile: float = 0.995, prob: float = 0.9) -> pd.DataFrame:
        """Expected loss, VaR and expected shortfall of the loss up to each period's end.

        `estimate` has the parameters' uncertainty in it, and `fixed` is at their posterior mean;
        each has its Monte Carlo error. The measure at the true parameters lies from `lower` to
        `upper` with the probability `prob`.
        """
        quantile, tail = probability("quantile", quantile), (1 - probability("prob", prob)) / 2
        check_tail(quantile, self.scenarios)

        def of(tallies: list[Tally]) -> Floats:
            return np.concatenate([tally.measures(quantile) for tally in tallies])

        fixed = of(self._fixed)
        mixed, ends = np.full(fixed.shape, np.nan), np.full(fixed.shape, np.nan)
        if self._uncertain:
            mixed, singles = of(self._uncertain), np.array([of(own)[:, 0] for own in self._singles])
            # The draws share their random numbers with the last, the mean, whose error is known.
            ends = (
                np.quantile(singles[:-1], [tail, 1 - tail], axis=0, method="weibull")
                + fixed[:, 0]
                - singles[-1]
            ).T.clip(0)
        index = pd.MultiIndex.from_product(
            [range(1, len(self._fixed) + 1), MEASURES], names=["period", "measure"]
        )
        names = ["estimate", "mcse", "fixed", "fixed_mcse", "lower", "upper"]
        return pd.DataFrame(np.hstack([mixed, fixed, ends]), index, names).assign(
            prob=prob, quantile=quantile
        )

    def distribution(self, period: int | None = None, *, fixed: bool = False) -> pd.Series:
        """The probability of each loss up to a period's end (the last), in narrow bins."""
        tallies = self._fixed if fixed or not self._uncertain else self._uncertain
        if whole_number("period", len(tallies) if period is None else period, 1) > len(tallies):
            raise InputError(
                f"The loss was simulated for {counted(len(tallies), 'period')}, not {period}."
            )
        tally = tallies[(period or 0) - 1]
        return pd.Series(tally.chances, pd.Index(tally.losses, name="loss"), name="probability")

    def __repr__(self) -> str:
        return self._description


def _notes(
    portfolio: Portfolio, scenarios: Scenarios, recovery: Any, severity: Severity
) -> Iterator[str]:
    yield from portfolio.notes
    fit = scenarios.fit
    if not fit.model.terms.constant_in_time and not isinstance(scenarios, OwnCycle):
        yield "The fit's own cycle was averaged out, so that it is not counted twice."
    repeats = isinstance(scenarios, Factors | Tendencies) and scenarios.periods > 1
    if repeats and not isinstance(fit.model.terms.history, NoHistory):
        yield (
            "Every period has the first one's matrix, so after it the obligors' past no longer "
            "counts and the expected loss departs from the PD curves. The fit's own cycle, as in "
            "--model cycle+path-dependent, keeps it."
        )
    if fit._unselected:
        yield (
            "Each sector has its own segment's rates."
            if scenarios.segmented
            else "With no column sector, all of the fit's segments stand in together."
        )
    if severity.cycle_sd:
        yield "LGDs rise and fall with each scenario's default rate, as they did in their data."
    if portfolio.seniorities[0] != ("all",) and not getattr(
        getattr(recovery, "data", None), "groups", ()
    ):
        yield "The recoveries have no groups, so every seniority has the same."


def portfolio_loss(
    portfolio: Any,
    fit: Posterior,
    recovery: Any = 0.0,
    *,
    dependence: Any = None,
    periods: int = 1,
    scenarios: int = 100_000,
    uncertainty: bool = True,
    discount_rate: float = 0.0,
    start: Any = None,
    scenario: Any = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **reading: Any,
) -> Loss:
    """Simulate the loss from defaults, over the fit's next `periods`.

    `portfolio` is a file or frame with the columns rating and exposure, and perhaps undrawn, usage,
    sector, maturity and seniority; it takes the keywords sheet, rows, encoding and decimal.
    `recovery` is a rate, or a fit of recoveries. `dependence` is a `FactorModel` or a
    `CoupledChain`, in place of the fit's own cycle. Without `uncertainty`, the parameters are held
    at their mean alone, which is quicker. `start` and `scenario` are those of `pd_curve`.
    """
    migration_fit(fit).data.scale.require_ladder(fit.data.source)
    count, seed = whole_number("scenarios", scenarios, 100), seed_or_new(seed)
    if whole_number("periods", periods, 1) > _MOST_PERIODS:
        raise InputError(f"A loss is simulated for up to {_MOST_PERIODS} periods, not {periods}.")
    exposures = read_portfolio(portfolio, fit.data.scale, Options.of_file(reading))
    futures = scenarios_of(fit, dependence, exposures.sectors[0], periods, start, scenario)
    simulator = _simulator(
        exposures,
        futures,
        recovery,
        float(numbers_between("discount_rate", discount_rate, 0, 0.99)),
    )
    if isinstance(futures, Independent):
        text = (
            f"{fit.model.name} has no cycle, so defaults are independent and the tail is "
            "far too thin. Give --rho for a factor model, or fit --model cycle."
        )
        warnings.warn(text, FitWarning, stacklevel=2)
    # The same seeds throughout, so that differences come from the parameters.
    kinds = [futures.draws, None][: 1 + uncertainty]
    singles = [
        *(np.arange(_BAND_DRAWS) * futures.draws // _BAND_DRAWS),
        futures.draws,
    ] * uncertainty
    plans = [(draw, count) for draw in kinds] + [
        (draw, min(count, _BAND_SCENARIOS)) for draw in singles
    ]

    def tasks() -> Iterator[tuple[int, tuple[Any, ...]]]:
        for n, (draw, total) in enumerate(plans):
            for done in range(0, total, _TASK):
                yield n, (draw, min(_TASK, total - done), [seed, done])

    found: list[list[Tally]] = [[] for _ in plans]
    results = _tasks.run(_simulate, simulator, (own for _, own in tasks()), executor, threads=True)
    with progress_bar("Simulating", sum(total for _, total in plans), progress) as advance:
        for tallies, (n, own) in zip(results, tasks(), strict=True):
            found[n] = list(map(Tally.merged, found[n], tallies)) or tallies
            advance(own[1])
    description = (
        f"{exposures!r}\n{counted(count, 'scenario')} of {counted(periods, 'period')} under "
        f"{futures.dependence}, seed {seed}"
    )
    notes = tuple(_notes(exposures, futures, recovery, simulator.severity))
    return Loss(
        float(exposures.exposure.sum()),
        count,
        seed,
        notes,
        description,
        found[0],
        found[1] if uncertainty else [],
        found[2:],
    )
