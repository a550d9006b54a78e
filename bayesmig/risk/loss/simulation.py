"""`portfolio_loss`: from a file of exposures and a fit to the distribution of the loss."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmig import _tasks
from bayesmig._advice import either, option
from bayesmig._arrays import Floats
from bayesmig._checks import (
    counted,
    listed,
    numbers_between,
    probability,
    seed_or_new,
    whole_number,
)
from bayesmig._progress import progress_bar
from bayesmig.data.inputs.portfolio.reading import Portfolio, read_portfolio
from bayesmig.data.io.options import Options
from bayesmig.data.time_axis import years_named
from bayesmig.errors import FitWarning, InputError
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.models.migration.groups import ALL
from bayesmig.models.migration.term_kinds import LONG_RUN
from bayesmig.risk.curves import Fit, curves_of
from bayesmig.risk.loss.dependence import scenarios_of
from bayesmig.risk.loss.scenarios import Independent, OwnCycle
from bayesmig.risk.loss.schedule import Schedule
from bayesmig.risk.loss.simulator import Simulator, check_duration, simulate
from bayesmig.risk.loss.tally import Tally

MEASURES = ("expected_loss", "var", "expected_shortfall")
_TASK, _MOST_PERIODS, _MOST_DRAWS = 25_000, 120, 4000
# The band takes this many draws of the parameters, each with this many scenarios.
_BAND_DRAWS, _BAND_SCENARIOS = 60, 20_000


def check_tail(quantile: float, scenarios: int) -> None:
    if (share := min(quantile, 1 - quantile)) * scenarios < 10 - 1e-9:
        raise InputError(
            f"{counted(scenarios, 'scenario')} say too little of the quantile {quantile:g}. Give "
            f"at least {option('scenarios', int(np.ceil((10 - 1e-9) / share)))}."
        )


@dataclass(frozen=True, repr=False)
class Loss:
    """What `portfolio_loss` returns. `exposure` is the whole portfolio's, at default."""

    exposure: float
    scenarios: int
    seed: int
    notes: tuple[str, ...]
    _description: str
    # Each period's end, in years.
    _horizons: Floats
    # For each period: at the posterior mean; with the parameters' uncertainty; under single draws.
    _fixed: list[Tally]
    _uncertain: list[Tally]
    _singles: list[list[Tally]]

    def measures(self, quantile: float = 0.995, prob: float = 0.9) -> pd.DataFrame:
        """Expected loss, VaR and expected shortfall of the loss up to each period's end.

        `estimate` has the parameters' uncertainty in it, and `fixed` is at their posterior mean;
        each has its Monte Carlo error. The measure at the true parameters lies from `lower` to
        `upper` with the probability `prob`. `horizon` is the period's end, in years from today.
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
        table = pd.DataFrame(np.hstack([mixed, fixed, ends]), index, names)
        return table.assign(
            prob=prob, quantile=quantile, horizon=self._horizons.repeat(len(MEASURES))
        )

    def distribution(self, period: int | None = None, *, fixed: bool = False) -> pd.Series:
        """The probability of each loss up to a period's end (the last), in narrow bins."""
        tallies = self._fixed if fixed or not self._uncertain else self._uncertain
        if whole_number("period", len(tallies) if period is None else period, 1) > len(tallies):
            raise InputError(
                f"The loss was simulated for {counted(len(tallies), 'period')}, not {period}."
            )
        tally = tallies[(period or 0) - 1]
        return pd.Series(
            tally.probabilities, pd.Index(tally.losses, name="loss"), name="probability"
        )

    def __repr__(self) -> str:
        return self._description


def _lgd_notes(portfolio: Portfolio, recovery: Any) -> Iterator[str]:
    """Which rows have their own LGD, and what the others lose."""
    name, blanks = option("recovery"), int(np.isnan(portfolio.lgd).sum())
    fitted = isinstance(recovery, RecoveryPosterior)
    given = fitted or recovery > 0
    if not blanks:
        unused = f", so {name} was not used" if given else ""
        yield f"Each row has its own LGD, which is the same in every scenario{unused}."
        return
    if blanks < len(portfolio.lgd):
        rows = f"{counted(blanks, 'row')} with no LGD"
        if given:
            yield f"A row's own LGD comes first, so {name} applies only to the {rows}."
        else:
            yield f"With no {name}, a default in the {rows} loses the whole exposure."
    elif not given:
        yield f"With no {name}, a default loses the whole exposure."
    if portfolio.seniorities[0] != ("all",) and not (fitted and recovery.data.groups):
        yield "The recoveries have no groups, so every seniority has the same."


