"""Whether the periods differ by more than one generator allows."""

import math

import numpy as np

from bayesmig._advice import option
from bayesmig.data.years import without_overlap
from bayesmig.inference.results.posterior import Posterior
from bayesmig.inference.results.result import SAMPLE, Finding
from bayesmig.models.migration.statistics import Activity
from bayesmig.models.migration.term_kinds import HiddenHistoryTerm

_LEVEL = 0.001
# Pearson's statistic needs about this many expected jumps in a cell.
_FEWEST = 5
# With enough obligors any excess is significant, and below this one it hardly matters.
_TOLERATED = 1.5
# How the warning starts. A report tells it from a saved fit's others by this.
OVERDISPERSED = "The periods are overdispersed"


def _chi_square_tail(freedom: int, statistic: float) -> float:
    """A finite sum, since importing scipy.special would add a sixth to a default fit's time."""
    half = statistic / 2
    powers = np.arange(freedom % 2 / 2, freedom / 2)
    total = sum(math.exp(n * math.log(half) - half - math.lgamma(n + 1)) for n in powers)
    return total + math.erfc(math.sqrt(half)) if freedom % 2 else total


def check_dispersion(fit: Posterior) -> list[Finding]:
    """Pearson's test on each period's upgrades, downgrades and defaults.

    Filling in unseen paths smooths the periods a little, so the test errs on the quiet side.
    """
    places = without_overlap(fit.data.statistics.periods)
    if len(places) < 2 or not fit.model.terms.constant_in_time:
        return []
    rates = fit.draws["rate"].mean(SAMPLE).to_numpy()
    statistic, freedom = 0.0, 0
    by_direction = Activity.of(fit.data, rates).by_direction(fit.data.scale)
    for jumps, expected in zip(*(values[places].T for values in by_direction), strict=True):
        # Thin periods are joined to the next ones.
        block = (np.cumsum(expected) - expected) // _FEWEST
        block = np.minimum(block, expected.sum() // _FEWEST - 1).clip(0).astype(int)
        jumps, expected = (np.bincount(block, v)[np.unique(block)] for v in (jumps, expected))
        if len(jumps) > 1 and jumps.sum() > 0:
            expected = expected * jumps.sum() / expected.sum()
            statistic += float(((jumps - expected) ** 2 / expected).sum())
            freedom += len(jumps) - 1
    if statistic <= _TOLERATED * freedom or _chi_square_tail(freedom, statistic) > _LEVEL:
        return []
    better = option("model", "cycle" if fit.data.scale.ordered else "time-changed")
    if fit.model.parts and not isinstance(fit.model.terms.history, HiddenHistoryTerm):
        better += ", added to this model's terms with a plus"
    return [
        Finding(
            "fit",
            f"{OVERDISPERSED}, with {statistic / freedom:.1f} times the variance "
            "that one generator allows, so this model's forecasts are too narrow: "
            f"use {better}.",
        )
    ]
