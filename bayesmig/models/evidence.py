"""The data as the likelihood takes them."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import Evidence, expected_statistics, make_panel
from bayesmig.markov.periods import PeriodEvidence

DIRECTIONS = ("upgrade", "downgrade", "default")


def evidence_of(data: Migrations, period: int | None = None) -> Evidence:
    """One period's evidence, or that of all periods together."""
    statistics = data.statistics
    periods = slice(None) if period is None else slice(period, period + 1)
    records = statistics.records
    number = records.number * (1 if period is None else records.period == period)
    return Evidence(
        make_panel(records.gap, records.origin, records.destination, records.ending, number),
        np.array(statistics.jumps[periods].sum(axis=(0, 1)), order="C"),
        np.array(statistics.exposure[periods].sum(axis=(0, 1)), order="C"),
    )


def period_evidence(data: Migrations) -> PeriodEvidence:
    periods = [evidence_of(data, period) for period in range(len(data.periods))]
    return PeriodEvidence.of(periods, data.scale.allowed)


def directions_of(scale: Scale) -> Ints:
    """Each allowed move's index in DIRECTIONS."""
    origin, destination = np.nonzero(scale.allowed)
    return np.where(destination == scale.default_index, 2, destination > origin)


class Activity(NamedTuple):
    """Each period's jumps of each kind, beside those that constant rates would have brought."""

    jumps: Floats
    expected: Floats

    @classmethod
    def of(cls, data: Migrations, rates: Floats) -> "Activity":
        """By allowed move: (period, move). Unseen paths are filled in under the `rates`."""
        allowed = data.scale.allowed
        generator, origin = from_rates(rates, allowed), np.nonzero(allowed)[0]
        periods = (evidence_of(data, period) for period in range(len(data.periods)))
        jumps, exposure = zip(*(expected_statistics(generator, e) for e in periods), strict=True)
        return cls(np.array(jumps)[:, allowed], np.array(exposure)[:, origin] * rates)

    def by_direction(self, scale: Scale) -> "Activity":
        sums = np.eye(len(DIRECTIONS))[directions_of(scale)]
        return Activity(self.jumps @ sums, self.expected @ sums)

    def together(self) -> "Activity":
        return Activity(*(values.sum(axis=1, keepdims=True) for values in self))
