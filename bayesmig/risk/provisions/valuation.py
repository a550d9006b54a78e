"""The expected credit loss of loans that share their PD curves and their LGDs.

A loan's loss is linear in each month's marginal PD, so that of many loans in all draws is one
product of matrices. A total needs only the sum of its loans' weights.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from bayesmig._arrays import Floats, Ints
from bayesmig.data.inputs.portfolio.loan_book import ANNUITY, BULLET, DEFAULTED, Loans
from bayesmig.risk.capital import capital_terms, years_beyond_one
from bayesmig.risk.provisions.monthly import Monthly
from bayesmig.risk.provisions.staging import Rule, stage_2_probabilities

MEASURES = ("ecl", "twelve_month", "lifetime", "capital")
STAGES = 3
# Loans are valued so many at a time, which keeps their draws in the cache.
_BLOCK = 256
_SAME = 1e-9


class Settings(NamedTuple):
    """What all tasks share."""

    weights: Floats
    rule: Rule | None
    asset_class: str
    prob: float


class Cell(NamedTuple):
    """Loans of one segment, grade, last move and seniority, by rising maturity."""

    rows: Ints
    loans: Loans
    sector: Ints
    grade: int
    # For each scenario; none for loans in default.
    curves: list[Monthly]
    # The long-run one-year PD (draw).
    long_run_pd: Floats
    # (scenario, year, draw), then (draw) twice.
    lgds: Floats
    usual_lgd: Floats
    downturn_lgd: Floats


class Valued(NamedTuple):
    rows: Ints
    grade: int
    stage: Ints
    stage_2_probability: Floats
    # Twelve-month and lifetime: (loan, 2).
    pds: Floats
    # The mean and the band's ends: (loan, measure, 3).
    bands: Floats
    # The mean provision: (loan, scenario).
    by_scenario: Floats
    # The cell's sectors, and their totals (sector, stage, scenario, measure, draw).
    sectors: Ints
    totals: Floats


def months_of(years: Floats) -> int:
    """The number that cover the longest of some spans."""
    return max(math.ceil(12 * years.max(initial=0) - _SAME), 1)


def _balances(loans: Loans, starts: Floats) -> Floats:
    """The share of today's exposure that is owed in each month: (loan, month)."""
    maturity = loans.maturity[:, None]
    left = np.maximum(maturity - starts, 0)
    balances = np.where(loans.profile[:, None] == BULLET, 1.0, left / maturity)
    annuities = np.flatnonzero((loans.profile == ANNUITY) & (loans.eir != 0))
    rate = np.log1p(loans.eir[annuities, None])
    balances[annuities] = np.expm1(-rate * left[annuities]) / np.expm1(-rate * maturity[annuities])
    return balances


def _weights(loans: Loans) -> tuple[Floats, Floats, Floats]:
    """(loan, month): the share of the month before maturity, and what a default in it costs at an
    LGD of 1 from the fit. Also each loan's weighted average life.
    """
    starts = np.arange(months_of(loans.maturity)) / 12
    inside = np.clip(12 * (loans.maturity[:, None] - starts), 0, 1)
    owed = _balances(loans, starts) * inside
    discounts = np.exp(-np.log1p(loans.eir[:, None]) * (starts + inside / 24))
    return inside, owed * discounts * _amounts(loans)[:, None], owed.sum(axis=1) / 12


def _amounts(loans: Loans) -> Floats:
    return loans.exposure * np.nan_to_num(loans.lgd, nan=1.0)


def _ends(draws: Floats, prob: float) -> Floats:
    """The band (row, 2) of draws (row, draw), which it sorts."""
    count = draws.shape[1]
    if count == 1:
        return np.full((len(draws), 2), np.nan)
    draws.sort(axis=1)
    places = (count - 1) * np.array([1 - prob, 1 + prob]) / 2
    low = places.astype(int)
    return draws[:, low] + (places - low) * (
        draws[:, np.minimum(low + 1, count - 1)] - draws[:, low]
    )


def _band(weights: Floats, values: Floats, prob: float) -> Floats:
    """Of the product of (loan, n) and (n, draw): the mean and the ends (loan, 3)."""
    return np.column_stack([weights @ values.mean(axis=1), _ends(weights @ values, prob)])


def _sums(groups: Ints, count: int, weights: Floats) -> Floats:
    places = groups, np.arange(len(groups))
    return scipy.sparse.csr_array((np.ones(len(groups)), places), (count, len(groups))) @ weights


def _blocks(size: int) -> Iterator[slice]:
    return (slice(first, first + _BLOCK) for first in range(0, size, _BLOCK))


def _in_default(settings: Settings, cell: Cell) -> Valued:
    """Capital covers what a downturn would add to the expected LGD."""
    amounts, scenarios = _amounts(cell.loans), len(settings.weights)
    each = np.array([*[cell.usual_lgd] * 3, cell.downturn_lgd - cell.usual_lgd])
    bands = amounts[:, None, None] * _band(np.eye(len(each)), each, settings.prob)
    sectors, sector = np.unique(cell.sector, return_inverse=True)
    totals = np.zeros((len(sectors), STAGES, scenarios, *each.shape))
    totals[:, DEFAULTED - 1] = np.bincount(sector, amounts)[:, None, None, None] * each
    size = len(amounts)
    staged = cell.loans.stage, np.full(size, np.nan), np.ones((size, 2))
    by_scenario = np.repeat(bands[:, :1, 0], scenarios, axis=1)
    return Valued(cell.rows, cell.grade, *staged, bands, by_scenario, sectors, totals)


