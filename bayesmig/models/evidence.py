"""The data as the likelihood takes them."""

from typing import NamedTuple

import numpy as np

from bayesmig._arrays import Bools, Floats, Ints
from bayesmig.data.migrations import Migrations
from bayesmig.data.scale import Scale
from bayesmig.markov.generators import from_rates
from bayesmig.markov.likelihood import Evidence, expected_statistics, make_panel
from bayesmig.markov.periods import PeriodEvidence

DIRECTIONS = ("upgrade", "downgrade", "default")


def evidence_of(
    data: Migrations, period: int | None = None, previous: int | None = None
) -> Evidence:
    """All the evidence, or that of one period, or that after one kind of previous move."""
    statistics, records = data.statistics, data.statistics.records
    part = tuple(slice(None) if n is None else slice(n, n + 1) for n in (period, previous))
    if period is not None:
        records = records.where(records.period == period)
    if previous is not None:
        records = records.where(records.previous == previous)
    return Evidence(
        make_panel(
            records.gap, records.origin, records.destination, records.ending, records.number
        ),
        np.array(statistics.jumps[part].sum(axis=(0, 1)), order="C"),
        np.array(statistics.exposure[part].sum(axis=(0, 1)), order="C"),
    )


def period_evidence(data: Migrations) -> PeriodEvidence:
    periods = [evidence_of(data, period) for period in range(len(data.periods))]
    return PeriodEvidence.of(periods, data.scale.allowed)


def directions_of(scale: Scale) -> Ints:
    """Each allowed move's index in DIRECTIONS."""
    origin, destination = np.nonzero(scale.allowed)
    return np.where(destination == scale.default_index, 2, destination > origin)


def direction_masks(scale: Scale) -> dict[str, Bools]:
    """The cells (from, to) of each kind of move that can be seen on the scale."""
    place, live = np.arange(len(scale.states)), scale.live
    steps = (place - place[:, None]) * np.outer(live, live)
    kinds = (
        {"downgrades": steps > 0, "upgrades": steps < 0} if scale.ordered else {"moves": steps != 0}
    )
    masks = {"defaults": np.outer(live, ~live)} | kinds
    return {kind: mask for kind, mask in masks.items() if (mask & scale.reachable).any()}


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
