"""From scenarios of PDs to tallies of a portfolio's loss."""

import time
from typing import Any, NamedTuple

import numpy as np

from bayesmig import _tasks
from bayesmig._advice import option
from bayesmig._arrays import Floats, Ints
from bayesmig.data.inputs.portfolio.reading import Portfolio
from bayesmig.errors import InputError
from bayesmig.inference.results.recovery import RecoveryPosterior
from bayesmig.risk.loss.kernel import Book, add_losses
from bayesmig.risk.loss.scenarios import Independent, Scenarios
from bayesmig.risk.loss.schedule import SAME_TIME, interval_of, months_around, with_times
from bayesmig.risk.loss.tally import Tally
from bayesmig.risk.severity import Severity

_MOST_NUMBERS = 2e6
_MOST_HOURS = 12


def _maturity_places(scenarios: Scenarios, maturities: Floats, bounds: Ints) -> Floats:
    """For each obligor of a book, its whole intervals and the share of the next one's defaults.

    That share is read off its PD curve, which can be far from straight within a year.
    """
    times = scenarios.schedule.times
    places = np.full(len(maturities), np.inf)
    early = maturities < times[-1] - SAME_TIME
    if not early.any():
        return places
    knots = with_times(times, months_around(maturities[early]))
    curves = np.pad(scenarios.curves.at_mean.pds(knots)[0], ((0, 0), (0, 0), (1, 0)))
    knots, ends = np.append(0.0, knots), np.append(0.0, times)
    curves = curves.reshape(-1, len(knots))
    for cell in np.flatnonzero(np.diff(bounds)):
        own = bounds[cell] + np.flatnonzero(early[bounds[cell] : bounds[cell + 1]])
        curve, whole = curves[cell % len(curves)], interval_of(times, maturities[own])
        first, reached, last = (
            np.interp(when, knots, curve) for when in (ends[whole], maturities[own], times[whole])
        )
        places[own] = whole + ((reached - first) / np.maximum(last - first, 1e-300)).clip(0, 1)
    return places


def _book(portfolio: Portfolio, scenarios: Scenarios, severity: Severity, rate: float) -> Book:
    schedule, grades = scenarios.schedule, len(scenarios.curves.scale.grades)
    sectors, sector = portfolio.sectors
    cells = sector * grades + portfolio.grade
    order = np.argsort(cells, kind="stable")
    bounds = np.append(0, np.bincount(cells, minlength=len(sectors) * grades).cumsum())
    ends = np.minimum(portfolio.maturity[order], schedule.times[-1])
    last_starts = schedule.span_starts(ends)
    return Book(
        bounds,
        portfolio.exposure[order],
        _maturity_places(scenarios, ends, bounds),
        np.searchsorted(schedule.times, last_starts + SAME_TIME),
        (1 + rate) ** -((last_starts + ends) / 2),
        schedule.discounts(rate),
        portfolio.seniorities[1][order].astype(np.int64),
        np.ascontiguousarray(severity.outcomes),
        severity.outcomes.mean(axis=1).clip(1e-9, 1 - 1e-9),
        portfolio.lgd[order],
    )


class Simulator(NamedTuple):
    scenarios: Scenarios
    severity: Severity
    book: Book
    # Each year's long-run expected defaults, where LGDs follow the cycle.
    usual: Floats | None

    @classmethod
    def of(
        cls, portfolio: Portfolio, scenarios: Scenarios, recovery: Any, discount_rate: float
    ) -> "Simulator":
        curves, cyclical = scenarios.curves, not isinstance(scenarios, Independent)
        if not np.isnan(portfolio.lgd).any() and isinstance(recovery, RecoveryPosterior):
            # No default draws on the fit, so it need not know the portfolio's seniorities.
            recovery = 0.0
        severity = Severity.of(recovery, portfolio.seniorities[0], curves.draws, cyclical=cyclical)
        book, usual = _book(portfolio, scenarios, severity, discount_rate), None
        if severity.cycle_sd:
            pds = curves.at_mean.long_run.pds(scenarios.schedule.year_ends)[0]
            sizes = np.diff(book.bounds).reshape(-1, pds.shape[1], 1)
            usual = np.diff((pds * sizes).sum(axis=(0, 1)), prepend=0.0).clip(1e-300)
        return cls(scenarios, severity, book, usual)

    def _lgds(self, draws: Ints, pds: Floats) -> Floats:
        """(scenario, seniority, interval). They follow each year's default rate."""
        schedule = self.scenarios.schedule
        relative = np.ones((len(draws), len(schedule.year_ends)))
        if self.usual is not None:
            by_year = pds[..., interval_of(schedule.times, schedule.year_ends)]
            relative = np.diff(np.diff(self.book.bounds) @ by_year, prepend=0.0) / self.usual
        years = interval_of(schedule.year_ends, schedule.times)
        return np.ascontiguousarray(self.severity.lgds(draws, relative)[..., years])

    def losses(
        self, draws: Ints, economy: np.random.Generator, obligors: np.random.Generator
    ) -> Floats:
        """Up to each period's end: (scenario, period)."""
        schedule, cells = self.scenarios.schedule, len(self.book.bounds) - 1
        pds = self.scenarios.pds(draws, economy)
        pds = np.broadcast_to(pds, (len(draws), cells // pds.shape[2], *pds.shape[2:]))
        pds = np.array(pds, order="C").reshape(len(draws), cells, -1)
        losses = np.zeros((len(draws), len(schedule.times)))
        add_losses(obligors, self.book, pds, self._lgds(draws, pds), losses)
        return losses.cumsum(axis=1)[:, interval_of(schedule.times, schedule.horizons)]


def simulate(simulator: Simulator, draw: int | None, count: int, seed: list[int]) -> list[Tally]:
    """Under one draw of the parameters, or under a random one in each scenario."""
    picks, economy, obligors = np.random.default_rng(seed).spawn(3)
    scenarios, book = simulator.scenarios, simulator.book
    if draw is None:
        draws = picks.integers(scenarios.curves.draws, size=count)
    else:
        draws = np.full(count, draw)
    widest = max(len(scenarios.curves.scale.states), len(scenarios.schedule.times))
    size = int(np.clip(_MOST_NUMBERS / (len(book.bounds) * widest), 10, 5000))
    batches = np.split(draws, range(size, count, size))
    losses = np.vstack([simulator.losses(own, economy, obligors) for own in batches])
    return [Tally.of(own, book.exposure.sum()) for own in losses.T]


def check_duration(simulator: Simulator, asked: int, total: int, executor: Any) -> None:
    """Refuse a `total` of scenarios that would take too long, going by a trial of a few."""
    hours = np.inf
    # The first trial also compiles, and a small one is mostly overhead.
    for count in (10, 10, 100, 1000, 10_000):
        began = time.perf_counter()
        simulate(simulator, simulator.scenarios.curves.draws, count, [0])
        seconds = time.perf_counter() - began
        hours = min(hours, seconds / count * total / 3600)
        if hours < _MOST_HOURS:
            return
        if count > 10 and seconds > 0.5:
            break
    if (hours := hours / _tasks.worker_count(executor)) > _MOST_HOURS:
        duration = f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:,.0f} days"
        raise InputError(
            f"{asked:,} scenarios would take about {duration}, and the limit is {_MOST_HOURS} "
            f"hours. Ask for fewer with {option('scenarios')}, which is enough once the column "
            "mcse is small, or run them on a Dask cluster with "
            f"{option('executor', flag='scheduler')}."
        )