def _notes(portfolio: Portfolio, simulator: Simulator, recovery: Any) -> Iterator[str]:
    scenarios = simulator.scenarios
    curves = scenarios.curves
    yield from portfolio.notes
    yield from scenarios.notes
    if curves.has_cycle and not isinstance(scenarios, OwnCycle):
        yield "The fit's own cycle was averaged out, so that it is not counted twice."
    if curves.has_segments:
        yield (
            "With no column sector, all of the fit's segments stand in together."
            if curves.segments == (ALL,)
            else "Each sector has its own segment's rates."
        )
    if curves.scale.exits:
        yield f"An obligor loses nothing after an exit ({listed(curves.scale.exits)})."
    yield from _lgd_notes(portfolio, recovery)
    if simulator.severity.cycle_sd:
        yield "LGDs rise and fall with each scenario's default rate, as they did in their data."


def portfolio_loss(
    portfolio: Any,
    fit: Fit,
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
    as_of: Any = None,
    date_format: str | None = None,
    **reading: Any,
) -> Loss:
    """Simulate the loss from defaults, over the fit's next `periods`.

    A period is as long as the data's last, so a year of a quarterly fit is `periods=4`.

    `portfolio` is a file or frame with the columns rating and exposure, and perhaps undrawn, usage,
    sector, maturity, lgd and seniority; it takes the keywords columns, where, transpose, sheet,
    rows, encoding and decimal. Maturities that are dates count from `as_of`, or from a column of
    that name, and `date_format` is that of `read`. `recovery` is a rate, or a fit of recoveries,
    for the rows with no lgd. `dependence` is a `FactorModel` or a `CoupledChain`, in place of the
    fit's own cycle. Without `uncertainty`, the parameters are held at their mean alone, which is
    quicker. `start` and `scenario` are those of `pd_curve`. An obligor that exits loses nothing
    afterwards.
    """
    start = start or (None if dependence is None else LONG_RUN)
    curves = curves_of(fit, start, _MOST_DRAWS if uncertainty else 0)
    curves.scale.require_ladder(fit.data.source)
    count, seed = whole_number("scenarios", scenarios, 100), seed_or_new(seed)
    if whole_number("periods", periods, 1) > _MOST_PERIODS:
        raise InputError(f"A loss is simulated for up to {_MOST_PERIODS} periods, not {periods}.")
    exposures = read_portfolio(portfolio, fit.data, Options.of_file(reading), as_of, date_format)
    rate = float(numbers_between(option("discount_rate"), discount_rate, 0, 0.99))
    curves = curves.of_sectors(exposures.sectors[0]).under(scenario)
    uncertainty = curves.draws > 0
    schedule = Schedule.of(curves.step, periods)
    with progress_bar("Preparing the scenarios", None, progress):
        futures = scenarios_of(curves, schedule, dependence, exposures)
        simulator = Simulator.of(exposures, futures, recovery, rate)
    if isinstance(futures, Independent):
        factor = either(python="dependence=bm.FactorModel(rho)", command="--rho")
        text = (
            f"{curves.name} has no cycle, so defaults are independent and the tail is "
            f"far too thin. Give {factor} for a factor model, or fit {option('model', 'cycle')}."
        )
        warnings.warn(text, FitWarning, stacklevel=2)
    # Each plan is a draw of the parameters, or None for random ones, and its number of scenarios.
    plans: list[tuple[int | None, int]] = [(curves.draws, count)]
    if uncertainty:
        singles = [*(np.arange(_BAND_DRAWS) * curves.draws // _BAND_DRAWS), curves.draws]
        plans += [(None, count), *((draw, min(count, _BAND_SCENARIOS)) for draw in singles)]
    work = sum(total for _, total in plans)
    check_duration(simulator, count, work, executor)

    # The same seeds throughout, so that differences come from the parameters.
    def tasks() -> Iterator[tuple[int, tuple[Any, ...]]]:
        for n, (draw, total) in enumerate(plans):
            for done in range(0, total, _TASK):
                yield n, (draw, min(_TASK, total - done), [seed, done])

    found: list[list[Tally]] = [[] for _ in plans]
    results = _tasks.run(simulate, simulator, (own for _, own in tasks()), executor, threads=True)
    with progress_bar("Simulating", work, progress) as advance:
        for tallies, (n, own) in zip(results, tasks(), strict=True):
            found[n] = list(map(Tally.merged, found[n], tallies)) or tallies
            advance(own[1])
    description = (
        f"{exposures!r}\n{counted(count, 'scenario')} of {counted(periods, 'period')} "
        f"({years_named(schedule.horizons[-1])}) under {futures.dependence}, seed {seed}"
    )
    notes = tuple(_notes(exposures, simulator, recovery))
    return Loss(
        float(exposures.exposure.sum()),
        count,
        seed,
        notes,
        description,
        schedule.horizons,
        found[0],
        found[1] if uncertainty else [],
        found[2:],
    )
