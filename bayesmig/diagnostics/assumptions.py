"""Tests of the data, whatever the model: time homogeneity and the Markov property."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesmig._arrays import Bools, Floats
from bayesmig.data.migrations import Migrations
from bayesmig.data.statistics import PREVIOUS
from bayesmig.data.years import without_overlap
from bayesmig.diagnostics.predictive import Test, deviance, simulated_test
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import ChainStatistics, panel_score
from bayesmig.models.migration.directions import direction_masks
from bayesmig.models.migration.statistics import chain_statistics

_TABLES, _STEP = 1999, 1e-5
# A previous move is compared only if about this many moves are expected after it.
_FEWEST = 5.0
# SciPy's tables take memory in step with their total. Beyond this, chi-square is good enough.
_LARGEST_TABLE = 1e7


def homogeneity_tests(data: Migrations, rng: np.random.Generator) -> Iterator[Test]:
    """Anderson and Goodman's likelihood ratio, among disjoint periods of equal length.

    Its distribution comes from random tables with the same margins, since most cells are too thin
    for chi-square.
    """
    places = without_overlap(data.statistics.periods)
    counts = data.statistics.counts[places]
    lengths = data.statistics.periods.length[places].round(6)
    statistic = np.zeros(1 + _TABLES)
    for length in np.unique(lengths):
        for table in counts[lengths == length].transpose(1, 0, 2).astype(np.int64):
            table = table[table.any(axis=1)][:, table.any(axis=0)]
            if min(table.shape) < 2:
                continue
            rows, columns = table.sum(axis=1), table.sum(axis=0)
            expected = np.outer(rows / rows.sum(), columns)
            statistic[0] += deviance(table[None], expected)[0]
            if rows.sum() > _LARGEST_TABLE:
                statistic[1:] += rng.chisquare((len(rows) - 1) * (len(columns) - 1), _TABLES)
                continue
            drawn = stats.random_table(rows, columns).rvs(
                _TABLES, method="patefield", random_state=rng
            )
            statistic[1:] += deviance(drawn, expected)
    if statistic.any():
        yield simulated_test("time homogeneity", statistic[0], statistic[1:])


def _scores(statistics: ChainStatistics, rates: Floats, allowed: Bools, moves: Bools) -> Floats:
    """By origin: the score of a common factor on the rates of `moves`, and its variance."""
    size, panel, logs = len(allowed), statistics.panel, []
    for factor in np.exp([-_STEP, _STEP]):
        generator = from_rates(rates * np.where(moves[allowed], factor, 1.0), allowed)
        probabilities = np.empty(len(panel.number))
        panel_score(generator, panel, np.zeros((size, size)), probabilities, np.empty(0))
        logs.append(np.log(probabilities))
    each = (logs[1] - logs[0]) / (2 * _STEP)
    expected = (from_rates(rates, allowed) * moves).sum(axis=1) * statistics.exposure
    seen = (statistics.jumps * moves).sum(axis=1)
    return np.array(
        [
            seen - expected + np.bincount(panel.origin, panel.number * each, size),
            expected + np.bincount(panel.origin, panel.number * each**2, size),
        ]
    )


def markov_tests(data: Migrations, rates: list[Floats]) -> Iterator[Test]:
    """Score tests of whether the next move depends on the one before, given grade and period.

    `rates` are each period's. As in Mantel and Haenszel's test, only the contrasts within a
    grade and period count, so a cycle or a misfit in the rates does not pass for momentum.
    """
    if data.observed == "counts" or not data.scale.ordered:
        return
    allowed, masks = data.scale.allowed, direction_masks(data.scale)
    worse = masks.get("downgrades", False) | masks.get("defaults", False)
    kinds = {"downgrades": worse, "upgrades": masks.get("upgrades", False)}
    parts = [
        [chain_statistics(data, p, n) for n in range(len(PREVIOUS))] for p in range(len(rates))
    ]
    for kind, moves in kinds.items():
        by_period = [
            [_scores(part, own, allowed, moves & allowed) for part in period]
            for period, own in zip(parts, rates, strict=True)
        ]
        # Each is (stratum, previous move).
        score, variance = np.transpose(by_period, (2, 0, 3, 1)).reshape(2, -1, len(PREVIOUS))
        shares = variance / np.maximum(variance.sum(axis=1, keepdims=True), 1e-300)
        contrast = (score - shares * score.sum(axis=1, keepdims=True)).sum(axis=0)
        values, vectors = np.linalg.eigh(np.diag(variance.sum(axis=0)) - shares.T @ variance)
        if freedom := int((values > _FEWEST).sum()):
            statistic = float(((contrast @ vectors[:, -freedom:]) ** 2 / values[-freedom:]).sum())
            p_value = float(stats.chi2.sf(statistic, freedom))
            yield Test(f"Markov property of {kind}", statistic / freedom, p_value)