def _stages(
    settings: Settings, loans: Loans, pds: Floats, origination: tuple[Floats, Floats] | None
) -> tuple[Ints, Floats]:
    """A stage in the file is a floor, such as that for 30 days past due."""
    probabilities = np.full(len(loans.stage), np.nan)
    if settings.rule is not None and origination is not None:
        first_pds, first_live = origination
        past = 12 * loans.maturity, 12 * loans.age, loans.first_grade, loans.first_pd
        stage_2_probabilities(settings.rule, pds, first_pds, first_live, *past, probabilities)
    return np.maximum(loans.stage, 1 + (probabilities >= 0.5)), probabilities


def _performing(
    settings: Settings, cell: Cell, origination: tuple[Floats, Floats] | None
) -> Valued:
    loans, months = cell.loans, months_of(cell.loans.maturity)
    curves = np.array([curve.probabilities(months) for curve in cell.curves])
    years = np.minimum(np.arange(months) // 12, cell.lgds.shape[1] - 1)
    # (scenario, month, draw).
    losses = np.diff(curves, axis=1) * cell.lgds[:, years]
    weighted, pds = (np.tensordot(settings.weights, own, 1) for own in (losses, curves))
    mean_losses, mean_pds = losses.mean(axis=2).T, np.diff(pds.mean(axis=1))
    capital = np.array(capital_terms(cell.long_run_pd, settings.asset_class)) * cell.downturn_lgd
    stage, probabilities = _stages(settings, loans, pds, origination)

    sectors, sector = np.unique(cell.sector, return_inverse=True)
    groups, count, size = sector * STAGES + stage - 1, len(sectors) * STAGES, len(stage)
    own_pds, bands = np.empty((size, 2)), np.empty((size, len(MEASURES), 3))
    by_scenario = np.empty((size, len(curves)))
    sums, capital_sums = np.zeros((count, months)), np.zeros((count, 2))
    for block in _blocks(size):
        some = loans.take(block)
        inside, weights, life = _weights(some)
        length = weights.shape[1]
        expected = []
        for n, end in enumerate((min(12, length), length)):
            own_pds[block, n] = inside[:, :end] @ mean_pds[:end]
            bands[block, 1 + n] = _band(weights[:, :end], weighted[:end], settings.prob)
            expected.append(weights[:, :end] @ mean_losses[:end])
        by_scenario[block] = np.where(stage[block, None] == 1, *expected)
        terms = _amounts(some)[:, None] * np.column_stack(
            [np.ones(len(life)), years_beyond_one(life)]
        )
        bands[block, 3] = _band(terms, capital, settings.prob)
        sums[:, :length] += _sums(groups[block], count, weights)
        capital_sums += _sums(groups[block], count, terms)
    bands[:, 0] = bands[np.arange(size), stage]

    used = np.unique(groups)
    twelve, lifetime = sums[used, :12] @ losses[:, :12], sums[used] @ losses
    provision = np.where((used % STAGES == 0)[:, None], twelve, lifetime)
    parts = np.broadcast_arrays(provision, twelve, lifetime, capital_sums[used] @ capital)
    totals = np.zeros((count, len(curves), len(MEASURES), curves.shape[-1]))
    totals[used] = np.transpose(parts, (2, 1, 0, 3))
    totals = totals.reshape(len(sectors), STAGES, *totals.shape[1:])
    return Valued(
        cell.rows, cell.grade, stage, probabilities, own_pds, bands, by_scenario, sectors, totals
    )


def _since_origination(cells: list[Cell], curves: list[Monthly]) -> tuple[Floats, Floats]:
    """The probabilities of default and of being live: each (grade, month, draw)."""
    months = max(months_of(cell.loans.age + cell.loans.maturity) for cell in cells)
    wanted = {grade for cell in cells for grade in np.unique(cell.loans.first_grade).tolist()}
    grades, _, draws = curves[0].drawn.shape
    pds, live = np.zeros((2, grades, months + 1, draws))
    for grade in wanted & set(range(grades)):
        reached = [own.at(grade).probabilities(months) for own in curves]
        pds[grade], live[grade] = reached[0], 1 - reached[-1]
    return pds, live


def valued(settings: Settings, cells: list[Cell], first_curves: list[Monthly]) -> list[Valued]:
    """`first_curves` are the long-run ones of default, and then of default or any exit."""
    performing = [cell for cell in cells if cell.curves]
    origination = None
    if settings.rule is not None and performing:
        origination = _since_origination(performing, first_curves)
    return [
        _performing(settings, cell, origination) if cell.curves else _in_default(settings, cell)
        for cell in cells
    ]
